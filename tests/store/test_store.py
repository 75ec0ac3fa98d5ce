"""Resuming, growing, refusing and repairing."""

import contextlib
import errno
import json
import shutil
import threading
import zipfile

import faults
import numpy as np
import pytest
import xarray as xr
from helpers import (
    CLAYTON,
    ROOT,
    assert_same,
    contents,
    sample,
    small_study,
    write_study,
    write_times,
)
from numpy.testing import assert_allclose
from zarr.core.group import ConsolidatedMetadata

import dask_ccop as cc
from dask_ccop.common import retries
from dask_ccop.engine import plan, task, task_inputs
from dask_ccop.store import claim, keys
from dask_ccop.store.blocks import BlockFiles
from dask_ccop.store.files import LocalFiles
from dask_ccop.store.manifest import FORMAT_VERSION

CHUNKS = {"replicate": 2, "draw": 2}


def run(store, **changes):
    """On threads in this process, where a test can break things."""
    return cc.run(small_study(**{"chunks": CHUNKS} | changes), store, progress=False)


def rewritten(store, before):
    return {key for key, time in write_times(store).items() if before.get(key) != time}


def test_a_finished_store_is_left_alone(store):
    run(store)
    before = write_times(store)
    assert run(store, replicates=3, chunks=None).sizes["replicate"] == 6
    assert write_times(store) == before


def test_growth_equals_a_fresh_run_and_repeats_nothing(store, tmp_path):
    run(store, replicates=3)
    before = write_times(store)
    run(store, replicates=7)
    assert not {key for key in rewritten(store, before) & before.keys() if "tau/c/" in key}
    run(tmp_path / "fresh.zarr", replicates=7)
    assert contents(store) == contents(tmp_path / "fresh.zarr")


@pytest.mark.parametrize("growing", [False, True])
def test_stopping_at_any_write_of_the_layout(growing, client, store, tmp_path, monkeypatch):
    study = small_study(chunks=CHUNKS)
    start = tmp_path / "start.zarr"
    put = LocalFiles.put
    start.mkdir()
    if growing:
        cc.run(study.with_replicates(3), start, client)
    cc.run(study, tmp_path / "whole.zarr", client)
    for allowed in (0, 1, 2, 5, 9, 13):
        shutil.rmtree(store, ignore_errors=True)
        shutil.copytree(start, store)
        budget = iter(range(allowed))

        def stopping(self, key, content, budget=budget):
            if not key.startswith(keys.CLAIMS) and next(budget, None) is None:
                raise KeyboardInterrupt
            put(self, key, content)

        with monkeypatch.context() as patch:
            patch.setattr(LocalFiles, "put", stopping)
            with pytest.raises(KeyboardInterrupt):
                cc.run(study, store, client)
        if growing:
            assert xr.open_zarr(store).tau.notnull().sum() == 3 * 4 * 7
        cc.run(study, store, client)
        assert contents(store) == contents(tmp_path / "whole.zarr")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed is 1 in the store and 2 here"),
        ({"simulation": CLAYTON | {"n": 61}}, "simulation.n is 60"),
        ({"estimator": {"degrees": "prior", "draws": 5}}, "estimator.draws"),
        ({"grid": 8}, "grid is 7"),
        ({"sweep": {"n": [60]}}, "is a sweep"),
    ],
)
def test_a_different_study_is_refused(changes, message, store):
    run(store)
    before = write_times(store)
    with pytest.raises(cc.StoreError, match=message):
        run(store, **changes)
    assert write_times(store) == before


def test_changed_data_are_refused(store):
    y, x = sample()
    run(store, simulation=None, data=(y, x))
    y[5, 0] += 1e-9
    with pytest.raises(cc.StoreError, match="input data have changed"):
        run(store, simulation=None, data=(y, x))


