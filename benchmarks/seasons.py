"""Series with seasons, given the date.

python benchmarks/seasons.py [independent] [dependent] [undeclared] [alarms] [speed]
"""

import itertools
import sys
import tempfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from common import best_time, report
from serial import autoregression, garch

import dask_ccop as cc

V = (np.arange(20) + 0.5) / 20
# The length in years, and the step.
LENGTHS = [(10, "D"), (20, "D"), (30, "D"), (40, "D"), (3, "h")]


def weather(rng, years, step, zeros=False, trend=False, correlation=0.0):
    """(y, dates): heat and rain, whose location and spread follow the seasons.

    `correlation` is that of their anomalies: a number, or a function of the year's angle.
    """
    dates = pd.date_range("1980", str(1980 + years), freq=step, inclusive="left")
    year = 2 * np.pi * dates.day_of_year.values / 365.25
    day = np.cos(2 * np.pi * dates.hour.values / 24) * (step == "h")
    drift = trend * np.linspace(-0.7, 0.7, len(dates))
    a, b = autoregression(rng, 0.6 if step == "D" else 0.9, (2, len(dates)))
    r = correlation(year) if callable(correlation) else correlation
    b = r * a + np.sqrt(1 - r**2) * b
    heat = (2 + day / 2) * np.cos(year) + day + drift + (1 + 0.3 * np.sin(year)) * a
    rain = np.cos(year + 0.5) + 0.3 * np.cos(2 * year) + day / 2 + drift + b
    if zeros:
        rain = np.maximum(rain - np.quantile(rain, 0.6), 0) ** 1.5 * np.exp(0.4 * np.sin(year))
    return np.column_stack([heat, rain]), dates


def independent(replicates=100, lengths=LENGTHS):
    """The truth is 0. "Left in" is the mean tau with seasons=False."""
    rows = {}
    for (years, step), zeros, trend in itertools.product(lengths, (False, True), (False, True)):
        found = []
        for seed in range(replicates):
            y, dates = weather(
                np.random.default_rng([seed, years, zeros, trend]), years, step, zeros, trend
            )
            band = cc.fit(y, dates).band(v=V)
            covers = ((band.lower <= 0) & (band.upper >= 0)).mean()
            pvalue = cc.simplifying_test(y, dates, resamples=99, seed=seed).pvalue
            found.append([band.estimate.mean(), abs(band.estimate).mean(), covers, pvalue <= 0.05])
        left_in = float(cc.fit(y, dates, seasons=False).tau(v=V).mean())
        rows[years, step, zeros, trend] = [left_in, *np.mean(found, axis=0)]
    columns = ["left in", "bias", "mean |tau|", "covers", "rejects"]
    table = pd.DataFrame(rows, columns).T.rename_axis(["years", "step", "zeros", "trend"])
    print(table.round(3).to_string(), flush=True)


def dependent(replicates=100, lengths=LENGTHS):
    """The test's rejections where the dependence follows the season, and not the years."""
    for (years, step), zeros in itertools.product(lengths, (False, True)):
        pvalues = []
        for seed in range(replicates):
            rng = np.random.default_rng([seed, years, zeros, 2])
            y, dates = weather(
                rng, years, step, zeros, False, lambda angle: 0.3 + 0.3 * np.cos(angle)
            )
            pvalues.append(cc.simplifying_test(y, dates, resamples=99, seed=seed).pvalue)
        print(
            f"{years} years by {step}, zeros {zeros}: {np.mean(np.array(pvalues) <= 0.05):.2f}",
            flush=True,
        )


def undeclared(replicates=40):
    """The test's rejections where the seasons are left in, or the days are only numbered."""
    for years in 5, 10, 20, 30, 40:
        found = []
        for seed in range(replicates):
            y, dates = weather(np.random.default_rng([seed, years]), years, "D")
            ways = {"x": dates, "seasons": False}, {"x": np.arange(len(y)), "time": True}
            found.append([cc.simplifying_test(y, resamples=99, **way).pvalue for way in ways])
        left_in, numbered = np.mean(np.array(found) <= 0.05, axis=0)
        print(
            f"{years} years: seasons=False {left_in:.2f}, numbered days {numbered:.2f}", flush=True
        )


def alarms(replicates=300):
    """The share of series with no season in which one is found."""
    kinds = {
        "independent": lambda rng, n: rng.normal(size=(n, 2)),
        "AR(0.9)": lambda rng, n: autoregression(rng, 0.9, (2, n)).T,
        "slow and noisy": lambda rng, n: (
            autoregression(rng, 0.99, (2, n)).T + rng.normal(size=(n, 2))
        ),
        "random walk": lambda rng, n: rng.normal(size=(n, 2)).cumsum(axis=0),
        "wave of 1,000 rows": lambda rng, n: (
            np.sin(np.arange(n) / 159)[:, None] + rng.normal(size=(n, 2))
        ),
        "GARCH": lambda rng, n: garch(rng)[:n],
    }
    calendars = {"D": 1000, "B": 1000, "h": 1000, "MS": 120, "QS": 80, "W": 500}
    rows = {}
    for (name, make), (step, n) in itertools.product(kinds.items(), calendars.items()):
        dates = pd.date_range("1990", periods=n, freq=step)
        models = (
            cc.fit(make(np.random.default_rng(k), n), dates, time=False) for k in range(replicates)
        )
        rows.setdefault(name, {})[step] = np.mean(["seasons" in repr(one) for one in models])
    print(pd.DataFrame(rows).T.round(3).to_string(), flush=True)


def with_curve(*arguments, **settings):
    return cc.fit(*arguments, **settings).tau(v=V)


def speed(years=30, sites=24):
    """Over the time with seasons=False."""
    for zeros in False, True:
        y, dates = weather(np.random.default_rng(0), years, "D", zeros, True)
        for title, action in ("A fit", cc.fit), ("A fit and its curve", with_curve):
            on, off = (best_time(partial(action, y, dates, seasons=s), 7) for s in (True, False))
            report(f"{title}, zeros {zeros}", on / off, f"{on:.3f} s and {off:.3f} s")
    each = [weather(np.random.default_rng(k), years, "D", k % 2, True)[0] for k in range(sites)]
    fields = dict(zip(["heat", "rain"], np.transpose(each), strict=True))
    data = xr.Dataset({k: (("time", "site"), one) for k, one in fields.items()}, {"time": dates})

    def a_map(seasons):
        with tempfile.TemporaryDirectory() as folder:
            options = {"seasons": seasons, "store": folder, "workers": 1, "progress": False}
            cc.fit_by(data, ["heat", "rain"], "time", by="site", **options)

    on, off = (best_time(lambda s=s: a_map(s), 2) for s in (True, False))
    report(f"A map of {sites} sites", on / off, f"{on:.2f} s and {off:.2f} s")


PARTS = {part.__name__: part for part in (independent, dependent, undeclared, alarms, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", cc.DataWarning)
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}: {PARTS[part].__doc__}", flush=True)
        PARTS[part]()
