"""Threads for one large fit. They never change a value: each step is the same on any thread."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from dask_ccop.common.blas_threads import one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

# Chosen, since each thread holds tables of its own.
_MOST_THREADS = 8

# Only the thread that opened a pool sees it, so a step's own steps run in turn and cannot deadlock.
_own = threading.local()


def usable_cores() -> int:
    """One on a Dask worker, which runs its tasks off the main thread. Its cores are Dask's to fill.

    OMP_NUM_THREADS is a limit, as in NumPy and scikit-learn.
    """
    if threading.current_thread() is not threading.main_thread():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    most = int(limit) if limit.isdecimal() and int(limit) > 0 else _MOST_THREADS
    return min(cores or 1, most)


@contextmanager
def threads_allowed(is_allowed: bool) -> Iterator[None]:
    """Within this, `in_threads` uses the `usable_cores`."""
    if not is_allowed or getattr(_own, "pool", None) or (count := usable_cores()) == 1:
        yield
        return
    _own.pool = ThreadPoolExecutor(count, "dask-ccop")
    try:
        yield
    finally:
        pool, _own.pool = _own.pool, None
        pool.shutdown(cancel_futures=True)


def in_threads(step: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The step's result for each item, in their order. The steps must not depend on each other."""
    items = list(items)
    pool = getattr(_own, "pool", None)
    if pool is None or len(items) < 2:
        return list(map(step, items))

    def alone(item: Item) -> Result:
        with one_blas_thread():
            return step(item)

    return list(pool.map(alone, items))
