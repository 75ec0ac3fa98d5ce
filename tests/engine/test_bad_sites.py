"""Maps with sites that crash, hang or raise, and maps that are not finished."""

import ctypes
import json
import time

import numpy as np
import pytest
import xarray as xr
from fields import field, map_study, mapped, quietly, with_gaps
from helpers import assert_same, contents, records
from numpy.testing import assert_array_equal

import dask_ccop as cc
from dask_ccop.engine.isolation import Child, Crashed
from dask_ccop.engine.plan import make_plan
from dask_ccop.store import keys
from dask_ccop.store.block_values import BlockValues
from dask_ccop.store.blocks import BlockFiles
from dask_ccop.store.files import LocalFiles
from dask_ccop.store.ledger import forget_block
from dask_ccop.store.manifest import read_manifest
from dask_ccop.study.definition import planned_cells
from dask_ccop.study.layout import Unit
from dask_ccop.study.variables import variables

pytestmark = pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")


def troubled(data, mishaps, folder):
    """An estimator that meets each mishap at its site, while the file `bug` exists."""
    by_value = {data.a.item(0, *place): mishap for place, mishap in mishaps.items()}
    (folder / "bug").touch()

    def first_value(y, x, at, rng):
        with (folder / "calls").open("a") as log:
            print(y[0, 0], file=log)
        if y[0, 0] in by_value and (folder / "bug").exists():
            by_value[y[0, 0]]()
        return {"tau": np.full(len(at), np.tanh(y[0, 0]))}

    return first_value


def test_a_bad_site_costs_one_site_and_a_retry_computes_no_other(client, store, tmp_path, cli):
    data = field(lon=4)
    data["a"][:, 1, 0] = np.nan
    # The first site is also the one on which the estimator would be tried.
    mishaps = {
        (0, 0): lambda: ctypes.string_at(0),
        (1, 1): lambda: time.sleep(600),
        (1, 3): lambda: 1 / 0,
    }
    method = troubled(data, mishaps, tmp_path)
    options = {"method": method, "client": client, "store": store, "chunks": {"lat": 1, "lon": 1}}
    with pytest.warns(cc.DataWarning, match="3 fit.*failed.*retry_failed"):
        maps = cc.fit_by(
            data, ["a", "b"], "time", ["lat", "lon"], grid=3, timeout=1, progress=False, **options
        ).compute()
    assert maps.reason[0, 0] == "Crash: The site was stopped: its process was killed by SIGSEGV."
    assert maps.reason[1, 1] == "TimeoutError: The site was stopped: it took longer than 1 s."
    assert maps.reason[1, 3] == "ZeroDivisionError: division by zero"
    assert maps.rows[0, 0] == 60
    right = np.tanh(data.a[0].values)
    assert_array_equal(maps.tau[..., 0], np.where(maps.reason == "", right, np.nan))
    assert maps.tau[..., 0].count() == 4
    assert "8 of 8 sites finished, of which 3 failed" in cli("status", store)[1]

    (tmp_path / "bug").unlink()
    study = map_study(data, estimator={"method": method})
    cc.run(study, store, client, progress=False)
    (tmp_path / "calls").unlink()
    maps = cc.summarize(cc.run(study, store, client, progress=False, retry_failed=True))
    assert_array_equal(maps.tau[..., 0], right)
    called = set(map(float, (tmp_path / "calls").read_text().split()))
    assert called - {data.a.item(0, 0, 1)} == {data.a.item(0, *place) for place in mishaps}
    assert not list(store.glob("_ledger/log/failed/*"))


def test_failed_sites_keep_their_neighbours_through_growth_and_a_retry(client, store, tmp_path):
    data = with_gaps(field())
    method = troubled(data, {(1, 1): lambda: 1 / 0}, tmp_path)

    def study(replicates, **chunks):
        return map_study(data, estimator={"method": method}, replicates=replicates, chunks=chunks)

    cc.run(study(1, lat=1, lon=1), store, client, progress=False)
    (tmp_path / "bug").unlink()
    grown = study(3, lat=2, lon=3)
    results = cc.run(grown, store, client, progress=False)
    assert read_manifest(LocalFiles(store)).placement("").generation == 1
    assert results.reason[0, 1, 1] == "ZeroDivisionError: division by zero"
    assert results.attrs["failed_fits"] == 1
    results = cc.run(grown, store, client, progress=False, retry_failed=True)
    assert_same(results, grown.to_dataset())


def test_a_finished_store_with_failures_keeps_drafts_only_for_a_retry(client, store, tmp_path):
    data = field()
    study = map_study(data, estimator={"method": troubled(data, {(1, 1): lambda: 1 / 0}, tmp_path)})
    cc.run(study, store, client, progress=False)
    finished = contents(store)
    files = LocalFiles(store)
    files.put(keys.join(keys.DRAFTS, "left-by-a-kill"), b"")
    assert not make_plan(study, files, retry_failed=True).progress.strays
    cc.run(study, store, client, progress=False)
    assert contents(store) == finished