@pytest.mark.parametrize("kind", ["file", "folder", "zarr"])
def test_something_else_is_never_overwritten(kind, store, tmp_path):
    if kind == "zarr":
        xr.Dataset({"tau": ("v", [1.0])}).to_zarr(store, consolidated=False)
    elif kind == "folder":
        store.mkdir()
        (store / "thesis.tex").write_text("precious")
    else:
        store.write_text("precious")
    before = contents(tmp_path)
    with pytest.raises(cc.InputError, match="something other|is a file"):
        run(store)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("lost", ["rho/c/1/1/0", "_ledger/log/done/1.1.0"])
def test_a_hole_is_an_error_unless_asked_for_and_only_it_is_recomputed(lost, store):
    whole = run(store).compute()
    (store / lost).unlink()
    with pytest.raises(cc.StoreError, match="4 of 6 replicates"):
        cc.open_results(store)
    with pytest.warns(cc.DataWarning, match="4 of 6 replicates"):
        assert_same(cc.open_results(store, partial=True), whole.sel(replicate=[0, 1, 4, 5]))
    before = write_times(store)
    assert_same(run(store), whole)
    assert {key for key in rewritten(store, before) if key.startswith("tau")} == {"tau/c/1/1/0"}


def test_flipped_bits_are_found_and_repaired(cli, client, store):
    study = small_study(simulation=None, data=sample(), chunks=CHUNKS)
    rng = np.random.default_rng(0)
    cc.run(study, store, client)
    intact = contents(store)
    assert cli("status", store, "--verify")[0] == 0
    for _ in range(12):
        key = faults.flip_a_bit(store, rng)
        status, output, _ = cli("status", store, "--verify")
        assert (status, key in output) == (1, True)
        cc.run(study, store, client)
        assert contents(store) == intact


@pytest.mark.parametrize("key", [keys.MANIFEST, "zarr.json"])
def test_either_copy_of_the_study_restores_the_other(key, cli, store):
    run(store)
    intact = contents(store)
    (store / key).write_bytes(intact[key][:50])
    assert cli("status", store, "--verify")[0] == 1
    run(store)
    assert contents(store) == intact


@pytest.mark.parametrize("size", [0, 30])
def test_a_damaged_chunk_is_never_read_as_a_value(size, cli, store):
    run(store)
    chunk = store / "tau/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:size])
    status, output, errors = cli("summary", store)
    assert (status, output, "--verify" in errors) == (2, "", True)


@pytest.mark.parametrize("lasting", [False, True])
def test_write_errors_are_retried_or_stop_cleanly(lasting, store, monkeypatch):
    put = LocalFiles.put
    failures = iter(range(10**6 if lasting else 2))

    def failing(self, key, content):
        if key == "rho/c/1/0/0" and next(failures, None) is not None:
            raise OSError(errno.ENOSPC, "No space left on device")
        put(self, key, content)

    with monkeypatch.context() as patch:
        patch.setattr(LocalFiles, "put", failing)
        patch.setattr(retries, "WAITS", (0, 0))
        with (
            pytest.raises(cc.RunError, match="No space left.*resumes")
            if lasting
            else contextlib.nullcontext()
        ):
            run(store)
    assert_same(run(store), small_study().to_dataset())


def test_a_study_too_large_for_the_disk_is_refused(store):
    with pytest.raises(cc.StoreError, match="GB free"):
        run(
            store,
            replicates=10**5,
            grid=10**6,
            estimator={"degrees": "prior"},
            chunks={"replicate": 1000, "v": 10**6},
        )
    assert not store.exists()


