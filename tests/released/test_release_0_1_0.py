"""What version 0.1.0 fixed: its interface, values, pickles and stores."""

import json
import pickle
import pickletools
import zipfile

import pytest
import release_cases as cases
import xarray as xr
from helpers import ROOT, contents, use_released_margins
from interface import public_interface
from numpy.testing import assert_allclose

import dask_ccop as cc
from dask_ccop.numerics.inference.bands import PairBands


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    zipfile.ZipFile(ROOT / "tests/data/release-0.1.0.zip").extractall(folder)
    return folder


def tolerance(name, variable):
    # The simulation of a band's reach depends on the processor's rounding.
    if "simultaneous" in variable:
        return 0.015
    # Local likelihood took second differences, whose rounding shows in the released values.
    return 1e-8 if "local" in str(name) else 1e-10


def assert_released_values(released, name, model):
    expected = json.loads((released / "values.json").read_text())[name]
    for key, values in cases.values(name, model).items():
        assert_allclose(values, expected[key], rtol=0, atol=tolerance(name, key), err_msg=key)


def test_no_public_name_argument_or_flag_is_lost(released):
    listed = (ROOT / "tests/data/interface.txt").read_text().splitlines()
    promised = {*listed, *(released / "interface.txt").read_text().splitlines()}
    assert not promised - public_interface()


@pytest.mark.parametrize("name", cases.MODELS)
def test_values_are_as_released(name, released, monkeypatch):
    use_released_margins(cases.MODELS, name, monkeypatch)
    assert_released_values(released, name, cases.model(name))


@pytest.mark.parametrize("name", [name for name in cases.MODELS if name != "tuned-large"])
def test_released_pickles_give_the_same_curves(name, released):
    model = pickle.loads((released / f"{name}.pickle").read_bytes())
    assert_released_values(released, name, model)
    again = pickle.dumps(model, protocol=2)
    named = {argument for code, argument, _ in pickletools.genops(again) if code.name == "GLOBAL"}
    assert {one for one in named if "dask_ccop" in one} == {"dask_ccop ConditionalCopula"}


def test_a_used_model_and_a_tests_result_load(released):
    assert_released_values(released, "dates", pickle.loads((released / "used.pickle").read_bytes()))
    expected = json.loads((released / "values.json").read_text())["test"]
    loaded = pickle.loads((released / "test.pickle").read_bytes())
    for result in loaded, cc.simplifying_test(*cases.rows(), resamples=99):
        found = [result.statistic, result.pvalue, result.simplified.tau().item()]
        assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["sweep", "bands", "table", "generator"])
def test_released_stores_verify_resume_and_grow(name, released, cli, client):
    store = released / f"{name}.zarr"
    assert cli("status", store, "--verify")[0] == 0
    before = contents(store)
    assert cc.summarize(cc.open_results(store)).tau.notnull().all()
    assert contents(store) == before
    for record in store.glob("_ledger/log/done/**/1.*"):
        record.unlink()
    assert cli("status", store)[0] == 1
    cc.run(cases.studies(2)[name], store, client, progress=False)
    study = cases.studies(3)[name]
    cc.run(study, store, client, progress=False)
    assert cli("status", store, "--verify")[0] == 0
    for cell in study.cells or [None]:
        expected = xr.load_dataset(released / f"{name}-{cell}.nc", engine="h5netcdf")
        found = cc.open_results(store, cell=cell)
        assert set(found.variables) == set(expected.variables)
        for key in expected.data_vars:
            xr.testing.assert_allclose(found[key], expected[key], rtol=0, atol=tolerance(cell, key))


@pytest.mark.parametrize(("shift", "grows"), [(0.01, True), (0.5, False)])
def test_a_released_band_grows_within_its_simulation_error(shift, grows, tmp_path, monkeypatch):
    zipfile.ZipFile(ROOT / "tests/data/release-0.1.0.zip").extractall(tmp_path)
    multiple = PairBands.multiple

    def redrawn(self, confidence, simultaneous, streams):
        return multiple(self, confidence, simultaneous, streams) + shift * simultaneous

    monkeypatch.setattr(PairBands, "multiple", redrawn)
    study = cases.studies(3)["bands"]
    if grows:
        assert cc.run(study, tmp_path / "bands.zarr", progress=False).sizes["replicate"] == 3
    else:
        with pytest.raises(cc.StoreError, match="has another tau_simultaneous"):
            cc.run(study, tmp_path / "bands.zarr", progress=False)


def test_only_a_released_store_keeps_the_narrower_band_for_rho(released, tmp_path, client, caplog):
    study = cases.studies(2)["bands"]
    fresh = cc.run(study, tmp_path / "fresh.zarr", client, progress=False)
    with caplog.at_level("INFO", "dask_ccop"):
        kept = cc.run(study, released / "bands.zarr", client, progress=False)
    assert "simultaneous band for rho" in caplog.text
    kept = kept.isel(replicate=[0, 1])
    changed = ["rho_simultaneous_lower", "rho_simultaneous_upper"]
    for key in fresh.drop_vars(changed).data_vars:
        xr.testing.assert_allclose(fresh[key], kept[key], atol=tolerance("bands", key))
    assert (fresh.rho_simultaneous_lower < kept.rho_simultaneous_lower).all()
    for store, results in (tmp_path / "fresh.zarr", fresh), (released / "bands.zarr", kept):
        rebuilt = cc.open_study(store).to_dataset().isel(replicate=[0, 1])
        xr.testing.assert_allclose(
            rebuilt[changed].compute(scheduler="synchronous"), results[changed], atol=0.015
        )
