"""Asking the scheduler how large the cluster is, which also shows that it is still there."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import NoReturn, TypeVar

from distributed import Client

from dask_ccop.engine.dask_internals import is_disconnected
from dask_ccop.engine.restarts import require_a_nanny
from dask_ccop.errors import RunError

_ANSWER_SECONDS = 30.0
QUIET_SECONDS = 20.0
_LONGEST_SILENCE_SECONDS = 1800.0

Answer = TypeVar("Answer")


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


def answered_in_time(ask: Callable[[], Answer]) -> Answer:
    """The cluster's answer, or TimeoutError. Dask's client documents no timeout of its own."""
    answer: Future[Answer] = Future()

    def wait() -> None:
        try:
            answer.set_result(ask())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=wait, name="dask-ccop question", daemon=True).start()
    return answer.result(_ANSWER_SECONDS)


def worker_threads(client: Client) -> int:
    """Raises RunError if the scheduler is lost, or if no worker can come any more."""
    if is_disconnected(client):
        raise lost_scheduler()
    try:
        threads = answered_in_time(client.nthreads)
    except (OSError, RuntimeError, AttributeError):  # a closed client has no scheduler to ask
        raise lost_scheduler() from None
    require_a_nanny(client, has_workers=bool(threads))
    return sum(threads.values())


def raise_for_cancelled_tasks(client: Client) -> NoReturn:
    worker_threads(client)  # says so if the scheduler is the cause
    raise RunError("The run's tasks were cancelled on the scheduler.")
