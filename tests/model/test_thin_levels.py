"""Levels that cannot be fitted. The others must equal a fit of the table without those rows."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import QUICK, quietly, unstored
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc

THIN = {"a few": "Too few rows: 3", "flat": "'b' is constant", "one age": "'age' is constant"}
FITTED = ["big", "large"]
V = [0.2, 0.8]
quiet = pytest.mark.filterwarnings("ignore:.*cannot be fitted")


def table(seed=0):
    rng = np.random.default_rng(seed)
    kind = rng.permutation(np.repeat([*THIN, *FITTED], [3, 12, 12, 60, 70]))
    a, noise, age = rng.normal(size=(3, kind.size))
    b, age = np.where(kind == "flat", 0, a + noise), np.where(kind == "one age", 0, age)
    return pd.DataFrame({"a": a, "b": b, "age": age, "kind": kind})


def split(rows):
    return rows[["a", "b"]], rows[["age", "kind"]]


ROWS = table()
KEPT = ROWS.kind.isin(FITTED)


def assert_only_thin_levels_differ(found, expected):
    for label, reason in THIN.items():
        assert reason in found.reason.sel(level=label).item()
        assert found.sel(level=label).isnull().all()
    assert_array_equal(found.reason.sel(level=FITTED), ["", ""])
    assert "reason" not in expected.coords
    xr.testing.assert_equal(found.sel(level=FITTED).drop_vars("reason"), expected)


@pytest.mark.parametrize("options", [{}, {"method": "blend"}, {"margins": "regression"}])
def test_a_fit(options):
    with pytest.warns(cc.DataWarning, match="3 of 5 levels.* 27 row.*adjust_for=.*select=") as w:
        fitted = cc.fit(*split(ROWS), **options)
    assert len(w) == 1
    assert all(repr(label) in str(w[0].message) for label in THIN)
    rest = cc.fit(*split(ROWS[KEPT]), **options)
    for model in fitted, pickle.loads(pickle.dumps(fitted)):
        assert_only_thin_levels_differ(model.tau(v=V), rest.tau(v=V))
        assert_only_thin_levels_differ(model.band(x=0).lower, rest.band(x=0).lower)
        assert_only_thin_levels_differ(model.draws.weight, rest.draws.weight)
        assert_array_equal(model.pseudo_observations[KEPT.to_numpy()], rest.pseudo_observations)
        assert model.pseudo_observations[~KEPT.to_numpy()].isnull().all()
        assert model.simplified().tau() == rest.simplified().tau()
        assert model.sel(level="large").tau(v=0.5) == rest.tau(v=0.5).sel(level="large")
        assert "a few: no fit. Too few rows: 3" in repr(model)


@quiet
def test_questions_about_a_thin_level():
    y, x = split(ROWS)
    model = cc.fit(y, x)
    with pytest.warns(cc.DataWarning, match="27 row.*no fit"):
        assert_array_equal(np.isfinite(model.quantile(0.5, of="a", x=x)), KEPT)
    with pytest.raises(cc.InputError, match="27 row.*no fit"):
        model.score(y, x)
    with pytest.raises(cc.InputError, match="'flat' has no fit.*'b' is constant"):
        model.sel(level="flat")
    with pytest.raises(cc.InputError, match="no fit.*'b' is constant"):
        cc.plot.curve(model.band(v=V).sel(level="flat"))


def test_a_table_with_no_level_to_fit_is_refused():
    with pytest.raises(cc.InputError, match="None of the 3 levels.*Too few rows: 3.*adjust_for="):
        cc.fit(*split(ROWS[~KEPT]))
    with pytest.raises(cc.InputError, match="^Column 'a' is constant"):
        cc.fit(*split(ROWS.assign(a=1)))


def test_the_test_leaves_them_out():
    with pytest.warns(cc.DataWarning, match="3 of 5 levels.*left out of the test"):
        found = cc.simplifying_test(*split(ROWS), resamples=49)
    assert found == cc.simplifying_test(*split(ROWS[KEPT]), resamples=49)
    two = ROWS[ROWS.kind.isin(["big", "flat"])]
    with pytest.raises(cc.InputError, match="nothing to test.*'flat'"):
        cc.simplifying_test(two[["a", "b"]], two.kind)


@quiet
def test_a_study_with_its_bootstrap():
    settings = {"replicates": 3, "grid": {"v": V}, "band": 0.9}
    study, rest = (cc.Study(data=split(rows), **settings) for rows in (ROWS, ROWS[KEPT]))
    found, expected = (
        cc.summarize(one.to_dataset().compute(scheduler="synchronous")) for one in (study, rest)
    )
    for name in "tau", "tau_q05", "rho_upper":
        assert_only_thin_levels_differ(found[name], expected[name])
    assert len(study.sample()[0]) == len(ROWS)
    assert_allclose(study.fit().tau(v=V), found.tau)


def test_the_command_line(cli, store, tmp_path):
    ROWS.to_csv(path := tmp_path / "rows.csv", index=False)
    columns = [
        path,
        "--response",
        "a",
        "--response",
        "b",
        "--covariate",
        "age",
        "--covariate",
        "kind",
    ]
    page = tmp_path / "page.html"
    status, out, notes = cli("fit", *columns, "--store", store, "--workers", 1, "--report", page)
    assert status == 0, notes
    assert "--adjust-for" in notes
    assert "large" in out
    assert "3 of 5 levels" in page.read_text()
    assert cli("status", store, "--verify")[0] == 0
    _, out, notes = cli("summary", store, "--format", "csv")
    assert "3 level(s) have no fit" in notes
    rows = pd.read_csv(io.StringIO(out))
    assert_array_equal(rows.tau.isna(), rows.level.isin(THIN))
    assert_array_equal(rows.reason.notna(), rows.level.isin(THIN))
    status, _, notes = cli("test", *columns, "--resamples", 19)
    assert status == 0
    assert "left out of the test" in notes


def test_a_thin_level_costs_its_site_nothing_else():
    sites = {
        "thin": ROWS,
        "whole": table(1).assign(kind=lambda t: np.resize(t.kind.unique(), len(t))),
    }
    rows = pd.concat(sites, names=["site"]).reset_index(level=0).reset_index(drop=True)
    settings = {"grid": {"v": V}, "test": {"resamples": 19}, "replicates": 2}
    found = quietly(unstored, rows, "site", ["age", "kind"], **settings)
    site = found.sel(site="thin")
    assert_allclose(site.tau.sel(level=FITTED), cc.fit(*split(ROWS[KEPT]), **QUICK).tau(v=V))
    assert site.tau.sel(level=list(THIN)).isnull().all()
    assert site.reason == ""
    assert 0 < site.pvalue <= 1
    assert "'a few': Too few rows: 3" in site.caution.item()
    assert found.tau.sel(site="whole").notnull().all()
