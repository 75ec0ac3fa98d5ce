"""The quick routes agree with each other, and with sums that are written out in full."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dask_ccop as cc
from dask_ccop.numerics.basis import chebyshev
from dask_ccop.numerics.degrees import likelihood
from dask_ccop.numerics.ecbc.draws import Draw
from dask_ccop.numerics.ecbc.tau_rho import draw_values, slab_sums, small_sample, surface
from dask_ccop.numerics.ecbc.tau_rho.draw_values import KnownSeries
from dask_ccop.numerics.ecbc.tau_rho.pair_sums import tau_by_pairs
from dask_ccop.numerics.ecbc.tau_rho.series import pair_series
from dask_ccop.numerics.ecbc.tau_rho.slab_sums import tau_by_slabs
from dask_ccop.numerics.ecbc.tau_rho.strip_tables import near_signs
from dask_ccop.numerics.ecbc.tau_rho.thin_slabs import rows_of_slabs
from dask_ccop.numerics.margins import few_rows
from dask_ccop.numerics.margins.at_rows import MarginAtRows
from dask_ccop.numerics.margins.unadjusted import Unadjusted
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.ranks.slabs import margin_masses
from dask_ccop.numerics.sample import RankedSample


def ranked(n, p=1, decimals=None):
    y, x = sample(n, n, p=p, decimals=decimals)
    return RankedSample(y.T, x.reshape(n, p).T)


def shares(ranks, degree):
    """Each row's mass in each strip, as (n, degree)."""
    edges = np.arange(degree + 1) * ranks.n / degree
    below, through = ranks.below[:, None], ranks.through[:, None]
    return np.diff(np.clip((edges - below) / (through - below), 0, 1))


def densities(ranks, degree, points):
    """Each row's Beta mixture at the points, as (n, points)."""
    a = np.arange(degree)[:, None]
    return shares(ranks, degree) @ stats.beta.pdf(points, a + 1, degree - a)


def written_out(rows, l, m, v):
    """tau and rho as weighted sums over all pairs of rows, with mean signs by quadrature."""
    u, weights = np.polynomial.legendre.leggauss(max(l))
    signs = []
    for response, degree in zip(rows.responses, l, strict=True):
        a = np.arange(degree)[:, None]
        below = shares(response, degree) @ stats.beta.cdf((u + 1) / 2, a + 1, degree - a)
        signs.append(densities(response, degree, (u + 1) / 2) * weights @ below.T - 1)
    w = np.prod([densities(*axis) for axis in zip(rows.covariates, m, v, strict=True)], axis=0)
    w /= w.sum(axis=0)
    tau = (w * (signs[0] * signs[1] @ w)).sum(axis=0)
    return tau, 3 * (w * (signs[0] @ w) * (signs[1] @ w)).sum(axis=0)


V = np.linspace(0, 1, 41)


def at_points(each_series):
    return np.array([chebyshev.evaluate(series[None], V)[0] for series in each_series])


def rho_series(*arguments):
    return [series[0] for series in pair_series(*arguments, range(1, 2))]


def by_slabs(pair, l, covariate, degrees):
    return at_points(tau_by_slabs(pair, l, rows_of_slabs(covariate, degrees)))


@pytest.mark.parametrize(
    ("n", "l", "degrees", "decimals"),
    [
        (40, (300, 7), (1,), None),
        (40, (1, 2), (90,), None),
        (60, (30, 45), (20, 3), 1),
        (900, (2048, 2048), (1, 8, 15), None),
        (200, (800, 1000), (7, 40), 1),
        (650, (80, 91), (170,), None),
        (650, (12, 5), (9,), 1),
        (120, (5, 9), (7, 210), 0),
    ],
)
def test_every_route_to_a_curve(n, l, degrees, decimals, monkeypatch):
    rows = ranked(n, decimals=decimals)
    arguments = rows.responses, l, rows.covariates[0], degrees
    by_pairs = at_points(tau_by_pairs(*arguments, 10**5))
    for m, tau, rho in zip(degrees, by_pairs, at_points(rho_series(*arguments)), strict=True):
        if m == degrees[-1] or max(l) < 100:
            assert_allclose([tau, rho], written_out(rows, l, [m], [V]), rtol=0, atol=1e-8)
        alone = tau_by_pairs(*arguments[:3], (m,), 10**5) + rho_series(*arguments[:3], (m,))
        assert_allclose(at_points(alone), [tau, rho], rtol=0, atol=1e-10)
    assert tau_by_pairs(*arguments, n - 1) is None
    assert_allclose(by_slabs(*arguments), by_pairs, rtol=0, atol=3e-9)
    monkeypatch.setattr(slab_sums, "_MOST_PLAIN_SLABS", 0)
    monkeypatch.setattr(slab_sums, "_ROWS_PER_PRODUCT", 9)
    assert_allclose(by_slabs(*arguments), by_pairs, rtol=0, atol=3e-9)
    monkeypatch.setattr(slab_sums, "_FEWEST_TERMS_TO_SPLIT", 10**6)
    assert_allclose(by_slabs(*arguments), by_pairs, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("l", "strips"), [(1, 1), (9, 9), (9, 30), (450, 450), (900, 401)])
