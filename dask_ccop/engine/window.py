"""Feeding blocks to Dask a few at a time, so that the driver's memory stays flat."""

import contextlib
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from distributed import Client, Future, KilledWorker

from dask_ccop.engine.liveness import lost_scheduler, worker_threads
from dask_ccop.engine.task import Job, run_block
from dask_ccop.errors import RunError
from dask_ccop.study.layout import Index

_POLL_SECONDS = 2.0
_TASKS_PER_THREAD, _FEWEST_TASKS = 4, 32
# Dask gives up on a task after it has seen several workers die under it.
_SUBMISSIONS = 3


class Work(NamedTuple):
    job: Job
    block: Index
    submissions: int = 0


def _needs_another_try(client: Client, future: "Future[None]", work: Work) -> bool:
    """Raises if the run must stop."""
    if future.status == "finished":
        return False
    if future.status == "cancelled":
        worker_threads(client)
        raise RunError("The run's tasks were cancelled on the scheduler.")
    error = future.exception() if future.status == "error" else None
    if isinstance(error, RunError):
        raise RunError(str(error))
    if error is not None and not isinstance(error, KilledWorker):
        raise RunError(f"A worker failed with {type(error).__name__}: {error}.") from error
    if work.submissions >= _SUBMISSIONS:
        raise RunError("One block keeps killing its workers, which may be short of memory.")
    return True


def run_all(client: Client, waiting: Iterator[Work], on_done: Callable[[Work], object]) -> None:
    running: dict[Future[None], Work] = {}
    finished: queue.SimpleQueue[Future[None]] = queue.SimpleQueue()

    def submit(batch: list[Work]) -> None:
        if client.status != "running":
            raise lost_scheduler()
        names = [f"ecbc_block-{uuid.uuid4().hex}" for _ in batch]
        jobs, blocks, _ = zip(*batch, strict=True)
        for future, work in zip(client.map(run_block, jobs, blocks, key=names), batch, strict=True):
            running[future] = work._replace(submissions=work.submissions + 1)
            future.add_done_callback(finished.put)

    window, next_poll = 0, 0.0
    try:
        while True:
            if time.monotonic() >= next_poll:
                window = max(_FEWEST_TASKS, _TASKS_PER_THREAD * worker_threads(client))
                next_poll = time.monotonic() + _POLL_SECONDS
            # Each submission has a cost of its own, so top up in batches.
            free = window - len(running)
            if free >= window // 4 and (batch := list(islice(waiting, free))):
                submit(batch)
            if not running:
                return
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            work = running.pop(future)
            if _needs_another_try(client, future, work):
                submit([work])
            else:
                on_done(work)
            # A future that is still held would run again if its worker died.
            future.release()
    finally:
        for future in running:
            with contextlib.suppress(Exception):
                future.release()
