"""The vine's measures in stores, maps, commands and reports."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from chains import chain, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dask_ccop as cc

BLEND = {"method": "blend"}
RISK = {"weights": {"a": 1, "b": 2, "c": 1}, "q": 0.1}
CRASH = {"below": dict.fromkeys("abc", 0)}
MEASURES = {
    "risk": {"kind": "sum_quantile", **RISK},
    "crash": {"kind": "joint_probability", **CRASH},
}


@pytest.mark.parametrize("ties", ["observed", "latent"])
def test_a_store_holds_the_models_figures_and_a_bootstrap_moves_them(client, store, ties):
    y, x = table(300)
    data = y[["a", "b"]].assign(c=y.c.round()), x
    estimator = BLEND | {"ties": ties}
    study = cc.Study(
        data=data, estimator=estimator, grid=3, replicates=2, measures=MEASURES, chunks={"v": 2}
    )
    results = cc.run(study, store, client, progress=False).compute()
    model = cc.fit(*data, **estimator)
    for name, kind, parameters in (
        ("risk", "sum_quantile", RISK),
        ("crash", "joint_probability", CRASH),
    ):
        expected = model.measure(kind, v=results.v.values, **parameters)
        assert_array_equal(results[name][0, -1], expected)
        assert_array_equal(results[f"{name}_simulation_error"][0, 0], expected.simulation_error)
        assert np.isfinite(results[name]).all()
        assert (results[name][0] != results[name][1]).any()
    summary = cc.summarize(results)
    assert (summary.risk_expected_shortfall < summary.risk).all()


def test_a_simulation_knows_the_true_quantile_of_a_sum(store):
    simulation = {"n": 800, "family": "gaussian", "tau": 1 / 3, "responses": 3, "location": "x"}
    study = cc.Study(
        simulation=simulation,
        estimator=BLEND,
        grid={"v": [0.3, 0.6]},
        replicates=2,
        measures={"risk": {"kind": "sum_quantile"}},
    )
    summary = cc.summarize(cc.run(study, store, progress=False))
    assert_allclose(summary.risk_true, stats.norm.ppf(0.05, [0.9, 1.8], 6**0.5), atol=0.1)
    assert (abs(summary.risk - summary.risk_true) < 0.5).all()


def test_a_map_has_a_vine_at_each_site(client, store):
    rng = np.random.default_rng(0)
    sites = [chain(np.full((2, 400), r), rng).to_xarray() for r in (0, 0.8)]
    data = xr.concat(sites, "site").assign(heat=("index", rng.random(400)))
    options = {"method": "blend", "measures": MEASURES, "grid": 2, "progress": False}
    maps = cc.fit_by(data, list("abc"), "heat", "site", store=store, client=client, **options)
    assert_allclose(maps.crash.mean(["pair", "v"]), [0.125, 0.328], atol=0.06)
    site = data.isel(site=1)
    alone = cc.fit(site[list("abc")], site.heat, method="blend")
    expected = alone.measure("sum_quantile", v=maps.v.values, **RISK)
    assert_allclose(maps.risk_expected_shortfall.isel(site=1, pair=0), expected.expected_shortfall)


def test_the_command_stores_a_sum_and_its_report_draws_the_tree(cli, tmp_path, store):
    y, x = table(400)
    name = r"<b>$\oops$"
    pd.concat([y.rename(columns={"c": name}), x], axis=1).to_csv(tmp_path / "t.csv", index=False)
    flags = "--response a --response b --covariate x --method blend --grid 3 --workers 1"
    measure = "--measure sum_quantile weights.a=1 weights.b=-1 tail=upper name=gap"
    page = tmp_path / "page.html"
    words = [*flags.split(), "--response", name, *measure.split(), "--report", page]
    status, _, errors = cli("fit", tmp_path / "t.csv", *words, "--store", store)
    assert status == 0, errors
    gap = cc.open_results(store).gap.isel(replicate=0, pair=0).values
    assert gap[0] > gap[-1] > 0
    text = page.read_text()
    assert "first tree" in text
    assert "<td>a &amp; b</td><td>changing</td>" in text
    assert name not in text


def test_the_picture_labels_each_link():
    edges = cc.fit(*table(), method="blend").edges()
    texts = [text.get_text() for text in cc.plot.first_tree(edges).texts]
    assert set("abcd") < set(texts)
    assert f"{edges.tau.sel(edge='b & c').item():.2f}" in texts
    assert sum(" to " in text for text in texts) == 2
    with pytest.raises(cc.InputError, match="edges"):
        cc.plot.first_tree(edges.tau)
