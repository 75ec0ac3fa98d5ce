"""The parts of `speed.py` that make maps."""

import os
import time

import numpy as np
import psutil
import xarray as xr
import zarr
from common import peak_memory, report
from speed_engine import COMMAND, scratch

import dask_ccop as cc

STEPS = 2000
DIMS = ("time", "lat", "lon")
_FLAGS = (
    "--response a --response b --covariate time --by lat --by lon --grid 11 --no-band "
    "--store map.zarr --workers 2 --no-progress"
)


def write_field(lat, lon, land=1.0):
    """Single precision, uncompressed, and a chunk for each time step. The sea is NaN."""
    rng = np.random.default_rng(0)
    is_land = rng.random((lat, lon)) < land
    xr.Dataset(coords={"time": np.arange(STEPS)}).to_zarr("field.zarr", consolidated=False)
    layout = {"shape": (STEPS, lat, lon), "chunks": (1, lat, lon), "dimension_names": DIMS}
    arrays = [
        zarr.create_array("field.zarr", name=name, dtype="f4", compressors=None, **layout)
        for name in "ab"
    ]
    plane = np.full((lat, lon), np.nan, "f4")
    for step in range(STEPS):
        a, noise = rng.normal(size=(2, is_land.sum()))
        for array, values in zip(arrays, (a, noise + a * step / STEPS), strict=True):
            plane[is_land] = values
            array[step] = plane
    return sum(array.nbytes for array in arrays)


def run_map():
    """Seconds on the clock and of CPU, and the peak GB of the driver and of any worker."""
    before = os.times()
    process = psutil.Popen([*COMMAND, "fit", "field.zarr", *_FLAGS.split()])
    with peak_memory(process) as peaks:
        if process.wait():
            raise RuntimeError("The run failed.")
    after = os.times()
    cpu = sum(after[2:4]) - sum(before[2:4])
    return after.elapsed - before.elapsed, cpu, peaks.pop(process.pid), max(peaks.values())


def seconds_for_one_site(count=300):
    """Of CPU, for `fit` and then for tau and rho on the grid."""
    with xr.open_dataset("field.zarr", engine="zarr", consolidated=False) as field:
        sites = field.isel(lat=0).load().to_dataarray().transpose("lon", "time", ...).values
    x = np.arange(STEPS)
    v = (np.arange(11) + 0.5) / 11
    cc.fit(sites[0], x).rho(v=v)
    spent = np.zeros(2)
    for place in range(count):
        start = time.process_time()
        model = cc.fit(sites[place % len(sites)], x)
        fitted = time.process_time()
        model.rho(v=v)  # which computes tau too
        spent += fitted - start, time.process_time() - fitted
    return spent / count


def throughput(sites=10_000):
    with scratch():
        write_field(sites // 100, 100)
        # A shared machine's speed drifts, so one site is timed on both sides of the run.
        before = seconds_for_one_site()
        seconds, cpu, *_ = run_map()
        fit, tau = (before + seconds_for_one_site()) / 2
    each = f"{1e3 * fit:.1f} ms to fit and {1e3 * tau:.1f} ms for tau and rho"
    ideal = sites * (fit + tau)
    report(
        f"{sites:,} sites: share of twice one core's rate", ideal / 2 / seconds, f"{seconds:.0f} s"
    )
    report(
        f"{sites:,} sites: share of the CPU time that is fits", ideal / cpu, f"{cpu:.0f} s; {each}"
    )


def memory(gigabytes=8):
    """One site in 200 is land, which spares fits and leaves all of the reading."""
    with scratch():
        size = write_field(round(62.5 * gigabytes), 1000, land=0.005)
        seconds, cpu, driver, worker = run_map()
    title = f"A map of {size / 1e9:.1f} GB"
    report(f"{title}: GB for the driver", driver, f"{seconds:.0f} s, and {cpu:.0f} s of CPU")
    report(f"{title}: GB for a worker", worker, "the larger of two")


PARTS = {"map-throughput": throughput, "map-memory": memory}
