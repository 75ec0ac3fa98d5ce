"""Saying what a run is waiting for."""

import contextlib
import logging
from collections import Counter

from distributed import Client

from dask_ccop.engine.liveness import Reminder, answered_in_time
from dask_ccop.engine.task import activities

# One replicate may hang while the others go on. It is named once it has run for this long.
_STRAGGLER_SECONDS = 600.0
_MOST_NAMED = 3
_ADVICE = " To record such a replicate or site as failed and go on, set --timeout."

_log = logging.getLogger(__name__)


class StallWatch:
    def __init__(self, client: Client, claim: str, has_timeout: bool) -> None:
        self._client = client
        self._claim = claim
        self._advice = "" if has_timeout else _ADVICE
        self._silence = Reminder()
        self._stragglers = Reminder(_STRAGGLER_SECONDS)

    def note_progress(self) -> None:
        self._silence.reset()

    def check(self) -> None:
        # A worker that does not answer is no reason to stop, and the driver's own poll will
        # notice a lost scheduler.
        with contextlib.suppress(OSError, RuntimeError, AttributeError):
            if self._silence.is_due():
                _log.warning(
                    "No block has finished for %.0f s. %s", self._silence.seconds, self._cause()
                )
            elif self._stragglers.is_due() and (named := self._running(_STRAGGLER_SECONDS)):
                _log.warning("Still waiting for %s.%s", named, self._advice)

    def _running(self, least_seconds: float) -> str:
        try:
            answers = answered_in_time(
                lambda: self._client.run(activities, self._claim, on_error="ignore")
            )
        except TimeoutError:
            return "a worker that does not answer"
        found = [(*one, worker) for worker, own in answers.items() for one in own]
        longest = sorted((one for one in found if one[0] >= least_seconds), reverse=True)
        return ", ".join(
            f"{what} ({seconds:.0f} s on {worker})"
            for seconds, what, worker in longest[:_MOST_NAMED]
        )

    def _cause(self) -> str:
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        states = Counter(worker.get("status") for worker in workers)
        if not states:
            return "Waiting for a worker: the cluster has none."
        causes = []
        if named := self._running(0):
            causes.append(f"Waiting for {named}.{self._advice}")
        if states["paused"]:
            causes.append(
                f"{states['paused']} of {states.total()} workers have paused for lack of memory. "
                "Restart them, or give them more."
            )
        return " ".join(causes) or "Waiting for the store, or for workers that have other work."
