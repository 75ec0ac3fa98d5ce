"""A pilot that grows moves to larger chunks, and no stop on the way loses anything."""

import itertools
import re
import shutil
import threading
import warnings
import zipfile

import pytest
import xarray as xr
from helpers import CLAYTON, ROOT, assert_same, contents, small_study, write_study

import dask_ccop as cc
from dask_ccop.engine import costs, plan
from dask_ccop.store import keys
from dask_ccop.store.files import LocalFiles
from dask_ccop.study import block

FINE = {"replicate": 1, "draw": 3, "v": 4}


def run(store, replicates, chunks, **settings):
    study = small_study(replicates=replicates, chunks=chunks, **settings)
    return cc.run(study, store, progress=False)


def expected(replicates, **settings):
    return small_study(replicates=replicates, **settings).to_dataset().compute()


@pytest.fixture
def computed(monkeypatch):
    """The replicates that runs in this process compute."""
    numbers = []
    outputs = block._outputs

    def counted(cell, number, *rest):
        numbers.append(number)
        return outputs(cell, number, *rest)

    monkeypatch.setattr(block, "_outputs", counted)
    return numbers


@pytest.mark.parametrize(
    "settings",
    [
        {
            "simulation": CLAYTON | {"responses": 3, "levels": 2},
            "band": 0.9,
            "copula": {"v": [0.5], "points": 3},
        },
        {"estimator": {"method": "local-likelihood", "bandwidth": 2}},
    ],
    ids=["levels and pairs", "text"],
)
def test_a_grown_store_is_as_small_as_a_fresh_one(settings, store, tmp_path, computed):
    pilot = run(store, 2, FINE | {"pair": 2}, **settings)
    computed.clear()
    middle = run(store, 4, {"replicate": 2, "v": 5}, **settings)
    grown = run(store, 9, {"replicate": 9}, **settings)
    assert set(computed) == set(range(2, 9))
    fresh = run(tmp_path / "fresh.zarr", 9, {"replicate": 9}, **settings).compute()
    assert contents(store).keys() == contents(tmp_path / "fresh.zarr").keys() - set(
        records := [key for key in contents(tmp_path / "fresh.zarr") if key.startswith(keys.DONE)]
    ) | {key.replace("done", "done-2") for key in records}
    # Datasets that were opened before a move still read their values.
    for opened in pilot, middle, grown, xr.open_zarr(store):
        assert_same(opened, fresh.sel(replicate=opened.replicate))


@pytest.mark.parametrize("version", [1, 2])
def test_a_pilot_grown_to_a_million_takes_no_more_than_twice_a_fresh_store(version, tmp_path):
    zipfile.ZipFile(ROOT / f"tests/data/format-{version}.zip").extractall(tmp_path)
    study = cc.open_study(tmp_path / "sweep.zarr").with_replicates(10**6)
    grown, fresh = (plan.make_plan(study, LocalFiles(tmp_path / k)) for k in ("sweep.zarr", "new"))
    for size in costs.files_when_finished, costs.bytes_to_write, costs.inodes_to_write:
        assert size(grown) <= 2 * size(fresh)


def test_holes_damage_and_failures_survive_a_move(store, computed, monkeypatch):
    outputs = block._outputs

    def failing(cell, number, *rest):
        if number == 4:
            raise ArithmeticError("unlucky")
        return outputs(cell, number, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(block, "_outputs", failing)
        run(store, 5, FINE)
    (store / "_ledger/log/done/1.1.0").unlink()
    (store / "rho/c/2/0/1").write_bytes(b"rubbish")
    computed.clear()
    grown = run(store, 8, {"replicate": 4})
    assert sorted(computed) == [1, 2, 5, 6, 7]
    assert grown.error[4] == "ArithmeticError: unlucky"
    assert_same(grown.drop_vars("error").drop_sel(replicate=4), expected(8).drop_sel(replicate=4))


def test_stopping_at_any_step_of_a_move(store, tmp_path, computed, monkeypatch):
    """Each state that the store passes through is copied, as a kill would leave it."""
    settings = {"estimator": {"method": "kernel", "bandwidth": 1}, "grid": 2}
    whole = expected(9, **settings)
    run(store, 2, {"replicate": 1}, **settings)
    states = []
    lock = threading.RLock()

    def watched(action):
        def step(self, key, *rest):
            with lock:
                action(self, key, *rest)
                if not key.startswith((keys.CLAIMS, keys.SCRATCH)):
                    ignored = shutil.ignore_patterns("claims", "scratch")
                    states.append(
                        shutil.copytree(store, tmp_path / str(len(states)), ignore=ignored)
                    )

        return step

    with monkeypatch.context() as patch:
        for name in "put", "clear":
            patch.setattr(LocalFiles, name, watched(getattr(LocalFiles, name)))
        run(store, 4, {"replicate": 4}, **settings)
    assert len(states) > 20
    for state, (replicates, chunk) in zip(states, itertools.cycle([(4, 4), (9, 9), (2, 1)])):
        with warnings.catch_warnings(action="ignore", category=cc.DataWarning):
            for opened in cc.open_results(state, partial=True), xr.open_zarr(state):
                assert_same(opened.sel(replicate=[0, 1]), whole.sel(replicate=[0, 1]))
        computed.clear()
        finished = run(state, replicates, {"replicate": chunk}, **settings)
        assert not {0, 1} & set(computed)
        assert_same(finished, whole.isel(replicate=slice(max(4, replicates))))
        assert len(contents(state)) == len(contents(store))
        if replicates <= 4:
            assert contents(state) == contents(store)


def test_a_dry_run_counts_the_files(cli, tmp_path, store):
    study = write_study(tmp_path / "study.toml", sweep={"n": [40, 60]}, chunks=FINE, replicates=2)
    output = cli("run", study, "--store", store, "--dry-run")[1]
    cli("run", study, "--store", store)
    assert f"Files: {len(contents(store)):,} in" in output
    inodes = int(re.search(r"Inodes: about (\d+)", output)[1])
    assert inodes == pytest.approx(len(list(store.rglob("*"))), rel=0.1)


def test_too_few_inodes_are_refused(store, monkeypatch):
    monkeypatch.setattr(LocalFiles, "free_inodes", lambda _: 500)
    with pytest.raises(cc.StoreError, match="500 inodes free"):
        run(store, 100, FINE)
    assert not store.exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"replicates": 10, "chunks": {"replicate": 10**9}}, "far longer than the study's 10"),
        (
            {"replicates": 10**8, "grid": 10**5, "estimator": {"degrees": "prior", "draws": 10**6}},
            "too large",
        ),
        ({"replicates": 500, "grid": 10**5, "chunks": {"replicate": 500, "v": 10**5}}, "One block"),
    ],
)
def test_impossible_sizes_are_refused(settings, message, store, monkeypatch):
    monkeypatch.setattr(LocalFiles, "free_bytes", lambda _: None)
    with pytest.raises(cc.InputError, match=message):
        cc.run(small_study(**settings), store)
    assert not store.exists()
