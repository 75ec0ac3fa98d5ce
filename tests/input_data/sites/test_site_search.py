"""Looking for sites on which to try a user's estimator."""

import contextlib
import gc
import itertools
import tracemalloc
import weakref

import numpy as np
import pytest
import xarray as xr
from fields import BY, DIMS, field, logged, map_study, reads, write
from numpy.testing import assert_array_equal

import dask_ccop as cc
from dask_ccop.data.sites import base, chunking, search
from dask_ccop.data.sites.opening import find_sites
from dask_ccop.data.tables.requested_columns import RequestedColumns
from dask_ccop.study.sources.sites import fittable, fittable_samples

STEPS, LAT, LON = 12, 6, 8


@pytest.fixture(autouse=True)
def small_portions(monkeypatch):
    monkeypatch.setattr(chunking, "_PORTION_VALUES", 100)
    monkeypatch.setattr(search, "VALUES_IN_A_SEARCH", 3 * STEPS)
    monkeypatch.setattr(base, "VALUES_IN_A_SEARCH", 11 * STEPS)
    monkeypatch.setattr(search, "_MOST_BYTES_IN_MEMORY", 500)


def sites_of(data, covariates="time"):
    settings = {"responses": ["a", "b"], "covariates": covariates, "by": BY}
    return find_sites(data, RequestedColumns.parse(settings))


def failing_at_first(count):
    """An estimator that fails on the first samples that it sees."""
    seen = []

    def estimator(y, x, at, rng):
        if y[0, 0] not in seen:
            seen.append(y[0, 0])
        if seen.index(y[0, 0]) < count:
            raise ValueError("not this one")
        return {"tau": np.zeros(len(at))}

    return {"method": estimator}


@pytest.mark.parametrize("seed", range(8))
def test_the_sites_come_in_order_whatever_the_chunks(seed, monkeypatch):
    monkeypatch.setattr(search, "_ENOUGH_SITES", [3, 100][seed % 2])
    rng = np.random.default_rng(seed)
    data = field(STEPS, LAT, LON, seed)
    fault = xr.DataArray(rng.integers(9, size=(LAT, LON)), dims=BY)
    step = xr.DataArray(np.arange(STEPS), dims="time")
    data["a"] = data.a.where((fault != 0) & ((fault != 1) | (step > 3)) & (fault + step != 8))
    data["b"] = data.b.where(fault != 2, 0).where((fault != 3) | (step < 11), np.inf)
    data["b"] = data.b.where((fault != 1) | (step < 9)).where((fault != 4) | (step > 9), 1)
    data["wind"] = data.wind.isel({BY[seed // 4]: 0}, drop=True)
    for name in "a", "b", "wind":
        data[name] = data[name].chunk({dim: rng.integers(2, 13) for dim in data[name].dims})
    sites = sites_of(data, "wind")
    expected = []
    for site in sites.read({"lat": range(LAT), "lon": range(LON)}):
        with contextlib.suppress(cc.InputError):
            expected.append(fittable(site.data))
    assert 10 < len(expected) < LAT * LON - 10
    for found, one in zip(fittable_samples(sites), expected, strict=True):
        assert_array_equal([*found.y, *found.x], [*one.y, *one.x])


def test_a_long_table_gives_its_sites_in_order():
    data = field(STEPS, LAT, LON).sortby("lat")
    found = [one.y[0] for one in fittable_samples(sites_of(data.to_dataframe()))]
    assert_array_equal(found, data.a.values.reshape(STEPS, -1).T)


@pytest.mark.parametrize(
    ("chunks", "sea"),
    [((1, LAT, LON), np.nan), ((1, LAT, LON), 0.0), ((5, 4, 3), np.nan), ((STEPS, 2, 5), 0.0)],
    ids=str,
)
def test_a_sweep_that_tries_many_sites_reads_each_chunk_once(chunks, sea, tmp_path):
    data = field(STEPS, LAT, LON)
    data["b"][:, :3] = sea
    path = write(data, tmp_path / "in.zarr", chunks)
    estimators = {f"after{count}": failing_at_first(count) for count in (0, 19, 5)}
    map_study(logged(path), estimator={}, sweep={"estimator": estimators})
    assert set(reads(path)[1].values()) == {1}


def test_an_early_site_takes_only_its_own_chunks(tmp_path):
    path = write(field(STEPS, LAT, LON), tmp_path / "in.zarr", (STEPS, 2, 2))
    map_study(logged(path), estimator=failing_at_first(0))
    assert reads(path)[1] == {"a/c/0/0/0": 1, "b/c/0/0/0": 1}


def test_a_search_holds_little_of_the_input(monkeypatch):
    monkeypatch.setattr(chunking, "_PORTION_VALUES", 2**15)
    values = np.random.default_rng(0).random((400, 50, 50))
    # No site can be ruled out until the last steps are read.
    late = np.where(np.arange(400)[:, None, None] < 390, 0, values)
    data = xr.Dataset({"a": (DIMS, values), "b": (DIMS, late)}).chunk(time=10)
    sites = sites_of(data)
    tracemalloc.start()
    try:
        first = next(fittable_samples(sites))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(first.y[0], values[:, 0, 0])
    assert peak < data.nbytes / 4


def test_a_search_that_fails_begins_again(tmp_path):
    data = field(STEPS, LAT, LON)
    path = write(data, tmp_path / "in.zarr", (STEPS, 1, 2))
    sites = sites_of(path)
    chunk = path / "b/c/0/1/0"
    whole = chunk.read_bytes()
    chunk.write_bytes(b"broken")
    with pytest.raises(cc.RunError, match="Cannot read 'b'"):
        list(fittable_samples(sites))
    chunk.write_bytes(whole)
    assert len(list(itertools.islice(fittable_samples(sites), 20))) == 20


def test_a_map_with_no_usable_site_is_refused_each_time():
    sites = sites_of(field() * 0)
    for _ in range(2):
        with pytest.raises(cc.InputError, match="No site has enough rows"):
            next(fittable_samples(sites))


def test_a_search_goes_with_its_sites():
    sites = sites_of(field())
    next(fittable_samples(sites))
    watch = weakref.ref(sites)
    del sites
    gc.collect()
    assert watch() is None
