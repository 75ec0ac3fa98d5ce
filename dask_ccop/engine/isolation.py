"""Computing units in a child process, where they can hang, crash or leak without harm.

A thread cannot be stopped, and a worker need not have a nanny, so the worker keeps out of it.

The pools of concurrent.futures, loky 3.7 and Pebble 5.2 cannot do this. They build on
multiprocessing, which lets no daemonic process have children, and a nanny's worker is one. Nor can
they stop a timeout's clock for compiling.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from operator import methodcaller
from typing import IO, Any, NamedTuple, cast

import psutil
from dask.utils import format_bytes

from dask_ccop.engine.child import Reply
from dask_ccop.engine.cluster import MALLOC_SETTINGS
from dask_ccop.errors import MachineError
from dask_ccop.study.layout import Blocks, Index

_TICK_SECONDS = 0.1
# A longer tick means that the machine stood still, which is not the unit's doing.
_LONGEST_TICK_SECONDS = 1.0
# A timeout is longer by this if compiling cannot be told from computing. It is chosen to be
# several times what compiling takes.
_COMPILING_SECONDS = 120.0
# Another run's child is closed once it has been idle for this long.
_IDLE_SECONDS = 10.0
# Chosen: growth of fewer bytes never counts as a leak.
_SMALLEST_LEAK = 2**26
_PROGRAM = (
    "from dask_ccop.common.lasting_imports import import_for_good; "
    "import_for_good('dask_ccop.engine.child'); "
    "from dask_ccop.engine.child import main; main()"
)
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class ChildLimits(NamedTuple):
    seconds: float | None
    # The bytes beyond which a child is killed, and its fair share of the worker's.
    memory: int
    memory_share: int
    # Raises when the result is no longer wanted.
    check: Callable[[], None]


class TimedOut(Exception):
    pass


class Crashed(Exception):
    pass


def _ending(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    with contextlib.suppress(ValueError):
        name = signal.Signals(-status).name
        return f"was killed by {name}" + (", perhaps for memory" if name == "SIGKILL" else "")
    return f"was killed by signal {-status}"


class _Process:
    def __init__(self) -> None:
        self._replies: queue.SimpleQueue[tuple[Reply, Any] | None] = queue.SimpleQueue()
        started: Future[subprocess.Popen[bytes]] = Future()
        # The child dies with the thread that started it, so that is one that outlives it.
        threading.Thread(target=self._listen, args=[started], daemon=True).start()
        self._popen = started.result()
        self._requests = cast(IO[bytes], self._popen.stdin)
        self._cell: object = None
        self._first_memory: int | None = None

    def _listen(self, started: "Future[subprocess.Popen[bytes]]") -> None:
        settings = {name: str(size) for name, size in MALLOC_SETTINGS.items()}
        settings |= dict.fromkeys(_THREAD_VARIABLES, "1")
        path = os.pathsep.join(str(entry) or os.curdir for entry in sys.path)
        try:
            # Not psutil's Popen, which loses the exit status when two threads wait for it.
            popen = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=settings | dict(os.environ) | {"PYTHONPATH": path},
            )
        except OSError as error:
            started.set_exception(MachineError(f"a process cannot be started: {error}"))
            return
        started.set_result(popen)
        replies = cast(IO[bytes], popen.stdout)
        with replies, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(None)
        popen.wait()

    def memory(self) -> int:
        if self._popen.poll() is not None:
            return 0
        try:
            return psutil.Process(self._popen.pid).memory_info().rss
        except psutil.Error:
            return 0

    def is_spent(self, limits: ChildLimits) -> bool:
        """Whether it has died, or leaked half of the room that its first answer left."""
        memory = self.memory()
        if self._first_memory is None:
            self._first_memory = memory
        allowed = max(_SMALLEST_LEAK, (limits.memory_share - self._first_memory) // 2)
        return not memory or memory - self._first_memory > allowed

    def send(self, cell: object, pickled: Callable[[], bytes], *request: object) -> None:
        content = None if cell == self._cell else pickled()
        self._cell = cell
        with contextlib.suppress(OSError):  # `result` reports the death
            pickle.dump((content, *request), self._requests)
            self._requests.flush()

    def _next_reply(self) -> tuple[Reply | None, Any]:
        try:
            if (reply := self._replies.get(timeout=_TICK_SECONDS)) is not None:
                return reply
        except queue.Empty:
            if self._popen.poll() is None:
                return None, None
        raise Crashed(f"its process {_ending(self._popen.wait())}")

    def result(self, limits: ChildLimits) -> Any:
        seconds = 0.0
        allowance = 0.0
        # The timeout's clock runs only while nothing pauses it. It starts paused, until STARTED.
        pauses = 1
        while True:
            before = time.monotonic()
            reply, content = self._next_reply()
            if not pauses:
                seconds += min(time.monotonic() - before, _LONGEST_TICK_SECONDS)
            match reply:
                case Reply.FINISHED:
                    return content
                case Reply.MACHINE_ERROR:
                    self._cell = None  # it may be what could not be loaded
                    raise MachineError(content)
                case Reply.IMPORTING:
                    seconds = 0.0
                case Reply.COMPILING:
                    pauses += 1
                case Reply.STARTED:
                    allowance = 0.0 if content else _COMPILING_SECONDS
                    pauses -= 1
                case Reply.COMPILED:
                    pauses -= 1
                case None:
                    limits.check()
                    if self.memory() > limits.memory:
                        raise Crashed(f"it took more than {format_bytes(limits.memory)} of memory")
            if limits.seconds is not None and seconds > limits.seconds + allowance:
                raise TimedOut(f"it took longer than {limits.seconds:g} s")

    def kill(self) -> None:
        if self._popen.poll() is None:
            with contextlib.suppress(psutil.Error):
                for process in psutil.Process(self._popen.pid).children(recursive=True):
                    with contextlib.suppress(psutil.Error):
                        process.kill()
            self._popen.kill()
        with contextlib.suppress(OSError):
            self._requests.close()


class Child:
    """A process that is replaced when it hangs, crashes or leaks."""

    def __init__(self, claim: str) -> None:
        self.claim = claim
        self.last_used = time.monotonic()
        # The cells in which a fit has finished here, which clears the machine of blame.
        self.proven: set[str] = set()
        self._process: _Process | None = None

    def compute(
        self,
        cell: str,
        pickled: Callable[[], bytes],
        request: tuple[Blocks, Index, methodcaller],
        limits: ChildLimits,
    ) -> Any:
        """The answer of the block's `UnitWork`. Raises TimedOut, Crashed or MachineError."""
        if self._process is None:
            self._process = _Process()
        try:
            self._process.send(cell, pickled, *request)
            values = self._process.result(limits)
        except BaseException as error:
            # Waiting out an outage needs no new process, but a lack of memory may.
            if not isinstance(error, MachineError) or "MemoryError" in str(error):
                self.close()
            raise
        if self._process.is_spent(limits):
            self.close()
        return values

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
        self._process = None


_idle: list[Child] = []
_idle_lock = threading.Lock()


def close_children(claim: str) -> None:
    _close_idle(lambda child: child.claim == claim)


def _close_idle(is_doomed: Callable[[Child], bool]) -> None:
    with _idle_lock:
        for child in list(filter(is_doomed, _idle)):
            _idle.remove(child)
            child.close()


@contextlib.contextmanager
def borrowed_child(claim: str) -> Iterator[Child]:
    """Each run has its own, so that none sees a module as an earlier run imported it."""
    long_ago = time.monotonic() - _IDLE_SECONDS
    _close_idle(lambda child: child.claim != claim and child.last_used < long_ago)
    with _idle_lock:
        child = next((one for one in _idle if one.claim == claim), None)
        if child is None:
            child = Child(claim)
        else:
            _idle.remove(child)
    try:
        yield child
    except BaseException:
        child.close()
        raise
    child.last_used = time.monotonic()
    with _idle_lock:
        _idle.append(child)
