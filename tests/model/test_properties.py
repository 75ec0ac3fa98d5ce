"""What must hold for any data and any degrees."""

import numpy as np
import pytest
from helpers import sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dask_ccop as cc

# Most of these degrees do not suit the rows.
pytestmark = pytest.mark.filterwarnings("ignore:Left in the margins")

V = [0, 0.2, 0.5, 1]
U = np.linspace(0, 1, 11)
SQUARE = np.stack(np.meshgrid(U, U, indexing="ij"), axis=-1)

seeded = settings(max_examples=30, derandomize=True, deadline=None, database=None)
degree = st.integers(1, 60)
data = st.builds(
    sample, st.integers(12, 90), st.integers(0, 10**6), decimals=st.sampled_from([None, 1, 0])
)
ecbc = st.one_of(
    st.fixed_dictionaries(
        {
            "degrees": st.tuples(degree, degree, degree),
            "margins": st.tuples(*[st.tuples(degree, degree)] * 2),
        }
    ),
    st.fixed_dictionaries(
        {
            "degrees": st.sampled_from(["tuned", "prior", "posterior"]),
            "draws": st.just(4),
            "margins": st.sampled_from(["adjust", "none"]),
        }
    ),
)


def curves(y, x, options):
    model = cc.fit(y, x, **options)
    return np.array([model.tau(v=V), model.rho(v=V)])


@seeded
@given(data, ecbc, st.sampled_from(V))
def test_is_a_copula(data, options, v):
    table = cc.fit(*data, **options).cdf(SQUARE, v=v)
    assert_allclose(
        [table[-1], table[:, -1], table[0], table[:, 0]], [U, U, 0 * U, 0 * U], atol=1e-10
    )
    assert np.diff(np.diff(table, axis=0), axis=1).min() > -1e-12


@seeded
@given(
    data,
    ecbc
    | st.sampled_from([{"method": "kernel"}, {"method": "local-likelihood", "family": "frank"}]),
)
def test_row_order_is_irrelevant(data, options):
    y, x = data
    order = np.random.default_rng(0).permutation(len(x))
    assert_array_equal(curves(y, x, options), curves(y[order], x[order], options))


@seeded
@given(data, ecbc)
def test_increasing_transforms_are_irrelevant(data, options):
    y, x = data
    assert_array_equal(curves(y, x, options), curves(np.arcsinh(y) * [3, 5], np.exp(x), options))


@seeded
@given(data, ecbc | st.just({"method": "kernel"}))
def test_negating_a_response_flips_the_sign(data, options):
    y, x = data
    assert_allclose(curves(y * [1, -1], x, options), -curves(y, x, options), atol=1e-6)


@pytest.mark.parametrize("degrees", ["tuned", "prior", "posterior", (300, 300, 300)])
@pytest.mark.parametrize("shape", ["equal", "opposite", "equal to x", "binary"])
def test_finite_on_perfect_dependence_and_at_the_edges(degrees, shape):
    a, x = np.random.default_rng(1).random((2, 40))
    y = {"equal": (a, a), "opposite": (a, -a), "equal to x": (x, x), "binary": (a > 0.5, a > 0.5)}
    draws = 3 if isinstance(degrees, str) else None
    model = cc.fit(np.transpose(y[shape]), x, degrees=degrees, draws=draws)
    band = model.band(v=V, simultaneous=True)
    assert np.abs([model.tau(v=V), model.rho(v=V), band.lower, band.upper]).max() <= 1
    for v in V:
        for method in model.cdf, model.pdf, model.hfunc, model.hinv:
            values = method(SQUARE[::5, ::5], v=v)
            assert np.isfinite(values).all()
            assert values.min() >= 0


@pytest.mark.parametrize("degrees", ["tuned", "prior"])
def test_samples_follow_the_cdf(degrees):
    model = cc.fit(*sample(100, decimals=1), degrees=degrees, draws=4)
    draws = model.sample(40_000, v=0.8, seed=1)
    assert_array_equal(draws, model.sample(40_000, v=0.8, seed=1))
    empirical = (draws <= SQUARE[:, :, None]).all(axis=-1).mean(axis=-1)
    assert_allclose(empirical, model.cdf(SQUARE, v=0.8), atol=0.008)


def test_samples_of_three_responses_have_the_fitted_tau_and_rho():
    model = cc.fit(*sample(150, d=3), degrees=(20, 30, 25, 4))
    draws = model.sample(40_000, v=0.7, seed=2)
    pair = {"pair": "y1 & y3"}
    assert stats.kendalltau(*draws.T[::2]).statistic == pytest.approx(
        float(model.tau(v=0.7).sel(pair)), abs=0.01
    )
    assert stats.spearmanr(*draws.T[::2]).statistic == pytest.approx(
        float(model.rho(v=0.7).sel(pair)), abs=0.012
    )


@pytest.mark.parametrize("given", [0, 1])
def test_hinv_inverts_hfunc(given):
    model = cc.fit(*sample(), degrees="prior", draws=5)
    u = np.random.default_rng(0).random((50, 2))
    solved = u.copy()
    solved[:, 1 - given] = model.hinv(u, given=given, v=0.3)
    assert_allclose(model.hfunc(solved, given=given, v=0.3), u[:, 1 - given], atol=1e-10)
