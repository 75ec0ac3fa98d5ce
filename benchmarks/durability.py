"""Random kills and flipped bits.

python benchmarks/durability.py [STRIKES] [SEED]

Drivers, schedulers and workers are forks of this process, which saves importing and compiling for
each. They tell it of each change to the store, so that strikes fall evenly among those. A user's
function still runs in a real child process, and every unit of it is saved as a draft.
"""

import asyncio
import collections
import contextlib
import ctypes
import logging
import multiprocessing
import os
import re
import select
import shutil
import signal
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from distributed import Scheduler, Worker

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import faults
from helpers import CLAYTON, contents, free_port, sample

import dask_ccop as cc
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.engine import partial_block
from dask_ccop.engine.cluster import remote_client
from dask_ccop.store import keys, ledger
from dask_ccop.store.files import LocalFiles
from dask_ccop.store.manifest import read_manifest


def small_map(offsets=(0, 0, 0, 0)):
    y, x = sample(4 * 40)
    columns = {"a": y[:, 0], "b": y[:, 1], "c": x}
    dims = "lat", "lon", "row"
    field = xr.Dataset({name: (dims, one.reshape(2, 2, -1)) for name, one in columns.items()})
    field["a"] = field["a"] + np.reshape(offsets, (2, 2, 1))
    return {"table": field, "responses": ["a", "b"], "covariates": ["c"], "by": ["lat", "lon"]}


def slow(y, x, at, rng):
    time.sleep(0.03)
    return {"tau": np.tanh(y[0, 1] + at * rng.random())}


# The first number that an estimator draws in replicate 0, and in replicate 5.
MARKS = [Streams(0, number).generator(Purpose.ESTIMATOR).random() for number in (0, 5)]


def troubled(y, x, at, rng):
    """The sites are 100 apart. One crashes, one hangs on a resample, and one always raises."""
    site, mark = round(y[:, 0].mean() / 100), rng.random()
    if site == 1 and mark == MARKS[0]:
        ctypes.string_at(0)
    if site == 2 and mark == MARKS[1]:
        time.sleep(3600)
    if site == 3:
        raise ArithmeticError("no estimate")
    return slow(y, x, at, rng)


# How often each of the victims is chosen.
ODDS = (0.75, 0.13, 0.07, 0.05)
# Replicates, and a block's run of them. The store grows in place once, and moves twice.
STAGES = [(2, 1), (4, 1), (12, 3), (24, 8)]
COMMON = {"grid": 5, "estimator": {"degrees": "prior", "draws": 4}}
STUDIES = {
    "simulation": COMMON | {"simulation": CLAYTON, "chunks": {"draw": 2}},
    "table": COMMON | {"data": sample(), "chunks": {}},
    "by": COMMON | {"data": small_map(), "chunks": {"lat": 1, "lon": 2}},
    "slow": {"grid": 5, "simulation": CLAYTON, "estimator": {"method": slow}, "chunks": {}},
    "bad sites": {
        "grid": 5,
        "data": small_map(offsets=[0, 100, 200, 300]),
        "estimator": {"method": troubled},
        "chunks": {"lat": 1, "lon": 2},
    },
}
# The last two take seconds to start, and so get fewer of the stores.
TURNS = ["simulation", "bad sites", "table", "by", "slow", "simulation", "table", "by"]
# In seconds, for the study in which a site hangs.
TIMEOUTS = {"bad sites": 1}
PRIVATE = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
FORK = multiprocessing.get_context("fork")
PATIENCE_SECONDS = 120


def study_at(kind, stage):
    replicates, run = stage
    chunks = STUDIES[kind]["chunks"] | {"replicate": run}
    return cc.Study(**STUDIES[kind] | {"replicates": replicates, "chunks": chunks})


def report_changes(pipe):
    def reporting(action):
        def change(self, key, *rest):
            if not key.startswith(keys.CLAIMS):
                with contextlib.suppress(BlockingIOError):
                    os.write(pipe, b".")
            return action(self, key, *rest)

        return change

    for name in "put", "delete", "clear":
        setattr(LocalFiles, name, reporting(getattr(LocalFiles, name)))


def serve(make, *arguments, **options):
    async def main():
        async with make(*arguments, **options, **PRIVATE) as server:
            await server.finished()

    asyncio.run(main())


