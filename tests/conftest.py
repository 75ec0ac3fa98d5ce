import contextlib
import gc
import os
import shutil
import sys
import tempfile

import dask
import pytest
from forks import PYTHON, fork_server, python_is
from helpers import users_local_client
from quick import Quick

from dask_ccop.common.compile_notice import watcher

# Nothing here may find real credentials, or go looking for them on the network.
os.environ.update(AWS_ACCESS_KEY_ID="testing", AWS_SECRET_ACCESS_KEY="testing", MPLBACKEND="agg")
# Nobody watches these clusters, and an idle one would spend a tenth of a core on watching itself.
os.environ.update(
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED="False",
    DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED="False",
    DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL="5s",
    DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL="1s",
    DASK_DISTRIBUTED__ADMIN__TICK__CYCLE="5s",
)
dask.config.refresh()
# Whichever test came first would find the notice in its output.
watcher.is_silent = True

# Names the stand-in for Python, so that xdist's workers share one fork server.
STAND_IN = "CCOP_TESTS_STAND_IN"
SHARED_MEMORY = "/dev/shm"
# Python's own 700 has the tests search for garbage far more often than they make any.
OBJECTS_BETWEEN_COLLECTIONS = 50_000


def can_hold_the_tests_files(folder):
    """They take some hundred megabytes, and some are programs."""
    if sys.platform != "linux" or not os.access(folder, os.W_OK):
        return False
    return shutil.disk_usage(folder).free > 2**32 and not os.statvfs(folder).f_flag & os.ST_NOEXEC


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run the quickest tests of every file")


def pytest_configure(config):
    if hasattr(config, "cache"):  # unless its plugin is turned off
        config.pluginmanager.register(Quick(config))
    if not hasattr(config, "workerinput"):
        stack = contextlib.ExitStack()
        config.add_cleanup(stack.close)
        os.environ[STAND_IN] = stack.enter_context(fork_server("dask.__main__"))
        # A store syncs each of its many small files, and a disk takes minutes to delete them.
        if config.option.basetemp is None and can_hold_the_tests_files(SHARED_MEMORY):
            folder = tempfile.TemporaryDirectory(prefix="dask-ccop-tests-", dir=SHARED_MEMORY)
            os.environ["PYTEST_DEBUG_TEMPROOT"] = stack.enter_context(folder)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported now lasts, and searching it for garbage would take a third of the time."""
    gc.set_threshold(0)  # if Dask is imported under gc.disable, it later disables it for good
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)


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
    with contextlib.ExitStack() as stack:
        with dask.config.set({"distributed.worker.memory.monitor-interval": "2s"}):
            shared = stack.enter_context(users_local_client(2))
        yield shared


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
