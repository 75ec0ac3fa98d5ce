"""The regression's formulas, against literal algebra, quadrature and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.regression import design as designs
from dask_ccop.numerics.regression import fitting, latent
from dask_ccop.numerics.regression.columns import Kind, column_of
from dask_ccop.numerics.regression.design import Design
from dask_ccop.numerics.regression.ridge import Ridge, Working
from dask_ccop.numerics.regression.screening import Residuals, Screen
from dask_ccop.numerics.regression.terms import Table, Term
from dask_ccop.numerics.regression.units import Units

KINDS = [Kind(), Kind(period=24), Kind(categories=5), Kind(categories=3)]
TERMS = [
    Term("line", (0,)),
    Term("curve", (0,)),
    Term("waves", (1,), 0),
    Term("step", (0,), 0.3),
    Term("product", (1, 3), 2),
    Term("values", (2,)),
    Term("values", (3,)),
]


def table_of(n, seed=0):
    rng = np.random.default_rng(seed)
    values = np.array([rng.random(n), 48 * rng.random(n), *rng.integers([[5], [3]], size=(2, n))])
    return Table(list(map(column_of, values, KINDS)), values), rng


def literal(table):
    dense = [table.functions(term) for term in TERMS[:-2]]
    indicators = [np.arange(k)[:, None] == table.values[j] for j, k in ((2, 5), (3, 3))]
    return np.vstack([np.ones(table.n), *dense, *indicators]).T


@pytest.mark.parametrize("in_runs", [False, True])
def test_the_designs_products_are_those_of_the_whole_matrix(in_runs, monkeypatch):
    if in_runs:
        monkeypatch.setattr(designs, "_MOST_KEPT", 0)
        monkeypatch.setattr(designs, "_RUN_SIZE", 500)
    table, rng = table_of(90)
    design, x = Design(table, TERMS), literal(table)
    z, w = rng.normal(size=(2, 90)), rng.random((2, 90))
    b = rng.normal(size=(2, design.size))
    grams, sums = design.normal_equations(z, w)
    assert_allclose(design.times(b), b @ x.T)
    assert_allclose(grams, [x.T * own @ x for own in w], atol=1e-10)
    assert_allclose(sums, w * z @ x)
    assert_allclose(design.variances(grams), [np.diag(x @ gram @ x.T) for gram in grams])


def test_a_row_is_judged_as_if_the_fit_had_left_it_out():
    table, rng = table_of(60)
    design, x = Design(table, TERMS), literal(table)
    working = Working(rng.normal(size=(1, 60)), 0.5 + rng.random((1, 60)))
    variances = 0.1 + rng.random(len(TERMS))
    posterior = Ridge(design, working).posterior(variances)
    at_rows = design.times(posterior.coefficients), design.variances(posterior.covariances)
    (location,), (variance,) = fitting._left_out(*at_rows, working)
    (z,), (w,) = working
    prior = np.diag(np.append(0, w.mean() / variances[design.term_of]))
    for row in range(0, 60, 7):
        rest = np.arange(60) != row
        covariance = np.linalg.inv(x[rest].T * w[rest] @ x[rest] + prior)
        assert_allclose(location[row], x[row] @ covariance @ x[rest].T @ (w * z)[rest])
        assert_allclose(variance[row], x[row] @ covariance @ x[row])


def test_the_tuned_variance_has_the_greatest_evidence():
    table, rng = table_of(200)
    term = Term("waves", (1,), 1)
    x = table.functions(term).T
    z = x @ rng.normal(0, 0.3, x.shape[1]) + rng.normal(size=200)
    ridge = Ridge(Design(table, [term]), Working(z[None], np.ones((1, 200))))
    tuned = np.ones(1)
    for _ in range(5):
        tuned = ridge.tuned(tuned, np.ones((1, 1)))

    def loss(variance):
        covariance = np.eye(200) + variance * x @ x.T + 1e4  # the constant is hardly shrunk
        return -stats.multivariate_normal.logpdf(z, cov=covariance)

    assert_allclose(tuned, optimize.minimize_scalar(loss, bounds=(1e-3, 1)).x, rtol=0.01)


@pytest.mark.parametrize(("a", "b"), [(-np.inf, 0.3), (-0.5, 1.2), (2.0, np.inf), (-3.0, -2.5)])
def test_an_intervals_moments_and_quantiles_are_the_truncated_normals(a, b):
    cut = stats.truncnorm(a, b)
    found = np.ravel(latent._of_intervals(np.array([a]), np.array([b])))
    assert_allclose(found, [cut.mean(), 1 - cut.var(), cut.expect(abs)], rtol=1e-6)
    shares = np.array([0.01, 0.5, 0.9])
    assert_allclose(latent.placed(np.full(3, a), np.full(3, b), shares), cut.ppf(shares))


def test_h_inverts_the_mean_of_the_rows_distributions():
    rng = np.random.default_rng(0)
    location, spread = 3.0 * (rng.random(2000) < 0.3), 0.5 + rng.random(2000)
    h = latent.Transformation.of(location, spread, latent.normal_errors(2000, rng))
    reached = special.ndtr((h.middles[::100, None] - location) / spread).mean(axis=1)
    assert_allclose(reached, (np.arange(0, 2000, 100) + 0.5) / 2000, atol=0.006)


@pytest.mark.parametrize(
    ("effect", "shape", "columns"),
    [
        (lambda x: 1.0 * (x[0] > 0.37), "step", (0,)),
        (lambda x: np.sin(2 * np.pi * x[1] / 24), "waves", (1,)),
        (lambda x: 1.0 * (x[2] == 3), "values", (2,)),
        (lambda x: 4 * (x[0] - 0.5) * (x[3] - 1), "product", (0, 3)),
    ],
)
def test_screening_asks_for_the_term_that_is_missing(effect, shape, columns):
    table, rng = table_of(3000)
    noise = rng.normal(size=(1, 3000))

    def asked(scores):
        residuals = Residuals(scores - scores.mean(), np.ones((1, 3000)), lambda _: np.ones(1))
        return Screen(table).candidates(residuals, {})

    best = asked(noise + effect(table.values))[0].term
    assert (best.shape, best.columns) == (shape, columns)
    assert shape != "step" or abs(best.detail - 0.37) < 0.01
    assert not asked(noise)


def units_of(distribution, n=4000):
    rng = np.random.default_rng(1)
    h = latent.Transformation.of(np.zeros(n), np.ones(n), latent.normal_errors(n, rng))
    y = distribution.rvs(n, random_state=rng).astype(float)
    return Units(y, h), y


@pytest.mark.parametrize("distribution", [stats.norm(5, 2), stats.lognorm(0.7)])
def test_a_long_tail_goes_on_beyond_the_data(distribution):
    units, y = units_of(distribution)
    h = np.array([0.0, 2.0, 3.0, 4.5])
    values = units.value(h)
    assert values[-1] > y.max()
    assert_allclose(values, distribution.ppf(special.ndtr(h)), rtol=0.15)
    assert_allclose(units.transformed(values), h, atol=1e-6)


@pytest.mark.parametrize("distribution", [stats.uniform(3, 2), stats.poisson(2), stats.beta(2, 2)])
def test_a_bounded_or_whole_response_stays_so(distribution):
    units, y = units_of(distribution)
    values = units.value(np.linspace(-8, 8, 200))
    low, high = distribution.support()
    assert low <= values.min() <= values.max() <= high
    assert (np.diff(values) >= 0).all()
    assert np.isin(values, y).all() or rank(y).is_untied()
