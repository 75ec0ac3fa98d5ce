import html
import itertools
import os
import re
import subprocess

import pandas as pd
import pytest
from helpers import CLAYTON, program, sample, small_study
from matplotlib.figure import Figure
from numpy import exp
from numpy.testing import assert_allclose

import dask_ccop as cc
from dask_ccop.cli.report.findings import turning_points

MARKUP = "<script>document.title='run'</script>"
MATHS = r"cost $\oops$ {{7*7}}"


def report(cli, store, **changes):
    cc.run(small_study(**changes), store, progress=False)
    page = store.with_name("report.html")
    status, _, errors = cli("report", store, "--output", page)
    assert status == 0, errors
    return page


def test_a_tables_page_in_a_browser_keeps_names_as_text(cli, store, tmp_path):
    y, x = sample()
    data = pd.DataFrame(y, columns=[MARKUP, "b"]), pd.Series(x, name=MATHS)
    page = report(cli, store, simulation=None, data=data, band=0.9)
    assert not re.search(r'(src|href)="(?!data:)', page.read_text())
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    command = [program("chromium"), "--headless", *quiet, f"--user-data-dir={tmp_path / 'browser'}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    dom = subprocess.run(
        [*command, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<script" not in dom
    assert dom.count("<img") == 4
    assert all(
        words in dom for words in ("&lt;script&gt;", MATHS, "p-value", "degrees used", "0 dropped")
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"sweep": {"n": [40, 60]}, "copula": {"v": [0.5]}},
            [
                "With n = 60, the estimate misses",
                "IMSE - first",
                "mean estimated copula",
                "Errors of rho (n 60) at each point",
            ],
        ),
        ({"simulation": CLAYTON | {"responses": 3, "levels": 2}}, ["every pair"]),
        (
            {"simulation": CLAYTON | {"theta": "x1", "covariate": [[1, 2]] * 2}, "grid": 3},
            ["Errors of tau at each point"],
        ),
        (
            {"simulation": None, "data": sample(300, p=3), "grid": 3, "replicates": 1},
            ["Grey marks"],
        ),
        ({"simulation": None, "data": sample(), "estimator": {"method": "kernel"}}, ["bandwidth"]),
        ({"simulation": None, "data": (sample()[0], ["a", "b"] * 30)}, ["Level curves"]),
        (
            {"simulation": None, "data": (sample()[0], pd.date_range("2020", periods=60))},
            ["2020-01-"],
        ),
    ],
)
def test_every_kind_of_study_has_a_page(changes, words, cli, store):
    text = report(cli, store, **changes).read_text()
    assert all(word in text for word in words)


def opening(page):
    return html.unescape(page.read_text().split("<h2>")[1])


def test_the_page_opens_with_what_was_found_and_ends_with_settings(cli, store):
    peak = cc.Simulation(n=2000, family="frank", tau="0.7 - 2.4*(x - 0.5)^2", location="3*x")
    options = {"estimator": {}, "band": 0.9, "grid": 21, "replicates": 1}
    page = report(cli, store, simulation=None, data=peak.sample(), **options)
    found = opening(page)
    assert re.search(
        r"strong and positive.*rises from 0\.[12].* to 0\.[67].*x = 0\.[45].*falls", found
    )
    assert all(words in found for words in ("bands are apart", "it changes", "Nothing was found"))
    assert "draws 4" in page.read_text().split("<h2>")[-1]
    assert page.read_text().count("draws 4") == 1


def test_the_page_says_when_nothing_is_there_and_when_margins_are_not_uniform(cli, store):
    y, x = cc.Simulation(n=1500, family="independence", location=["2*x", 0]).sample()
    options = {"estimator": {"margins": "none"}, "replicates": 1}
    found = opening(report(cli, store, simulation=None, data=(y, x), **options))
    assert all(words in found for words in ("negligible", "no change is detected"))
    assert re.search(r"not uniform along the covariate: y1, most of all near x = [\d.]+\. ", found)


@pytest.mark.parametrize(
    ("tau", "turns"),
    [([0, 0.05, 0], []), ([0.1, 0, 0.3, 0.28, 0.5], [0, 1, 4]), ([0.48, 0.5, 0.1, 0.12], [1, 2])],
)
def test_turning_points(tau, turns):
    assert turning_points(tau) == turns


def test_date_labels_do_not_overprint():
    figure = Figure((3.3, 3), layout="constrained")
    days = pd.Series(pd.date_range("2001", periods=3300), name="day")
    ax = cc.plot.scatter(days, pd.Series(range(3300)), ax=figure.subplots())
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 2
    assert not any(first.overlaps(second) for first, second in itertools.pairwise(boxes))


def test_curve_draws_the_estimate_on_the_given_axes():
    y, x = sample()
    band = cc.fit(y, exp(2 * x)).band("rho", v=[0, 0.5, 1])
    ax = Figure().subplots()
    assert cc.plot.curve(band, ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata().T, [band.x, band.estimate])
    assert (ax.get_xscale(), ax.get_ylabel(), len(ax.collections)) == ("log", "Spearman's rho", 1)
