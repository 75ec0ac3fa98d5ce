"""Serial dependence on arrays. `benchmarks/serial.py` measures its calibration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from dask_ccop.common.streams import Streams
from dask_ccop.numerics.degrees.tuned import TUNED
from dask_ccop.numerics.inference.bands import PairBands
from dask_ccop.numerics.inference.permutation import discrepancy_of, permutation_test
from dask_ccop.numerics.rivals import windows
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.serial.row_order import plain_autocorrelation
from dask_ccop.numerics.serial.timeline import Timeline

MIXING = np.linalg.cholesky([[1, 0.6], [0.6, 1]])
V = np.linspace(0.1, 0.9, 5)[None]


def series(coefficient, n, seed=0):
    """Two AR(1) responses with a constant copula, and their times."""
    shocks = MIXING @ np.random.default_rng(seed).standard_normal((2, n + 200))
    return signal.lfilter([1], [1, -coefficient], shocks)[:, 200:], np.arange(float(n))


def in_time(coefficient, n, seed=0):
    y, time = series(coefficient, n, seed)
    return RankedSample(y, time[None], time)


def tuned(sample):
    draws = TUNED.choose(sample, 4, Streams(0), None)
    return draws.each[draws.weights.argmax()]


def band(sample):
    degrees = tuned(sample)
    pair = degrees.stage_one.pair_ranks((0, 1))
    return PairBands([pair], sample.covariates, degrees.m, sample.serial).at(V)


def pvalue(*samples, seed=0):
    discrepancy = discrepancy_of(list(samples), Streams(seed), "cramer-von-mises")
    return permutation_test(discrepancy, seed, 39)[1]


@pytest.mark.parametrize("reach", [0, 1, 3, 40])
def test_window_sums_match_the_double_sum(reach):
    rng = np.random.default_rng(0)
    timeline = Timeline.of(rng.integers(30, size=50) ** 2.0)
    values = rng.standard_normal(50)
    apart = np.abs(timeline.step[:, None] - timeline.step)
    taper = np.clip(2 - apart / reach, 0, 1) if reach else apart == 0
    assert_allclose(timeline.tapered_products(values, reach), values @ taper @ values)
    assert_allclose(timeline.products_within(values, [reach]), values @ (apart <= reach) @ values)


def test_inflation_is_the_long_run_variance_along_time_and_not_along_noise():
    y, time = series(0.6, 20_000)
    noise = np.random.default_rng(1).random(time.size)
    sample = RankedSample(y, np.array([noise, time]), time)
    # Its standard error is 5%.
    assert_allclose(sample.trend_inflations(sample.y.T), [1, 1.6 / 0.4], rtol=0.15)


def test_inflation_of_rows_that_share_dates_is_the_design_effect():
    rng = np.random.default_rng(0)
    time = np.repeat(np.arange(2000.0), 5)
    y = rng.standard_normal((2, 2000)).repeat(5, axis=1) + rng.standard_normal((2, 10_000))
    sample = RankedSample(y, time[None], time)
    assert_allclose(sample.trend_inflations(sample.y.T), 1 + 4 * 0.5, rtol=0.1)


@pytest.mark.parametrize("trend", [np.zeros_like, lambda t: t / 20, lambda t: np.sin(t / 25)])
def test_independent_rows_keep_their_values(trend):
    for seed in range(10):
        y, time = series(0, 500, seed)
        y += trend(time)
        assert RankedSample(y, time[None], time).serial is None
    timed, untimed = RankedSample(y, time[None], time), RankedSample(y, time[None])
    assert_array_equal(band(timed), band(untimed))
    assert pvalue(timed) == pvalue(untimed)


def test_the_effects_of_a_few_dates_belong_to_the_covariate():
    rng = np.random.default_rng(0)
    wave = np.repeat(np.arange(12), 100)
    y = rng.standard_normal((2, 1200)) + rng.standard_normal((2, 12))[:, wave]
    time = wave.astype(float)
    assert RankedSample(y, time[None], time).serial is None
    assert RankedSample(y, rng.random((1, 1200)), time).serial.too_persistent


def test_row_order_and_the_size_of_gaps_change_nothing():
    y, time = series(0.8, 600)
    y = y.round()
    x = (time // 50)[None]
    time //= 2
    order = np.random.default_rng(0).permutation(600)
    one, other = RankedSample(y, x, time), RankedSample(y[:, order], x[:, order], time[order] ** 3)
    assert one.serial.reach > 1
    assert_array_equal(band(one), band(other))
    assert pvalue(one) == pvalue(other)
    assert_array_equal(*(s.resampled_rows(np.random.default_rng(0)) for s in (one, other)))


@pytest.mark.parametrize("covariates", [1, 2])
def test_tuning_does_not_follow_the_wandering(covariates):
    y, time = series(0.8, 1000)
    x = np.array([time, np.random.default_rng(1).random(1000)])[:covariates]
    misled, allowed = tuned(RankedSample(y, x)), tuned(RankedSample(y, x, time))
    assert allowed.m[0] <= 12 < misled.m[0]
    assert allowed.stage_one.degrees[0][1] <= 12 < misled.stage_one.degrees[0][1]


def test_tuning_still_follows_seasons_in_the_margins():
    y, time = series(0.6, 2000)
    assert (
        tuned(RankedSample(y + 3 * np.sin(time / 58), time[None], time)).stage_one.degrees[0][1]
        >= 90
    )


def test_bands_and_the_test_are_calibrated():
    samples = [in_time(0.8, 600, seed) for seed in range(40)]
    truth = np.arctanh(2 / np.pi * np.arcsin(0.6))
    errors = [(one.centre[0] - truth) / one.error[0] for one in map(band, samples)]
    assert 0.75 < np.sqrt(np.mean(np.square(errors))) < 1.15
    pvalues = [pvalue(sample, seed=seed) for seed, sample in enumerate(samples)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_change_is_detected_in_time_and_between_levels():
    y, time = series(0.7, 800)
    changing = np.array([y[0], np.where(time < 400, y[1], -y[1])])
    assert pvalue(RankedSample(changing, time[None], time)) <= 0.05
    mirrored = RankedSample(y * [[1], [-1]], time[None], time)
    assert pvalue(in_time(0.7, 800, seed=1), mirrored) <= 0.05


def test_levels_that_move_together_are_flipped_together():
    same, apart = ([in_time(0, 300), in_time(0, 300, seed)] for seed in (0, 1))
    assert discrepancy_of(same, Streams(0), "cramer-von-mises").flips is not None
    assert discrepancy_of(apart, Streams(0), "cramer-von-mises").flips is None


def test_the_block_bootstrap_has_the_variance_of_the_mean():
    sample = in_time(0.6, 5000)
    rng = np.random.default_rng(0)
    means = [sample.y[0, sample.resampled_rows(rng)].mean() for _ in range(400)]
    assert_allclose(np.std(means), 1 / (0.4 * 5000**0.5), rtol=0.2)


def test_a_fold_is_not_predicted_from_its_neighbours_in_time():
    sample = in_time(0.8, 600)
    fold = windows.folds(sample.x[0], sample.dependence)[10]
    apart = np.abs(sample.time[fold.others, None] - sample.time[fold.held])
    assert apart.min() == sample.serial.reach + 1


@pytest.mark.parametrize(("coefficient", "expected"), [(0.8, False), (0.99, True), (1, True)])
def test_too_much_persistence_is_recognised(coefficient, expected):
    assert in_time(coefficient, 1000).serial.too_persistent is expected


def test_plain_autocorrelation_is_measured():
    y, time = series(0.7, 2000)
    assert plain_autocorrelation(y, time[None]) == pytest.approx(0.68, abs=0.05)


@pytest.mark.parametrize("n", [30, 300, 8000])
def test_sorting_independent_rows_does_not_pass_for_autocorrelation(n):
    x = np.random.default_rng(1).random(n)
    y = series(0, n)[0] + 5 * np.sin(8 * x)
    for keys in [x], [y[0]], [-y[1]], [y[0], x.round(1)]:
        order = np.lexsort(keys)
        assert plain_autocorrelation(y[:, order], x[None, order]) is None
