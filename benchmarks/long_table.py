"""The memory that a map of a long Parquet table takes, with its rows sorted by site and by time.

    python benchmarks/long_table.py [--rows 200e6] [--order site] [--group-rows N] [--folder DIR]

It needs 40 bytes of disk for each row, and removes what it writes.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from common import peak_memory, report
from speed_engine import COMMAND

import dask_ccop as cc

DAYS = 14_610
SETTINGS = {"degrees": (6, 6, 3), "margins": "none"}
FLAGS = (
    "fit long.parquet --response a --response b --covariate day --by station --degrees 6,6,3 "
    "--margins none --grid 5 --no-band --store map.zarr --workers 2 --no-progress"
)
SITES_CHECKED = 5


def rows_at(numbers, stations, order):
    """These rows of the table. One in a hundred lacks a value."""
    if order == "site":
        station, day = np.divmod(numbers, DAYS)
    else:
        day, station = np.divmod(numbers, stations)
    rng = np.random.default_rng(numbers[0])
    a, noise = rng.standard_normal((2, len(numbers)), "f4")
    b = noise + a * (day / DAYS * (2 * station / stations - 1)).astype("f4")
    labels = pa.array([f"S{number:05}" for number in range(stations)]).take(station)
    a = pa.array(a, mask=rng.random(len(a)) < 0.01)
    return pa.table({"station": labels, "day": day.astype("i2"), "a": a, "b": b})


def write_table(path, stations, order, group_rows):
    rows = stations * DAYS
    with pq.ParquetWriter(path, rows_at(np.arange(1), stations, order).schema) as writer:
        for start in range(0, rows, group_rows):
            numbers = np.arange(start, min(start + group_rows, rows))
            writer.write_table(rows_at(numbers, stations, order), group_rows)


def measured(folder, *flags):
    """Seconds on the clock, and the peak GB of the driver and of any worker."""
    start = time.perf_counter()
    words = [*COMMAND, *FLAGS.split(), *flags]
    process = psutil.Popen(words, cwd=folder, stdout=subprocess.DEVNULL)
    with peak_memory(process) as peaks:
        if process.wait():
            raise RuntimeError("The run failed.")
    return time.perf_counter() - start, peaks.pop(process.pid), max(peaks.values(), default=0)


def largest_error(folder):
    """Of tau at some sites, against `cc.fit` on the rows that Arrow finds for each."""
    maps = cc.summarize(cc.open_results(folder / "map.zarr"))
    if maps.tau.isnull().any():
        raise RuntimeError("Some sites have no fit.")
    places = np.linspace(0, maps.sizes["station"] - 1, SITES_CHECKED).astype(int)
    labels = maps.station.values[places].tolist()
    found = pq.read_table(folder / "long.parquet", filters=[("station", "in", labels)])
    errors = []
    for label, rows in found.to_pandas().dropna().groupby("station"):
        tau = cc.fit(rows[["a", "b"]], rows["day"], **SETTINGS).tau(v=maps.v.values)
        errors.append(np.abs(maps.tau.sel(station=label).values - tau.values).max())
    return max(errors)


def run(rows, order, group_rows, parent):
    stations = -(-rows // DAYS)
    title = f"{stations * DAYS:,} rows by {order}"
    with tempfile.TemporaryDirectory(dir=parent) as name:
        folder = Path(name)
        write_table(folder / "long.parquet", stations, order, group_rows)
        seconds, driver, _ = measured(folder, "--dry-run")
        report(f"{title}: dry run, GB", driver, f"{seconds:.0f} s")
        seconds, driver, worker = measured(folder)
        report(f"{title}: driver, GB", driver, f"{stations:,} sites in {seconds:.0f} s")
        report(f"{title}: largest worker, GB", worker, "of two")
        seconds, driver, _ = measured(folder)
        report(f"{title}: driver of a resume, GB", driver, f"{seconds:.0f} s")
        error = largest_error(folder)
        print(f"{title}: at {SITES_CHECKED} sites, tau is within {error:.1g} of cc.fit's")
        if error > 1e-10:
            raise RuntimeError("The map differs from cc.fit.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=200e6)
    parser.add_argument("--order", choices=["site", "time"], action="append")
    parser.add_argument("--group-rows", type=int, default=2**20)
    parser.add_argument("--folder")
    given = parser.parse_args()
    for order in given.order or ["site", "time"]:
        run(int(given.rows), order, given.group_rows, given.folder)
