"""Imports the package once, and then forks to run whatever a stand-in asks for."""

import atexit
import contextlib
import fcntl
import gc
import importlib
import marshal
import multiprocessing
import os
import runpy
import select
import signal
import socket
import sys
import tempfile
import types
from pathlib import Path

MODULES = (
    "dask_ccop.cli.commands",
    "dask_ccop.cli.report.page",
    "dask_ccop.engine.child",
    "dask_ccop.engine.fit_by",
    "distributed.cli.dask_scheduler",
    "distributed.cli.dask_worker",
    "scipy.interpolate",
    "scipy.stats",
)
MOST_FILES = 64


def warm_up():
    gc.set_threshold(0)
    for name in [*MODULES, *sys.argv[2:]]:
        importlib.import_module(name)
    import dask_ccop as cc
    from dask_ccop.common.compile_notice import watcher

    # Numba takes a second to load its first kernel.
    watcher.is_silent = True
    y, x = cc.Simulation(n=60, family="clayton", tau="x/2").sample()
    cc.fit(y, x, degrees="prior", draws=2).tau(v=0.5)
    cc.fit(y, x).band("rho", v=0.5)
    watcher.is_silent = False
    gc.freeze()
    gc.set_threshold(50_000)  # as in conftest.py


def reap(*_):
    """Ignoring the signal would do so too, but `time` would then miss what the forks took."""
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def next_connection(listener):
    """In a fork of its own. The server itself never returns."""
    signal.signal(signal.SIGCHLD, reap)
    is_warm = False
    while True:
        if sys.stdin in select.select([sys.stdin, listener], [], [])[0]:
            os.killpg(0, signal.SIGKILL)
        if not is_warm:  # only now, since most tests start no process
            warm_up()
            is_warm = True
        connection, _ = listener.accept()
        if not os.fork():
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            listener.close()
            return connection
        connection.close()


def watch(pid, connection):
    """Tell the stand-in how the program ends, or kill the program if the stand-in has gone."""
    with contextlib.suppress(OSError):
        connection.sendall(b"%d\n" % pid)
    if connection in select.select([connection, os.pidfd_open(pid)], [], [])[0]:
        os.kill(pid, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    with contextlib.suppress(OSError):
        connection.sendall(b"%d\n" % status)


def take_files(received, numbers):
    """Give each the number that it had in the stand-in."""
    out_of_the_way = [fcntl.fcntl(fd, fcntl.F_DUPFD, max(numbers) + 1) for fd in received]
    for fd in received:
        os.close(fd)
    for fd, number in zip(out_of_the_way, numbers, strict=True):
        os.dup2(fd, number)
        os.close(fd)
    for number, name in enumerate(["stdin", "stdout", "stderr"]):
        stream = open(number, "w" if number else "r", buffering=1, closefd=False)  # noqa: SIM115
        setattr(sys, name, stream)


def take_surroundings(folder, environment, address):
    import dask
    import numpy as np

    os.chdir(folder)
    own_path = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    os.environ.clear()
    os.environ.update(environment)
    path = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    sys.path[:] = [*path, *(entry for entry in sys.path if entry not in own_path)]
    sys.executable = str(Path(address).with_name("python"))
    multiprocessing.set_executable(sys.executable)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    tempfile.tempdir = None
    importlib.invalidate_caches()
    dask.config.refresh()
    np.random.seed()  # noqa: NPY002


def run(arguments, is_path_safe=False):
    """As Python would."""
    match arguments:
        case "-B", *rest:
            sys.dont_write_bytecode = True
            run(rest, is_path_safe)
        case "-P", *rest:
            run(rest, is_path_safe=True)
        case "-c", code, *rest:
            sys.argv = ["-c", *rest]
            sys.path[:0] = [] if is_path_safe else [""]
            main = sys.modules["__main__"] = types.ModuleType("__main__")
            exec(code, vars(main))
        case "-m", module, *rest:
            sys.argv = ["-m", *rest]
            sys.path[:0] = [] if is_path_safe else [str(Path.cwd())]
            sys.modules.pop(f"{module}.__main__", None)  # or runpy would warn
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        case script, *rest:
            sys.argv = [script, *rest]
            sys.path[:0] = [] if is_path_safe else [str(Path(script).absolute().parent)]
            runpy.run_path(script, run_name="__main__")


class QuickExit:
    """The last of the exit handlers. Taking the imports apart would cost a fifth of a second."""

    def __init__(self):
        self._status = None
        atexit.register(self._end)

    @contextlib.contextmanager
    def after(self):
        try:
            yield
        except SystemExit as stop:
            self._status = stop.code or 0
            raise
        self._status = 0

    def _end(self):
        if isinstance(self._status, int):  # or else Python has more to say
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(self._status)


def main():
    quick_exit = QuickExit()
    listener = socket.socket(fileno=int(sys.argv[1]))
    address = listener.getsockname()
    with next_connection(listener) as connection:
        _, received, _, _ = socket.recv_fds(connection, 1, MOST_FILES)
        try:
            with connection.makefile("rb") as request:
                arguments, numbers, folder, environment = marshal.load(request)
        except EOFError:  # the stand-in was killed as it started
            os._exit(0)
        if pid := os.fork():
            for fd in received:
                os.close(fd)
            watch(pid, connection)
            os._exit(0)
    take_files(received, numbers)
    take_surroundings(folder, environment, address)
    with quick_exit.after():
        run(arguments)


if __name__ == "__main__":
    main()
