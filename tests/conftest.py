import contextlib
import os
import sys

import pytest
from forks import PYTHON, fork_server, python_is
from helpers import users_local_client

from dask_ccop.common.compile_notice import watcher

# Nothing here may find real credentials, or go looking for them on the network.
os.environ.update(AWS_ACCESS_KEY_ID="testing", AWS_SECRET_ACCESS_KEY="testing", MPLBACKEND="agg")
# Whichever test came first would find the notice in its output.
watcher.is_silent = True

# Names the stand-in for Python, so that xdist's workers share one fork server.
STAND_IN = "CCOP_TESTS_STAND_IN"


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        stack = contextlib.ExitStack()
        config.add_cleanup(stack.close)
        os.environ[STAND_IN] = stack.enter_context(fork_server())


@pytest.fixture(scope="session", autouse=True)
def processes_are_forks():
    with python_is(os.environ[STAND_IN]):
        yield


@pytest.fixture(autouse=True)
def marked_tests_get_a_fresh_python(request):
    is_marked = request.node.get_closest_marker("fresh_python")
    with python_is(PYTHON if is_marked else sys.executable):
        yield


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    """Matplotlib warns at the twenty-first, which would fail whichever test drew that."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def client():
    """Two real worker processes."""
    with users_local_client(2) as c:
        yield c


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, and returns its status, output and errors."""
    from dask_ccop.cli import main

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