@pytest.mark.parametrize("alive", [False, True])
def test_a_claim_from_another_machine_lasts_while_it_beats(alive, store, monkeypatch):
    monkeypatch.setattr(claim, "LEASE_SECONDS", 1.5)
    monkeypatch.setattr(claim, "HEARTBEAT_SECONDS", 0.1)
    files = LocalFiles(store)
    stop = threading.Event()
    key = f"{keys.CLAIMS}/theirs"
    holder = {"host": "elsewhere", "pid": 1, "space": "another"}

    def beat():
        while alive and not stop.wait(0.05):
            files.put(key, json.dumps(holder | {"beat": np.random.default_rng().random()}).encode())

    files.put(key, json.dumps(holder).encode())
    (heart := threading.Thread(target=beat)).start()
    try:
        with (
            pytest.raises(cc.StoreError, match="on elsewhere")
            if alive
            else contextlib.nullcontext()
        ):
            run(store)
    finally:
        stop.set()
        heart.join()
    assert (files.get(key) is not None) == alive


def test_a_worker_without_a_claim_writes_nothing(store):
    run(store)
    (store / "_ledger/log/done/0.0.0").unlink()
    files = LocalFiles(store)
    before = write_times(store)
    target = BlockFiles(files, plan.make_plan(small_study(), files).manifest.placement(""), [], {})
    orphan = task_inputs.TaskContext(target, f"{keys.CLAIMS}/dead", cc.__version__)
    with pytest.raises(cc.RunError, match="taken the store over"):
        task.run_block(task_inputs.BlockTask(orphan, (0, 0, 0)))
    assert write_times(store) == before


def test_a_newer_format_is_refused(store):
    run(store)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = FORMAT_VERSION + 1
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(cc.StoreError, match="Upgrade"):
        cc.open_results(store)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stores_of_every_format_open_whole(version, cli, tmp_path):
    zipfile.ZipFile(ROOT / f"tests/data/format-{version}.zip").extractall(tmp_path)
    for name, expected in json.loads((tmp_path / "expected.json").read_text()).items():
        assert cli("status", tmp_path / name, "--verify")[0] == 0
        assert_allclose(cc.summarize(cc.open_results(tmp_path / name)).tau, expected, atol=1e-12)
        grown = cc.run(cc.open_study(tmp_path / name).with_replicates(5), tmp_path / name)
        assert np.isfinite(cc.summarize(grown).tau).all()


def test_dry_run_writes_nothing(cli, tmp_path, store):
    study = write_study(tmp_path / "study.toml", chunks=CHUNKS)
    status, output, _ = cli("run", study, "--store", store, "--dry-run")
    assert (status, store.exists()) == (0, False)
    assert all(
        words in output for words in ("Tasks: 6 to run", "Store size", "Files", "Estimated time")
    )


def test_a_read_only_store_is_verified_and_summarised(cli, tmp_path, store, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    command = ["run", write_study(tmp_path / "study.toml", chunks=CHUNKS), "--store", store]
    summary = cli(*command)[1]
    for name in "put", "delete":
        monkeypatch.setattr(LocalFiles, name, refuse)
    assert cli(*command)[:2] == (0, summary)
    status, _, errors = cli(*command, "--replicates", 8)
    assert (status, "Read-only file system" in errors) == (2, True)
    damaged = ["tau/c/0/0/0", "rho/c/0/0/0", "tau/c/2/1/0", "v/c/0"]
    for key in damaged:
        (store / key).write_bytes(b"rubbish")
    status, output, errors = cli("status", store, "--verify")
    assert (status, "cannot be marked" in errors) == (1, True)
    assert all(f"Damaged or missing: {key}\n" in output for key in damaged)


def test_a_cell_of_a_sweep_is_opened_from_its_own_metadata_alone(store, monkeypatch):
    run(store, sweep={"n": [40, 50, 60]}, replicates=1)
    parsed = []
    parse = ConsolidatedMetadata.from_dict

    def counted(document, **options):
        parsed.extend(document["metadata"])
        return parse(document, **options)

    monkeypatch.setattr(ConsolidatedMetadata, "from_dict", counted)
    tree = cc.open_results(store)
    assert parsed.count("n40/tau") == 1
    xr.testing.assert_identical(tree.compute(), xr.open_datatree(store, engine="zarr").compute())
