"""Frank's theta and Student's quantiles, against quadrature and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from dask_ccop.numerics.families import get_family


def franks_tau(theta):
    """By quadrature, with the formula's other terms taken into the integral."""
    return 4 * integrate.quad(lambda s: s / 2 / np.tanh(s / 2) - 1, 0, theta)[0] / theta**2


@pytest.mark.parametrize("sign", [1, -1])
def test_franks_theta_is_found_from_its_tau(sign):
    theta = np.geomspace(0.01, 300, 40)
    tau = np.array(list(map(franks_tau, theta)))
    assert_allclose(get_family("frank").theta(sign * tau), sign * theta, rtol=1e-8)


def test_franks_theta_does_not_depend_on_its_neighbours():
    frank, tau = get_family("frank"), np.tile(np.linspace(0.99, -0.99, 7), 2)
    assert_array_equal(frank.theta(tau), [frank.theta(one) for one in tau])


@pytest.mark.parametrize("shape", [(), (0,), (50,), (5, 3, 4)])
def test_students_quantiles_of_repeated_values_keep_their_places(shape):
    u = np.random.default_rng(0).integers(1, 10, shape) / 10
    found = get_family("t", df=7).quantile(u)
    assert found.shape == shape
    assert_allclose(found, stats.t.ppf(u, 7), atol=1e-12)
