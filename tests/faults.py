"""A seeded fault harness, for whole commands in fresh interpreters."""

import contextlib
import io
import logging
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
from helpers import (
    background,
    contents,
    records,
    separate_cluster,
    small_study,
    wait_for,
    write_study,
)

import dask_ccop as cc

VICTIMS = ("driver", "interrupt", "worker", "scheduler")
STUDY = {
    "replicates": 48,
    "estimator": {"degrees": "prior", "draws": 200},
    "chunks": {"replicate": 2, "draw": 100},
}


def run_command(folder, store, *flags):
    return [
        sys.executable,
        "-m",
        "dask_ccop",
        "run",
        write_study(folder / "study.toml", **STUDY),
        "--store",
        store,
        "--no-progress",
        *flags,
    ]


def finish(command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def _await_moment(driver, store, moment, rng):
    """Either just as the store is being laid out or grown, or after some more blocks."""
    manifest = store / "_ledger/log/manifest"

    def stamp():
        return manifest.stat().st_mtime_ns if manifest.exists() else None

    before = stamp()
    goal = len(records(store)) + (1 if moment == "layout" else rng.integers(1, 8))

    def reached():
        return len(records(store)) >= goal or (moment == "layout" and stamp() != before)

    wait_for(lambda: driver.poll() is not None or reached())
    time.sleep(rng.uniform(0, 0.02))


def _heed_ctrl_c():
    """A shell's background job ignores SIGINT, and so would its children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def strike(command, store, victim, moment, rng):
    """Start the run, and end one of its processes. Returns whether that struck a live run."""
    with contextlib.ExitStack() as stack:
        if victim in ("worker", "scheduler"):
            address, (scheduler, worker, _) = stack.enter_context(separate_cluster())
            command = [*command, "--scheduler", address]
        driver = stack.enter_context(
            background(*command, stderr=subprocess.PIPE, preexec_fn=_heed_ctrl_c)
        )
        _await_moment(driver, store, moment, rng)
        if driver.poll() is not None:
            assert driver.returncode == 0, driver.stderr.read()
            return False
        with contextlib.suppress(psutil.NoSuchProcess):
            if victim in ("worker", "scheduler"):
                (worker if victim == "worker" else scheduler).kill()
            else:
                driver.send_signal(signal.SIGKILL if victim == "driver" else signal.SIGINT)
        errors = driver.communicate(timeout=120)[1]
    if victim == "worker":
        assert driver.returncode == 0, errors
    elif victim != "driver" and driver.returncode:
        assert ("scheduler was lost" if victim == "scheduler" else "Interrupted") in errors, errors
    return victim == "worker" or driver.returncode != 0


@contextlib.contextmanager
def notes():
    """Yields a function that gives the package's log so far. Dask's clusters silence `caplog`."""
    stream = io.StringIO()
    handler = logging.StreamHandler(stream)
    logging.getLogger("dask_ccop").addHandler(handler)
    try:
        yield stream.getvalue
    finally:
        logging.getLogger("dask_ccop").removeHandler(handler)


@contextlib.contextmanager
def run_under_way(client, store, blocks=600):
    study = small_study(replicates=blocks, chunks={"replicate": 1})
    with ThreadPoolExecutor() as pool:
        run = pool.submit(cc.run, study, store, client, progress=False)
        try:
            wait_for(lambda: run.done() or records(store))
            yield run
        finally:
            if not run.done():  # or the pool would wait for it
                client.close()


def flip_a_bit(store, rng):
    """Anywhere in any file. Returns the file's key."""
    key = rng.choice(sorted(contents(store)))
    content = bytearray((store / key).read_bytes())
    content[rng.integers(len(content))] ^= 1 << rng.integers(8)
    (store / key).write_bytes(content)
    return key
