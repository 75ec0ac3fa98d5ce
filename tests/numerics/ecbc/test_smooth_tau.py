"""The smooth ECBC's tau, against a sum over all pairs of rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dask_ccop.numerics.ecbc.density.smooth_ecbc import SmoothEcbc
from dask_ccop.numerics.ranks.ranks import rank


def shares(ranks, degree):
    """Of each row's interval in each strip."""
    low, high = (end[:, None] * degree / ranks.n for end in ranks.ends())
    strips = np.arange(degree)
    return np.maximum(np.minimum(high, strips + 1) - np.maximum(low, strips), 0) / (high - low)


def mean_signs(ranks, l):
    """Between each two rows. Beta(a + 1, l - a) is the order statistic a + 1 of l uniforms."""
    a, b = np.ogrid[:l, :l]
    # The first is the larger if more than b of the lowest a + b + 1 of all 2 l are the second's.
    larger = stats.hypergeom.sf(b, 2 * l, l, a + b + 1)
    return shares(ranks, l) @ (2 * larger - 1) @ shares(ranks, l).T


@pytest.mark.parametrize("m", [(1,), (3,), (20,), (2, 3), (1, 8)])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_tau_is_the_weighted_mean_concordance_of_the_rows(m, is_weighted):
    rng = np.random.default_rng(0)
    n, l = 101, 16
    x, noise = rng.random((len(m), n)), rng.normal(size=(2, n))
    sampling = rng.uniform(0.5, 2, n) if is_weighted else np.ones(n)
    given = sampling / sampling.mean() if is_weighted else None
    y = np.maximum(noise[0], 0), (noise[1] + 2 * x[-1] * noise[0]).round(1)
    pair, covariates = ([rank(one, given) for one in columns] for columns in (y, x))
    v = rng.random((len(m), 10))
    weights = sampling[:, None]
    for ranks, degree, places in zip(covariates, m, v, strict=True):
        strips = np.arange(degree)[:, None]
        densities = stats.beta.pdf(places, strips + 1, degree - strips)
        weights = weights * (shares(ranks, degree) @ densities)
    weights /= weights.sum(axis=0)
    concordance = mean_signs(pair[0], l) * mean_signs(pair[1], l)
    expected = (weights * (concordance @ weights)).sum(axis=0)
    assert_allclose(SmoothEcbc(pair, covariates, l, m).tau(v), expected, atol=1e-12)
