"""The program of a child process, which computes one unit at a time for a worker.

Requests and replies are pickles, on the standard input and output that it started with.
"""

import ctypes
import os
import pickle
import signal
import sys
import threading
from contextlib import suppress
from enum import Enum, auto
from importlib.abc import MetaPathFinder
from pathlib import Path
from typing import Any

from dask_ccop.common.compile_events import listen
from dask_ccop.common.compile_notice import watcher
from dask_ccop.engine.by_value import loaded_as_if_imported
from dask_ccop.engine.unit_work import unit_work

_PR_SET_PDEATHSIG = 1  # from linux/prctl.h


class Reply(Enum):
    # It comes with whether the child can report its compiling.
    STARTED = auto()
    # Importing and compiling take long only once, so a timeout does not count them.
    IMPORTING = auto()
    COMPILING = auto()
    COMPILED = auto()
    FINISHED = auto()
    MACHINE_ERROR = auto()


class _WorkerConnection(MetaPathFinder):
    """It carries requests and replies. It also hears of imports, and reports them."""

    def __init__(self) -> None:
        self.requests = os.fdopen(os.dup(0), "rb")
        self._replies = os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # for the user's own prints
        self._lock = threading.Lock()
        self._pid = os.getpid()
        self._imported: set[str] = set()

    def send(self, reply: Reply, content: object = None) -> None:
        if os.getpid() == self._pid:  # and not a fork that the user's code made
            with self._lock:
                self._replies.write(pickle.dumps((reply, content)))
                self._replies.flush()

    def find_spec(self, name: str, *_: Any) -> None:
        if name not in self._imported:
            self._imported.add(name)
            self.send(Reply.IMPORTING)


def _defer_to_the_worker() -> None:
    """Leave Ctrl-C to it, die with it, and go first when the machine runs out of memory."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")


def main() -> None:
    _defer_to_the_worker()
    watcher.is_silent = True
    connection = _WorkerConnection()
    sys.meta_path.insert(0, connection)
    reports_compiling = listen(
        "numba:compiler_lock",
        on_start=lambda _: connection.send(Reply.COMPILING),
        on_end=lambda: connection.send(Reply.COMPILED),
    )
    cell = work = block = None
    with suppress(EOFError, BrokenPipeError):
        while True:
            pickled_cell, blocks, index, question = pickle.load(connection.requests)
            try:
                if pickled_cell is not None:
                    cell, work = loaded_as_if_imported(pickled_cell), None
                assert cell is not None
                if work is None or block != (blocks, index):
                    work = None  # so that two blocks' sites are never in memory together
                    work, block = unit_work(cell, blocks, index), (blocks, index)
                connection.send(Reply.STARTED, reports_compiling)
                connection.send(Reply.FINISHED, question(work))
            except Exception as error:  # a unit's own errors are among its values
                connection.send(Reply.MACHINE_ERROR, f"{type(error).__name__}: {error}")
            sys.stdout.flush()
