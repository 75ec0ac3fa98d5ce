"""Stores and pickles from before seasons left the margins."""

import json
import pickle
import zipfile

import numpy as np
import pytest
import seasons_0_2_0_cases as cases
from helpers import ROOT, contents
from numpy.testing import assert_allclose

import dask_ccop as cc

pytestmark = pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")


@pytest.fixture
def released(tmp_path):
    zipfile.ZipFile(ROOT / "tests/data/seasons-0.2.0.zip").extractall(tmp_path)
    return tmp_path


def values(released, name):
    return np.array(json.loads((released / "values.json").read_text())[name])


def test_a_pickled_model_keeps_its_values_and_a_new_fit_corrects_them(released):
    model = pickle.loads((released / "model.pickle").read_bytes())
    for loaded in model, pickle.loads(pickle.dumps(model)):
        assert_allclose(loaded.tau(v=cases.V), values(released, "model"), atol=1e-10)
    assert values(released, "model").min() > 0.3
    assert abs(cases.studies(1)["table"].fit().tau(v=cases.V)).max() < 0.15


@pytest.mark.parametrize("name", ["table", "map"])
def test_a_store_with_seasons_left_in_says_how_it_can_grow(name, released, client):
    store = released / f"{name}.zarr"
    before = contents(store)
    assert_allclose(cc.open_results(store).tau, values(released, name)[:2], atol=1e-10)
    with pytest.raises(cc.StoreError, match=r"leave the seasons in.*seasons = false \(--no-s"):
        cc.run(cases.studies(3)[name], store, client, progress=False)
    assert contents(store) == before
    grown = cc.run(cases.studies(3, seasons=False)[name], store, client, progress=False)
    assert_allclose(grown.tau, values(released, name), atol=1e-10)
    with pytest.raises(cc.StoreError, match="leave the seasons in"):
        cc.run(cases.studies(4)[name], store, client, progress=False)


def test_a_stores_own_study_grows_it_as_it_was(released, client):
    store = released / "table.zarr"
    study = pickle.loads(pickle.dumps(cc.open_study(store))).with_replicates(3)
    grown = cc.run(study, store, client, progress=False)
    assert_allclose(grown.tau, values(released, "table"), atol=1e-10)


def test_a_store_that_needs_no_correction_just_grows(released, client):
    name = "map-without-seasons"
    grown = cc.run(cases.studies(3)[name], released / f"{name}.zarr", client, progress=False)
    assert_allclose(grown.tau, values(released, name), atol=1e-10)
