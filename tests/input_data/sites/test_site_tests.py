"""The test at each site, and the false-discovery rates."""

import numpy as np
import pytest
from fields import field, quietly, unstored, with_gaps
from numpy.testing import assert_allclose

import dask_ccop as cc
from dask_ccop.numerics.inference.sequential import sequential_pvalue


class Exchangeable:
    """A discrepancy whose observed value is one more draw from its null."""

    def __init__(self, rng):
        self._observed = self.resampled(rng, 1)[0]

    def observed(self):
        return self._observed

    def resampled(self, rng, count):
        return rng.standard_exponential((count, 2)) * [1, 5]


def test_stopping_early_keeps_the_level():
    rng = np.random.default_rng(0)
    runs = [sequential_pvalue(Exchangeable(rng), seed, 399) for seed in range(1500)]
    pvalues, taken = np.transpose(runs)
    for level in 0.01, 0.05, 0.1, 0.2, 0.5:
        error = (level * (1 - level) / len(runs)) ** 0.5
        assert np.mean(pvalues <= level) == pytest.approx(level, abs=3 * error + level / 15)
    assert taken.mean() < 110
    assert (taken[pvalues < 0.05] == 399).all()


def test_pvalues_are_those_of_the_single_test_and_rates_those_of_the_map():
    data = with_gaps(field(steps=150))
    data["b"][:, 0, 1:] = field(steps=150, seed=1)["a"][:, 0, 1:]
    maps = unstored(data, test={"resamples": 299}, seed=2)
    assert maps.resamples.max() == 299
    assert maps.resamples[0, 1:].min() < 299
    for place in (0, 1), (0, 2), (1, 0), (1, 2):
        rows = data.isel(lat=place[0], lon=place[1]).to_dataframe().reset_index().dropna()
        options = {"resamples": int(maps.resamples[place]), "seed": 2}
        single = quietly(cc.simplifying_test, rows[["a", "b"]], rows["time"], **options)
        assert maps.pvalue[place] == single.pvalue
    p = maps.pvalue.values.ravel()[1:]
    rates = [min(5 * other / np.sum(p <= other) for other in p[p >= one]) for one in p]
    assert_allclose(maps.qvalue.values.ravel(), [np.nan, *rates])
