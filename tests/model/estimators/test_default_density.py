"""The default's pdf, hfunc and hinv, which come from smoother ECBCs than its cdf."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import dask_ccop as cc
from dask_ccop.numerics.families import get_family

CLAYTON = get_family("clayton")
U = np.random.default_rng(0).random((20, 2))


def clayton_rows(rng, theta):
    u, p = rng.random((2, theta.size))
    return np.column_stack([u, CLAYTON.conditional_quantile(u, p, theta)])


def sample(n=300):
    rng = np.random.default_rng(1)
    x = rng.random(n)
    return clayton_rows(rng, 1 + 3 * x), x


def distance(model):
    theta = np.full(4000, 2.5)
    u = clayton_rows(np.random.default_rng(2), theta)
    return np.mean(CLAYTON.log_density(*u.T, theta) - np.log(model.pdf(u, v=0.5)))


def test_the_density_is_near_the_truth():
    assert 0 < distance(cc.fit(*sample())) < 0.13  # independence is 0.53 away


def test_repeated_rows_do_not_make_it_rough():
    y, x = sample()
    with pytest.warns(cc.DataWarning, match="exact copies"):
        model = cc.fit(y.repeat(3, axis=0), x.repeat(3), margins="none", time=False)
    assert distance(model) < 0.15


@pytest.mark.parametrize("given", [0, 1])
def test_pdf_hfunc_and_hinv_belong_to_one_copula(given):
    model = cc.fit(*sample())
    step = 1e-6 * np.eye(2)[1 - given]
    above, below = (model.hfunc(U + side, given=given, v=0.3) for side in (step, -step))
    assert_allclose((above - below) / 2e-6, model.pdf(U, v=0.3), rtol=1e-5)
    solved = U.copy()
    solved[:, 1 - given] = model.hinv(U, given=given, v=0.3)
    assert_allclose(model.hfunc(solved, given=given, v=0.3), U[:, 1 - given], atol=1e-10)


def test_it_survives_reordering_and_pickling_and_mirrors_with_a_response():
    y, x = sample()
    model = cc.fit(y, x)
    unused = pickle.dumps(model)
    density = model.pdf(U, v=0.3)
    assert_array_equal(pickle.loads(unused).pdf(U, v=0.3), density)
    assert_array_equal(cc.fit(y[::-1], x[::-1]).pdf(U, v=0.3), density)
    assert_allclose(cc.fit(y * [1, -1], x).pdf([0, 1] + U * [1, -1], v=0.3), density, rtol=1e-6)


def test_neighbours_in_time_do_not_vouch_for_each_other():
    """Two independent series that wander, along time: their copula is independence."""
    y = signal.lfilter([1], [1, -0.9], np.random.default_rng(3).normal(size=(1500, 2)), axis=0)
    x = np.arange(1500.0)
    u = np.random.default_rng(4).random((2000, 2))
    model = cc.fit(y, x, time=True, margins="none")
    assert -np.mean([np.log(model.pdf(u, v=v)) for v in (0.2, 0.5, 0.8)]) < 0.02