def test_a_machine_that_crashes_on_every_fit_blames_no_site(store, monkeypatch):
    compute = Child.compute

    def crash(self, cell, pickled, request, limits):
        if "outline" in repr(request[-1]):
            return compute(self, cell, pickled, request, limits)
        raise Crashed("its process was killed by SIGILL")

    monkeypatch.setattr(Child, "compute", crash)
    with pytest.raises(cc.RunError, match="site at position lat 0, lon 1.*so did each other site"):
        cc.run(map_study(with_gaps(field())), store, timeout=60, progress=False)
    assert not list(store.glob("_ledger/log/failed/*"))


def test_a_block_that_an_earlier_release_failed_whole_spoils_no_other(store, client):
    study = map_study(field(), chunks={"lat": 1, "lon": 3})
    right = cc.run(study, store, client, progress=False).compute()
    finished = contents(store)
    files = LocalFiles(store)
    place = read_manifest(files).placement("")
    block = BlockFiles(files, place, variables(planned_cells(study)[""][0]), {})
    index = (0, 0, 1, 0, 0)
    forget_block(files, place, index)
    block.write(index, BlockValues(block.blank(index).arrays, {Unit(0): "Crash: Replicate 0"}))
    assert b'"errors": {"0": "Crash' in files.get(place.record_key(keys.FAILED, index))
    maps = cc.summarize(cc.open_results(store))
    assert_array_equal(maps.tau[0], right.tau[0, 0, 0])
    assert (maps.attrs["unfitted"], maps.attrs["failed_fits"]) == (3, 3)
    cc.run(study, store, client, progress=False, retry_failed=True)
    assert contents(store) == finished


@pytest.mark.parametrize(("calendar", "replicates"), [("standard", 1), ("360_day", 3)])
def test_an_unfinished_map_gives_its_finished_sites(
    calendar, replicates, client, store, tmp_path, cli
):
    data = field().assign_coords(time=xr.date_range("2001", periods=60, calendar=calendar))
    study = map_study(
        data, test={"resamples": 19}, replicates=replicates, chunks={"lat": 1, "lon": 2}
    )
    right = cc.summarize(cc.run(study, store, client, progress=False)).compute()
    # One block has written its chunks but no record, and the last has written nothing.
    first, *_, last = sorted(records(store))
    first.unlink()
    last.unlink()
    for chunk in store.glob("*/c/0/**/1/1*"):
        for path in [chunk] if chunk.is_file() else chunk.iterdir():
            path.unlink()
    is_in = np.array([[False, False, True], [True, True, False]])
    with pytest.raises(cc.StoreError, match="3 of 6 sites are finished.*partial=True"):
        cc.open_results(store)
    with pytest.warns(cc.DataWarning, match="3 of 6 sites are finished"):
        maps = cc.summarize(cc.open_results(store, partial=True)).compute()
    assert "qvalue" not in maps
    for name in "tau", "pvalue", "x":
        assert_array_equal(maps[name].values[is_in], right[name].values[is_in])
    assert np.isnan(maps.tau.values[~is_in]).all()
    assert_array_equal(maps.reason == "", is_in)
    assert_array_equal(maps.x.notnull().all("v"), is_in)
    assert "2 of 4 blocks done; 3 of 6 sites finished" in cli("status", store)[1]
    status, output, _ = cli("summary", store, "--partial")
    assert (status, "3 sites are fitted" in output, "no verdict yet" in output) == (0, True, True)
    output = cli("summary", store, "--partial", "--format", "json")[1]
    assert json.loads(output)["unfinished_sites"] == 3
    assert cli("report", store, "--partial", "--output", tmp_path / "map.html")[0] == 0
    assert "Only its finished sites" in (tmp_path / "map.html").read_text()


def test_a_sweep_of_maps_with_one_unfinished(client, store, cli):
    sweep = {"estimator": {"one": {}, "other": {"degrees": (6, 6, 1)}}}
    study = map_study(field(), sweep=sweep, test={"resamples": 19}, chunks={"lat": 1})
    cc.run(study, store, client, progress=False)
    next(store.glob("_ledger/log/done/other/*")).unlink()
    maps = cc.summarize(quietly(cc.open_results, store, partial=True))
    assert maps.qvalue.count(["lat", "lon"]).values.tolist() == [6, 0]
    assert "9 of 12 sites" in cli("summary", store, "--partial")[2]


def test_a_timeout_applies_to_each_site_and_changes_no_value(client):
    def slow(y, x, at, rng):
        time.sleep(0.3)
        return {"tau": np.full(len(at), np.tanh(y[0, 0]))}

    data = field()
    maps = mapped(data, method=slow, timeout=1.5, chunks={"lat": 2, "lon": 3}, client=client)
    assert_array_equal(maps.tau[..., 0], np.tanh(data.a[0]))
