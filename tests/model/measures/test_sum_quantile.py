"""A weighted sum of normal responses is normal, which gives its tail in closed form."""

import numpy as np
import pandas as pd
import pytest
from chains import chain, correlation_matrix, links, table
from numpy.testing import assert_allclose
from scipy import stats

import dask_ccop as cc

X = [0.2, 0.8]


@pytest.fixture(scope="module")
def rows():
    return table(4000)


@pytest.fixture(scope="module")
def blend(rows):
    return cc.fit(*rows, method="blend")


def spreads(weights):
    return np.array([np.sqrt(weights @ correlation_matrix(links(x)) @ weights) for x in X])


@pytest.mark.parametrize("method", ["ecbc", "blend"])
@pytest.mark.parametrize("weights", [[1, 2, -1, 0.5], [1, 1, 0, 0], [0, 0, -3, 0]])
def test_it_is_near_the_truth_in_either_tail(rows, method, weights):
    model = cc.fit(*rows, method=method)
    z = stats.norm.ppf(0.05)
    for tail, sign in ("lower", 1), ("upper", -1):
        found = model.measure("sum_quantile", weights=weights, tail=tail, x=X)
        assert found.dims == ("x",)
        assert_allclose(found, sign * z * spreads(weights), rtol=0.12)
        beyond = -sign * stats.norm.pdf(z) / 0.05 * spreads(weights)
        assert_allclose(found.expected_shortfall, beyond, rtol=0.14)


@pytest.mark.filterwarnings("ignore:Only about .* lie beyond the quantile")
def test_it_is_the_tail_of_the_models_own_draws(blend):
    found = blend.measure("sum_quantile", q=0.1, x=0.8)
    sums = np.sort(blend.margin_quantile(blend.sample(30_000, x=0.8, seed=0), x=0.8).sum(axis=1))
    assert_allclose([found, found.expected_shortfall], [sums[3000], sums[:3000].mean()], atol=0.12)


def test_weights_by_name_and_a_value_that_repeats_in_any_company(blend):
    found = blend.measure("sum_quantile", weights=[0, 2, 1, 1], x=X)
    named = pd.Series({"d": 1, "b": 2, "c": 1})
    assert blend.measure("sum_quantile", weights=named, x=0.8) == found[1]
    assert_allclose(blend.measure("sum_quantile", weights=dict(10 * named), x=X), 10 * found)


@pytest.mark.parametrize("method", ["ecbc", "blend"])
def test_the_stated_error_covers_that_between_seeds(method):
    y, x = table(300)
    each = [
        cc.fit(y, x, method=method, seed=seed).measure("sum_quantile", x=0.8) for seed in range(8)
    ]
    shortfalls = [one.expected_shortfall for one in each]
    assert 0 < np.std(each, ddof=1) / each[0].simulation_error < 1.6
    assert 0 < np.std(shortfalls, ddof=1) / each[0].expected_shortfall_error < 1.6


def test_an_adjuster_that_is_not_given_adds_its_own_spread():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"x": rng.random(3000), "z": rng.normal(size=3000)})
    model = cc.fit(chain(np.full((1, 3000), 0.5), rng).add(x.z, axis=0), x, adjust_for="z")
    given = model.measure("sum_quantile", x={"x": 0.5, "z": 1})
    assert_allclose(given, stats.norm.ppf(0.05, 2, 3**0.5), atol=0.25)
    assert_allclose(model.measure("sum_quantile", x=0.5), stats.norm.ppf(0.05, 0, 7**0.5), atol=0.3)


def test_a_value_that_is_fitted_alone_has_its_own_sum():
    rng = np.random.default_rng(0)
    x = rng.integers(4, size=3000)
    y = chain(np.tile(np.where(x == 2, -0.7, 0.7), (2, 1)), rng)
    model = cc.fit(y, x, method="blend")
    assert "fitted alone" in repr(model)
    spread = [correlation_matrix([r, r]).sum() ** 0.5 for r in (0.7, -0.7)]
    found = model.measure("sum_quantile", x=[0, 2])
    assert_allclose(found, stats.norm.ppf(0.05, scale=spread), rtol=0.15)


def test_a_sum_of_counts_is_whole():
    rng = np.random.default_rng(0)
    model = cc.fit(rng.poisson(2, (3000, 3)), rng.random(3000), method="blend")
    found = model.measure("sum_quantile", q=0.06, tail="upper", v=0.5)
    assert found == stats.poisson.isf(0.06, 6)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"weights": [1, 2]}, "each of the 4 responses"),
        ({"weights": {"z": 1}}, "response"),
        ({"weights": {"a": 0}}, "other than 0"),
        ({"weights": {}}, "other than 0"),
        ({"weights": {"a": np.nan}}, "weight of 'a'"),
        ({"weights": pd.Series([1, 2], ["a", "a"])}, "twice"),
        ({"weights": "abcd"}, "must map"),
        ({"weights": np.array(1.0)}, "must map"),
        ({"q": 0.99}, "upper tail is given by its size"),
        ({"tail": "left"}, "tail"),
    ],
)
def test_bad_parameters_are_refused(blend, parameters, message):
    with pytest.raises(cc.InputError, match=message):
        blend.measure("sum_quantile", x=0.5, **parameters)


def test_a_tail_beyond_the_data_gets_a_warning():
    with pytest.warns(cc.DataWarning, match="may understate the risk"):
        cc.fit(*table(200)).measure("sum_quantile", q=0.01, v=0.5)
