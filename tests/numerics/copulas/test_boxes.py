"""Mean densities over boxes, and quantiles given them, against Clayton's closed form."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.copulas.boxes import Boxes, last_given_boxes, mean_densities


class Clayton(Copula):
    """C = (sum u^-theta - d + 1)^(-1 / theta), whose theta is v."""

    def __init__(self, d, has_exact_cdf):
        self.d, self.has_exact_cdf = d, has_exact_cdf

    def derivative(self, u, v, along=()):
        assert self.has_exact_cdf or len(along) == self.d
        theta, u = v[0], np.maximum(u, 1e-30)
        out = ((u ** -theta[:, None]).sum(axis=1) - self.d + 1) ** (-1 / theta - len(along))
        for k, j in enumerate(along):
            out = out * (1 + k * theta) * u[:, j] ** (-theta - 1)
        return out

    def sample(self, size, v, rng):
        frailty = rng.gamma(1 / v[0], size=size)[:, None]
        return (1 + rng.exponential(size=(size, self.d)) / frailty) ** (-1 / v[0][:, None])


def dry_days(d, rows=40):
    """Ranks below 0.6 are tied, and theta runs from 1 to 3, which is a tau of 0.6."""
    v = np.linspace(1, 3, rows)[None]
    u = Clayton(d, True).sample(rows, v, np.random.default_rng(d))
    return Boxes(np.where(u < 0.6, 0, u), np.maximum(u, 0.6), v)


def true_mass(boxes, last=None):
    """Every interval starts at 0, so only one corner counts."""
    u = boxes.high if last is None else np.column_stack([boxes.high, last])
    copula = Clayton(u.shape[1], True)
    each = zip(u, boxes.v[0], boxes.low, strict=True)
    return np.ravel(
        [copula.derivative(one[None], np.array([[v]]), np.flatnonzero(low)) for one, v, low in each]
    )


CASES = [(2, True, 1e-9), (4, True, 1e-9), (3, False, 0.02), (4, False, 0.03), (8, True, 0.06)]


@pytest.mark.parametrize(("d", "has_exact_cdf", "tolerance"), CASES)
def test_mean_densities(d, has_exact_cdf, tolerance):
    boxes = dry_days(d)
    expected = true_mass(boxes) / 0.6 ** (boxes.low == 0).sum(axis=1)
    found = mean_densities(Clayton(d, has_exact_cdf), boxes)
    assert np.abs(np.log(found / expected)).mean() < tolerance


@pytest.mark.parametrize(("d", "has_exact_cdf", "tolerance"), CASES)
def test_quantiles_given_boxes(d, has_exact_cdf, tolerance):
    boxes, chances = dry_days(d - 1), np.array([0.05, 0.5, 0.95])
    ranks = last_given_boxes(Clayton(d, has_exact_cdf), boxes, chances)
    reached = np.column_stack([true_mass(boxes, last) / true_mass(boxes) for last in ranks.T])
    assert np.abs(reached - chances).mean() < tolerance / 4


@pytest.mark.parametrize("has_exact_cdf", [True, False])
def test_the_chances_of_all_boxes_add_up_to_1(has_exact_cdf):
    cells = np.array(list(itertools.product(range(3), repeat=3)))
    cuts = np.array([0, 0.5, 0.8, 1])
    low, high = cuts[cells], cuts[cells + 1]
    means = mean_densities(Clayton(3, has_exact_cdf), Boxes(low, high, np.array([[2.0]])))
    assert_allclose(means @ (high - low).prod(axis=1), 1, atol=1e-9 if has_exact_cdf else 0.02)


def test_a_box_whose_mass_is_lost_in_rounding_is_integrated():
    low, high, v = np.array([[0.001, 0.998]]), np.array([[0.002, 0.999]]), np.array([[6.0]])
    # There the density is (1 + theta) u1^theta, very nearly.
    expected = (0.002**7 - 0.001**7) / 0.001
    assert_allclose(mean_densities(Clayton(2, True), Boxes(low, high, v)), expected, rtol=0.03)
