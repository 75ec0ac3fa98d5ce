"""`fit`: what it accepts, what it refuses, and how its results are labelled."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import sample
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc

Y, X = sample()
FRAME = pd.DataFrame({"a": Y[:, 0], "b": Y[:, 1], "c": X})
DATASET = xr.Dataset.from_dataframe(FRAME)


def with_value(array, value):
    array = array.astype(type(value) if isinstance(value, float) else object)
    array[3] = value
    return array


@pytest.mark.parametrize(
    ("y", "x"),
    [
        (Y.tolist(), X[:, None]),
        (FRAME[["a", "b"]], FRAME.c),
        (FRAME[["a", "b"]].convert_dtypes(), FRAME[["c"]]),
        ([FRAME.a, FRAME.b], X),
        (DATASET[["a", "b"]], DATASET.c),
        (DATASET[["a", "b"]].to_dataarray(), DATASET.c),
        (xr.DataArray(Y, dims=("row", "response")), xr.DataArray(X, dims="row")),
    ],
)
def test_containers_give_one_answer(y, x):
    assert_array_equal(cc.fit(y, x).tau(v=[0.2, 0.9]), cc.fit(Y, X).tau(v=[0.2, 0.9]))


@pytest.mark.parametrize(
    ("y", "x", "options", "message"),
    [
        (Y[:3], X[:3], {}, "Too few rows"),
        (Y, X[:-1], {}, "Unequal lengths"),
        (Y, 0 * X, {}, "'x' is constant"),
        (Y * [1, 0], X, {}, "'y2' is constant"),
        (with_value(Y, np.nan), X, {}, "missing value.*position 3"),
        (np.ma.masked_greater(Y, 1), X, {}, "missing value"),
        (Y, with_value(X, np.inf), {}, "infinite"),
        (with_value(Y, "oops"), X, {}, "'oops' at position 3"),
        (Y[:, 0], X, {}, "2 to 100 columns"),
        (Y + 1j, X, {}, "complex"),
        (FRAME[["a", "b"]], FRAME.c[::-1], {}, "different row labels"),
        (FRAME[["a", "b"]], FRAME.a, {}, "given twice"),
        (Y, X, {"degrees": "tunde"}, "Did you mean 'tuned'"),
        (Y, X, {"degrees": (3, 3)}, "must be 3 numbers"),
        (Y, X, {"degrees": (3, 0, 3)}, "at least 1"),
        (Y, X, {"degrees": (3, 2.5, 3)}, "whole number"),
        (Y, X, {"margins": ((3, 3),)}, "margins must be 2 lists"),
        (Y, X, {"bandwidth": 1}, "does not apply"),
        (Y, X, {"method": "kernel", "margins": "known"}, "uniform"),
        (Y, X, {"seed": -1}, "seed"),
        (*sample(p=4), {"select": False}, "too many"),
        (*sample(p=2), {"degrees": "posterior", "select": False}, "one continuous covariate"),
        (*sample(d=3), {"method": "kernel"}, "two responses"),
        (*sample(10_001), {"degrees": "posterior"}, "10,000 rows.*'tuned'"),
    ],
)
def test_bad_input(y, x, options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(y, x, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.tau(), "either x"),
        (lambda m: m.tau(x=0, v=0.5), "either x"),
        (lambda m: m.tau(v=[1.5]), "between 0 and 1"),
        (lambda m: m.tau(x=[np.nan]), "missing"),
        (lambda m: m.cdf([[0.5, 1.5]], v=0.5), "between 0 and 1"),
        (lambda m: m.cdf([[0.5] * 3], v=0.5), "shape"),
        (lambda m: m.cdf([[0.5] * 2], v=[0.2, 0.5]), "one value"),
        (lambda m: m.band(v=0.5, level=90), "as in 0.9"),
    ],
)
def test_bad_queries(call, message):
    with pytest.raises(cc.InputError, match=message):
        call(cc.fit(Y, X))


def test_x_maps_to_its_rank():
    model = cc.fit(Y[:9], [1, 2, 2, 2, 3, 4, 5, 6, 7])
    assert_allclose(model.tau(x=[1, 2, 2.5, 7]).v, [0.1, 0.3, 0.4, 0.9])
    assert_allclose(model.tau(v=[0, 0.55, 1]).x, [1, 3.5, 7])
    assert model.tau(x=2.5) == model.tau(v=0.4)
    with pytest.warns(cc.DataWarning, match="outside the data"):
        assert model.tau(x=0) == model.tau(v=0)


@pytest.mark.parametrize("degrees", ["tuned", "prior", "posterior"])
def test_estimate_is_the_weighted_mean_of_its_draws(degrees):
    model = cc.fit(Y, X, degrees=degrees, draws=4, seed=3)
    draws = model.draws.to_dataframe()
    parts = [
        d.weight
        * cc.fit(Y, X, degrees=(d.l1, d.l2, d.m), margins=((d.g1, d.m1), (d.g2, d.m2))).tau(
            v=[0.1, 0.6]
        )
        for d in draws.itertuples()
    ]
    assert draws.weight.min() >= 0
    assert draws.weight.sum() == pytest.approx(1)
    assert_allclose(model.tau(v=[0.1, 0.6]), sum(parts), atol=1e-12)


def test_pickle_and_repr():
    model = cc.fit(FRAME[["a", "b"]], FRAME.c, degrees="posterior", draws=5)
    copy = pickle.loads(pickle.dumps(model))
    xr.testing.assert_identical(copy.band(v=[0.3]), model.band(v=[0.3]))
    assert all(
        word in repr(copy) for word in ("a, b given c", "60", "posterior", "acceptance_rate")
    )


def test_no_dense_tensor():
    y, x = sample(3000)
    tracemalloc.start()
    tau = cc.fit(y, x, degrees=(1000, 1000, 1000), margins="none").tau(v=0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < tau < 1
    assert peak < 8 * 1000**3 / 50


def test_dates_as_the_covariate():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(X.argsort().argsort(), "D")
    tau = cc.fit(Y, days).tau(x=["2020-01-11"])
    assert tau.x.values[0] == np.datetime64("2020-01-11")
    assert tau.item() == cc.fit(Y, X).tau(x=np.sort(X)[10]).item()


def test_a_pair_equals_its_bivariate_fit():
    y, x = sample(d=4)
    margins = [(5, 3), (6, 4), (7, 5), (8, 6)]
    whole = cc.fit(y, x, degrees=(9, 10, 11, 12, 5), margins=margins).rho(v=[0.2, 0.7])
    part = cc.fit(y[:, 1::2], x, degrees=(10, 12, 5), margins=margins[1::2]).rho(v=[0.2, 0.7])
    assert whole.sizes == {"pair": 6, "v": 2}
    assert_allclose(whole.sel(pair="y2 & y4"), part, rtol=1e-13)


def test_each_level_gets_its_own_fit():
    group = np.array(["wet", "dry"] * 30)
    model = cc.fit(Y, pd.DataFrame({"c": X, "season": group}))
    wet = cc.fit(Y[::2], X[::2])
    assert_array_equal(model.band(v=[0.4]).sel(level="wet").upper, wet.band(v=[0.4]).upper)
    assert_array_equal(model.pseudo_observations[::2], wet.pseudo_observations)
    assert model.sel(level="wet").cdf([0.3, 0.4], v=0.5) == wet.cdf([0.3, 0.4], v=0.5)
    alone = cc.fit(Y, group, degrees=(9, 9, 1), margins="none").tau()
    assert alone.dims == ("level",)
    assert_allclose(
        alone.sel(level="wet"), cc.fit(Y[::2], X[::2], degrees=(9, 9, 1), margins="none").tau(v=0.5)
    )


def test_product_grid_matches_points_and_flags_empty_regions():
    two = cc.Simulation(
        n=2000, family="frank", tau=0.3, covariate=[[0, 1]] * 2, covariate_correlation=0.9
    )
    model = cc.fit(*two.sample())
    with pytest.warns(cc.DataWarning, match="no support at 1 point"):
        grid = model.tau(v={"v1": [0.03, 0.9], "v2": [0.97]})
    assert np.isnan(grid[0, 0])
    assert grid.n_eff[0, 0] < 5 < grid.n_eff[1, 0]
    assert grid[1, 0].item() == model.tau(v=[[0.9, 0.97]]).item()
    with pytest.raises(cc.InputError, match="no support"):
        model.sample(3, v=[[0.03, 0.97]])


@pytest.mark.parametrize("p", [2, 3])
def test_a_smooth_fit_does_not_hide_an_empty_region(p):
    rng = np.random.default_rng(p)
    y, x = rng.random((4000, 2)), rng.random((4000, p))
    x[:, 1] = np.sin(np.pi * x[:, 0]) + 0.1 * rng.normal(size=4000)  # season and temperature
    model = cc.fit(y, x, degrees=(5, 5) + (1,) * p, margins="none")
    hot_winter = (0.1, 0.9)
    cold_summer = (0.5, 0.1)
    hot_summer = (0.5, 0.9)
    cold_winter = (0, 0)
    v = [(*point, 0.5)[:p] for point in (hot_winter, cold_summer, hot_summer, cold_winter)]
    with pytest.warns(cc.DataWarning, match="no support at 2 point"):
        tau = model.tau(v=v)
    assert tau.isnull().values.tolist() == [True, True, False, False]
    assert_allclose(tau.n_eff[2:], 4000)


def test_principal_components_take_points_in_original_units():
    y, x = sample(300, p=5)
    model = cc.fit(y, x * [1, 10, 100, 1, 1], components=2, margins="ecbc")
    stored = model.projection
    standard = (x - x.mean(axis=0)) / x.std(axis=0)
    assert_allclose(np.abs(stored.loadings), np.abs(np.linalg.svd(standard)[2][:2]), atol=1e-10)
    scores = standard @ stored.loadings.values.T
    point = np.full((1, 5), 0.2)
    projected = (point - x.mean(axis=0)) / x.std(axis=0) @ stored.loadings.values.T
    assert_allclose(model.tau(x=point * [1, 10, 100, 1, 1]), cc.fit(y, scores).tau(x=projected))


@pytest.mark.parametrize(("degrees", "used"), [("tuned", 4), ((5, 5, 3), 1)])
def test_draws_that_cannot_be_used_warn_at_the_callers_line(degrees, used):
    with pytest.warns(cc.DataWarning, match=f"draws = 100 has become {used}") as caught:
        assert cc.fit(Y, X, degrees=degrees, draws=100).draws.sizes["draw"] == used
    assert caught[0].filename == __file__


def test_a_simplified_copula_gives_no_quantiles_in_the_wrong_units():
    simplified = pickle.loads(pickle.dumps(cc.fit(100 * Y, X).simplified()))
    for method in simplified.margin_quantile, simplified.margin_cdf:
        with pytest.raises(cc.InputError, match="model that it came from"):
            method([0.5, 0.5])
