"""One covariate value for each row; simulating, quantiles and scores."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import sample
from numpy.testing import assert_allclose
from scipy import stats

import dask_ccop as cc

TRUTH = cc.Simulation(n=2000, family="gaussian", theta="0.9*x", location=["3*x", "-x"], scale=2)


@pytest.fixture(scope="module")
def model():
    return cc.fit(*TRUTH.sample())


@pytest.mark.filterwarnings("ignore:Only about .* lie beyond the quantile")
@pytest.mark.parametrize(
    ("shape", "options"),
    [({}, {}), ({"decimals": 0}, {"degrees": "prior", "draws": 3}), ({"d": 3, "p": 2}, {})],
)
def test_a_value_for_each_row_equals_one_row_at_a_time(shape, options):
    model = cc.fit(*sample(200, **shape), **options)
    rng = np.random.default_rng(0)
    u = rng.random((4, shape.get("d", 2)))
    v = rng.uniform(0.4, 0.6, (4, shape.get("p", 1)))
    names = ["cdf", "pdf", "hfunc", "margin_cdf", "margin_quantile"]
    for name in names if "d" in shape else [*names, "hinv"]:
        method = getattr(model, name)
        singly = [method(row, v=[point]) for row, point in zip(u, v, strict=True)]
        assert_allclose(method(u, v=v), singly, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("options", [{}, {"degrees": (3, 900, 40), "margins": "none"}])
@pytest.mark.parametrize("decimals", [None, 0])
def test_the_interpolated_cdf_equals_the_exact_one(decimals, options):
    model = cc.fit(*sample(300, decimals=decimals), **options)
    u = np.random.default_rng(0).beta(0.3, 0.3, (1500, 2))
    u[:3] = [[0, 0.4], [1, 0.4], [1, 1]]
    exact = np.concatenate([model.cdf(part, v=0.9) for part in np.split(u, 2)])
    assert_allclose(model.cdf(u, v=0.9), exact, rtol=0, atol=1e-9)


@pytest.mark.parametrize("p", [1, 2])
def test_draws_for_each_row_follow_the_cdf_at_that_row(p):
    model = cc.fit(*sample(300, p=p, decimals=1), degrees="prior", draws=2)
    v = np.tile([[0.2] * p, [0.8] * p], (15_000, 1))
    draws = model.sample(len(v), v=v, seed=1)
    u = np.array([[0.2, 0.3], [0.5, 0.5], [0.9, 0.6], [0.4, 1]])
    for start in 0, 1:
        counted = (draws[start::2, None] <= u).all(axis=2).mean(axis=0)
        assert_allclose(counted, model.cdf(u, v=v[[start]]), atol=0.012)


def test_simulated_rows_are_in_the_responses_units(model):
    rows = model.simulate(x=np.tile([0.2, 0.8], 4000), seed=1)
    assert_allclose([rows[::2].mean(0), rows[1::2].mean(0)], [[0.6, -0.2], [2.4, -0.8]], atol=0.25)
    assert_allclose([np.corrcoef(rows[k::2].T)[0, 1] for k in (0, 1)], [0.18, 0.72], atol=0.08)


def test_simulated_counts_are_counts():
    y, x = sample(300)
    counts = np.random.default_rng(0).poisson(np.exp(y.clip(-2, 0.5)))
    counts = np.minimum(counts, 3)
    assert set(cc.fit(counts, x).simulate(x=x, seed=0).ravel()) == {0, 1, 2, 3}


def test_quantiles_agree_with_the_normal_regression(model):
    y, x = TRUTH.sample(replicate=1)
    x = x.x.clip(0.01, 0.99).to_numpy()
    found = model.quantile([0.05, 0.95], of="y2", given={"y1": y.y1}, x=x)
    r = 0.9 * x
    exact = stats.norm.ppf([[0.05], [0.95]], -x + r * (y.y1 - 3 * x), 2 * np.sqrt(1 - r**2)).T
    assert np.abs(found - exact).mean() < 0.3  # the responses have a standard deviation of 2
    assert 0.87 < y.y2.between(*found.T).mean() < 0.93
    assert_allclose(model.quantile(0.3, of="y1", x=0.5), model.margin_quantile([0.3, 1], x=0.5)[0])


def test_a_quantile_given_two_responses():
    y, x = cc.Simulation(n=2000, family="gaussian", theta=0.5, responses=3, location=0).sample()
    a, c = np.random.default_rng(0).normal(size=(2, 100))
    median = cc.fit(y, x).quantile(0.5, of="y2", given={"y1": a, "y3": c}, v=0.5)
    slopes = np.linalg.lstsq(np.column_stack([a, c]), median)[0]
    assert_allclose(slopes, 1 / 3, atol=0.07)


def test_the_score_nears_the_true_mutual_information(model):
    y, x = TRUTH.sample(replicate=2)
    x = x.clip(0.01, 0.99)
    best = np.mean(-np.log(1 - (0.9 * x.x) ** 2) / 2)
    assert best - 0.07 < model.score(y, x) < best + 0.03
    assert model.score(y[["y2", "y1"]], x) == model.score(y, x)
    assert np.isfinite(model.score([[1e9, -1e9]], 0.5))


def test_the_simplified_copula_of_the_default_has_a_usable_density():
    truth = cc.Simulation(n=300, family="gaussian", theta=0.7)
    constant = pickle.loads(pickle.dumps(cc.fit(*truth.sample()).simplified()))
    new = truth.sample(replicate=1)[0]
    assert np.log(constant.pdf(new)).mean() == pytest.approx(-np.log(1 - 0.7**2) / 2, abs=0.12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.pdf(np.full((3, 2), 0.5), v=[0.2, 0.5]), "each of the 3 row"),
        (lambda m: m.quantile(0.5, of="b", v=0.5), "Unknown response"),
        (lambda m: m.quantile(0.5, of="y1", given={"y1": 0}, v=0.5), "both predicted and given"),
        (lambda m: m.quantile(0.5, of="y1", given={"y2": [0, 1, 2]}, v=[0.1, 0.2]), "unequal"),
        (lambda m: m.quantile(95, of="y1", v=0.5), "between 0 and 1"),
        (lambda m: m.score(pd.DataFrame({"y1": [np.nan], "y2": [0]}), 0.5), "missing"),
    ],
)
def test_bad_queries(call, message, model):
    with pytest.raises(cc.InputError, match=message):
        call(model)
