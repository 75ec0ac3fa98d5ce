"""Having the workers go through a map's input, with only a few tasks submitted at a time."""

import contextlib
import logging
import queue
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from distributed import Client, Future, KilledWorker

from dask_ccop.engine.liveness import Reminder, raise_for_cancelled_tasks, worker_threads
from dask_ccop.errors import RunError

_POLL_SECONDS = 2.0
# A result is a few megabytes at most.
_FETCH_SECONDS = 60.0
# Chosen: enough to keep workers busy, and for a cluster that adapts to see that there is work.
_TASKS_PER_THREAD = 2
_FEWEST_TASKS = 32
# Dask gives up on a task after it has seen several workers die under it.
_MOST_KILLS = 2

Result = TypeVar("Result")

_log = logging.getLogger(__name__)


def _call(job: Callable[[], Result]) -> Result:
    return job()


class InputTasks(Generic[Result]):
    """Each job may run more than once, and its result is passed on exactly once."""

    def __init__(self, client: Client, on_done: Callable[[Result], object]) -> None:
        self._client = client
        self._on_done = on_done
        # Each job, with how often Dask has given it up.
        self._waiting: deque[tuple[Callable[[], Result], int]] = deque()
        self._running: dict[Future[Any], tuple[Callable[[], Result], int]] = {}
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def run(self, jobs: Iterable[Callable[[], Result]]) -> None:
        self._waiting.extend((job, 0) for job in jobs)
        without_workers = Reminder()
        try:
            while self._waiting or self._running:
                if threads := worker_threads(self._client):
                    without_workers.reset()
                elif without_workers.is_due():
                    _log.warning("The cluster has no workers. Waiting for one.")
                self._top_up(max(_FEWEST_TASKS, _TASKS_PER_THREAD * threads))
                with contextlib.suppress(queue.Empty):
                    self._settle(self._finished.get(timeout=_POLL_SECONDS))
        finally:
            for future in self._running:
                with contextlib.suppress(Exception):  # the cluster may have gone
                    future.release()

    def _top_up(self, size: int) -> None:
        while self._waiting and len(self._running) < size:
            job, kills = self._waiting.popleft()
            future = self._client.submit(_call, job, key=f"read_input-{uuid.uuid4().hex}")
            self._running[future] = job, kills
            future.add_done_callback(self._finished.put)

    def _settle(self, future: "Future[Any]") -> None:
        job, kills = self._running.pop(future)
        try:
            if future.status == "cancelled":
                raise_for_cancelled_tasks(self._client)
            if future.status == "error":
                self._recover(job, kills, future.exception())
            elif not self._is_passed_on(future):  # its worker died with the result
                self._waiting.append((job, kills))
        finally:
            future.release()  # or it would run again if its worker died

    def _is_passed_on(self, future: "Future[Any]") -> bool:
        if future.status != "finished":
            return False
        try:
            result = future.result(timeout=_FETCH_SECONDS)
        except (TimeoutError, KilledWorker):
            return False
        self._on_done(result)
        return True

    def _recover(self, job: Callable[[], Result], kills: int, error: object) -> None:
        if not isinstance(error, KilledWorker):
            raise RunError(f"A worker could not go through the input: {error}.")
        if kills >= _MOST_KILLS:
            raise RunError("Workers keep dying as they read the input. Their logs should say why.")
        self._waiting.append((job, kills + 1))