def drive(study, store, address, timeout):
    """Exits as the command does."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with remote_client(address) if address else contextlib.nullcontext() as client:
            cc.run(study, store, client, progress=False, timeout=timeout)
    except KeyboardInterrupt:
        os._exit(130)
    except cc.RunError as error:
        if "scheduler was lost" not in str(error):
            raise
        os._exit(3)
    os._exit(0)


@contextlib.contextmanager
def forked(pipe, target, *arguments, **options):
    def main():
        report_changes(pipe)
        target(*arguments, **options)

    process = FORK.Process(target=main)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def await_changes(pipe, count, driver):
    """Returns whether the driver is still running."""
    while count and driver.exitcode is None:
        ready = select.select([pipe, driver.sentinel], [], [], PATIENCE_SECONDS)[0]
        assert ready, "the run has stalled"
        if pipe in ready:
            count -= len(os.read(pipe, count))
    return driver.exitcode is None


def strike(kind, stage, store, victim, rng):
    """Run the study, and end one of its processes. Returns whether that struck a live run."""
    study, timeout = study_at(kind, stage), TIMEOUTS.get(kind)
    reading, writing = os.pipe()
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, reading)
        stack.callback(os.close, writing)
        os.set_blocking(writing, False)
        victims = {}
        address = None
        if victim in ("worker", "scheduler"):
            port = free_port()
            address = f"tcp://127.0.0.1:{port}"
            victims["scheduler"] = stack.enter_context(forked(writing, serve, Scheduler, port=port))
            for _ in range(2):
                worker = forked(writing, serve, Worker, address, nthreads=1)
                victims["worker"] = stack.enter_context(worker)
        driver = stack.enter_context(forked(writing, drive, study, store, address, timeout))
        changes = int(rng.integers(1, 45)) if victim else 10**6
        is_struck = await_changes(reading, changes, driver)
        if is_struck:
            time.sleep(rng.uniform(0, 0.002))
            ending = signal.SIGINT if victim == "interrupt" else signal.SIGKILL
            os.kill(victims.get(victim, driver).pid, ending)
        driver.join(PATIENCE_SECONDS)
        status = driver.exitcode
    stopped = {"driver": -signal.SIGKILL, "interrupt": 130, "scheduler": 3}
    assert status in (0, stopped.get(victim, 0)), (victim, status)
    return is_struck and (victim == "worker" or status != 0)


def readable_units(store, expected):
    """The replicates and sites that have values, each checked against the undisturbed run's."""
    try:
        results = cc.open_results(store, partial=True)
    except cc.StoreError:
        return set()
    tau = results.tau.reindex(replicate=expected.replicate).values
    assert "unfinished_sites" in results.attrs or results.tau.equals(
        expected.tau.sel(replicate=results.replicate)
    )
    has_value = np.isfinite(tau)
    np.testing.assert_array_equal(tau[has_value], expected.tau.values[has_value])
    return set(map(tuple, np.argwhere(has_value[:, 0, ..., 0])))


def chunks_of(store):
    """Whatever their generation, and with the number of all files."""
    found = contents(store)
    chunks = {re.sub(r"\.(?=\d)", "/", k): v for k, v in found.items() if re.search(r"/c[./]", k)}
    return chunks, len(found)


def is_intact(store):
    files = LocalFiles(store)
    manifest = read_manifest(files)
    progress = ledger.scan(files, manifest)
    ledger.verify(files, manifest, progress)
    return progress.complete


def struck_life(kind, store, expected, tally, wanted, rng):
    """Strike a store as it is created, filled and grown. A stage is often left unfinished."""
    readable = set()
    for stage in STAGES:
        while tally["strikes"] < wanted and rng.random() > 0.08:
            victim = str(rng.choice(faults.VICTIMS, p=ODDS))
            if not strike(kind, stage, store, victim, rng):
                break
            manifest = read_manifest(LocalFiles(store))
            tally.update(["strikes", victim, kind])
            tally["during a move"] += bool(manifest and manifest.growth)
            now = readable_units(store, expected)
            tally["left a draft"] += any(LocalFiles(store).list(keys.DRAFTS))
            tally["lost units"] += len(readable - now)
            readable = now
    strike(kind, STAGES[-1], store, None, rng)


def kills(folder, wanted, rng):
    tally = collections.Counter(differing=0)
    store = folder / "struck.zarr"
    while tally["strikes"] < wanted:
        kind = TURNS[tally["stores"] % len(TURNS)]
        intact = folder / f"{kind}.zarr"
        shutil.rmtree(store, ignore_errors=True)
        struck_life(kind, store, cc.open_results(intact).compute(), tally, wanted, rng)
        tally["stores"] += 1
        if chunks_of(store) != chunks_of(intact) or not is_intact(store):
            tally["differing"] += 1
            print(f"A store of {kind} differs. It holds {sorted(contents(store))}")
        print(dict(tally), flush=True)
    return tally["differing"] + tally["lost units"]


def flips(store, rng):
    intact = contents(store)
    caught = 0
    for _ in range(100):
        key = faults.flip_a_bit(store, rng)
        caught += not is_intact(store)
        (store / key).write_bytes(intact[key])
    print(f"{caught} of 100 flipped bits caught", flush=True)
    return 100 - caught


def main(wanted=1000, seed=0):
    logging.disable()
    warnings.simplefilter("ignore", cc.DataWarning)
    partial_block.SAVE_SECONDS = 0
    # A fork would inherit a pool of threads without its threads.
    dask.config.set(scheduler="synchronous")
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for kind in STUDIES:
            if kind != "bad sites":
                study_at(kind, STAGES[0]).to_dataset().compute()
            strike(kind, STAGES[-1], folder / f"{kind}.zarr", None, rng)
        assert cc.open_results(folder / "bad sites.zarr").attrs["failed_fits"] == 2 + STAGES[-1][0]
        return flips(folder / "table.zarr", rng) + kills(folder, wanted, rng) > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
