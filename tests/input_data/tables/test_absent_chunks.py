"""A chunk that a Zarr store lacks is reported wherever it would pass for data."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import dask_ccop as cc
from dask_ccop.study.sources.sites import SiteSource

COUNTS = np.random.default_rng(0).poisson(30, (2, 110))
PACKED = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 20, "_FillValue": -99}


def written(path, a=COUNTS[0], lost="c/2", zarr_format=3, **encoding):
    """The variable a has six chunks, of which the last is short."""
    data = xr.Dataset({"a": ("t", a), "b": ("t", COUNTS[1])}, {"t": np.arange(1, 111)})
    encodings = {"a": {"chunks": (20,), **encoding}}
    data.to_zarr(path, consolidated=False, zarr_format=zarr_format, encoding=encodings)
    if lost:
        (path / "a" / lost).unlink()
    return path


def read(source, columns=(["a", "b"], "t"), **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cc.DataWarning)
        y, x = cc.read_table(source, *columns, **options)
    return pd.concat([y, x], axis=1), " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("how", "lacks", "value"),
    [
        ({}, "1 of its 6 chunks", 0),
        ({"zarr_format": 2, "lost": "2"}, "1 of its 6 chunks", 0),
        ({"shards": (40,), "lost": "c/1"}, "1 of its 3 shards", 0),
        ({"fill_value": 7}, "1 of its 6 chunks", 7),
        ({"a": COUNTS[0] / 2, "fill_value": 1.5}, "1 of its 6 chunks", 1.5),
        # In format 3, the attribute _FillValue is not the array's own fill value.
        ({"a": COUNTS[0] / 2, **PACKED}, "1 of its 6 chunks", 20),
        ({"a": COUNTS[0] > 30}, "1 of its 6 chunks", False),
    ],
)
def test_the_note_says_what_the_absent_values_read_as(store, how, lacks, value):
    rows, told = read(written(store, **how))
    assert (rows["a"][40:60] == value).all()
    assert f"'a' lacks {lacks}, whose values read as {value}. That is ambiguous" in told
    assert "'b'" not in told


def test_a_study_warns_of_it(store):
    with pytest.warns(cc.DataWarning) as caught:
        cc.Study(data={"path": written(store), "responses": ["a", "b"], "covariates": "t"})
    assert "'a' lacks 1 of its 6 chunks" in str(caught[0].message)


@pytest.mark.parametrize(
    ("how", "options"),
    [
        ({"a": COUNTS[0] / 2}, {}),
        ({"a": COUNTS[0] / 2, "zarr_format": 2, "lost": "2", **PACKED}, {}),
        ({"_FillValue": -1, "fill_value": -1}, {}),
        ({}, {"missing": [0]}),
    ],
)
def test_values_that_read_as_missing_are_only_counted(store, how, options):
    _, told = read(written(store, **how), **options)
    assert told == "Dropped 20 of 110 rows with missing values (a: 20)."


def test_zeros_that_zarr_left_out_get_the_note_unless_every_chunk_is_written(store, tmp_path):
    dry = np.where(np.arange(110) < 40, 0, COUNTS[0])
    assert "lacks 2 of its 6 chunks" in read(written(store, dry, lost=None))[1]
    data = xr.open_zarr(store, consolidated=False)
    data.to_zarr(tmp_path / "full.zarr", consolidated=False, write_empty_chunks=True)
    assert read(tmp_path / "full.zarr")[1] == ""


def test_a_file_beyond_the_array_does_not_stand_in_for_a_lost_one(store):
    written(store, lost=None)
    (store / "a/c/2").rename(store / "a/c/6")
    assert "lacks 1 of its 6 chunks" in read(store)[1]


@pytest.mark.parametrize("is_opened", [False, True])
def test_lost_dates_read_as_the_first(store, is_opened):
    written(store, pd.date_range("2001-03-01", periods=110))
    source = xr.open_zarr(store, consolidated=False) if is_opened else store
    _, told = read(source, (["b", "t"], "a"))
    assert "read as 2001-03-01. " in told
    assert "--missing" not in told


def test_a_dataset_is_traced_to_its_store_until_it_is_changed(store):
    data = xr.open_zarr(written(store), consolidated=False)
    assert "'a' lacks 1 of its 6 chunks" in read(data.isel(t=slice(100)))[1]
    assert "lacks" not in read(data.assign(a=data["a"].where(data["a"] > 0)))[1]


def test_a_fill_value_that_was_left_unmasked_is_data(store):
    written(store, _FillValue=-1, fill_value=-1)
    assert "read as -1." in read(xr.open_zarr(store, consolidated=False, mask_and_scale=False))[1]


@pytest.fixture
def field(tmp_path):
    path = tmp_path / "counts.zarr"
    a, b = np.random.default_rng(0).poisson(30, (2, 60, 2))
    data = xr.Dataset({"a": (("t", "site"), a), "b": (("t", "site"), b)}, {"t": np.arange(60)})
    data.chunk(t=20, site=1).to_zarr(path, consolidated=False, zarr_format=2)
    (path / "b/1.0").unlink()
    return path


def test_a_map_warns(field, client):
    with pytest.warns(cc.DataWarning, match="'b' lacks 1 of its 6 chunks, whose values read as 0"):
        cc.fit_by(field, ["a", "b"], "t", by="site", grid=3, client=client, progress=False)


def test_a_map_of_a_dataset_finds_it_without_reading_the_data(field):
    for chunk in (field / "b").glob("*.[01]"):
        chunk.write_bytes(b"not a chunk")
    assert zarr.open_array(field / "b").nchunks_initialized == 5
    data = {"table": xr.open_zarr(field, consolidated=False), "by": "site"}
    source = SiteSource.parse(data | {"responses": ["a", "b"], "covariates": "t"})
    assert "'b' lacks 1 of its 6 chunks" in source.notes[0]


@pytest.mark.parametrize("by", [[], ["--by", "site"]])
def test_the_command_prints_it(field, cli, store, by):
    columns = ["--response", "a", "--response", "b", "--covariate", "t", *by]
    status, _, errors = cli("fit", field, *columns, "--store", store, "--dry-run")
    assert status == 0
    assert "'b' lacks 1 of its 6 chunks" in errors
    assert "--missing 0" in errors
