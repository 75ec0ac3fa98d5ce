"""The blend: that it borrows from a family that fits, and survives one that does not."""

import functools
import pickle

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special, stats

import dask_ccop as cc
from dask_ccop.numerics.blend.copula_weights import FAMILY_WEIGHTS
from dask_ccop.numerics.blend.curve_priors import Posteriors, coefficients_of, normalised, smoothed
from dask_ccop.numerics.families import get_family
from dask_ccop.numerics.ranks.ranks import rank

V = np.array([0.15, 0.5, 0.85])
U = np.random.default_rng(0).uniform(0.02, 0.98, (12, 2))


def rows_of(name, tau, rng):
    family = get_family(name)
    u, p = rng.random((2, tau.size))
    return np.column_stack([u, family.conditional_quantile(u, p, family.theta(tau))])


def clayton(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return rows_of("clayton", 0.3 + 0.4 * x, rng), x


def parabola(x, rng):
    """No family holds it, and the nearest one overstates tau."""
    a, b = rng.normal(size=(2, x.size))
    return np.column_stack([a, (0.2 + 1.3 * x) * a + 0.5 * a * a + 0.5 * b])


@functools.cache
def fitted(kind):
    rng = np.random.default_rng(1)
    x = rng.random(2500)
    rows = clayton(1200) if kind == "clayton" else (parabola(x, rng), x)
    return cc.fit(*rows, method="blend"), rows


both_kinds = pytest.mark.parametrize("kind", ["clayton", "parabola"])


def test_it_finds_the_true_family_and_its_density_and_tails():
    model, _ = fitted("clayton")
    assert model.draws.weight_clayton > 0.9
    assert "clayton" in repr(model)
    assert_allclose(model.tau(v=V), 0.3 + 0.4 * V, atol=0.08)
    for v, tau in zip(V, model.tau(v=V).values, strict=True):
        theta = get_family("clayton").theta(tau)
        other = pv.Bicop(family=pv.BicopFamily.clayton, parameters=np.array([[theta]]))
        u = rows_of("clayton", np.full(4000, tau), np.random.default_rng(2))
        assert abs(np.log(other.pdf(u) / model.pdf(u, v=v)).mean()) < 0.005
        tail = other.cdf(np.array([[0.02, 0.02]])).item() / 0.02
        assert model.measure("lower_tail", q=0.02, v=v).item() == pytest.approx(tail, abs=0.025)
        assert model.rho(v=v).item() == pytest.approx(stats.spearmanr(u).statistic, abs=0.025)


def test_where_a_family_fits_it_beats_the_default():
    errors = [
        [cc.fit(*clayton(300, seed), method=one).tau(v=V) - 0.3 - 0.4 * V for seed in range(25)]
        for one in ("blend", "ecbc")
    ]
    blend, default = np.square(errors).mean(axis=(1, 2))
    assert blend < 0.85 * default


def test_where_none_fits_the_ecbc_takes_over_and_tau_is_unbiased():
    model, _ = fitted("parabola")
    rng = np.random.default_rng(3)
    truth = [stats.kendalltau(*parabola(np.full(50_000, v), rng).T).statistic for v in V]
    assert model.draws.weight_ecbc > 0.5
    assert_allclose(model.tau(v=V), truth, atol=0.035)


def test_a_quick_curve_is_not_mistaken_for_a_familys_bias():
    rng = np.random.default_rng(4)
    x = np.linspace(0, 1, 30_000)
    v = np.linspace(0.02, 0.98, 25)
    model = cc.fit(rows_of("gaussian", 0.4 + 0.35 * np.sin(19 * x), rng), x, method="blend")
    assert np.sqrt(np.mean((model.tau(v=v) - 0.4 - 0.35 * np.sin(19 * v)) ** 2)) < 0.018


@both_kinds
def test_it_is_one_copula_whose_tau_is_the_curves(kind):
    model, _ = fitted(kind)
    v = np.linspace(0.05, 0.95, len(U))
    across, up = 1e-5 * np.eye(2)
    slope = (model.cdf(U + across, v=v) - model.cdf(U - across, v=v)) / 2e-5
    assert_allclose(slope, model.hfunc(U, v=v), atol=1e-6)
    slope = (model.hfunc(U + up, v=v) - model.hfunc(U - up, v=v)) / 2e-5
    assert_allclose(slope, model.pdf(U, v=v), rtol=1e-4, atol=1e-8)
    solved = np.column_stack([U[:, 0], model.hinv(U, v=v)])
    assert_allclose(model.hfunc(solved, v=v), U[:, 1], atol=1e-9)
    assert_array_equal(model.pdf(U, v=v), [model.pdf(u, v=at) for u, at in zip(U, v, strict=True)])
    own = [stats.kendalltau(*model.sample(15_000, v=at, seed=0).T).statistic for at in V]
    assert np.abs(own - model.tau(v=V)).mean() < 0.03
    assert sum(model.draws[name] for name in FAMILY_WEIGHTS) == pytest.approx(1)


@both_kinds
def test_it_mirrors_with_a_response_and_survives_a_pickle(kind):
    model, (y, x) = fitted(kind)
    density = model.pdf(U, v=0.3)
    mirrored = cc.fit(y * [-1, 1], x, method="blend")
    assert_allclose(mirrored.tau(v=V), -model.tau(v=V), atol=1e-10)
    assert_allclose(mirrored.rho(v=V), -model.rho(v=V), atol=1e-10)
    assert_allclose(mirrored.pdf([1, 0] + U * [-1, 1], v=0.3), density, rtol=1e-4)
    swapped = cc.fit(y[:, ::-1], x, method="blend")
    assert_allclose(swapped.tau(v=V), model.tau(v=V), atol=1e-10)
    covar = {"q": 0.1, "v": V}
    assert_allclose(
        swapped.measure("covar", of="y2", given="y1", **covar),
        model.measure("covar", of="y1", given="y2", **covar),
        rtol=1e-3,
    )
    saved = pickle.dumps(model)
    assert b"dask_ccop." not in saved
    assert_array_equal(pickle.loads(saved).pdf(U, v=0.3), density)


@pytest.mark.parametrize("tau", [0.96, 1.0])
def test_very_strong_dependence(tau):
    rng = np.random.default_rng(5)
    y = rows_of("gaussian", np.full(1000, tau), rng)
    assert_allclose(cc.fit(y, rng.random(1000), method="blend").tau(v=V), tau, atol=0.006)


def test_time_keeps_a_wandering_series_from_bending_the_curve():
    noise = special.ndtri(rows_of("gaussian", np.full(6000, 0.4), np.random.default_rng(6)))
    series = signal.lfilter([0.6], [1, -0.8], noise, axis=0).reshape(6, 1000, 2)
    x = np.arange(1000.0)
    v = np.linspace(0.05, 0.95, 19)
    with_time, without = (
        np.mean([cc.fit(y, x, method="blend", time=time).tau(v=v).var() for y in series])
        for time in (True, False)
    )
    assert with_time < without / 3


def test_it_fits_each_pair_along_one_covariate():
    y, x = clayton(300)
    three = np.column_stack([y, np.random.default_rng(7).random(300)])
    model = cc.fit(three, x, method="blend")
    assert_allclose(model.tau(v=0.5), [0.5, 0, 0], atol=0.1)
    assert model.draws.weight_clayton.sel(pair="y1 & y2") > 0.6
    with pytest.raises(cc.InputError, match="one continuous covariate"):
        cc.fit(y, np.column_stack([x, three[:, 2]]), method="blend", select=False)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"ties": "latent"}, "it is for 'blend'"),
        ({"method": "blend", "ties": "hidden"}, "latent"),
        ({"method": "blend", "family": "frank"}, "does not apply"),
        ({"method": "blend", "margins": "known"}, "ranks alone"),
    ],
)
def test_bad_settings_are_named(settings, complaint):
    with pytest.raises(cc.InputError, match=complaint):
        cc.fit(*clayton(30), **settings)


def test_both_smoothers_agree_where_every_row_holds_the_same_information():
    n = 600
    covariate = rank(np.arange(float(n)))
    scores = 0.3 * np.sin(np.arange(n) / 80) + np.random.default_rng(8).normal(0, 0.5, n)
    coefficients = coefficients_of(scores, covariate)
    general = Posteriors.of(0 * coefficients, 4 * scores, np.full(n, 4.0), covariate)
    expected = smoothed(coefficients, 1 / (4 * n))[0]
    assert_allclose(normalised(general.evidence) @ general.means, expected, atol=1e-6)
