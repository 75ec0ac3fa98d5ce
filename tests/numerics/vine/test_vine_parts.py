"""The vine's own mathematics, against closed forms and quadrature."""

import numpy as np
import pytest
from chains import chain, table
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from dask_ccop.common.streams import Streams
from dask_ccop.numerics.blend.guides import GUIDES
from dask_ccop.numerics.blend.parametric_copula import ParametricCopula
from dask_ccop.numerics.copulas.conditioning import last_given_others
from dask_ccop.numerics.copulas.simulating import share_in_box, with_exact_margins
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.vine import evidence
from dask_ccop.numerics.vine.copula import VineCopula
from dask_ccop.numerics.vine.fitting import choices_of, chosen_vine, restored_vine
from dask_ccop.numerics.vine.rows import VineRows
from dask_ccop.numerics.vine.search import least_log_odds
from dask_ccop.numerics.vine.tables import tabulated
from dask_ccop.numerics.weighted_sums import lower_tail

AT = np.array([[0.8]])


def ranked(y, x):
    sample = RankedSample(np.array(y).T.copy(), np.array(x)[None])
    u = np.column_stack([ranks.uniform() for ranks in sample.responses])
    return u, VineRows.of(sample, {0: sample})


def lopsided(n, rng):
    """No link is the same with its columns swapped, and the second fits no family."""
    x = rng.random(n)
    a, b, c, d = rng.normal(size=(4, n))
    b = -np.exp(a) + (0.2 + x) * b
    c = np.abs(b + 1) + 0.3 * c
    return np.column_stack([c, a, d - np.exp(a) - c, b]), x


@pytest.fixture(scope="module")
def fitted():
    u, rows = ranked(*lopsided(600, np.random.default_rng(1)))
    return u, rows, chosen_vine(u, [None] * 4, rows)


def copula_of(vine, columns=range(4)):
    return VineCopula(vine, tabulated(vine), columns, Streams(0))


def test_the_density_is_the_product_over_the_edges(fitted):
    vine = fitted[2]
    u = np.random.default_rng(0).random((50, 4))
    known = {(j, frozenset()): u[:, j] for j in range(4)}
    product = np.ones(50)
    for _, pair, given, hosted in vine.slots():
        a, b = pair[::-1] if hosted and hosted.is_flipped else pair
        given = frozenset(given)
        both = np.column_stack([known[a, given], known[b, given]])
        known[a, given | {b}], known[b, given | {a}] = both.T
        if hosted:
            copula, v = hosted.edge.copula, hosted.edge.own_ranks(AT)
            product *= copula.derivative(both, v, (0, 1))
            known[b, given | {a}] = copula.derivative(both, v, [0])
            known[a, given | {b}] = copula.derivative(both, v, [1])
    assert vine.trunc_lvl > 1
    assert_allclose(copula_of(vine).derivative(u, AT, range(4)), product, rtol=1e-6)
    order = [2, 0, 3, 1]
    reordered = copula_of(vine, order).derivative(u[:, order], AT, range(4))
    assert_allclose(reordered, product, rtol=1e-6)


def test_an_edge_that_fits_no_family_falls_back_on_the_ecbc(fitted):
    hosted = next(one.hosted for one in fitted[2].slots() if set(one.pair) == {0, 3})
    assert sum(hosted.edge.weights.ecbcs.values()) > 0.3


def test_draws_invert_the_transform_and_the_tables_follow_them(fitted):
    vine = fitted[2]
    uniforms, x = np.random.default_rng(0).random((1500, 4)), np.full((1500, 1), 0.8)
    exact = vine.inverse_rosenblatt(uniforms, x=x)
    assert_allclose(vine.rosenblatt(exact, x=x), uniforms, atol=1e-6)
    assert min(stats.kstest(column, "uniform").pvalue for column in exact.T) > 0.01
    assert np.abs(tabulated(vine).inverse_rosenblatt(uniforms, x=x) - exact).mean() < 0.005


def test_the_cdf_and_h_are_integrals_of_the_density():
    y, x = table(500)
    u, rows = ranked(y[["b", "c", "d"]], x)
    copula = copula_of(chosen_vine(u, [None] * 3, rows), range(3))
    corner = np.array([0.6, 0.3, 0.8])
    nodes, weights = special.roots_sh_legendre(24)

    def integral(given):
        sides = [[c] if j == given else c * nodes for j, c in enumerate(corner)]
        widths = [[1] if j == given else c * weights for j, c in enumerate(corner)]
        points = np.stack(np.meshgrid(*sides, indexing="ij"), -1).reshape(-1, 3)
        return np.einsum("i,j,k", *widths).ravel() @ copula.derivative(points, AT, range(3))

    for given in None, 0, 1, 2:
        found = copula.derivative(corner[None], AT, [] if given is None else [given])
        assert_allclose(found, integral(given), atol=0.004)
    assert_allclose(
        copula.derivative(np.array([[1, 0.37, 1], [0, 1, 1]]), AT), [0.37, 0], atol=1e-4
    )


