"""The tests' own machinery: forks pass for processes, and --quick reaches every file."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from helpers import background, wait_for
from quick import within_budget

FORKED = "from dask_ccop.cli import main; import os, sys, time; "

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the fork server")


@on_linux
def test_a_fork_has_its_starters_surroundings_and_gives_its_status(tmp_path):
    program = "print(input(), sys.argv[1], os.environ['WORD'], os.getcwd()); sys.exit(3)"
    done = subprocess.run(
        [sys.executable, "-c", FORKED + program, "second"],
        input="first",
        env=os.environ | {"WORD": "third"},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (3, f"first second third {tmp_path}\n")


@on_linux
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_a_signal_to_the_stand_in_ends_the_fork(ending):
    program = FORKED + "print(os.getpid(), flush=True); time.sleep(600)"
    with background(sys.executable, "-c", program, stdout=subprocess.PIPE) as stand_in:
        fork = psutil.Process(int(stand_in.stdout.readline()))
        assert fork.pid != stand_in.pid
        stand_in.send_signal(signal.Signals[ending])
        assert stand_in.wait() == -signal.Signals[ending]
    wait_for(lambda: not fork.is_running())


@pytest.mark.fresh_python
def test_a_marked_test_starts_a_new_interpreter():
    program = FORKED + "print(os.getppid())"
    assert int(subprocess.check_output([sys.executable, "-c", program])) == os.getpid()


def test_quick_shares_its_time_among_the_files_and_takes_new_tests_first():
    seconds = {f"many.py::{k}": 1 for k in range(9)}
    seconds |= {"few.py::slow": 9, "few.py::old": 1.5, "few.py::new": 2}
    chosen = within_budget(seconds, {"few.py::new"}, budget=5)
    assert chosen == {"many.py::0", "many.py::1", "many.py::2", "few.py::new"}
