"""Control of native code: Numba compilation and BLAS threads."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk.

    No fastmath: it would let vector and scalar lanes round differently, so that a value
    would depend on its place in a chunk. Numba's cache watches one file only, so a compiled
    function calls no compiled function from another module.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache directory
        return cast(Function, numba.njit(**options)(function))


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that Numba calls)

    return ThreadpoolController()


class _SharedLimit:
    """The BLAS limit is process-wide, so only the last thread to leave may lift it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None


_limit = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep rounding independent of the number of cores, which are Dask's to fill."""
    with _limit.lock:
        if _limit.users == 0:
            _limit.limiter = _thread_pools().limit(limits=1, user_api="blas")
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if _limit.users == 0:
                _limit.limiter.restore_original_limits()
