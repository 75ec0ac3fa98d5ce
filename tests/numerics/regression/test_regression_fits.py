"""Whole regressions, on rows whose true errors are known."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from threadpoolctl import threadpool_limits

from dask_ccop.common.streams import Streams
from dask_ccop.numerics.regression import fitting
from dask_ccop.numerics.regression.columns import Kind
from dask_ccop.numerics.regression.fitting import Regression
from dask_ccop.numerics.regression.shared import SharedRegression

KINDS = [Kind()] * 4 + [Kind(period=24), Kind(categories=150)]
EFFECTS = {
    "line": lambda x: 3 * x[0],
    "curve": lambda x: 2 * np.sin(6 * x[0]),
    "quick wave": lambda x: np.sin(40 * x[0]),
    "step": lambda x: 3.0 * (x[1] > 0.63),
    "product": lambda x: 12 * (x[0] - 0.5) * (x[1] - 0.5),
    "skewed": lambda x: x[3],
    "cycle": lambda x: 2 * np.cos(2 * np.pi * x[4] / 24) ** 3,
    "category": lambda x: np.random.default_rng(5).normal(size=150)[x[5].astype(int)],
    "box of three": lambda x: 5.0 * ((x[0] > 0.4) & (x[1] < 0.6) & (x[2] > 0.3)),
}


def columns(n, seed=0):
    rng = np.random.default_rng(seed)
    skewed, hours = rng.lognormal(size=n), 100 * rng.random(n)
    x = np.array([*rng.random((3, n)), skewed, hours, np.floor(150 * rng.random(n) ** 2)])
    return x, rng.normal(size=(2, n))


def regression(y, x, seed=0, time=None):
    return Regression(y, x, KINDS[: len(x)], time, Streams(seed))


def residuals(y, x):
    shared = SharedRegression.of(regression(y, x))
    shares = np.random.default_rng(0).random(y.shape)
    return np.array(list(map(shared.residuals, range(len(y)), shares)))


def tau(pair):
    return stats.kendalltau(*pair).statistic


@pytest.mark.parametrize("name", EFFECTS)
def test_a_shared_effect_leaves_no_dependence(name):
    x, errors = columns(3000)
    y = EFFECTS[name](x) + errors
    y[1] = np.exp(y[1] / 3)
    assert tau(y) > 0.2
    found = residuals(y, x)
    assert abs(tau(found) - tau(errors)) < (0.05 if name == "box of three" else 0.02)
    assert tau([found[0], errors[0]]) > 0.7


def test_only_trees_follow_a_box_and_they_are_not_grown_on_noise():
    x, errors = columns(3000)
    assert all(regression(EFFECTS["box of three"](x) + errors, x).fitted().choices["trees"])
    assert not any(regression(EFFECTS["line"](x) + errors, x).fitted().choices["trees"])


def test_the_spread_is_followed_too():
    x, errors = columns(3000)
    found = residuals(np.exp(2 * x[0] + np.sin(5 * x[1])) * errors, x)
    assert abs(tau(np.abs(found))) < 0.03
    assert_allclose([part.std() for part in np.split(found[0, x[0].argsort()], 3)], 1, atol=0.1)


@pytest.mark.parametrize("tie", [lambda y: 1.0 * (y > 1), lambda y: np.maximum(y, 2), np.round])
def test_tied_responses_leave_no_dependence(tie):
    x, errors = columns(6000)
    y = tie(3 * x[0] + np.sin(6 * x[1]) + errors)
    assert tau(y) > 0.25
    assert abs(tau(residuals(y, x))) < 0.02


def test_many_weak_effects_are_all_taken_out():
    rng = np.random.default_rng(0)
    x, errors = rng.normal(size=(120, 1000)), rng.normal(size=(2, 1000))
    fitted = Regression(x.sum(axis=0) / 8 + errors, x, [Kind()] * 120, None, Streams(0)).fitted()
    assert abs(tau(fitted.low) - tau(errors)) < 0.03


def test_more_rows_get_more_terms():
    def functions(n):
        x, errors = columns(n)
        y = 0.25 * np.sin(60 * x[0]) + 1.2 * (x[1] - 0.5) * (x[2] - 0.5) + errors
        return {shape for shape, *_ in regression(y, x[:3]).fitted().choices["location"]["terms"]}

    assert not {"waves", "product"} & functions(200)
    assert {"waves", "product"} <= functions(10_000)


def test_choices_made_on_some_rows_serve_all(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_SEARCHED_ROWS", 1000)
    x, errors = columns(5000)
    y = EFFECTS["curve"](x) + EFFECTS["box of three"](x) + errors
    assert abs(tau(residuals(y, x)) - tau(errors)) < 0.05


@pytest.mark.parametrize("is_timed", [False, True])
@pytest.mark.parametrize("decimals", [0, 12])
def test_it_repeats_whatever_the_order_the_threads_or_the_responses_scale(decimals, is_timed):
    x, errors = columns(1200)
    y = (EFFECTS["box of three"](x) + errors).round(decimals)
    time = np.arange(1200) // 3 * 1.0 if is_timed else None
    first = regression(y, x, time=time).fitted()
    assert any(first.choices["trees"])
    order = np.random.default_rng(0).permutation(1200)
    shuffled = np.exp(y[:, order]), x[:, order], 0, time if time is None else time[order]
    with threadpool_limits(2):
        assert_array_equal(regression(*shuffled).fitted().low, first.low[:, order])
    saved = pickle.dumps(first.choices)
    assert b"dask_ccop" not in saved
    assert b"lightgbm" not in saved
    assert_array_equal(regression(*shuffled).fitted(pickle.loads(saved)).low, first.low[:, order])


def test_new_rows_get_their_true_distribution():
    def rows(n, seed):
        x, errors = columns(n, seed)
        return np.exp((EFFECTS["curve"](x) + x[1] + (0.5 + x[2]) * errors) / 2), x, errors

    margin = regression(*rows(4000, 0)[:2]).fitted().margins[0]
    y, x, errors = rows(2000, 1)
    assert np.abs(margin.cdf(y[0], x) - special.ndtr(errors[0])).mean() < 0.025
    assert abs(np.mean(y[0] < margin.quantile(np.full(2000, 0.05), x)) - 0.05) < 0.015


def test_a_new_rows_value_does_not_depend_on_the_rows_beside_it():
    x, errors = columns(2000)
    y = sum(EFFECTS[name](x) for name in ("curve", "category", "box of three")) + errors
    margin = regression(y, x).fitted().margins[0]
    p = np.linspace(0.01, 0.99, 37)
    alone = [margin.quantile(p[[k]], x[:, [k]]) for k in range(37)]
    assert_array_equal(margin.quantile(p, x[:, :37]), np.ravel(alone))


@pytest.mark.parametrize("n", [8, 30, 400])
def test_awkward_columns_give_finite_residuals(n):
    rng = np.random.default_rng(n)
    u = rng.random(n)
    outlier = np.append(1e300, u[1:])
    x = np.array([u, u, np.ones(n), 1e-300 * u, outlier, u > 0.9, 1e9 + 1e-3 * u, np.eye(n)[0]])
    y = np.array([u, rng.normal(size=n), np.eye(n)[3], 1.0 * (u > 0.5)])
    fitted = Regression(y, x, [Kind()] * len(x), None, Streams(0)).fitted()
    assert not np.isnan([fitted.low, fitted.high]).any()
    for margin in fitted.margins:
        assert np.isfinite(margin.quantile(np.linspace(0, 1, n), x)).all()
