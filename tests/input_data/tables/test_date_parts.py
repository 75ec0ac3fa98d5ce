"""Columns such as time.dayofyear."""

import pandas as pd
import pytest
import xarray as xr
from fields import field, unstored
from loaded_table import load_table
from numpy.testing import assert_array_equal

import dask_ccop as cc

PARTS = ["time.dayofyear", "time.year", "time.month", "time.hour", "time.season"]


def dated(calendar="standard"):
    times = xr.date_range("2003-11-01", periods=60, freq="175h", calendar=calendar)
    return field().assign_coords(time=times)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_they_are_xarrays(calendar, tmp_path):
    data = dated(calendar)
    data.to_netcdf(tmp_path / "t.nc", engine="scipy")
    x = load_table(tmp_path / "t.nc", ["a", "b"], PARTS).x
    for name in PARTS:
        assert_array_equal(x[name], data[name].values.repeat(6))
    expected = unstored(data.assign(day=data["time.dayofyear"]), covariates="day")
    for k in range(2):
        data.isel(time=slice(30 * k, 30 * k + 30)).to_netcdf(tmp_path / f"{k}.cdf", engine="scipy")
    for source in data, tmp_path / "t.nc", tmp_path / "*.cdf":
        maps = unstored(source, covariates="time.dayofyear")
        assert_array_equal(maps.tau, expected.tau)
        assert_array_equal(maps.x, expected.x)


@pytest.mark.filterwarnings("ignore:Column .* is categorical")
def test_a_season_has_levels_and_a_year_can_be_held_fixed():
    data = dated()
    columns = {"responses": ["a", "b"], "by": ["lat", "lon"], "table": data}
    columns |= {"covariates": ["time.season", "wind"], "adjust_for": "time.year"}
    schema = cc.Study(data=columns)._cells[""].source.schema
    assert sorted(schema.levels) == ["DJF", "JJA", "MAM", "SON"]
    assert list(schema.adjusters) == ["time.year"]


@pytest.mark.filterwarnings("ignore:Dropped")
def test_in_tables(tmp_path):
    rows = dated().to_dataframe().reset_index()
    rows.loc[0, "time"] = pd.NaT
    rows["time.month"] = 7.5
    rows.to_csv(tmp_path / "t.csv")
    rows.to_parquet(tmp_path / "t.parquet")
    for source in rows, tmp_path / "t.csv", tmp_path / "t.parquet":
        table = load_table(source, ["a", "b"], ["time", "time.dayofyear", "time.month"])
        assert_array_equal(table.x["time.dayofyear"], rows.time.dt.day_of_year[1:])
        assert (table.dropped, *table.x["time.month"].unique()) == (1, 7.5)
    expected = unstored(rows.assign(day=rows.time.dt.day_of_year), covariates="day")
    for source in rows, tmp_path / "t.parquet":
        assert_array_equal(unstored(source, covariates="time.dayofyear").tau, expected.tau)


def test_a_zone_has_its_own_hours():
    times = pd.date_range("2020-03-01", periods=3, freq="h", tz="Asia/Tokyo")
    rows = pd.DataFrame({"a": 1.0, "b": 2.0, "time": times})
    assert load_table(rows, ["a", "b"], "time.hour").x["time.hour"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("name", "message"),
    [("index.month", "'index' does not hold dates"), ("date.month", "no column 'date'")],
)
def test_what_has_no_parts(name, message):
    for source in dated(), dated().to_dataframe().reset_index():
        with pytest.raises(cc.InputError, match=message):
            unstored(source, covariates=name)
