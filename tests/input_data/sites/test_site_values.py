"""Each site gets what `fit` gives for its rows."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import BY, DIMS, QUICK, field, fit_at, map_study, mapped, quietly, unstored, with_gaps
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc
from dask_ccop.model.estimators import ESTIMATORS

PLACES = [{"lat": 0, "lon": 1}, {"lat": -1, "lon": -1}]


def close(one, other):
    assert_allclose(np.squeeze(one), np.squeeze(other), rtol=0, atol=1e-10)


def test_every_site_equals_fit_and_one_warning_speaks_for_all(client):
    data = with_gaps(field())
    data["b"][:, 1, 0] = 4.0
    data["a"][5:, 0, 2] = np.nan
    measures = {"low": {"kind": "lower_tail", "q": 0.1}}
    options = {"grid": 4, "band": 0.8, "measures": measures, "client": client, "seed": 3}
    with pytest.warns(cc.DataWarning, match="3 of 6 sites have no fit") as caught:
        maps = cc.fit_by(data, ["a", "b"], "time", by=BY, progress=False, **options)
    assert len(caught) == 1
    assert maps.tau.dims == ("lat", "lon", "v")
    assert maps.tau.chunks
    maps = maps.compute()
    assert_array_equal(maps.rows, [[0, 60, 5], [60, 60, 49]])
    reasons = [str(text)[:12] for text in maps.reason.values.ravel()]
    assert reasons == ["No row is co", "", "Too few rows", "Column 'b' i", "", ""]
    assert_array_equal(maps.tau.isnull().all("v"), maps.reason != "")
    xr.testing.assert_identical(maps.lat, data.lat)
    v = maps.v.values
    for place in [*PLACES, {"lat": 1, "lon": 1}]:
        model, site = fit_at(data, place, seed=3), maps.isel(place)
        close(site.tau, model.tau(v=v))
        close(site.rho, model.rho(v=v))
        close(site.tau_change, np.diff(model.tau(v=v[[0, -1]])))
        close(site.tau_lower, model.band(v=v, level=0.8).lower)
        close(
            site.rho_simultaneous_upper, model.band("rho", v=v, level=0.8, simultaneous=True).upper
        )
        close(site.low, quietly(model.measure, "lower_tail", q=0.1, v=v))
        assert (abs(site.x.values - model.tau(v=v).x.values) <= np.timedelta64(1, "ms")).all()


@pytest.mark.parametrize(
    "estimator",
    [*({"method": name} for name in ESTIMATORS), {"degrees": "prior", "draws": 5}],
    ids=str,
)
def test_every_method(estimator):
    data = with_gaps(field(lat=1, lon=2))
    maps = unstored(data, covariates="wind", estimator=estimator)
    close(maps.tau[0, 1], fit_at(data, PLACES[0], ["wind"], **estimator).tau(v=maps.v.values))


@pytest.mark.parametrize("time", [None, True, False, "index", "wind"])
def test_time_reaches_each_site(time):
    data = with_gaps(field(steps=300, lat=1, lon=2))
    for name in "ab":
        data[name] = data[name].rolling(time=6, min_periods=1).mean().where(data[name].notnull())
    data["index"] = "time", np.arange(300.0) // 2
    data["wind"][:, 0, 1] = -np.arange(300.0)
    source = {"table": data, "responses": ["a", "b"], "covariates": "time", "by": BY, "time": time}
    results = cc.Study(data=source, grid=3, band=0.9).to_dataset().compute(scheduler="synchronous")
    band = fit_at(data, PLACES[0], time=time).band(v=results.v.values)
    close(results.tau_upper[0, 0, 1], band.upper)
    independent = fit_at(data, PLACES[0], time=False).band(v=results.v.values)
    assert np.allclose(band.upper, independent.upper) == (time is False)


def test_several_responses_covariates_and_levels():
    data = with_gaps(field(steps=120, lat=1, lon=3)).transpose("lon", "time", "lat")
    data["c"] = data["index"] * 2
    data["season"] = "time", np.tile(["wet", "dry"], 60)
    data["wind"] = data["wind"].isel(lat=0, drop=True)
    data["b"][1, 1::2] = np.nan
    names = {"responses": ["a", "b", "c"], "covariates": ["wind", "time", "season"]}
    maps = mapped(data, grid=2, **names)
    assert maps.tau.dims == ("lat", "lon", "level", "pair", "v1", "v2")
    v = {"v1": maps.v1.values, "v2": maps.v2.values}
    close(maps.tau[0, 2], quietly(fit_at(data, PLACES[1], **names).tau, v=v))
    only_wet = maps.isel(PLACES[0])
    close(only_wet.tau.sel(level="wet"), quietly(fit_at(data, PLACES[0], **names).tau, v=v))
    assert only_wet.tau.sel(level="dry").isnull().all()


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_model_calendars(calendar, tmp_path):
    data = with_gaps(field())
    data["time"] = xr.date_range("2001-01-01", periods=60, calendar=calendar, use_cftime=True)
    data.to_netcdf(tmp_path / "model.nc")
    maps = mapped(tmp_path / "model.nc", grid={"x": ["2001-01-03", "2001-02-20"]}, **QUICK)
    assert "v" not in maps.coords
    assert maps.x.values[1, 1, 1] == data.time.values[data.time.dt.month == 2][19]
    for place in PLACES:
        model = fit_at(data, place, **QUICK)
        close(maps.tau.isel(place), quietly(model.tau, x=["2001-01-03", "2001-02-20"]))
    assert [bool(text) for text in maps.caution.values[1]] == [False, False, True]


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_an_unstored_map_computes_nothing_until_asked(calendar):
    def refuse(*arguments, **options):
        raise AssertionError("computed")

    data = with_gaps(field())
    data["time"] = xr.date_range("2001-01-01", periods=60, calendar=calendar)
    with dask.config.set(scheduler=refuse):
        results = map_study(data, grid={"x": ["2001-02-03"]}, test=True).to_dataset()
    assert results.x.compute().values[0, 0, 1, 0] == data.time.values[33]


def test_a_date_that_differs_by_site(tmp_path):
    data = field()
    hours = np.random.default_rng(1).integers(2000, size=data.a.shape)
    data["when"] = DIMS, np.datetime64("2020-01-01", "ns") + hours * np.timedelta64(1, "h")
    data["when"][:5, -1, -1] = np.datetime64("NaT", "ns")
    data.to_netcdf(tmp_path / "passes.nc", encoding={"when": {"dtype": "f8"}})
    for source in data, tmp_path / "passes.nc":
        maps = unstored(source, covariates="when")
        close(maps.tau[-1, -1], fit_at(data, PLACES[1], ["when"], **QUICK).tau(v=maps.v.values))
        assert maps.x.dt.year.values.max() == 2020


@pytest.mark.filterwarnings("ignore:Dropped")
def test_long_tables_match_the_grid(tmp_path):
    data = with_gaps(field())
    expected = unstored(data).sortby("lat")
    rows = data.to_dataframe().reset_index().sample(frac=1, random_state=0)
    rows.to_csv(tmp_path / "long.csv", index=False)
    periods = rows.assign(time=rows["time"].dt.to_period("D"))
    for source in rows, periods, tmp_path / "long.csv":
        maps = unstored(source)
        assert_array_equal(maps.lat, [40.0, 60.0])
        assert_array_equal(maps.rows, expected.rows)
        close(maps.tau, expected.tau)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_labels_of_groups_are_kept():
    rows = field(lat=1, lon=4).to_dataframe().reset_index()
    rows["station"] = rows["lon"].map({0: "007", 10: "NA", 20: "7", 30: None})
    maps = unstored(rows, by="station")
    assert maps.station.values.tolist() == ["007", "7", "NA"]
    close(maps.tau.sel(station="NA"), unstored(rows).tau.sel(lon=10))


def test_coordinates_reach_the_result_whatever_their_names(store):
    data = field().rename(lat="level", lon="x")
    data = data.assign_coords(
        height=((), np.float32(2), {"units": "m", "range": np.array([0, 3])}),
        area=(("level", "x"), np.arange(6, dtype="u1").reshape(2, 3)),
        opened=("x", pd.date_range("1990", periods=3)),
        weight=("x", ["light", "=heavy", "é"]),
    )
    maps = mapped(data, by=["level", "x"], store=store, **QUICK)
    assert maps.tau.dims == ("level", "x", "v")
    assert maps.height.attrs == {"units": "m", "range": [0, 3]}
    for name in "level", "x", "height", "area", "opened":
        assert_array_equal(maps[name], data[name])
    assert maps.site_weight.values.tolist() == ["light", "=heavy", "é"]
    assert maps.covariate.dtype.kind == "M"
    close(maps.tau, unstored(field()).tau)
    assert xr.open_zarr(store).tau.dims == ("replicate", "draw", "level", "x", "v")


def test_gaps_of_every_kind_are_dropped(tmp_path):
    data = field()
    data["a"] = data["a"].round(2)
    data["a"][:3, 0, 0] = np.nan
    data["b"][:4, 0, 1] = 9.969209968386869e36
    data["b"][:5, 0, 2] = -999
    data["b"][0, 1, 0] = np.inf
    data["index"][-1] = np.nan
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32000}
    data.to_netcdf(tmp_path / "gaps.nc", encoding={"a": packing})
    maps = mapped(tmp_path / "gaps.nc", "index", missing=-999, **QUICK)
    assert_array_equal(maps.rows, [[56, 55, 54], [59, 59, 59]])
    assert maps.reason.values[1, 0] == "Column 'b' has infinite values."
    assert "use --missing -999" in unstored(tmp_path / "gaps.nc").caution.values[0, 2]


def test_bootstrap_replicates_are_those_of_the_table():
    data = with_gaps(field())
    maps = unstored(data, replicates=5)
    rows = data.isel(PLACES[1]).to_dataframe().reset_index().dropna()
    table = cc.Study(data=(rows[["a", "b"]], rows["time"]), estimator=QUICK, grid=3, replicates=5)
    close(maps.tau_q95[-1, -1], cc.summarize(table.to_dataset()).tau_q95)
    assert maps.tau_q05[0, 0].isnull().all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"by": ["lat", "long"]}, "Did you mean 'lon'"),
        ({"by": []}, "by must name"),
        ({"by": ["lat", "lat"]}, "given twice"),
        ({"by": ["lat", "lon", "time"], "covariates": "wind"}, "one row"),
        ({"covariates": "height"}, "one value at each site"),
        ({"covariates": "kind"}, "pass a long table"),
        ({"by": "lat", "time": True}, "name the time's variable"),
        ({"time": np.arange(60)}, "time must be a column's name"),
        ({"test": {"resamples": 3}}, "at least 19"),
        ({"metod": "kernel"}, "Did you mean 'method'"),
        ({"responses": ["index", "time"], "covariates": "wind"}, "dimensions"),
    ],
)
def test_refusals(changes, message):
    data = field()
    data = data.assign(height=data.a[0].drop_vars("time"), kind=data.a > 0)
    with pytest.raises(cc.InputError, match=message):
        mapped(data, **changes)


def test_refusals_of_names_and_scattered_sites():
    with pytest.raises(cc.InputError, match="already use the name 'v'"):
        mapped(field().rename(lat="v"), by=["v", "lon"])
    rows = pd.DataFrame(np.random.default_rng(0).random((200, 5)), columns=[*"ab", *DIMS])
    with pytest.raises(cc.InputError, match="Name one column"):
        mapped(rows)
    with pytest.raises(cc.InputError, match="test is for a map"):
        cc.Study(data=(rows[["a", "b"]], rows["time"]), test=True)
