import contextlib
import json
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from forks import PYTHON

import dask_ccop as cc

ROOT = Path(__file__).parents[1]
# In a new interpreter. With `sys.executable` in its place, the command runs in a fork.
COMMAND = [PYTHON, "-m", "dask_ccop"]
CLAYTON = {"n": 60, "family": "clayton", "theta": "exp(0.8*x - 2)", "covariate": [2, 5]}
SMALL = {
    "seed": 1,
    "replicates": 6,
    "grid": 7,
    "simulation": CLAYTON,
    "estimator": {"degrees": "prior", "draws": 4},
}


def shared(name):
    """A file from the material that lies beside the project and is not part of it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs {name} in a folder named shared, beside the project")
    return path


def program(name):
    return shutil.which(name) or pytest.skip(f"needs {name} on the PATH")


def sample(n=60, seed=0, d=2, p=1, decimals=None):
    """Dependence that grows with the first covariate, and a trend in the margins."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    y = rng.normal(size=(n, d)) + np.exp(x[:, :1] / 2) * rng.normal(size=(n, 1)) + x[:, :1] / 2
    x = x[:, 0] if p == 1 else x
    return (y, x) if decimals is None else (y.round(decimals), x.round(decimals))


def small_study(**changes):
    return cc.Study(**SMALL | changes)


def use_released_margins(models, name, monkeypatch):
    """The default margins of a model with components have been corrected since its release."""
    shape, options = models[name]
    if "components" in options:
        monkeypatch.setitem(models, name, (shape, options | {"margins": "ecbc"}))


def write_study(path, **changes):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {toml(one)}" for key, one in value.items()) + "}"
        return json.dumps(value)

    path.write_text(
        "\n".join(f"{k} = {toml(v)}" for k, v in (SMALL | changes).items() if v is not None)
    )
    return path


def assert_same(actual, expected):
    """Xarray would compute each lazy variable apart, and compare it through a graph."""
    xr.testing.assert_equal(actual.compute(), expected.compute())


def contents(folder):
    return {
        str(p.relative_to(folder)): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()
    }


def write_times(folder):
    return {
        str(p.relative_to(folder)): p.stat().st_mtime_ns
        for p in Path(folder).rglob("*")
        if p.is_file()
    }


def records(store):
    return list(Path(store).glob("_ledger/log/done/*"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


@contextlib.contextmanager
def users_local_client(workers, **options):
    """On a LocalCluster with Dask's own settings, but on loopback only."""
    private = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **private, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def background(*words, **options):
    """A process that ends with the block, along with the children that it still has."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "text": True} | options
    with psutil.Popen([str(word) for word in words], **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for one in [*process.children(recursive=True), process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        one.kill()


@contextlib.contextmanager
def separate_cluster(workers=2, protocol="tcp", flags=(), **worker_options):
    """`dask scheduler` and `dask worker` processes on loopback. Yields (address, processes)."""
    port = free_port()
    dask = [sys.executable, "-m", "dask"]
    address = f"{protocol}://127.0.0.1:{port}"
    private = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        *flags,
    ]
    with contextlib.ExitStack() as stack:
        started = [
            stack.enter_context(
                background(*dask, "scheduler", "--port", port, "--protocol", protocol, *private)
            )
        ]
        for _ in range(workers):
            worker = background(
                *dask,
                "worker",
                address,
                "--nthreads",
                1,
                "--no-nanny",
                "--protocol",
                protocol,
                *private,
                **worker_options,
            )
            started.append(stack.enter_context(worker))
        wait_for(lambda: is_listening(port))
        yield address, started
