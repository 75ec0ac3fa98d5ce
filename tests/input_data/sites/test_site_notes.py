"""A map's user is told what `read_table` would say of each site."""

import re

import numpy as np
import pytest
import xarray as xr
from fields import BY, DIMS, QUICK, field, map_study, mapped, unstored, with_gaps
from helpers import assert_same

import dask_ccop as cc
from dask_ccop.data.sites import chunking
from dask_ccop.data.sites.opening import find_sites
from dask_ccop.data.tables.loading import load_table
from dask_ccop.data.tables.requested_columns import RequestedColumns

FILL = 9.969209968386869e36
STEPS = 40


class Scratch(dict):
    def part(self, name, start, stop):
        return self[name][start:stop]


def spoilt(seed):
    """Each site has its own mix of faults, which may be none."""
    rng = np.random.default_rng(seed)
    data = field(STEPS, 3, 4, seed)
    shape = data.a.shape

    def some(share=0.1):
        return (rng.random(shape) < share) & (rng.random(shape[1:]) < 0.5)

    data["a"] = data.a.where(~some(), FILL).where(~some()).assign_attrs(valid_range=[-2.2, 2.5])
    data["a"][:, 2, 3] = 7.0
    data["b"] = data.b.where(~some()).where(~some(), -999).astype("f4").assign_attrs(valid_max=4)
    counts = np.where(some(), -32767, rng.integers(1000, size=shape)).astype("i2")
    data["count"] = xr.Variable(DIMS, counts, encoding={"dtype": "i2"})
    data["band"] = data.wind.isel(lon=0, drop=True).assign_attrs(valid_min=-1.5)
    data["w"] = DIMS, np.where(some(), 0, rng.random(shape))
    data["g"] = DIMS, np.where(some(), np.nan, rng.integers(25, size=shape))
    data["date"] = DIMS, 40_000 * rng.integers(2, size=shape[1:]) + rng.random(shape)
    data["age"] = DIMS, rng.random(shape), {"units": "months since 2000-01-01"}
    days = np.where(some(0.03), 1e20, rng.integers(900, size=shape))
    data["when"] = DIMS, days, {"units": "days since 2000-01-01"}
    return data


def as_table(site, settings):
    """The notes and the number of rows. A table with no rows has its notes in the refusal."""
    try:
        table = load_table(site, RequestedColumns.parse(settings))
    except cc.InputError as error:
        return re.split(r"(?<=\.) (?=[A-Z'])", str(error))[1:], 0
    # A site's block adds these.
    return [note for note in table.notes if "use --missing" not in note], len(table.rows)