def test_signs_are_sure_beyond_the_near_ones(l, strips):
    u, weights = np.polynomial.legendre.leggauss(l)
    each = rank(np.arange(strips, dtype=float))
    a = np.arange(l)[:, None]
    below = shares(each, l) @ stats.beta.cdf((u + 1) / 2, a + 1, l - a)
    expected = densities(each, l, (u + 1) / 2) * weights @ below.T - 1
    near = near_signs(l, strips)
    far = near.shape[1] // 2
    first, second = np.indices((strips, strips))
    is_near = np.abs(second - first) <= far
    found = near[first[is_near], (far + second - first)[is_near]]
    assert_allclose(found, expected[is_near], rtol=0, atol=1e-7)  # the series is cut short
    assert_allclose(np.sign(first - second)[~is_near], expected[~is_near], rtol=0, atol=1e-10)
    assert is_near.all() == (l < 100)


@pytest.mark.parametrize("shape", ["perfect", "flipping", "trending", "zeros"])
def test_single_precision_on_the_hardest_samples(shape, monkeypatch):
    first, other, x = np.random.default_rng(0).random((3, 1000))
    y = {
        "perfect": [first, first],
        "flipping": [first, first * np.sign(np.sin(20 * x))],
        "trending": [x + first / 1000, x + other / 1000],
        "zeros": [np.maximum(first + x, 1), (first + other).round()],
    }[shape]
    rows = RankedSample(np.array(y), x[None])
    arguments = rows.responses, (2048, 2048), rows.covariates[0], (4, 60)
    found = by_slabs(*arguments)
    monkeypatch.setattr(slab_sums, "_FEWEST_TERMS_TO_SPLIT", 10**6)
    assert_allclose(found, by_slabs(*arguments), rtol=0, atol=3e-9)


@pytest.mark.parametrize(("n", "decimals"), [(200, None), (300, 1), (2500, None)])
def test_tau_is_the_same_with_rho_and_without(n, decimals):
    y, x = sample(n, decimals=decimals)
    fit = cc.fit(y, x)._model.fits[0]
    points = Points(V[None], V[None])
    both = cc.fit(y, x)._model.fits[0].bands(points, [(0, 1)], 0.9, True)
    alone = fit.for_tau.bands(points, [(0, 1)], 0.9, True)
    assert set(alone) == {name for name in both if name.startswith("tau")}
    for name, values in (fit.bands(points, [(0, 1)], 0.9, True) | alone).items():
        assert_array_equal(values, both[name])


@pytest.mark.parametrize("decimals", [None, 1])
@pytest.mark.parametrize("n", [5, few_rows.MOST_ROWS])
@pytest.mark.parametrize(("g", "m"), [(2, 1), (7, 18), (few_rows.MOST_DEGREE,) * 2])
def test_stage_one_from_powers_of_the_odds(n, g, m, decimals):
    rows = ranked(n, decimals=decimals)
    response, covariate = rows.responses[0], rows.covariates[0]
    mass = margin_masses(*response.counts, *covariate.counts, g, m)
    assert_allclose(mass, shares(response, g).T @ shares(covariate, m) / n, rtol=0, atol=1e-14)
    a = np.arange(g)[:, None]
    below = shares(response, g) @ stats.beta.cdf(response.uniform(), a + 1, g - a)
    expected = (below * densities(covariate, m, covariate.uniform())).mean(axis=0)
    columns = map(few_rows.column, (response, covariate))
    found = few_rows._at_rows(mass, *columns, few_rows.binomials())
    assert_allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("n", [499, 500, 501])
def test_stage_one_from_half_of_the_basis(n):
    rows = ranked(n)
    response, covariate = rows.responses[0], rows.covariates[0]
    margin = MarginAtRows(response, [covariate])
    a = np.arange(70)[:, None]
    weights = densities(covariate, 9, covariate.uniform())
    below = shares(response, 70) @ stats.beta.cdf(response.uniform(), a + 1, 70 - a)
    assert_allclose(margin.adjusted(70, 9), (below * weights).mean(axis=0), rtol=0, atol=1e-10)
    density = (densities(response, 70, response.uniform()) * weights).mean(axis=0)
    assert_allclose(margin.density(70, 9), density, rtol=1e-7)


