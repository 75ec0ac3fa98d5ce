"""The test's resamples, against NumPy's permutations and against sums taken row by row."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from dask_ccop.numerics.inference.discrepancy import STATISTICS, Discrepancy, influence
from dask_ccop.numerics.inference.shuffles import shuffles
from dask_ccop.numerics.inference.sign_flips import GroupFlips
from dask_ccop.numerics.ranks.ranks import rank

LEVELS = slice(0, 96), slice(96, 240)


@pytest.mark.parametrize("n", [1, 2, 3, 64, 65, 1000, 70_000])
def test_shuffles_follow_numpys_permutations(n):
    labels = np.arange(n, dtype=np.uint32)
    rng = np.random.default_rng(n)
    for shuffled in itertools.islice(shuffles(labels, np.random.default_rng(n)), 12):
        assert_array_equal(shuffled[rng.permutation(n)], labels)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_resample_is_the_statistic_of_permuted_responses(statistic):
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(3, 240)), rng.random((2, 240)).round(1)
    covariates = [[rank(column[own]) for column in x] for own in LEVELS]

    def discrepancy(order):
        return Discrepancy([rank(column[order]) for column in y], covariates, statistic)

    found = discrepancy(np.arange(240)).resampled(np.random.default_rng(1), 9)
    rng = np.random.default_rng(1)
    assert_allclose(found, [discrepancy(rng.permutation(240)).observed() for _ in range(9)], 1e-10)


def cramer_von_mises(values, x, m):
    """For one level whose untied rows fill the strips evenly."""
    count = min(2 * m, 12)
    strip = x.argsort().argsort() * m // x.size
    weights = stats.beta.pdf((np.arange(count)[:, None] + 0.5) / count, strip + 1, m - strip)
    return np.sum((weights @ values) ** 2) / (x.size * count)


def test_flipped_influences_lose_the_pattern_of_each_levels_cycles():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 240)), rng.random(240)
    pair = [rank(column) for column in y]
    cycles = [[rng.integers(4, size=96), rng.integers(3, size=96)], [rng.integers(5, size=144)]]
    group, table = influence(pair)
    values = table[group]
    for own, bins_of_cycles in zip(LEVELS, cycles, strict=True):
        for bins in bins_of_cycles:
            means = np.array([values[own][bins == one].mean(axis=0) for one in bins])
            values[own] -= means - values[own].mean(axis=0)
    flips = GroupFlips(np.arange(240) // 4, None)
    values *= flips.multipliers(np.random.default_rng(1))[:, None]
    values -= values.mean(axis=0)
    expected = [sum(cramer_von_mises(values[o], x[o], m) for o in LEVELS) for m in (2, 6, 24)]
    covariates = [[rank(x[own])] for own in LEVELS]
    discrepancy = Discrepancy(pair, covariates, "cramer-von-mises", flips, cycles)
    assert_allclose(discrepancy.resampled(np.random.default_rng(1), 1)[0], expected, 1e-10)
