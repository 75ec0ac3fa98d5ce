"""Studies, simulations and test results: those that releases pickled load, and all are plain."""

import json
import pickle
import pickletools
import subprocess
import sys
import zipfile

import fields
import pytest
import release_0_2_0_cases as cases
from helpers import ROOT, contents

import dask_ccop as cc
from dask_ccop.compat.former_modules import FORMER_MODULES

ARCHIVES = {"0.1.0": "objects-0.1.0.zip", "0.2.0": "release-0.2.0.zip"}
PUBLIC = {"Study", "Simulation", "SimplifyingTestResult", "ConditionalCopula"}


def archive(release):
    return zipfile.ZipFile(ROOT / "tests/data" / ARCHIVES[release])


EXPECTED = {release: json.loads(archive(release).read("objects.json")) for release in ARCHIVES}


def loaded(release, name):
    return pickle.loads(archive(release).read(f"object-{name}.pickle"))


def classes_of_ours(saved):
    named = {text for code, text, _ in pickletools.genops(saved) if code.name == "GLOBAL"}
    return {text.removeprefix("dask_ccop ") for text in named if text.startswith("dask_ccop")}


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in EXPECTED for name in EXPECTED[release]]
)
def test_a_released_pickle_loads_whole_and_pickles_as_plain_data(
    release, name, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    archive("0.2.0").extract("field.nc")
    saved = pickle.dumps(loaded(release, name), protocol=2)
    assert classes_of_ours(saved) <= PUBLIC
    expected = EXPECTED[release][name]
    found = cases.content(pickle.loads(saved))
    if release == "0.1.0":  # its simultaneous band for rho was too narrow
        corrected = EXPECTED["0.2.0"][name]
        expected = expected | {key: corrected[key] for key in expected if "rho_simult" in key}
    # Local likelihood of 0.1.0 took second differences, whose rounding shows.
    cases.assert_same(found, expected, 1e-8 if (release, name) == ("0.1.0", "sweep") else 1e-9)


@pytest.mark.parametrize("name", cases.STORES)
@pytest.mark.filterwarnings("ignore:1 of 6 sites have no fit")
def test_a_loaded_study_is_the_one_that_its_store_holds(name, tmp_path):
    archive("0.2.0").extractall(tmp_path)
    study = loaded("0.2.0", f"later-{name}")
    assert repr(study) == repr(cases.studies(2)[name])
    before = contents(tmp_path / f"{name}.zarr")
    cc.run(study, tmp_path / f"{name}.zarr", progress=False)  # refuses any other study
    assert contents(tmp_path / f"{name}.zarr") == before


def test_a_study_of_0_1_0_grows_the_store_that_it_began(tmp_path, client):
    zipfile.ZipFile(ROOT / "tests/data/release-0.1.0.zip").extractall(tmp_path)
    study = loaded("0.1.0", "bands").with_replicates(3)
    assert cc.run(study, tmp_path / "bands.zarr", client, progress=False).sizes["replicate"] == 3


@pytest.mark.parametrize("release", ARCHIVES)
def test_loading_needs_no_import_first(release):
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    content = archive(release).read("object-several.pickle")
    printed = subprocess.check_output([sys.executable, "-c", program], input=content)
    assert printed.startswith(b"<Study: 2 replicate(s)")


def test_no_module_takes_a_path_that_earlier_pickles_name():
    paths = [ROOT / "dask_ccop" / name.replace(".", "/") for name in FORMER_MODULES]
    assert not [one for one in paths if one.with_suffix(".py").exists() or any(one.glob("*.py"))]


@pytest.mark.parametrize("name", ["table", "simulation", "test"])
def test_a_pickle_from_a_later_version_is_refused(name):
    thing = loaded("0.2.0", name)
    with pytest.raises(cc.InputError, match="newer than"):
        thing.__setstate__(thing.__getstate__() | {"format": 99})


def test_loading_calls_no_function_and_reads_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved = [pickle.dumps(one) for one in (cases.map_of_file(), loaded("0.2.0", "generator"))]
    (tmp_path / "field.nc").unlink()
    monkeypatch.setattr("release_cases.generate", lambda n, rng: 1 / 0)
    assert [pickle.loads(one).replicates for one in saved] == [1, 2]


def test_cells_that_shared_a_table_still_do():
    sweep = {"estimator": {"a": {}, "b": {"method": "kernel"}}}
    study = fields.map_study(fields.field(), estimator={}, sweep=sweep)
    assert len(pickle.loads(pickle.dumps(study)).__getstate__()["sources"]) == 1