def test_small_and_large_draws_in_any_order():
    rows = ranked(40)
    v = np.array([0.03, 0.5, 0.8])
    draws = [
        Draw(l, (m,), Unadjusted.fit(rows))
        for l, m in [((3, 9), 2), ((90, 4), 30), ((64, 5), 7), ((2, 2), 1)]
    ]
    assert list(small_sample.series_of_draws(draws, 0)) == [draws[0], *draws[2:]]
    curves = KnownSeries(0)
    for chosen in draws[:1], draws[::-1], [draws[2], draws[0], draws[2]]:
        found = chebyshev.evaluate_each(curves.of_draws(chosen, [(0, 1)]), v)[:, :, 0]
        expected = [written_out(rows, l, m, [v]) for l, m, _ in chosen]
        assert_allclose(found.swapaxes(0, 1), expected, atol=1e-8)


def test_threads_that_share_a_fit_get_each_draws_own_curve(monkeypatch):
    rows = ranked(40)
    first, second = ([Draw((90, 70), (m,), Unadjusted.fit(rows))] for m in (3, 9))
    expected = KnownSeries(0).of_draws(second, [(0, 1)])
    curves = KnownSeries(0)
    both_computing = threading.Barrier(2, timeout=60)

    def together(*arguments):
        both_computing.wait()
        return pair_series(*arguments)

    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(draw_values, "pair_series", together)
        list(pool.map(curves.of_draws, [first] * 2, [[(0, 1)]] * 2))
    assert_array_equal(curves.of_draws(second, [(0, 1)]), expected)


def test_a_default_draw_does_not_depend_on_which_others_are_asked_for():
    rows = ranked(1000)
    draws = [Draw((2048, 2048), (m,), Unadjusted.fit(rows)) for m in (6, 20)]
    both, alone = (KnownSeries(0, [6, 20]).of_draws(some, [(0, 1)]) for some in (draws, draws[1:]))
    assert_array_equal(both[:, 1:], alone)


@pytest.mark.parametrize("decimals", [None, 0])
@pytest.mark.parametrize("m", [(90, 7), (2, 70), (1, 1), (12, 11, 3)])
def test_a_surface_is_right_and_ignores_its_neighbours(m, decimals, monkeypatch):
    rows = ranked(300, len(m), decimals)
    l = (25, 14)
    places = np.linspace(0.15, 0.85, 9)
    v = np.array(
        [np.repeat(places, 3)] * (len(m) - 1) + [(places[:, None] + [-0.1, 0, 0.1]).ravel()]
    )

    def at(points):
        return surface.surface(rows.responses, l, rows.covariates, m, points)

    together = at(v)
    assert_allclose(together, written_out(rows, l, m, v), atol=1e-8)
    assert_array_equal(at(v[:, [4, 26]]), together[:, [4, 26]])
    monkeypatch.setattr(surface, "_VALUES_PER_BATCH", 1)
    assert_array_equal(at(v[:, :7]), together[:, :7])


@pytest.mark.parametrize("most_pairs", [10**6, 100])
@pytest.mark.parametrize("decimals", [None, 0])
def test_a_focused_likelihood_is_the_whole_one(decimals, most_pairs, monkeypatch):
    monkeypatch.setattr(likelihood, "_MOST_PAIRS", most_pairs)
    rows = ranked(250, decimals=decimals)
    columns = [*rows.responses, *rows.covariates]
    focused = likelihood.InSampleLikelihood(columns[:2], columns[2])
    focused.focus((70, 60, 50))
    for degrees in (70, 60, 50), (95, 61, 400), (69, 80, 80), (2, 1, 3):
        factors = [
            densities(one, k, one.uniform()) for one, k in zip(columns, degrees, strict=True)
        ]
        expected = np.log(np.prod(factors, axis=0).mean(axis=0)).sum()
        assert focused(degrees) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("decimals", [None, 1])
def test_a_margins_density(decimals):
    rows = ranked(120, decimals=decimals)
    (covariate,) = rows.covariates
    response = rows.responses[0]
    product = densities(response, 70, response.uniform())
    product *= densities(covariate, 9, covariate.uniform())
    assert_allclose(
        MarginAtRows(response, [covariate]).density(70, 9), product.mean(axis=0), atol=1e-8
    )
