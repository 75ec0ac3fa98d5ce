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

MARKUP, MATHS = "<script>document.title='run'</script>", r"cost $\oops$ {{7*7}}"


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
            ["IMSE - first", "mean estimated copula"],
        ),
        ({"simulation": CLAYTON | {"responses": 3, "levels": 2}}, ["every pair"]),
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


def test_curve_draws_the_estimate_on_the_given_axes():
    y, x = sample()
    band, ax = cc.fit(y, exp(2 * x)).band("rho", v=[0, 0.5, 1]), Figure().subplots()
    assert cc.plot.curve(band, ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata().T, [band.x, band.estimate])
    assert (ax.get_xscale(), ax.get_ylabel(), len(ax.collections)) == ("log", "Spearman's rho", 1)