def test_its_choices_give_the_same_vine_again(fitted):
    u, rows, vine = fitted
    assert any(one.hosted.is_flipped for one in vine.slots() if one.hosted)
    again = restored_vine(u, [None] * 4, rows, choices_of(vine))
    x = rows.v().T
    assert_allclose(again.logpdf(u, x=x), vine.logpdf(u, x=x), atol=1e-9)


def test_the_bayes_factor_is_a_ratio_of_integrals():
    priors = evidence.Priors(np.array([[0.0], [0.1]]), np.array([[0.04], [0.001]]))
    value, error = 0.07, 0.03

    def joint(truth):
        prior = stats.norm.pdf(truth, priors.means, np.sqrt(priors.variances)).mean()
        return prior * stats.norm.pdf(value, truth, error)

    odds = integrate.quad(joint, -1, 1, points=[value])[0] / stats.norm.pdf(value, 0, error)
    assert_allclose(evidence._part(np.array([value]), error**2, priors).log_odds, np.log(odds))


def test_strength_is_that_along_the_covariate_whatever_its_sign():
    rng = np.random.default_rng(0)
    x = rng.random(4000)

    def found(correlation):
        u, rows = ranked(chain(correlation[None], rng), x)
        return evidence.evidence_of(u, rows.axes, rows.constant.sample)

    turning, steady, absent = map(found, (np.where(x < 0.5, -0.5, 0.5), 0.5 + 0 * x, 0 * x))
    assert_allclose(turning.level.energy + turning.change.energy, 0.25, atol=0.04)
    assert_allclose(steady.level.energy + steady.change.energy, 0.25, atol=0.04)
    assert turning.change.log_odds > 100 > 0 > steady.change.log_odds
    assert absent.log_odds < 0


def test_an_edge_needs_more_evidence_among_more_empty_candidates():
    # With k sure candidates of m, the share has the mean (k + 1) / (m + 2).
    assert_allclose(least_log_odds(np.full(43, -50.0)), np.log(44), atol=1e-3)
    assert_allclose(least_log_odds(np.array([50.0, 50, -50])), np.log(2 / 3), atol=1e-3)
    assert_allclose(least_log_odds(np.array([-50.0]), 4, 1), np.log(3 / 5), atol=1e-3)


def test_a_t_copula_keeps_edges_for_their_tails_alone():
    rng = np.random.default_rng(0)
    y = stats.multivariate_t(shape=np.eye(5), df=5).rvs(1500, random_state=rng)
    u, rows = ranked(y, rng.random(1500))
    vine = chosen_vine(u, [None] * 5, rows)
    new = stats.multivariate_t(shape=np.eye(5), df=5).rvs(5000, random_state=rng)
    truth = stats.multivariate_t.logpdf(new, shape=np.eye(5), df=5) - stats.t.logpdf(new, 5).sum(1)
    found = vine.logpdf(stats.t.cdf(new, 5), x=rng.random((5000, 1)))
    assert found.mean() > 0.8 * truth.mean() > 0.08


@pytest.mark.parametrize("tau", [-0.6, 0, 0.3, 0.8, 0.9])
def test_quantiles_from_the_density_alone(tau):
    copula = ParametricCopula(GUIDES["gaussian"], lambda v: tau + 0 * v)
    given, chances = np.linspace(0.001, 0.999, 600)[:, None], np.array([0.01, 0.3, 0.5, 0.95])
    found = special.ndtri(last_given_others(copula, given, AT, chances))
    r = np.sin(np.pi * tau / 2)
    reached = stats.norm.cdf(found, r * special.ndtri(given), np.sqrt(1 - r**2))
    assert np.abs(reached - chances).max() < (0.003 if tau < 0.9 else 0.006)


def test_a_share_in_a_box():
    rows = with_exact_margins(np.random.default_rng(0).normal(size=(1000, 3)))
    assert_allclose(np.sort(rows[:, 1]), (np.arange(1000) + 0.5) / 1000)
    low, high = np.array([0.1, 0, 0.5]), np.array([0.9, 0.7, 0.8])
    assert share_in_box(rows, low, high) == ((low < rows) & (rows <= high)).all(axis=1).mean()


def test_a_tail_of_sums_and_its_errors():
    rng = np.random.default_rng(0)
    found = np.array([lower_tail(rng.normal(size=4096), 0.05) for _ in range(300)])
    z = stats.norm.ppf(0.05)
    assert_allclose(found[:, :2].mean(axis=0), [z, -stats.norm.pdf(z) / 0.05], atol=0.01)
    assert_allclose(found[:, 2:].mean(axis=0), found[:, :2].std(axis=0), rtol=0.15)
    # The lowest fifth of these is one -3 and one of the -1s.
    assert lower_tail(np.array([-3.0, -1, -1, -1, 0, 0, 1, 2, 2, 5]), 0.2)[:2] == (-1, -2)