@pytest.mark.parametrize(
    "settings",
    [
        {"covariates": "time"},
        {"covariates": ["count", "band"], "missing": -999},
        {"covariates": "count", "keep": ["valid_range", -32767]},
        {"covariates": "date", "weights": "w"},
        {"covariates": "wind", "groups": "g"},
        {"covariates": "wind", "adjust_for": "age", "time": "date"},
        {"covariates": "when"},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", range(2))
def test_each_site_has_the_notes_of_its_table(settings, seed, monkeypatch):
    monkeypatch.setattr(chunking, "_PORTION_VALUES", 100)
    data = spoilt(seed)
    settings = settings | {"responses": ["a", "b"]}
    sites = find_sites(data.chunk(time=7), RequestedColumns.parse(settings | {"by": BY}))
    portions = sites.portions({"lat": 1, "lon": 2}, np.ones((3, 4), bool))
    copied = sites.staged(portions, Scratch({one.name: one.content() for one in portions}))
    assert all(one.reader is None for one in copied.fields if one.name != "band")
    everywhere = {"lat": range(3), "lon": range(4)}
    found = zip(np.ndindex(3, 4), sites.read(everywhere), copied.read(everywhere), strict=True)
    for (lat, lon), direct, from_copy in found:
        notes, rows = as_table(data.isel(lat=lat, lon=lon), settings)
        assert sorted(direct.notes) == sorted(notes)
        assert direct.data.n == rows
        assert (from_copy.notes, from_copy.checksum) == (direct.notes, direct.checksum)


def test_the_warning_counts_masked_sites_and_the_sea_has_no_note(client, tmp_path):
    data = with_gaps(field())
    data["b"].attrs["valid_range"] = [-50, 50]
    data["b"][:9, 0, 1] = 60
    data["b"][:, 0, 2] = 60
    steps = {"chunksizes": (1, 2, 3)}
    data.to_netcdf(tmp_path / "in.nc", encoding={"a": steps, "b": steps})
    options = {"chunks": {"lat": 1, "lon": 1}, "client": client, "progress": False} | QUICK
    with pytest.warns(cc.DataWarning, match=r"At 2 site\(s\): In 'b', 9 value.*valid_range"):
        maps = cc.fit_by(tmp_path / "in.nc", ["a", "b"], "time", BY, grid=3, **options)
    cautions = maps.caution.values
    assert cautions[0, 0] == ""
    assert "In 'b', 60 value(s) are outside its valid range" in cautions[0, 2]
    assert "Dropped 11 of 60 rows with missing values (a: 7, b: 4)." in cautions[1, 2]


def test_a_site_counts_the_rows_that_the_shared_columns_leave():
    data = with_gaps(field())
    data["index"][:2] = np.nan
    with pytest.warns(cc.DataWarning) as caught:
        cc.fit_by(data, ["a", "b"], "index", BY, grid=3, progress=False, **QUICK)
    assert "Dropped 2 of 60 rows with missing values (index: 2)." in str(caught[0].message)
    assert "Dropped 9 of 58 rows with missing values (a: 5, b: 4)." in str(caught[1].message)


def test_a_study_and_its_run_give_the_notes_too(client, store):
    data = field()
    data["index"][:2] = np.nan
    data["b"].attrs["valid_max"] = 50
    data["b"][5:8, 0, 1] = 60
    sweep = {"estimator": {"one": {}, "other": {"degrees": (6, 6, 1)}}}
    with pytest.warns(cc.DataWarning, match="Dropped 2 of 60 rows"):
        study = map_study(data, covariates="index", sweep=sweep)
    with pytest.warns(cc.DataWarning, match=r"other: At 1 site\(s\): In 'b', 3 value.*valid range"):
        cc.run(study, store, client, progress=False)


def test_a_study_of_one_site_gives_the_notes_of_its_table():
    site = field().isel(lat=0, lon=0)
    site["b"].attrs["valid_max"] = 50
    site["b"][:3] = 60
    columns = {"responses": ["a", "b"], "covariates": "time"}
    with pytest.warns(cc.DataWarning) as of_table:
        cc.read_table(site, **columns)
    with pytest.warns(cc.DataWarning) as of_study:
        cc.Study(data={"table": site, **columns}, estimator=QUICK)
    assert {str(one.message) for one in of_table} <= {str(one.message) for one in of_study}


def test_a_site_with_no_fit_still_names_a_likely_code():
    data = field()
    data["a"][:, 0, 0] = 1
    data["b"][:4, 0, 0] = -999
    maps = mapped(data, **QUICK)
    assert maps.reason[0, 0] != ""
    assert "Column 'b' holds -999 in 4 row(s)" in maps.caution.item(0, 0)


def test_a_value_that_is_no_date_costs_other_sites_nothing():
    data = field()
    data["when"] = DIMS, np.arange(360.0).reshape(60, 2, 3), {"units": "days since 2000-01-01"}
    expected = unstored(data, covariates="when")
    data["when"][0, 0, 0] = 1e20
    data["a"][:, 0, 0] = np.nan
    assert_same(unstored(data, covariates="when").x[1], expected.x[1])


def test_a_format_of_dates_is_not_passed_over_in_silence():
    data = field()
    data["date"] = 40_000 + 100 * data.wind
    data["date"][:, 0, 0] = data.wind[:, 0, 0]
    cautions = mapped(data, "date", date_format="excel", **QUICK).caution.values
    assert "is not read as Excel's serial dates" in cautions[0, 0]
    assert "--date-format applies only to shared columns" in cautions[0, 1]
    assert "use --date-format" not in cautions[0, 1]


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT", "two files"])
def test_a_copy_keeps_what_each_file_says_is_invalid(kind, tmp_path):
    data = field(STEPS)
    data["b"] = data.b.clip(-3, 3).assign_attrs(valid_max=np.int16(500))
    data["b"][[1, 2, 30], 0, 1] = 6
    halves = [slice(20), slice(20, None)] if kind == "two files" else [slice(None)]
    paths = [tmp_path / f"{number}.nc" for number in range(len(halves))]
    for path, half, scale in zip(paths, halves, [0.01, 0.02], strict=False):
        packing = {"b": {"dtype": "i2", "scale_factor": scale, "_FillValue": -32000}}
        data.isel(time=half).to_netcdf(
            path, format=kind if "CDF" in kind else None, encoding=packing
        )
    settings = {"responses": ["a", "b"], "covariates": "time", "by": BY}
    sites = find_sites(paths, RequestedColumns.parse(settings))
    portions = sites.portions({"lat": 1, "lon": 1}, np.ones((2, 3), bool))
    assert portions
    copied = sites.staged(portions, Scratch({one.name: one.content() for one in portions}))
    (site,) = copied.read({"lat": range(1), "lon": range(1, 2)})
    # The second file's limit is twice as high.
    assert site.notes[0].startswith(f"In 'b', {4 - len(paths)} value(s) are outside its valid")
