"""The bands of tails, beta and joint probabilities, which are Wilson's for a local share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import dask_ccop as cc

CORRELATION = 0.6
Q = 0.2
V = [0.2, 0.5, 0.8]
CUT = stats.norm.ppf(Q)
BOTH = stats.multivariate_normal.cdf([CUT, CUT], cov=[[1, CORRELATION], [CORRELATION, 1]], rng=0)
# Each measure's parameters, and its true value for `normal_rows`.
MEASURES = {
    "lower_tail": ({"q": Q}, BOTH / Q),
    "upper_tail": ({"q": Q}, BOTH / Q),
    "beta": ({}, 2 / np.pi * np.arcsin(CORRELATION)),
    "joint_probability": ({"below": {"y1": CUT, "y2": CUT}}, BOTH),
}


def normal_rows(rng, n, persistence=0.0):
    """Standard normal responses, each an AR(1) series with that coefficient."""
    noise = rng.normal(size=(2, n + 100)) * np.sqrt(1 - persistence**2)
    a, b = signal.lfilter([1], [1, -persistence], noise)[:, 100:]
    return np.column_stack([a, CORRELATION * a + np.sqrt(1 - CORRELATION**2) * b])


def wilson(hits, trials, confidence):
    test = stats.binomtest(int(hits.sum()), int(trials.sum()))
    return np.array(test.proportion_ci(confidence, method="wilson"))


@pytest.mark.parametrize("confidence", [0.8, 0.95])
@pytest.mark.parametrize("kind", MEASURES)
def test_rows_that_count_alike_give_scipys_wilson_interval(kind, confidence):
    """With only a categorical covariate, every row of a level has the same weight."""
    y = normal_rows(np.random.default_rng(0), 800)
    model = cc.fit(y, pd.DataFrame({"half": ["p", "q"] * 400}))
    band = model.band(kind, level=confidence, **MEASURES[kind][0]).sel(level="p")
    own, every = y[::2], np.ones(400)
    u = stats.rankdata(own, axis=0) / 401
    if kind == "joint_probability":
        expected = wilson((own <= CUT).all(axis=1), every, confidence)
    elif kind == "beta":
        expected = 2 * wilson((u[:, 0] > 0.5) == (u[:, 1] > 0.5), every, confidence) - 1
    else:
        in_tail = u <= Q if kind == "lower_tail" else u >= 1 - Q
        share = wilson(in_tail.all(axis=1), in_tail.any(axis=1), confidence)
        expected = 2 * share / (1 + share)
    assert_allclose([band.lower.item(), band.upper.item()], expected, atol=1e-9)


def coverages(persistence, replicates, time):
    """Of each measure's 90% band, along a covariate that is the rows' order."""
    rng = np.random.default_rng(1)
    covered = {kind: [] for kind in MEASURES}
    for _ in range(replicates):
        model = cc.fit(normal_rows(rng, 1500, persistence), np.arange(1500.0), time=time)
        for kind, (parameters, truth) in MEASURES.items():
            band = model.band(kind, v=V, level=0.9, **parameters)
            covered[kind].append((band.lower <= truth).values & (truth <= band.upper).values)
    return {kind: np.mean(hits) for kind, hits in covered.items()}


def test_bands_cover_the_truth_in_independent_rows():
    found = coverages(0, 40, time=False)
    assert all(0.84 <= share <= 0.97 for share in found.values()), found
    assert 0.87 <= np.mean(list(found.values())) <= 0.94


@pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")
def test_bands_cover_the_truth_in_a_time_series():
    found = coverages(0.8, 30, time=True)
    assert all(0.8 <= share <= 0.98 for share in found.values()), found
    assert 0.85 <= np.mean(list(found.values())) <= 0.95


@pytest.mark.parametrize("kind", MEASURES)
def test_a_series_that_repeats_each_row_is_worth_its_distinct_rows(kind):
    """Four near copies in a row hold no more than one, so the band is twice as wide."""
    rng = np.random.default_rng(2)
    y = normal_rows(rng, 1000).repeat(4, axis=0) + 1e-6 * rng.normal(size=(4000, 2))
    x = pd.DataFrame({"all": ["p"] * 4000})
    bands = [cc.fit(y, x, time=time).band(kind, **MEASURES[kind][0]) for time in (True, False)]
    serial, plain = ((band.upper - band.lower).item() for band in bands)
    assert serial / plain == pytest.approx(2, rel=0.15)
