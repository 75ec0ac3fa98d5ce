"""Small gridded data for the tests of maps."""

import os
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr
from zarr.storage import LocalStore

import dask_ccop as cc

DIMS = ("time", "lat", "lon")
BY = ["lat", "lon"]
QUICK = {"degrees": (6, 6, 3), "margins": "none"}


def field(steps=60, lat=2, lon=3, seed=0):
    """Dependence that grows with time, a covariate for each site and one for all."""
    rng = np.random.default_rng(seed)
    a, noise, wind = rng.normal(size=(3, steps, lat, lon))
    b = noise + np.linspace(0, 2, steps)[:, None, None] * a
    coords = {
        "time": pd.date_range("2001-01-01", periods=steps),
        "lat": ("lat", np.linspace(60, 40, lat), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(lon) * 10, {"units": "degrees_east"}),
    }
    variables = {"a": (DIMS, a), "b": (DIMS, b), "wind": (DIMS, wind)}
    return xr.Dataset(variables | {"index": ("time", rng.normal(size=steps))}, coords)


def with_gaps(data):
    """The first site is sea, and the last lacks some rows."""
    data = data.copy(deep=True)
    data["a"][:, 0, 0] = np.nan
    data["a"][:7, -1, -1] = np.nan
    data["b"][-4:, -1, -1] = np.nan
    return data


class LoggedStore(LocalStore):
    """Notes each chunk that any process reads."""

    async def get(self, key, *arguments, **options):
        if key.startswith(("a/c/", "b/c/")):
            with (self.root.parent / "reads").open("a") as log:
                log.write(f"{os.getpid()} {key}\n")
        return await super().get(key, *arguments, **options)


def write(data, path, chunks):
    encoding = {name: {"chunks": chunks} for name in "ab"}
    data.to_zarr(path, encoding=encoding, consolidated=False, mode="w")
    return path


def logged(path, with_dask=False):
    how = {"consolidated": False, "chunks": {} if with_dask else None}
    lazy = xr.open_zarr(LoggedStore(path, read_only=True), **how)
    (path.parent / "reads").write_text("")
    return lazy


def reads(path):
    """Since it was last asked: the processes that have read chunks, and how often each was read."""
    log = path.parent / "reads"
    lines = [line.split() for line in log.read_text().splitlines()]
    log.write_text("")
    return {int(process) for process, _ in lines}, Counter(key for _, key in lines)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cc.DataWarning)
        return function(*arguments, **options)


def mapped(data, covariates="time", by=BY, responses=("a", "b"), **options):
    options = {"grid": 3, "progress": False} | options
    return quietly(cc.fit_by, data, responses, covariates, by, **options).compute()


def map_study(data, by=BY, covariates="time", **changes):
    where = "table" if isinstance(data, xr.Dataset | pd.DataFrame) else "path"
    source = {where: data, "responses": ["a", "b"], "covariates": covariates, "by": by}
    return cc.Study(**{"data": source, "grid": 3, "estimator": QUICK} | changes)


def unstored(*arguments, **changes):
    """The summary of a map, computed without a cluster."""
    results = map_study(*arguments, **changes).to_dataset().compute(scheduler="synchronous")
    return cc.summarize(results).compute(scheduler="synchronous")


def fit_at(data, place, covariates=("time",), responses=("a", "b"), **options):
    rows = data.isel(place).to_dataframe().reset_index()
    rows = rows.dropna(subset=[*responses, *covariates])
    if isinstance(options.get("time"), str):
        options["time"] = rows[options["time"]]
    return quietly(cc.fit, rows[list(responses)], rows[list(covariates)], **options)
