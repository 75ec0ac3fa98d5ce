"""Selection in studies, sweeps, maps, stores, the command line and the report."""

import html
import io
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc

SCENARIO = {
    "n": 800,
    "family": "frank",
    "tau": "0.25*x2 + 0.3*level",
    "covariate": [[0, 1], [0, 2], [0, 1], [0, 1]],
    "location": "2*x1",
    "levels": 2,
}
NAMES = ["x1", "x2", "x3", "x4", "level"]
V = [0.25, 0.75]


def table(n=1200):
    y, x = cc.Simulation(**SCENARIO | {"n": n}).sample()
    return y.join(x).assign(level=np.array(["dry", "<wet>"])[x["level"].cat.codes])


def summary_of(store, client, **settings):
    study = pickle.loads(pickle.dumps(cc.Study(**settings)))
    return cc.summarize(cc.run(study, store, client, progress=False))


def page_of(store, cli, tmp_path):
    status, _, errors = cli("report", store, "--output", tmp_path / "page.html")
    assert status == 0, errors
    return (tmp_path / "page.html").read_text()


def test_a_simulation_stores_effects_and_reports_errors_and_rates(client, store, cli, tmp_path):
    study = cc.Study(simulation=SCENARIO, replicates=8, grid={"v": V}, band=0.9)
    results = cc.run(study, store, client, progress=False)
    assert results.tau.dims == ("replicate", "draw", "covariate", "v")
    assert results.covariate.values.tolist() == NAMES
    flat, sloped, stepped = [0.4, 0.4], [0.275, 0.525], [0.25, 0.55]
    assert_allclose(results.tau_true, [flat, sloped, flat, flat, stepped], atol=0.002)
    own = results.isel(replicate=3).sel(covariate="x2")
    model = cc.open_study(store).fit(3)
    effect = model.effect("x2", v=V)
    assert_allclose(own.weight.values @ own.tau.values, effect.estimate)
    assert_array_equal([own.tau_lower, own.x], [effect.lower, effect.x])
    assert_array_equal(results.driver_pvalue[3], model.drivers().pvalue)
    summary = cc.summarize(results)
    assert summary.selected_true.values.tolist() == [0, 1, 0, 0, 1]
    assert_allclose(summary.selection_rate, summary.selected_true, atol=0.13)
    assert_allclose(summary.rejection_rate, summary.selected_true, atol=0.26)
    assert summary.tau_imse.dims == ("covariate",)
    assert_allclose(summary.tau_imse, summary.tau_mse.mean("v"))
    assert summary.tau_imse.max() < 0.05**2
    assert summary.tau_coverage.mean() > 0.75
    assert "100% of those that do" in page_of(store, cli, tmp_path)


def test_blocks_of_any_shape_and_the_lazy_dataset_agree(client, store):
    settings = {
        "simulation": SCENARIO | {"responses": 3, "n": 400},
        "replicates": 2,
        "grid": 3,
        "band": 0.9,
        "measures": {"tail": {"kind": "lower_tail", "q": 0.2}},
        "copula": {"v": [[0.5] * 5], "points": 3},
    }
    stored = cc.run(cc.Study(**settings), store, client, progress=False).compute()
    lazy = cc.Study(**settings, chunks={"v": 2, "pair": 2}).to_dataset().compute(scheduler="sync")
    assert stored["tail"].dims == ("replicate", "pair", "covariate", "v")
    for name in stored.data_vars:
        assert_array_equal(stored[name], lazy[name])


def own_estimator(y, x, at, rng):
    return {"tau": np.zeros(len(at))}


def test_a_sweep_compares_at_listed_points():
    scenario = SCENARIO | {"tau": "0.3*x2", "levels": None}
    sweep = {
        "estimator": {"ecbc": {}, "blend": {"method": "blend"}, "own": {"method": own_estimator}}
    }
    with pytest.raises(cc.InputError, match="List the grid's points"):
        cc.Study(simulation=scenario, sweep=sweep, grid=2)
    points = [[0.5, 0.4, 0.5, 0.5], [0.2, 1.6, 0.5, 0.9]]
    study = cc.Study(simulation=scenario, sweep=sweep, grid={"x": points}, replicates=3)
    summary = cc.summarize(study.to_dataset().compute(scheduler="sync"))
    assert_allclose(summary.tau_true, [[0.12, 0.48]] * 3)
    assert_allclose(summary.tau[:2], summary.tau_true[:2], atol=0.07)
    assert_array_equal(summary.selection_rate.sel(covariate="x2"), [1, 1, np.nan])


def test_a_sweep_of_effects(client, store, cli, tmp_path):
    sweep = {"n": [300, 1200], "estimator": {"ecbc": {}, "blend": {"method": "blend"}}}
    summary = summary_of(store, client, simulation=SCENARIO, sweep=sweep, grid=4, replicates=3)
    assert summary.tau_imse_diff.dims == ("cell", "covariate")
    errors = summary.tau_imse.mean("covariate").values
    assert errors[2:].max() < errors[:2].min()
    frame = pd.read_csv(io.StringIO(cli("summary", store, "--format", "csv")[1]))
    assert_allclose(frame["selection_rate"], summary.selection_rate.values.ravel())
    assert "The covariates" in page_of(store, cli, tmp_path)


def generator(n, rng):
    x = pd.DataFrame(rng.random((n, 4)))
    # Every other sample lacks the first label, which must not shift the others.
    x["kind"] = rng.choice(["a", "b", "c"][rng.integers(2) :], n)
    rho = np.sin(np.pi / 2 * 0.5 * (x["kind"] == "c"))
    a, b = rng.normal(size=(2, n))
    return np.c_[a, rho * a + np.sqrt(1 - rho**2) * b], x


