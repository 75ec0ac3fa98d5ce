"""What version 0.2.0 fixed: its interface, values, pickled models and stores."""

import json
import pickle
import zipfile

import numpy as np
import pytest
import release_0_2_0_cases as cases
from helpers import ROOT, contents, use_released_margins
from interface import public_interface
from numpy.testing import assert_allclose

import dask_ccop as cc

SMALL = [name for name, (shape, _) in cases.MODELS.items() if shape.get("n", 0) <= 400]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    zipfile.ZipFile(ROOT / "tests/data/release-0.2.0.zip").extractall(folder)
    return folder


def assert_released_values(released, name, model):
    expected = json.loads((released / "values.json").read_text())[name]
    if cases.MODELS[name][0].get("kind") == "zeros":
        # Corrected: it scored a tied row by one density, and not by its probability.
        expected["score"] = None
    # The processor's rounding decides on a last Newton step of about 1e-8, in 0.2.0 too.
    tolerance = 1e-7 if name.startswith("local-") else 1e-9
    cases.assert_same(cases.values(name, model), expected, tolerance)


def test_the_interface_of_0_2_0_is_kept(released):
    assert not set((released / "interface.txt").read_text().splitlines()) - public_interface()


@pytest.mark.parametrize("name", cases.MODELS)
def test_values_are_those_of_0_2_0(name, released, monkeypatch):
    use_released_margins(cases.MODELS, name, monkeypatch)
    assert_released_values(released, name, cases.model(name))


@pytest.mark.parametrize("name", SMALL)
def test_models_pickled_by_0_2_0_answer_alike(name, released):
    assert_released_values(released, name, pickle.loads((released / f"{name}.pickle").read_bytes()))


def test_a_simplified_model_keeps_its_smooth_density(released):
    loaded = pickle.loads((released / "simplified.pickle").read_bytes())
    expected = json.loads((released / "values.json").read_text())["tuned"]["simplified_pdf"]
    for model in loaded, pickle.loads(pickle.dumps(loaded)):
        assert_allclose(model.pdf(np.linspace(0.1, 0.9, 6).reshape(3, 2)), expected, atol=1e-10)


@pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")
@pytest.mark.parametrize("name", cases.STORES)
def test_stores_of_0_2_0_verify_and_grow(name, released, cli, client):
    store = released / f"{name}.zarr"
    assert cli("status", store, "--verify")[0] == 0
    before = contents(store)
    assert cc.summarize(cc.open_results(store)).tau.notnull().any()
    assert contents(store) == before
    study = cases.studies(3)[name]
    if name == "surface":
        with pytest.raises(cc.StoreError, match='principal components alone.*margins = "ecbc"'):
            cc.run(study, store, client, progress=False)
        settings = {"estimator": {"components": 2, "margins": "ecbc"}, "replicates": 3, "grid": 3}
        study = cc.Study(data=cases.rows(60, p=4), seed=2, **settings)
    cc.run(study, store, client, progress=False)
    assert cli("status", store, "--verify")[0] == 0
    expected = json.loads((released / "grown.json").read_text())[name]
    found = {
        f"{cell}/{variable}": array.values
        for cell in study.cells or [None]
        for variable, array in cc.open_results(store, cell=cell).items()
        if array.dtype.kind in "fi"
    }
    cases.assert_same(found, expected)
