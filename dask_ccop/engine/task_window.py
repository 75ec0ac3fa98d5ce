"""Feeding blocks to Dask a few at a time, so that the driver's memory stays flat."""

import contextlib
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from distributed import Client, Future, KilledWorker

from dask_ccop.engine.dask_internals import is_disconnected
from dask_ccop.engine.isolation import close_children
from dask_ccop.engine.liveness import (
    answered_in_time,
    lost_scheduler,
    raise_for_cancelled_tasks,
    worker_threads,
)
from dask_ccop.engine.stalls import StallWatch
from dask_ccop.engine.task import SomeFailed, run_block
from dask_ccop.engine.task_inputs import BlockTask
from dask_ccop.errors import MachineError, RunError

_POLL_SECONDS = 2.0
_TASKS_PER_THREAD = 4
_FEWEST_TASKS = 32
# Dask gives up on a task after it has seen several workers die under it.
_MOST_KILLS = 6
# A block that a machine has failed is tried again after all others, so that an outage may pass.
_ROUNDS = 2
_FEWEST_ERRORS_IN_A_ROW = 4


class TaskWindow:
    """`on_done` hears of each block that is written, and whether any of its units failed."""

    def __init__(
        self,
        client: Client,
        claim: str,
        on_done: Callable[[BlockTask, bool], object],
        has_timeout: bool,
    ) -> None:
        self._client = client
        self._claim = claim
        self._on_done = on_done
        self._running: dict[Future[Any], BlockTask] = {}
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._watch = StallWatch(client, claim, has_timeout)
        self._threads = 0
        self._has_children = False
        self._set_aside: list[BlockTask] = []
        self._errors_in_a_row = 0
        self._last_error = ""

    def run(self, waiting: Iterator[BlockTask]) -> None:
        try:
            for _ in range(_ROUNDS):
                self._drain(waiting)
                if not self._set_aside:
                    return
                waiting = iter(self._set_aside)
                self._set_aside = []
            raise RunError(self._last_error)
        finally:
            self._leave()

    def _drain(self, waiting: Iterator[BlockTask]) -> None:
        next_poll = 0.0
        while True:
            if time.monotonic() >= next_poll:
                self._threads = worker_threads(self._client)
                self._watch.check()
                next_poll = time.monotonic() + _POLL_SECONDS
            # Each submission has a cost of its own, so top up in batches.
            size = max(_FEWEST_TASKS, _TASKS_PER_THREAD * self._threads)
            free = size - len(self._running)
            if free >= size // 4 and (batch := list(islice(waiting, free))):
                self._submit(batch)
            if not self._running:
                return
            with contextlib.suppress(queue.Empty):
                self._settle(self._finished.get(timeout=_POLL_SECONDS))

    def _submit(self, batch: list[BlockTask]) -> None:
        if is_disconnected(self._client):
            raise lost_scheduler()
        self._has_children |= any(task.is_isolated for task in batch)
        names = [f"ecbc_block-{uuid.uuid4().hex}" for _ in batch]
        for future, task in zip(self._client.map(run_block, batch, key=names), batch, strict=True):
            self._running[future] = task
            future.add_done_callback(self._finished.put)

    def _settle(self, future: "Future[Any]") -> None:
        task = self._running.pop(future)
        try:
            if future.status == "cancelled":
                raise_for_cancelled_tasks(self._client)
            error = future.exception() if future.status == "error" else None
            if error is not None:
                self._recover(task, error)
            elif future.status == "finished":
                self._errors_in_a_row = 0
                self._watch.note_progress()
                self._on_done(task, future.type is SomeFailed)
            else:  # its worker died just after it
                self._submit([task])
        finally:
            # A future that is still held would run again if its worker died.
            future.release()

    def _recover(self, task: BlockTask, error: BaseException) -> None:
        if isinstance(error, KilledWorker):
            if task.kills >= _MOST_KILLS:
                raise RunError(
                    f"Workers keep dying under {task.describe()}, and no one replicate or site "
                    "is to blame. Their logs should say why."
                )
            self._submit([task._replace(kills=task.kills + 1)])
        elif isinstance(error, MachineError):
            self._set_aside.append(task)
            self._last_error = str(error)
            self._errors_in_a_row += 1
            if self._errors_in_a_row >= max(_FEWEST_ERRORS_IN_A_ROW, 2 * self._threads):
                raise RunError(self._last_error)
        elif isinstance(error, RunError):
            raise RunError(str(error))
        else:
            raise RunError(f"A worker failed with {type(error).__name__}: {error}.") from error

    def _leave(self) -> None:
        """Whatever stopped the run may have taken the cluster too."""
        for future in self._running:
            with contextlib.suppress(Exception):
                future.release()
        if self._has_children and not is_disconnected(self._client):
            with contextlib.suppress(Exception):
                answered_in_time(
                    lambda: self._client.run(close_children, self._claim, on_error="ignore")
                )
