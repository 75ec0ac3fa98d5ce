"""A person reads dates no finer than the data's own."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dask_ccop as cc
from dask_ccop.cli.report import error_figures, figures, findings, map_text, text
from dask_ccop.cli.report.driver_findings import of_selection

pytestmark = pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")

YEAR, MONTH, DAY = r"20\d\d", r"20\d\d-\d\d", r"20\d\d-\d\d-\d\d"
HOUR, MINUTE = DAY + r" \d\d:00", DAY + r" \d\d:\d\d"


def table(when):
    a, noise = np.random.default_rng(0).normal(size=(2, len(when)))
    return pd.DataFrame({"a": a, "b": noise + np.linspace(-2, 2, a.size) * a, "when": when})


def study(frame, by=None, **settings):
    data = {"table": frame, "responses": ["a", "b"], "covariates": "when", "time": False}
    return cc.Study(data=data | ({"by": by} if by else {}), **{"grid": 7, **settings})


def summary_of(*arguments, **settings):
    return cc.summarize(study(*arguments, **settings).to_dataset().compute(scheduler="synchronous"))


def dates_in(told):
    return re.findall(r"\b20\d\d(?:-\d\d)*(?: \d\d(?::\d\d)+)?", told)


def assert_dates_are(form, told):
    assert len(dates_in(told)) >= 2
    assert [date for date in dates_in(told) if not re.fullmatch(form, date)] == []


def spaced(freq, count=60, **options):
    return pd.date_range("2000-01-01", periods=count, freq=freq, **options)


@pytest.mark.parametrize(
    ("when", "form"),
    [
        (spaced("D"), DAY),
        (spaced("D", 20), DAY),
        (spaced("D", 20) + pd.Timedelta(hours=12), DAY),
        (spaced("D", 20).repeat(3), DAY),
        (spaced("B", 20, tz="Asia/Tokyo"), DAY),
        (xr.date_range("2000", periods=20, calendar="360_day").values, DAY),
        (spaced("W"), DAY),
        (spaced("MS"), MONTH),
        (spaced("ME"), MONTH),
        (spaced("MS", 30).repeat(4), MONTH),
        (spaced("YS"), YEAR),
        (spaced("h"), HOUR),
        (spaced("min"), MINUTE),
    ],
)
def test_the_table_and_the_findings_follow_the_data(when, form):
    summary = summary_of(table(when))
    stored = summary.copy(deep=True)
    assert_dates_are(form, text.as_table(summary))
    assert_dates_are(form, " ".join(findings.of_table(summary)))
    xr.testing.assert_identical(summary, stored)


def test_the_day_is_that_of_the_stored_date_which_csv_keeps():
    summary = summary_of(table(spaced("D", 20)))
    exact = pd.DatetimeIndex(summary["x"].values)
    assert (exact != exact.normalize()).any()
    assert dates_in(text.as_table(summary)) == list(exact.strftime("%Y-%m-%d"))
    assert dates_in(text.as_csv(summary)) == list(exact.strftime("%Y-%m-%d %H:%M:%S"))


@pytest.mark.parametrize("at", [["2001-01-01", "2003-01-01"], ["2001-01-01 09:30"]])
def test_dates_that_were_asked_for_are_shown_as_given(at):
    assert dates_in(text.as_table(summary_of(table(spaced("MS")), grid={"x": at}))) == at


def test_a_sweep_shows_days():
    sweep = {"estimator": {"default": {}, "plain": {"margins": "none"}}}
    swept = study(table(spaced("D", 20)), sweep=sweep)
    results = xr.DataTree.from_dict({name: swept.to_dataset(name) for name in ("default", "plain")})
    assert_dates_are(DAY, text.as_table(cc.summarize(results.compute(scheduler="synchronous"))))


@pytest.mark.parametrize(("freq", "form"), [("D", DAY), ("MS", MONTH), ("h", HOUR)])
def test_a_map_follows_its_sites_data(freq, form):
    frame = pd.concat([table(spaced(freq, 20)).assign(site=site) for site in "pq"])
    assert_dates_are(form, map_text.as_table(summary_of(frame, "site")))


def test_the_effect_of_a_selected_date():
    frame = table(spaced("D", 200)).assign(kind=["p", "q"] * 100)
    columns = {"responses": ["a", "b"], "covariates": ["when", "kind"], "time": False}
    selecting = cc.Study(data={"table": frame, **columns}, estimator={"select": True}, grid=7)
    summary = cc.summarize(selecting.to_dataset().compute(scheduler="synchronous"))
    assert_dates_are(DAY, text.as_table(summary))
    (cell,) = selecting._cells.values()
    assert_dates_are(DAY, " ".join(of_selection(cell.replicate(0).fit(0))))


@pytest.mark.parametrize("covariates", [["when"], ["p", "q", "when"]])
def test_the_page_and_the_titles_of_its_panels(covariates, cli, store, client, monkeypatch):
    p, q, c = np.random.default_rng(1).normal(size=(3, 200))
    frame = table(spaced("MS", 200)).assign(p=p, q=q, c=c + np.linspace(0, 9, 200))
    data = {"table": frame, "responses": ["a", "b", "c"], "covariates": covariates, "time": False}
    cc.run(
        cc.Study(data=data, estimator={"margins": "none"}, grid=3), store, client, progress=False
    )

    def titles_only(caption, panels, *_):
        return figures.Picture(" ".join(title for title, _ in panels), "")

    for module in figures, error_figures:
        monkeypatch.setattr(module, "picture", titles_only)
    assert cli("report", store, "--output", store.with_name("page.html"))[0] == 0
    page = store.with_name("page.html").read_text()
    assert "most of all near when = " in page
    assert_dates_are(MONTH, page.partition("<h2>")[2])
