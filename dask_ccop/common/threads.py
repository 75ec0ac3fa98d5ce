"""Threads for one large fit. They never change a value: each step is the same on any thread."""

import contextvars
import operator
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from dask_ccop.common.blas_threads import one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")

# Chosen, since each thread holds tables of its own.
_MOST_THREADS = 8
# Chosen. So many steps for each thread keep all busy, and sharing their own steps would only cost.
_ENOUGH_STEPS = 3


class _OfThisThread(threading.local):
    pool: ThreadPoolExecutor | None = None
    size = 1
    is_in_pool = False


_own = _OfThisThread()


def permitted_cores() -> int:
    """Those on which the process may run, whatever a container's quota."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_cores() -> int:
    """One on a Dask worker, which runs its tasks off the main thread. Its cores are Dask's to fill.

    OMP_NUM_THREADS is a limit, as in NumPy and scikit-learn.
    """
    if threading.current_thread() is not threading.main_thread():
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    most = int(limit) if limit.isdecimal() and int(limit) > 0 else _MOST_THREADS
    return min(permitted_cores(), most)


@contextmanager
def threads_allowed(is_allowed: bool) -> Iterator[None]:
    """Within this, `in_threads` uses the `usable_cores`."""
    if not is_allowed or _own.pool or (count := usable_cores()) == 1:
        yield
        return
    pool = _own.pool = ThreadPoolExecutor(count, "dask-ccop")
    _own.size = count
    try:
        yield
    finally:
        _own.pool = None
        pool.shutdown(cancel_futures=True)


def in_threads(step: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The step's result for each item, in their order. The steps must not depend on each other."""
    items = list(items)
    pool, size = _own.pool, _own.size
    if pool is None or len(items) < 2:
        return list(map(step, items))

    def in_pool(item: Item) -> Result:
        _own.pool = pool if len(items) < _ENOUGH_STEPS * size else None
        _own.size, _own.is_in_pool = size, True
        with one_blas_thread():
            return step(item)

    # The context carries NumPy's `errstate`.
    futures = [pool.submit(contextvars.copy_context().run, in_pool, item) for item in items]
    # A step's own steps may be queued behind it. So its thread takes back any that have not begun.
    taken = {
        place: step(items[place])
        for place in reversed(range(len(items)))
        if _own.is_in_pool and futures[place].cancel()
    }
    return [taken[place] if place in taken else one.result() for place, one in enumerate(futures)]


def side_by_side(first: Callable[[], Result], second: Callable[[], Other]) -> tuple[Result, Other]:
    """The results of two different steps, as by `in_threads`."""
    steps: list[Callable[[], Any]] = [first, second]
    one, other = in_threads(operator.call, steps)
    return one, other
