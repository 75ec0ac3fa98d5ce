"""The equations of docs/method.md, written out as they stand there, against the package.

The samples are so small that the package's coarse ranks are the ranks themselves.
"""

import itertools

import numpy as np
import pytest
from helpers import sample
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import dask_ccop as cc
from dask_ccop.numerics.ecbc.density.smooth_ecbc import SmoothEcbc
from dask_ccop.numerics.inference import permutation
from dask_ccop.numerics.inference.discrepancy import Discrepancy
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.sample import RankedSample

V = np.array([0.1, 0.45, 0.8])
BINS = 120
BIN_CENTRES = (np.arange(BINS) + 0.5) / BINS
RUNGS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 24, 30, 40, 60, 90, 120)


def close(actual, expected, atol=1e-8):
    assert_allclose(actual, expected, rtol=0, atol=atol)


def scaled(column):
    return stats.rankdata(column) / (len(column) + 1)


def centres(column):
    return (stats.rankdata(column) - 0.5) / len(column)


def shares(column, l):
    low = (stats.rankdata(column, "min")[:, None] - 1) / len(column)
    high = stats.rankdata(column, "max")[:, None] / len(column)
    return np.diff(np.clip((np.arange(l + 1) / l - low) / (high - low), 0, 1))


def betas(l):
    a = np.arange(l)[:, None]
    return stats.beta(a + 1, l - a)


def k(column, l, u):
    """(rows, points), like the two below."""
    return shares(column, l) @ betas(l).pdf(u)


def big_k(column, l, u):
    return shares(column, l) @ betas(l).cdf(u)


def w(x, m, v):
    return k(x, m, v) / len(x)


def signs(y):
    return [np.sign(column[:, None] - column) for column in y.T]


def phi(r, u):
    return np.sqrt(2 * r + 1) * special.eval_sh_legendre(r, u)


def ladder(n):
    return np.array([m for m in RUNGS if m <= min(12 * n**0.4, n / 2)])


def bin_means(x, z):
    return BINS / len(x) * shares(x, BINS).T @ z


def smoother(m):
    return betas(m).pdf(BIN_CENTRES).T @ shares(np.arange(BINS), m).T / BINS


def neighbours(x):
    return w(x, round(0.72 * len(x) ** 0.4), centres(x)).T


def tau_scores(y, x):
    omega, (first, second) = neighbours(x), signs(y)
    c = (omega * first * second).sum(axis=1)
    return 2 * c - omega @ c


def rho_scores(y, x):
    omega, (first, second) = neighbours(x), signs(y)
    a1, a2 = ((omega * sigma).sum(axis=1) for sigma in (first, second))
    return 3 * (a1 * a2 - (omega * (first * a2 + second * a1)).sum(axis=1) - 2 * omega @ (a1 * a2))


def steady_scores(y, x):
    n = len(x)
    t = tau_scores(y, x)
    theta = np.clip(neighbours(x) @ t, -0.95, 0.95)
    fisher = np.arctanh(theta) + (t - theta) / (1 - theta**2)
    e = np.column_stack([phi(r, scaled(column)) for column in y.T for r in (1, 2)])
    e -= e.mean(axis=0)
    p = np.column_stack([phi(r, scaled(x)) for r in range(5)])
    sigma, delta = e.T @ e / n, e.T @ p / n
    if (delta**2).sum() > 16 * sigma.trace() / n:
        return fisher
    return fisher - e @ np.linalg.solve(sigma, (e - p @ delta.T).T @ fisher / n)


