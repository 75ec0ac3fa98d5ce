"""A date brings its seasons into the margins, and whatever is left there draws a warning."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import dask_ccop as cc
from dask_ccop.numerics.serial.cycles import cycle_pvalues

DAYS = pd.date_range("2000", periods=2922)
YEAR = np.cos(2 * np.pi * np.arange(len(DAYS)) / 365.25)
V = [0.1, 0.5, 0.9]
noted = pytest.mark.filterwarnings("ignore:Seasons were taken out")


def noise(n, seed=0):
    return signal.lfilter([0.8], [1, -0.6], np.random.default_rng(seed).normal(size=(n, 2)), axis=0)


def series(shared, seed=0):
    return noise(len(shared), seed) + np.outer(shared, [2, 1.5])


def told(action, *arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cc.DataWarning)
        result = action(*arguments, **settings)
    return result, " ".join(str(one.message) for one in caught)


def cftime_days(calendar, length):
    dates = xr.date_range(
        "2000", periods=60 * length // 5, freq="5D", calendar=calendar, use_cftime=True
    )
    return dates, np.cos(2 * np.pi * 5 * np.arange(len(dates)) / length), "year"


HOURS = pd.date_range("2021-03-01", periods=2000, freq="h", tz="Europe/London")
MONTHS = pd.period_range("1960", periods=720, freq="M")
CALENDARS = {
    "days": (DAYS, YEAR, "year"),
    "summers": (DAYS[DAYS.quarter == 3], 3 * YEAR[DAYS.quarter == 3], "year"),
    "months": (MONTHS, np.cos(2 * np.pi * MONTHS.month / 12), "year"),
    "weekends": (DAYS, 1.5 * (DAYS.day_of_week > 4), "week"),
    "office hours": (HOURS, 2.0 * HOURS.hour.isin(range(9, 17)), "day"),
    "360_day": cftime_days("360_day", 360),
    "noleap": cftime_days("noleap", 365),
    "all_leap": cftime_days("366_day", 366),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_shared_season_is_no_dependence(name):
    dates, season, cycle = CALENDARS[name]
    y = series(np.asarray(season))
    assert stats.kendalltau(*y.T).statistic > 0.2
    model, text = told(cc.fit, y, dates)
    assert f"Seasons were taken out of the margins: the {cycle} of 'x'." in text
    assert "Left in" not in text
    assert abs(model.tau(v=V).mean() - stats.kendalltau(*noise(len(y)).T).statistic) < 0.04
    assert_array_equal(pickle.loads(pickle.dumps(model)).tau(v=V), model.tau(v=V))


@pytest.mark.parametrize("y", [noise(len(DAYS)), series(YEAR)[:600]], ids=["none", "under two"])
def test_where_no_season_shows_the_values_are_the_ecbcs(y):
    dates = DAYS[: len(y)]
    model, text = told(cc.fit, y, dates)
    assert "Seasons" not in text
    assert_array_equal(model.tau(v=V), told(cc.fit, y, dates, margins="ecbc")[0].tau(v=V))


def test_a_cycles_pvalue_is_uniform_for_persistent_noise():
    scores = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(600, 1500)))
    pvalues = cycle_pvalues(scores, np.arange(1500) / 365.25, 24)
    assert 0.02 < np.mean(pvalues < 0.05) < 0.08


@noted
def test_a_prediction_has_its_dates_season_and_a_measure_their_average():
    y = series(YEAR)
    model = cc.fit(y, DAYS)
    assert_allclose(model.quantile(0.5, of="y1", x=["2004-01-01", "2004-07-01"]), [2, -2], atol=0.3)
    event = {"above": {"y1": 1, "y2": 1}}
    band = model.band("joint_probability", x=["2004-01-01", "2004-07-01"], **event)
    assert_allclose(band.estimate, (y > 1).all(axis=1).mean(), atol=0.03)
    assert (band.upper - band.lower < 0.25).all()
    at = {"x": "2004-07-01", "season": ["2010-01-01", "2010-07-01"]}
    truth = [stats.norm.cdf(1) * stats.norm.cdf(0.5), 0]
    assert_allclose(model.measure("joint_probability", x=at, **event), truth, atol=0.07)


@noted
def test_dependence_that_follows_the_season_is_no_change_over_the_years():
    def pvalue(correlation, seed):
        a, b = noise(len(DAYS), seed).T
        y = np.c_[2 * YEAR + a, YEAR + correlation * a + np.sqrt(1 - correlation**2) * b]
        x = pd.DataFrame({"date": DAYS, "day": DAYS.day_of_year})
        held = {"adjust_for": "day", "period": {"day": 365.25}}
        return cc.simplifying_test(y, x, resamples=99, **held).pvalue

    assert min(pvalue(0.3 + 0.3 * YEAR, seed) for seed in range(4)) > 0.05
    assert pvalue(0.2 * YEAR + np.linspace(-0.3, 0.7, len(DAYS)), 0) <= 0.02


@noted
@pytest.mark.parametrize("method", ["ecbc", "blend"])
def test_dependence_that_follows_the_season_neither_bends_the_curve_nor_widens_the_band(method):
    def band(correlation):
        a, b = noise(len(DAYS)).T
        y = np.c_[2 * YEAR + a, YEAR + correlation * a + np.sqrt(1 - correlation**2) * b]
        return cc.fit(y, DAYS, method=method).band(v=np.linspace(0.2, 0.8, 25))

    seasonal, steady = band(0.7 * YEAR), band(0 * YEAR)
    assert np.abs(seasonal.estimate).max() < 0.07
    assert (seasonal.upper - seasonal.lower).mean() < 1.5 * (steady.upper - steady.lower).mean()


def test_a_wave_that_the_smoother_takes_out_at_the_ends_only_is_no_change():
    x = np.arange(6000.0)
    pvalues = [
        told(cc.simplifying_test, series(np.cos(x / 40), seed), x, time=True, resamples=99)[
            0
        ].pvalue
        for seed in range(5)
    ]
    assert np.median(pvalues) > 0.15


class TestWhatIsLeft:
    NUMBERS = np.random.default_rng(3).random(len(DAYS))

    def left(self, y, x, **settings):
        model, text = told(cc.fit, y, x, **settings)
        found = re.search(r"Left in the margins.*?could move tau by (\S+)\. ", text)
        return float(model.tau(v=0.5)), found and float(found[1]), text

    def test_seasons_that_were_left_in(self):
        _, shift, text = self.left(series(YEAR), DAYS, seasons=False)
        assert shift > 0.1
        assert re.search("the cycle of the year in 'x'.*Leave out seasons=False", text)

    def test_the_calendar_of_the_time(self):
        y = series(YEAR)
        tau, shift, text = self.left(y, self.NUMBERS, time=DAYS)
        assert abs(shift - tau) < 0.05
        assert re.search("the cycle of the year in the time.*in adjust_for", text)
        tau, shift, _ = self.left(y, self.NUMBERS, adjust_for=DAYS)
        assert shift is None
        assert abs(tau) < 0.05

    def test_a_cycle_in_row_order_is_mended_by_the_call_that_is_given(self):
        y = series(np.sin(2 * np.pi * np.arange(len(DAYS)) / 37.3))
        text = self.left(y, self.NUMBERS, time=True)[2]
        assert "a cycle of about 37.3 rows" in text
        call = re.search(r"pass (adjust_for=.*?}) and (period=.*?})", text)
        tau, shift, _ = self.left(y, self.NUMBERS, time=True, **eval(f"dict({call[1]}, {call[2]})"))
        assert shift is None
        assert abs(tau) < 0.05

    def test_a_cycle_along_a_covariate_in_any_order(self):
        order = np.random.default_rng(0).permutation(len(DAYS))
        x = np.arange(len(DAYS)) / 10
        text = self.left(series(np.sin(2 * np.pi * x / 2.5))[order], x[order])[2]
        assert re.search(r"a cycle of about 2\.(5|499|501) in 'x'", text)

    def test_a_column_that_was_not_adjusted(self):
        y = np.random.default_rng(0).normal(size=(len(DAYS), 2)) + 3 * self.NUMBERS[:, None]
        tau, shift, text = self.left(y, self.NUMBERS, margins="none")
        assert abs(shift - stats.kendalltau(*y.T).statistic) < 0.04
        assert "still follow 'x'" in text
        assert tau > 0

    def test_the_top_of_a_skewed_covariate(self):
        rng = np.random.default_rng(0)
        x = rng.lognormal(size=3000)
        y = rng.normal(size=(3000, 2)) + 2 * x[:, None]
        assert re.search("among its highest values.*margins='regression'", self.left(y, x)[2])
        assert cc.fit(y, x, margins="regression").tau(v=0.98) < 0.07

    def test_what_moves_one_response_alone_is_no_cause(self):
        y = noise(len(DAYS)) + np.outer(YEAR, [2, 0])
        assert self.left(y, self.NUMBERS, time=DAYS)[1] is None

    def test_clean_samples_seldom_warn(self):
        truth = cc.Simulation(n=300, family="gumbel", tau="0.7*x", location="3*x", scale="1 + x")
        assert sum(self.left(*truth.sample(replicate=k))[1] is not None for k in range(150)) <= 3
