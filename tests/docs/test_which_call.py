"""Every call in the tables of docs/which-call.md runs, on data like that which it describes."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import dask_ccop as cc

CALLS = re.findall(r"(?m)^\|.*\| `(.+)` \|$", (ROOT / "docs/which-call.md").read_text())
ROWS = 300


@pytest.fixture(scope="module")
def names():
    rng = np.random.default_rng(0)
    y, x = cc.Simulation(n=ROWS, family="frank", tau="x/150", covariate=[20, 80]).sample()
    y = 100 * y.set_axis(["income", "savings"], axis=1)
    table = x.set_axis(["age"], axis=1).assign(
        region=rng.choice(["north", "south"], ROWS), children=rng.integers(4, size=ROWS)
    )
    return {
        "cc": cc,
        "y": y,
        "table": table,
        "age": table["age"],
        "model": cc.fit(y, table["age"]),
        "dates": pd.date_range("2001", periods=ROWS),
        "hour": rng.uniform(0, 24, ROWS),
        "subject": np.arange(ROWS) // 3,
        "stands_for": rng.uniform(1, 2, ROWS),
        "debt": rng.random(ROWS),
    }


def test_every_call_runs(names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names["y"].join(names["table"]).to_csv("people.csv")
    assert len(CALLS) > 20
    for call in CALLS:
        assert eval(call, names) is not None, call
