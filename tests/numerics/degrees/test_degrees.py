"""The degree strategies, and the rivals."""

import numpy as np
import oracle
import pytest
from helpers import CLAYTON, sample, shared
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import dask_ccop as cc
from dask_ccop.numerics.degrees import posterior, prior
from dask_ccop.numerics.degrees.likelihood import InSampleLikelihood
from dask_ccop.numerics.sample import RankedSample

V = (np.arange(21) + 0.5) / 21


@pytest.mark.parametrize("count", [0, 12, 90])
def test_prior_probability(count):
    expected = (
        3 * integrate.quad(lambda a: stats.poisson.pmf(count, 200**a), 1 / 3, 2 / 3, epsabs=0)[0]
    )
    assert prior.log_prior(count, 200) == pytest.approx(np.log(expected), abs=1e-7)


def test_prior_draws_follow_the_hierarchy_and_extend_each_other():
    draws = cc.fit(*sample(200), degrees="prior", draws=20_000).draws
    mean = 3 * (200 ** (2 / 3) - 200 ** (1 / 3)) / np.log(200)
    for name, shift in {"l1": 1, "l2": 1, "m": 2, "g1": 1, "m1": 2, "g2": 1, "m2": 2}.items():
        assert draws[name].mean() == pytest.approx(mean + shift, abs=0.25)
    fewer = cc.fit(*sample(200), degrees="prior", draws=9).draws
    assert (fewer.m2.values == draws.m2.values[:9]).all()


@pytest.mark.parametrize("degrees", [(7, 45, 30), (900, 3, 2), (2, 3, 900)])
@pytest.mark.parametrize("decimals", [None, 0])
def test_likelihood_is_the_ecbc_density_at_the_ranks(decimals, degrees):
    y, x = sample(40, decimals=decimals)
    ranked = RankedSample(y.T, x[None])
    table = oracle.theta([*y.T, x], degrees)
    points = stats.rankdata(np.c_[y, x], axis=0) / 41
    density = [
        np.einsum("abc,a,b,c", table, *map(oracle.binomial_slope, degrees, u)) for u in points
    ]
    actual = InSampleLikelihood(ranked.responses, ranked.covariates[0])(degrees)
    assert actual == pytest.approx(np.log(density).sum(), abs=1e-8)


def test_mode_search_and_metropolis_on_a_known_target():
    def target(point):
        return sum(
            k * np.log(rate) - np.log(np.arange(1, k + 1)).sum() if k >= 0 else -np.inf
            for k, rate in zip(point, (20.5, 60.5), strict=True)
        )

    assert posterior.climb(target, posterior.best_on_diagonal(target, 2, 200)) == (20, 60)
    chain, rate = posterior.metropolis(target, (20, 60), 6000, np.random.default_rng(0))
    assert_allclose([np.mean(chain, axis=0), np.var(chain, axis=0)], [[20.5, 60.5]] * 2, rtol=0.12)
    assert 0.3 < rate < 0.8


def test_effective_size_of_repeated_draws():
    chain = np.random.default_rng(0).normal(size=4000).repeat(5)
    assert posterior.effective_size(chain) == pytest.approx(4000, rel=0.15)


@pytest.mark.parametrize(
    "scenario", [CLAYTON, {"family": "gumbel", "tau": "0.5*sin(7*x)", "location": "5*x"}]
)
def test_tuned_recovers_the_truth(scenario):
    simulation = cc.Simulation(**scenario | {"n": 20_000})
    error = cc.fit(*simulation.sample(seed=5)).tau(v=V) - simulation.true_tau(v=V)
    assert np.sqrt((error**2).mean()) < 0.025


def test_tuned_smooths_an_irrelevant_covariate_away():
    simulation = cc.Simulation(
        n=3000, family="gaussian", tau="0.6*sin(6*x1)", covariate=[[0, 1]] * 2
    )
    fits = (cc.fit(*simulation.sample(seed=seed)).draws for seed in range(5))
    means = [draws[["m_v1", "m_v2"]].weighted(draws.weight).mean() for draws in fits]
    assert min(mean.m_v1 for mean in means) > 20
    assert sum(mean.m_v2 < 1.5 for mean in means) >= 4  # chance keeps it now and then


def test_factbook():
    y, x = cc.read_table(shared("data/factbook_2020.csv"), ["male", "female"], "gdp_per_capita")
    assert_allclose(
        cc.fit(y, x, degrees="prior", draws=2000).tau(x=[1000, 20_000]), [0.62, 0.51], atol=0.015
    )
    poor, middle, rich = cc.fit(y, x, degrees="posterior").tau(x=[1000, 20_000, 63_000])
    assert_allclose([poor, middle], [0.8, 0.6], atol=0.05)
    assert middle < rich < poor


@pytest.mark.parametrize("decimals", [None, 0])
def test_kernel_estimator_against_its_double_sum(decimals):
    y, x = sample(80, decimals=decimals)
    model = cc.fit(y, x, method="kernel", bandwidth=1.5, margins="none")
    w = np.maximum(1 - ((x - 0.2) / 1.5) ** 2, 0)
    w /= w.sum()
    first, second = (np.sign(column[:, None] - column) for column in y.T)
    assert model.tau(x=0.2) == pytest.approx(w @ (first * second) @ w / (1 - w @ w))
    assert model.rho(x=0.2) == pytest.approx(3 * w @ ((first @ w) * (second @ w)))


def test_local_likelihood_against_a_general_optimiser():
    y, x = (frame.to_numpy().squeeze() for frame in cc.Simulation(**CLAYTON | {"n": 300}).sample())
    model = cc.fit(
        y, x, method="local-likelihood", family="clayton", bandwidth=1.5, margins="known"
    )

    def loss(line, centre):
        t = np.exp(line[0] + line[1] * (x - centre))
        density = (1 + t) * y.prod(axis=1) ** (-1 - t) * ((y.T**-t).sum(axis=0) - 1) ** (-2 - 1 / t)
        return -np.maximum(1 - ((x - centre) / 1.5) ** 2, 0) @ np.log(density)

    for centre in 2.1, 3.5, 4.9:
        theta = np.exp(optimize.minimize(loss, [0, 0], centre, "Nelder-Mead", tol=1e-8).x[0])
        assert model.tau(x=centre) == pytest.approx(theta / (theta + 2), abs=1e-4)


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank", "gaussian"])
def test_cross_validation_finds_the_family(family):
    simulation = cc.Simulation(n=700, family=family, tau="0.4 + 0.3*x")
    model = cc.fit(*simulation.sample(), method="local-likelihood", bandwidth=0.6, margins="known")
    assert model.draws.family.item() == family
    assert_allclose(model.tau(v=V), simulation.true_tau(v=V), atol=0.1)


@pytest.mark.parametrize(
    "options", [{"method": "kernel"}, {"method": "local-likelihood", "family": "gaussian"}]
)
def test_cross_validation_narrows_the_window_for_a_wavy_curve(options):
    flat, wavy = (
        cc.fit(*cc.Simulation(n=600, family="gaussian", tau=tau).sample(), **options)
        for tau in (0.4, "0.7*sin(12*x)")
    )
    assert wavy.draws.bandwidth < 0.2 < flat.draws.bandwidth
    with pytest.raises(cc.InputError, match="only tau, rho and tau_b"):
        flat.cdf([0.5, 0.5], v=0.5)