def pilot(scores, x):
    n = len(x)
    zeta = bin_means(x, scores) - scores.mean()
    identity = np.eye(BINS)
    centring = identity - 1 / BINS
    curves, logs = [], []
    for place, length in enumerate([1.5, 0.6, 0.35, 0.2, 0.13, 0.08, 0.05, 0.03, 0.018]):
        omega = np.exp(-((BIN_CENTRES[:, None] - BIN_CENTRES) ** 2) / (2 * length**2))
        omega = centring @ omega @ centring
        sizes, vectors = np.linalg.eigh(omega / omega.diagonal().mean())
        omega = vectors[:, -64:] * sizes[-64:] @ vectors[:, -64:].T
        for beta in 0.2, 0.4, 0.8:
            psi = n * beta**2 / BINS * omega
            curves.append(psi @ np.linalg.solve(identity + psi, zeta))
            left = scores.var() - zeta @ curves[-1] / BINS
            logs.append(-np.linalg.slogdet(identity + psi)[1] / 2 - n / 2 * np.log(left) - place)
    return scores.mean() + special.softmax(logs) @ curves


def test_both_stages_row_by_row():
    y, x = sample(40)
    model = cc.fit(y, x, degrees=(9, 14, 5), margins=((7, 3), (11, 4)))
    u = [
        (w(x, m, scaled(x)) * big_k(column, g, scaled(column))).sum(axis=0)
        for column, (g, m) in zip(y.T, [(7, 3), (11, 4)], strict=True)
    ]
    close(model.pseudo_observations.T, u)

    nodes, quadrature = special.roots_sh_legendre(20)
    s1, s2 = (
        2 * (k(column, l, nodes) * quadrature) @ big_k(column, l, nodes).T - 1
        for column, l in zip(u, (9, 14), strict=True)
    )
    weights = w(x, 5, V)
    close(model.tau(v=V), (weights * (s1 * s2 @ weights)).sum(axis=0))
    close(model.rho(v=V), 3 * (weights * (s1 @ weights) * (s2 @ weights)).sum(axis=0))

    k1, k2 = big_k(u[0], 9, 0.3)[:, 0], big_k(u[1], 14, 0.6)[:, 0]
    at_v = weights[:, 1]
    close(model.cdf([at_v @ k1, at_v @ k2], v=V[1]), at_v @ (k1 * k2))


def test_the_fast_form():
    y, x = sample(40)
    l, m = 12, 5
    mu = [np.zeros(l), np.ones(l)]
    for r in range(l - 1):
        after = (2 * r + 1) * (2 * np.arange(l) + 1 - l) * mu[-1] - r * (l - r) * mu[-2]
        mu.append(after / ((r + 1) * (l + r + 1)))
    r = np.arange(l)
    f1, f2 = (shares(column, l) @ np.transpose(mu[1:]) * np.sqrt(2 * r + 1) for column in y.T)
    below = np.diag(1 / np.sqrt((2 * r + 1) * (2 * r + 3))[:-1], -1)
    gamma = below - below.T
    slabs = m / len(x) * np.einsum("ia,ir,is->ars", shares(x, m), f1, f2)
    matrix = np.tensordot(stats.binom.pmf(np.arange(m), m - 1, 0.3), slabs, 1)
    model = cc.fit(y, x, degrees=(l, l, m), margins="none")
    close(model.tau(v=0.3), np.trace(matrix.T @ gamma @ matrix @ gamma.T))
    close(model.rho(v=0.3), 3 * (gamma @ matrix[:, 0]) @ matrix @ (gamma @ matrix[0]))


@pytest.mark.parametrize("seed", range(3))
def test_tuned_chooses_stage_one_by_cross_validation(seed):
    y, x = sample(110, seed)

    def gcv(column, m):
        z = np.column_stack([phi(r, scaled(column)) / r for r in (1, 2, 3)])
        means, matrix = bin_means(x, z), smoother(m)
        between = ((means - matrix @ means) ** 2).sum() - (means**2).sum()
        return ((z**2).sum() / 110 + between / BINS) / (1 - matrix.trace() / 110) ** 2

    best = max(min(ladder(110), key=lambda m, own=column: gcv(own, m)) for column in y.T)
    chosen = cc.fit(y, x).draws.isel(draw=0)
    assert [chosen[name] for name in ("g1", "m1", "g2", "m2")] == [110, best, 110, best]


