"""What a map's summary says of its sites' reasons and cautions is true of them."""

import json

import numpy as np
import xarray as xr

import dask_ccop as cc
from dask_ccop.results import map_summary
from dask_ccop.results.site_messages import Tally, site_cautions


def test_figures_that_differ_are_given_as_those_of_a_named_site(monkeypatch):
    a, b = np.random.default_rng(0).normal(size=(2, 40, 6))
    a[:, :2] = np.nan
    for site, rows in (3, 5), (4, 3), (5, 7):
        a[rows:, site] = np.nan
    dims = ("step", "site")
    data = {"table": xr.Dataset({"a": (dims, a), "b": (dims, b)}), "by": "site"}
    study = cc.Study(data=data | {"responses": ["a", "b"], "covariates": "step"}, grid=3)
    results = study.to_dataset().compute(scheduler="synchronous")
    # The sites have no labels, and the one that is quoted lies in the second run.
    runs = map_summary.runs_of_sites
    monkeypatch.setattr(map_summary, "runs_of_sites", lambda data: runs(data, 2))
    summary = cc.summarize(results)
    assert next(site_cautions(summary)) == (
        f"5 of 6 sites have no fit. At 3 site(s): {summary.reason.values[3]} (These figures are "
        "for site 3 only. The variable 'reason' has each site's own.) At 2 site(s): No row is "
        "complete."
    )


def tallied(texts):
    tally = Tally("caution", has_several=True)
    sites = {"lat": [40.5, 50], "lon": 5 * np.arange(len(texts[0]))}
    tally.add(xr.Dataset({"caution": (("lat", "lon"), np.array(texts, object))}, sites))
    return json.loads(tally.record())


def test_a_site_counts_once_and_shared_figures_name_no_site():
    twice = "Only 4 rows.\nOnly 6 rows.\nA tail of 0.05."
    only, tail = tallied([["", "Only 2 rows."], [twice, "A tail of 0.05."]])
    assert tail == [2, "A tail of 0.05."]
    assert only[0] == 2
    assert only[1].startswith("Only 2 rows. (These figures are for lat 40.5, lon 5 only.")


def test_kinds_beyond_those_shown_are_counted():
    common = "\n".join("abcdefgh")
    *shown, rest = tallied([[common, f"{common}\ni\nj"], [common, "k"]])
    assert shown == [[3, letter] for letter in "abcdefgh"]
    assert rest == [2, "3 rarer kind(s) of message, which the variable 'caution' has."]
