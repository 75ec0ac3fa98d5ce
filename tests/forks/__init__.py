"""Python processes that start at once, because each is a fork of one that has done its imports.

A new interpreter takes three seconds to import the package, and the tests start hundreds. So
`sys.executable` becomes `stand_in.py`, which has `server.py` fork and run its arguments. That
serves the command, users' scripts, Dask's processes and the engine's children. Any other program
gets a new interpreter.

The stand-in passes on files, signals and the exit status. But the fork has another pid and parent,
and the server's imports and hash seed. A test to which that matters starts `PYTHON`, or is marked
`fresh_python`.
"""

import contextlib
import multiprocessing
import os
import shlex
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

PYTHON = sys.executable

_HERE = Path(__file__).parent
# As Dask and the engine set them for workers and children. A fork is too late to heed them.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


@contextlib.contextmanager
def fork_server(*more_modules):
    """Yields a program to run in Python's place. Off Linux, forks are unsafe and it is Python."""
    if sys.platform != "linux":
        yield PYTHON
        return
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        address = f"{folder}/socket"
        listener.bind(address)
        listener.listen(128)
        program = Path(folder, "python")
        command = shlex.join([PYTHON, "-IS", str(_HERE / "stand_in.py"), address])
        program.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        program.chmod(0o755)
        # When its input closes, even by a kill of this process, it ends along with its forks.
        with subprocess.Popen(
            [PYTHON, "-P", _HERE / "server.py", str(listener.fileno()), *more_modules],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env=os.environ | _ONE_THREAD,
            process_group=0,
        ):
            listener.close()  # so that stand-ins fail, and do not wait, if the server has died
            yield str(program)


@contextlib.contextmanager
def python_is(program):
    """For whatever starts `sys.executable`, or spawns by multiprocessing."""
    former = sys.executable
    sys.executable = program
    multiprocessing.set_executable(program)
    try:
        yield
    finally:
        sys.executable = former
        multiprocessing.set_executable(former)