def test_a_generators_categories_keep_their_codes():
    simulation = {"n": 900, "generator": generator, "true_tau": lambda *v: 0.5 * (v[4] > 2 / 3)}
    studies = (cc.Study(simulation=simulation, replicates=6, grid=3, seed=k) for k in range(9))
    study = next(one for one in studies if one.sample(0)[1]["kind"].nunique() == 3)
    assert {study.sample(r)[1]["kind"].nunique() for r in range(6)} == {2, 3}
    kind = cc.summarize(study.to_dataset().compute(scheduler="sync")).sel(covariate="kind")
    assert kind.category.values.tolist() == ["a", "b", "c"]
    assert_allclose(kind.tau_true, [0, 0, 0.5])
    assert_allclose(kind.tau[1:], [0, 0.5], atol=0.06)


@pytest.mark.filterwarnings("ignore:Column .* is categorical")
def test_a_table_with_its_bootstrap_and_at_listed_rows(client, tmp_path):
    rows = table()
    model = cc.fit(rows[["y1", "y2"]], rows[NAMES])
    data = {"table": rows, "responses": ["y1", "y2"], "covariates": NAMES}
    summary = summary_of(tmp_path / "a", client, data=data, grid={"v": V}, replicates=12)
    assert_array_equal(summary.selected, model.drivers().selected)
    along = summary.sel(covariate="x2")
    assert_allclose(along.tau, model.effect("x2", v=V).estimate)
    assert ((along.tau_q05 < along.tau) & (along.tau < along.tau_q95)).all()
    assert cc.open_results(tmp_path / "a").driver_pvalue[1:].isnull().all()
    (ax,) = cc.plot.effects(summary, "level", ax=Figure().subplots())
    assert [one.get_text() for one in ax.get_xticklabels()] == ["<wet>", "dry"]
    summary = summary_of(tmp_path / "b", client, data=data, grid={"x": rows[:3]}, band=0.9)
    assert_array_equal(summary.tau_upper, model.band(x=rows[:3]).upper)
    assert_allclose(cc.open_study(tmp_path / "b").fit().tau(x=rows[:3]), summary.tau)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"measures": {"risk": {"kind": "covar"}}}, "'risk' needs whole rows"),
        ({"measures": {"importance": {"kind": "beta"}}}, "already use the name"),
        ({"grid": {"x": [[0.5, 0.5, 0.5, 0.5, "7"]]}}, "'level' that no row has"),
        ({"grid": {"v": {f"v{j + 1}": [0.5] for j in range(5)}}}, "list each point"),
        ({"grid": [3, 3]}, "grid must be"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(cc.InputError, match=message):
        cc.Study(simulation=SCENARIO, **settings)


def test_a_map_selects_at_each_site(client, store, cli, tmp_path):
    a, b, first, second = np.random.default_rng(0).normal(size=(4, 600, 4))
    driver = np.where([True, True, False, False], first, second)
    a[:, 3] = np.nan
    fields = {"a": a, "b": b + 1.5 * a * (driver > 0), "first": first, "second": second}
    data = xr.Dataset({name: (("step", "x"), one) for name, one in fields.items()}, {"x": range(4)})
    asked = ["a", "b"], ["first", "second"], "x"
    with pytest.warns(cc.DataWarning, match="1 of 4 sites have no fit"):
        maps = cc.fit_by(
            data, *asked, select=True, grid=5, test=True, store=store, client=client, progress=False
        )
    assert maps.tau.dims == ("x", "covariate", "v")
    assert_array_equal(maps.selected, [[1, 0], [1, 0], [0, 1], [np.nan, np.nan]])
    assert (maps.qvalue[:3] < 0.01).all()
    assert_array_equal(maps.tau_range[:3] > 0.3, maps.selected[:3])
    site = data.isel(x=2)
    alone = cc.fit(site[asked[0]], site[asked[1]], select=True).effect("second", v=maps.v.values)
    (ax,) = cc.plot.effects(maps.isel(x=2), ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_data(), [alone.x, alone.estimate])
    assert re.search(r"first +67%", cli("summary", store)[1])
    assert "most often with first (67% of sites)" in page_of(store, cli, tmp_path)


def test_the_command_line_and_a_report_that_opens_with_what_matters(cli, store, tmp_path):
    rows = table()
    rows["x3"] = rows["x2"] + rows["x3"]
    rows.to_csv(tmp_path / "t.csv")
    words = [tmp_path / "t.csv", "--response", "y1", "--response", "y2", "--select"]
    words += [word for name in ("x1", "x2", "x3", "level") for word in ("--covariate", name)]
    page = tmp_path / "page.html"
    status, printed, notes = cli("fit", *words, "--store", store, "--workers", 1, "--report", page)
    assert status == 0, notes
    assert "levels are fit together" in notes
    assert re.search(r"x2 +yes", printed)
    assert re.search(r"x1 +no", printed)
    assert "<wet>" not in page.read_text()
    text = html.unescape(page.read_text())
    opening = re.search(r"What was found.*?<p>(.*?)</p>", text, re.DOTALL)[1]
    assert opening.startswith("The dependence between y1 and y2 ")
    assert "rises with x2" in opening
    assert "differs by level" in opening
    assert "may stand in for" in text
    assert "x2 is closely correlated with x3" in text
    drivers = json.loads(cli("summary", store, "--format", "json")[1])["drivers"]
    assert [one["covariate"] for one in drivers if one["selected"]] == ["x2", "level"]
    frame = pd.read_csv(io.StringIO(cli("summary", store, "--format", "csv")[1]))
    assert set(frame["x"][frame["covariate"] == "level"]) == {"dry", "<wet>"}
    assert "simplifying assumption is rejected" in cli("test", *words, "--resamples", 99)[1]