@pytest.mark.parametrize(("seed", "margins"), [(0, "adjust"), (1, "adjust"), (2, "none")])
def test_tuned_takes_the_mixture_nearest_to_the_pilot(seed, margins):
    """Without stage 1 the margins show a trend, which takes the other branch of step 3."""
    y, x = sample(110, seed)
    model = cc.fit(y + x[:, None], x, margins=margins)
    u = np.asarray(model.pseudo_observations)
    rungs = ladder(110)
    means = bin_means(x, tau_scores(u, x))
    target = np.tanh(pilot(steady_scores(u, x), x))
    gaps = np.column_stack([smoother(m) @ means - target for m in rungs])
    nearest = optimize.minimize(
        lambda pi: ((gaps @ pi) ** 2).sum(),
        np.full(rungs.size, 1 / rungs.size),
        jac=lambda pi: 2 * gaps.T @ gaps @ pi,
        method="SLSQP",
        bounds=[(0, 1)] * rungs.size,
        constraints={"type": "eq", "fun": lambda pi: pi.sum() - 1},
        options={"ftol": 1e-15, "maxiter": 1000},
    )
    weights = np.bincount(rungs.searchsorted(model.draws.m), model.draws.weight, rungs.size)
    close(weights, nearest.x, 1e-5)
    assert set(model.draws.l1.values) == {8 * 110}


def test_the_limit_for_very_strong_dependence():
    y, x = sample(110)
    y[:, 1] = y[:, 0] + y[:, 1] / 6.5
    model = cc.fit(y, x, margins="none", draws=1)
    m, l = model.draws.m.item(), model.draws.l1.item()
    plain = cc.fit(y, x, margins="none", degrees=(l, l, m))
    tau, rho = plain.tau(v=0.45).item(), plain.rho(v=0.45).item()
    delta = (abs(tau) / (1 - 1.1 / np.sqrt(l)) - 0.92) / 0.03
    assert 0 < delta < 1

    weights, (first, second) = w(x, m, 0.45)[:, 0], signs(y)
    q = weights @ weights
    tau_limit = weights @ (first * second) @ weights / (1 - q)
    (one, both), (_, other) = np.cov([first @ weights, second @ weights], aweights=weights)
    rho_limit = ((1 + q) * both / np.sqrt(one * other) - 3 * q * tau_limit) / (1 - 2 * q)
    # The package interpolates the limit, which is not a polynomial.
    close(model.tau(v=0.45), (1 - delta) * tau + delta * tau_limit, 1e-4)
    close(model.rho(v=0.45), (1 - delta) * rho + delta * rho_limit, 1e-4)


