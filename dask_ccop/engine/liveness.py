"""Asking the scheduler how large the cluster is, which also shows that it is still there."""

import time

from distributed import Client

from dask_ccop.engine.restarts import require_a_nanny
from dask_ccop.errors import RunError

ANSWER_SECONDS = 30.0
QUIET_SECONDS = 20.0
_LONGEST_SILENCE_SECONDS = 1800.0


class Reminder:
    """When to speak of a wait: soon at first, and then ever more rarely."""

    def __init__(self, first: float | None = None) -> None:
        self._first = QUIET_SECONDS if first is None else first
        self.reset()

    def reset(self) -> None:
        self._start = time.monotonic()
        self._due = self._first

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    def is_due(self) -> bool:
        waited = self.seconds
        if waited < self._due:
            return False
        self._due = waited + min(max(waited, QUIET_SECONDS), _LONGEST_SILENCE_SECONDS)
        return True


def lost_scheduler() -> RunError:
    return RunError("The connection to the Dask scheduler was lost.")


def worker_threads(client: Client) -> int:
    if client.status != "running" or client.scheduler is None:
        raise lost_scheduler()
    try:
        threads = client.sync(client.scheduler.ncores, callback_timeout=ANSWER_SECONDS)
    except (OSError, RuntimeError, AttributeError):
        raise lost_scheduler() from None
    if not threads:
        require_a_nanny(client)
    return sum(threads.values())
