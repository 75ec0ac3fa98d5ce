"""Maps on the engine: how the input is read, and what a store promises."""

import os
import shutil

import numpy as np
import pytest
from fields import QUICK, field, logged, map_study, mapped, reads, unstored, with_gaps, write
from helpers import contents, records, write_times
from numpy.testing import assert_array_equal

import dask_ccop as cc
from dask_ccop.data.sites import chunking, grouped, variable_readers
from dask_ccop.engine import same_results
from dask_ccop.model.cautions import Cautions

# The data have gaps on purpose.
pytestmark = pytest.mark.filterwarnings(r"ignore:.*\d+ of \d+ sites have no fit", "ignore:Dropped")

SMALL_BLOCKS = {"lat": 2, "lon": 2}


@pytest.fixture(scope="module")
def data():
    return with_gaps(field(steps=24, lat=4, lon=5))


@pytest.fixture(scope="module")
def expected(data):
    return unstored(data)


@pytest.mark.parametrize(
    ("chunks", "with_dask"), [((1, 4, 5), True), ((24, 2, 2), True), ((7, 3, 3), False)], ids=str
)
def test_workers_read_each_chunk_once(chunks, with_dask, data, expected, client, store, tmp_path):
    path = write(data, tmp_path / "in.zarr", chunks)
    lazy = logged(path, with_dask)
    maps = mapped(lazy, client=client, store=store, chunks=SMALL_BLOCKS, **QUICK)
    readers, keys = reads(path)
    assert set(keys.values()) == {1}
    assert os.getpid() not in readers
    assert_array_equal(maps.tau, expected.tau)
    assert not [key for key in contents(store) if "input" in key]


def test_portions_of_any_shape_give_the_same_sites(data, expected, monkeypatch, tmp_path):
    monkeypatch.setattr(chunking, "_PORTION_VALUES", 30)
    monkeypatch.setattr(chunking, "_MOST_PORTION_VALUES", 100)
    monkeypatch.setattr(variable_readers, "MOST_SENT_BYTES", 100)
    monkeypatch.setattr(grouped, "MOST_SENT_BYTES", 100)
    data.transpose("lon", "time", "lat").to_netcdf(tmp_path / "in.nc")
    rows = data.to_dataframe().reset_index()
    sources = [data, rows, tmp_path / "in.nc", write(data, tmp_path / "in.zarr", (5, 3, 2))]
    for number, source in enumerate(sources):
        study = map_study(source, chunks={"lat": 3, "lon": 3})
        store = tmp_path / f"{number}.zarr"
        maps = cc.summarize(cc.run(study, store, progress=False))
        assert_array_equal(maps.tau.sel(lat=data.lat), expected.tau)
        cc.run(study, store, progress=False)  # whose checksums come from another order of reading


def test_a_run_resumes_from_any_copy_of_its_input(data, client, store, tmp_path):
    path = write(data, tmp_path / "in.zarr", (1, 4, 5))
    cc.run(map_study(path, chunks=SMALL_BLOCKS), store, client, progress=False)
    finished = contents(store)
    lost = sorted(records(store))[1]
    lost.unlink()
    before = write_times(store)
    with pytest.raises(cc.StoreError, match="incomplete"):
        cc.open_results(store)
    cc.run(map_study(write(data, path, (24, 1, 1))), store, client, progress=False)
    assert contents(store) == finished
    rewritten = {key for key, time in write_times(store).items() if time != before.get(key)}
    assert len([key for key in rewritten if key.startswith("tau/")]) == 1


@pytest.mark.parametrize("kind", ["dataset", "file", "table"])
def test_changed_input_is_refused(kind, data, client, store, tmp_path):
    def study(values):
        if kind == "file":
            values.to_netcdf(tmp_path / "in.nc")
            return map_study(tmp_path / "in.nc")
        return map_study(values if kind == "dataset" else values.to_dataframe())

    cc.run(study(data), store, client, progress=False)
    before = contents(store)
    nudged = data.copy(deep=True)
    nudged["b"][3, 2, 1] = np.nextafter(data["b"][3, 2, 1], 9)
    swapped = data.copy(deep=True)
    swapped["a"][[8, 9], 1, 1] = data["a"].values[[9, 8], 1, 1]
    moved = data.assign_coords(lon=data.lon + 1)
    for other in nudged, swapped, moved, data.assign_coords(time=data.time.values[::-1]):
        with pytest.raises(cc.StoreError, match="input data have changed"):
            cc.run(study(other), store, client, progress=False)
    assert contents(store) == before


def test_a_broken_input_stops_the_run_and_blames_no_site(
    data, expected, store, tmp_path, monkeypatch
):
    monkeypatch.setattr("dask_ccop.common.retries.WAITS", ())
    for chunks, key in ((24, 2, 2), "b/c/0/1/1"), ((1, 4, 5), "b/c/9/0/0"):
        path = write(data, tmp_path / "in.zarr", chunks)
        study = map_study(path, chunks=SMALL_BLOCKS)
        whole = (path / key).read_bytes()
        (path / key).write_bytes(b"broken")
        with pytest.raises(cc.RunError, match="Cannot read 'b' from the input"):
            cc.run(study, store, progress=False)
        (path / key).write_bytes(whole)
        assert_array_equal(cc.summarize(cc.run(study, store, progress=False)).tau, expected.tau)
        shutil.rmtree(store)


def test_own_estimator_fails_at_one_site_only(data, client):
    awkward = data.a.item(0, 0, 1)

    def first_value(y, x, at, rng):
        if y[0, 0] == awkward:
            raise ZeroDivisionError("awkward")
        return {"tau": np.full(len(at), np.tanh(y[0, 0]))}

    maps = mapped(data, method=first_value, client=client)
    assert maps.reason.values[0, 1] == "ZeroDivisionError: awkward"
    assert_array_equal(maps.tau[1:3, :, 0], np.tanh(data.a[0, 1:3]))
    assert maps.attrs["unfitted"] == 2


def test_a_sweep_of_maps(data, expected, client, store, cli):
    sweep = {"estimator": {"fixed": {}, "smoother": {"degrees": (6, 6, 1)}}}
    maps = cc.summarize(cc.run(map_study(data, sweep=sweep), store, client, progress=False))
    assert_array_equal(maps.tau.sel(cell="fixed"), expected.tau)
    assert abs(maps.tau_change.sel(cell="smoother")).max() < 1e-12
    assert cli("summary", store)[1].count("19 sites are fitted") == 2


def test_a_map_has_no_single_sample(data, store):
    study = map_study(data)
    with pytest.raises(cc.InputError, match="a sample at each site"):
        study.fit()
    cc.run(study, store, progress=False)
    with pytest.raises(cc.InputError, match="does not hold its input"):
        cc.open_study(store)


def test_a_map_grows_although_another_version_gave_other_cautions(store, client, monkeypatch):
    study = map_study(field())
    cc.run(study, store, client, progress=False)
    monkeypatch.setattr(same_results, "package_versions", lambda: {"numpy": "99"})
    monkeypatch.setattr(Cautions, "of_estimates", lambda *_: ["A new caution."])
    assert cc.run(study.with_replicates(2), store, client, progress=False).sizes["replicate"] == 2