def test_the_held_out_density():
    y, x = sample(50)
    weights = w(x, 3, scaled(x)) * (1 - np.eye(50))
    k1, k2 = (k(column, 8, scaled(column)) for column in y.T)
    joint, first, second = ((weights * one).sum(axis=0) for one in (k1 * k2, k1, k2))
    smooth = SmoothEcbc([rank(column.copy()) for column in y.T], [rank(x)], 8, [3])
    points = np.column_stack([scaled(column) for column in y.T])
    actual = smooth.held_out_density(points, scaled(x)[None], np.arange(50)[None])
    close(actual, weights.sum(axis=0) * joint / (first * second), 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_rival_and_its_bandwidth(seed):
    y, x = sample(100, seed)
    first, second = signs(y)

    def window(rows, at, bandwidth):
        width = max(bandwidth, 1.05 * np.sort(abs(x[rows] - at))[7])
        weights = np.maximum(0, 1 - ((x - at) / width) ** 2) * rows
        return weights / weights.sum()

    def tau(weights):
        return weights @ (first * second) @ weights / (1 - weights @ weights)

    run_of_row = np.searchsorted(np.arange(15) * 100 // 15, x.argsort().argsort(), "right")
    runs = [run_of_row == number for number in range(1, 16)]

    def error(bandwidth):
        return sum(
            run.sum() * (tau(run / run.sum()) - tau(window(~run, x[run].mean(), bandwidth))) ** 2
            for run in runs
        )

    best = min(np.ptp(x) * np.geomspace(0.8 * 100**-0.4, 1, 10), key=error)
    model = cc.fit(y, x, method="kernel", margins="none")
    weights = window(np.ones(100, bool), 0.2, best)
    close(model.draws.bandwidth, best)
    close(model.tau(x=0.2), tau(weights))
    close(model.rho(x=0.2), 3 * weights @ ((first @ weights) * (second @ weights)))


class PageBand:
    def __init__(self, measure):
        y, self.x = sample(110)
        self.model = cc.fit(y, self.x)
        self.u = np.asarray(self.model.pseudo_observations)
        self.measure = measure
        draws = self.model.draws
        self.m = max(round(float(draws.weight @ draws.m)), 2, round(0.5 * 110**0.4))
        omega = neighbours(self.x)
        t = (tau_scores if measure == "tau" else rho_scores)(self.u, self.x)
        self.squared_influence = omega @ ((t - omega @ t) / (1 - (omega @ t) ** 2)) ** 2

    def weights(self, v):
        return 2 * w(self.x, 2 * self.m, v) - w(self.x, self.m, v)

    def fit(self, m):
        return cc.fit(self.u, self.x, margins="none", degrees=(880, 880, m))

    def z(self, m):
        q = np.minimum((w(self.x, m, V) ** 2).sum(axis=0), 1 / 4)
        tau = self.fit(m).tau(v=V).values / (1 - q)
        rho = (self.fit(m).rho(v=V).values - 3 * q * (1 - q) * tau) / ((1 - q) * (1 - 2 * q))
        return np.arctanh(tau if self.measure == "tau" else rho)

    def variance(self):
        squares = self.weights(V) ** 2
        return (1 + 4 * squares.sum(axis=0)) * (self.squared_influence @ squares)

    def reported(self, **options):
        """The package's centre and half width, on the Fisher scale."""
        band = self.model.band(self.measure, v=V, level=0.9, **options)
        lower, upper = np.arctanh([band.lower, band.upper])
        return (lower + upper) / 2, (upper - lower) / 2


@pytest.mark.parametrize("measure", ["tau", "rho"])
def test_the_pointwise_band(measure):
    band = PageBand(measure)
    centre, reach = band.reported()
    close(centre, 2 * band.z(2 * band.m) - band.z(band.m))
    close(reach, stats.norm.ppf(0.95) * np.sqrt(band.variance()), 1e-6)


@pytest.mark.parametrize("measure", ["tau", "rho"])
def test_the_simultaneous_band(measure):
    band = PageBand(measure)
    variance = band.variance()
    if measure == "rho":
        before, after = (np.arctanh(band.fit(band.m).rho(v=V + step).values) for step in (0, 1e-6))
        variance += (
            3 * (band.weights(V) ** 2).sum(axis=0) * variance
            + 0.4 * (band.z(2 * band.m) - band.z(band.m)) ** 2
            + V * (1 - V) / 110 * ((after - before) / 1e-6) ** 2
        )
    multiples = band.reported(simultaneous=True)[1] / np.sqrt(variance)
    close(multiples, multiples[0], 1e-4)

    loadings = band.weights(np.linspace(0, 1, 201)) * np.sqrt(band.squared_influence)[:, None]
    noise = np.random.default_rng(0).normal(size=(20_000, 110))
    largest = abs(noise @ loadings / np.linalg.norm(loadings, axis=0)).max(axis=1)
    # The package's 2,000 curves leave a standard error of about 0.03.
    close(multiples[0], np.quantile(largest, 0.9), 0.1)


def test_the_band_of_an_event():
    band = PageBand("tau")
    reported = band.model.band("lower_tail", q=0.25, v=V, level=0.9)
    first, second = (scaled(column) <= 0.25 for column in band.u.T)
    weights, xi = band.weights(V), stats.norm.ppf(0.95)
    hits, trials = first & second, first | second
    p = hits @ weights / (trials @ weights)
    size = (trials @ weights) ** 2 / (trials @ weights**2)
    reach = xi * np.sqrt(size * p * (1 - p) + xi**2 / 4)
    edges = (size * p + xi**2 / 2 + np.array([-reach, reach])) / (size + xi**2)
    close([reported.lower, reported.upper], 2 * edges / (1 + edges))


def test_the_inflation_under_serial_dependence():
    y, x = cc.Simulation(n=400, family="gaussian", tau=0.4, autocorrelation=0.7).sample()
    rows = RankedSample(y.to_numpy().T, x.to_numpy().T, np.arange(400.0))
    z, v = scaled(rows.y[0]), scaled(rows.x[0])
    left, terms = rows.serial._residuals(z)
    lag = abs(rows.time[:, None] - rows.time)
    taper = np.clip(2 - lag / rows.serial.reach, 0, 1)
    sets = np.array([phi(r, v) - phi(r, v).mean() for r in range(1, 5)])
    in_window = np.trace(sets @ taper @ sets.T) / (sets**2).sum()
    kept = 1 - terms * in_window / 400
    kappa = np.trace(sets * left @ taper @ (sets * left).T) / (kept * ((sets * left) ** 2).sum())
    assert kappa > 2
    close(rows.trend_inflations(z), [kappa])
    close(rows.serial.inflation(z, sets), [kappa, 400 / in_window * kept])


def influences(y):
    """D_i(u), as (rows, the 25 points u)."""
    knots = (np.arange(16) + 0.5) / 16

    def value_and_slope(column, u):
        at = centres(column)
        value, after = (np.interp(at + h, knots, betas(16).cdf(u)[:, 0]) for h in (0, 1e-3))
        return value, (after - value) / 1e-3

    first, second = signs(y)
    columns = []
    for u1, u2 in itertools.product([0.1, 0.3, 0.5, 0.7, 0.9], repeat=2):
        (e1, slope1), (e2, slope2) = value_and_slope(y[:, 0], u1), value_and_slope(y[:, 1], u2)
        columns.append(e1 * e2 - (first @ (slope1 * e2) + second @ (e1 * slope2)) / (2 * len(y)))
    return np.transpose(columns) - np.mean(columns, axis=1)


@pytest.mark.parametrize("name", ["cramer-von-mises", "anderson-darling", "kolmogorov-smirnov"])
def test_the_distances_of_the_test(name):
    y, x = sample(128)
    d = influences(y)
    expected = []
    for m in 2, 6, 24:
        count = min(2 * m, 12)
        terms = 128 / count * (w(x, m, (np.arange(count) + 0.5) / count).T @ d) ** 2
        if name == "anderson-darling":
            terms /= (d**2).mean(axis=0)
        expected.append(terms.max() if name == "kolmogorov-smirnov" else terms.sum())
    distances = Discrepancy([rank(column.copy()) for column in y.T], [[rank(x)]], name)
    assert_allclose(distances.observed(), expected, rtol=1e-4 if "darling" in name else 1e-9)


def test_the_statistic_and_its_pvalue():
    y, x = sample(128)
    rows = RankedSample(y.T, x[None])
    m = 2 * cc.fit(y, x).draws.m1.values[0] - 1
    finer = cc.fit(y, x, degrees=(2, 2, 2), margins=[(128, m)] * 2).pseudo_observations
    responses = [rank(column.copy()) for column in np.asarray(finer)[rows.order].T]
    distances = Discrepancy(responses, [rows.covariates], "cramer-von-mises")
    resamples = permutation.resampled_batch(distances, seed=0, batch=0, count=49)
    roots = np.cbrt([distances.observed(), *resamples])
    t = ((roots - roots.mean(axis=0)) / roots.std(axis=0)).max(axis=1)
    result = cc.simplifying_test(y, x, resamples=49)
    close([result.statistic, result.pvalue], [t[0], (1 + (t[1:] >= t[0]).sum()) / 50])
