"""Adjusting columns and seasons in studies, maps, stores, the command line and the report."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc

SCENARIO = {
    "n": 400,
    "family": "frank",
    "tau": "0.5*x2",
    "covariate": [[0, 2], [0, 1], [0, 1]],
    "location": "2*x1 + x2",
    "scale": "1 + x3",
    "adjust_for": ["x1", "x3"],
}
V = [0.25, 0.75]


def table():
    y, x = cc.Simulation(**SCENARIO).sample()
    shop = np.random.default_rng(0).integers(4, size=len(y))
    return y.add(shop, axis=0).join(x).assign(shop=np.array(["a", "b", "c", "d"])[shop])


def test_a_map_may_adjust_for_a_column_that_rises_with_its_rows(client):
    a, b = np.random.default_rng(0).normal(size=(2, 300, 2)) + np.arange(300)[:, None] / 30
    fields = {"a": (("step", "site"), a), "b": (("step", "site"), b)}
    data = xr.Dataset(fields, {"step": range(300), "other": ("step", np.sin(range(300)))})
    asked = ["a", "b"], "other", "site"
    maps = cc.fit_by(data, *asked, adjust_for="step", grid=3, client=client, progress=False)
    assert abs(maps.tau).max() < 0.15


def test_a_simulations_adjusters_move_only_the_margins(client, tmp_path):
    both = {"kind": "joint_probability", "above": {"y1": 3, "y2": 3}}
    study = cc.Study(simulation=SCENARIO, replicates=12, grid={"v": V}, measures={"both": both})
    results = cc.run(pickle.loads(pickle.dumps(study)), tmp_path / "out", client, progress=False)
    summary = cc.summarize(results)
    assert_allclose(results.tau_true, [0.125, 0.375])
    assert np.abs(summary.tau_bias).max() < 0.05
    y, x = cc.Simulation(**SCENARIO | {"n": 400_000}).sample()
    near = [(y[(x["x2"] - v).abs() < 0.03] > 3).all(axis=1).mean() for v in V]
    assert_allclose(results.both_true, near, atol=0.012)
    assert np.abs(summary.both_bias).max() < 0.03
    again = cc.fit(*cc.open_study(tmp_path / "out").sample(3), adjust_for=["x1", "x3"])
    assert_allclose(again.tau(v=V), study.fit(3).tau(v=V), atol=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau": "x1/3"}, "the name 'x1' is unknown"),
        ({"adjust_for": "x4"}, "adjust_for"),
        ({"adjust_for": ["x1", "x2", "x3"], "tau": 0}, "must leave a covariate"),
    ],
)
def test_simulations_that_make_no_sense(changes, message):
    with pytest.raises(cc.InputError, match=message):
        cc.Simulation(**SCENARIO | changes)


def test_a_generators_rare_categories_may_differ_between_samples():
    def generator(n, rng):
        shop = rng.geometric(0.3, n)
        x = pd.DataFrame({"x": rng.random(n), "shop": shop.astype(str)})
        return rng.normal(size=(n, 2)) + shop[:, None] % 3 * 2, x

    settings = {"n": 400, "generator": generator, "adjust_for": "shop"}
    taus = cc.Study(simulation=settings, replicates=4, grid=3).to_dataset().tau.compute()
    assert taus.notnull().all()
    assert abs(taus.mean()) < 0.07


@pytest.mark.filterwarnings("ignore:Column .* is categorical")
def test_a_tables_store_holds_the_fit_and_its_bootstrap(client, tmp_path):
    rows, held = table(), ["x1", "x3", "shop"]
    data = {"table": rows, "responses": ["y1", "y2"], "covariates": "x2", "adjust_for": held}
    study = cc.Study(data=data, grid={"v": V}, replicates=9)
    summary = cc.summarize(cc.run(study, tmp_path / "out", client, progress=False))
    y, x = rows[["y1", "y2"]], rows[["x2", *held]]
    expected = cc.fit(y, x, adjust_for=held).tau(v=V)
    assert_allclose(summary.tau, expected, atol=1e-9)
    assert_allclose(cc.open_study(tmp_path / "out").fit().tau(v=V), expected, atol=1e-9)
    resampled = np.array([study.fit(k).tau(v=V) for k in range(1, 9)])
    assert_allclose(resampled.mean(axis=0), expected, atol=0.06)
    assert (resampled.std(axis=0) > 0.01).all()
    from_frames = cc.Study(data=(y, x), estimator={"adjust_for": held})
    assert_array_equal(from_frames.fit().tau(v=V), expected)


def test_the_command_line_and_its_report(cli, tmp_path):
    table().to_csv(path := tmp_path / "rows.csv")
    words = [path, "--response", "y1", "--response", "y2", "--covariate", "x2"]
    words += ["--adjust-for", "X1", "--adjust-for", "shop"]
    status, out, errors = cli("test", *words, "--resamples", 99, "--format", "json")
    assert (status, json.loads(out)["pvalue"]) == (0, 0.01), errors
    assert "its 4 levels are held fixed" in errors
    status, out, errors = cli(
        "fit", *words, "--store", tmp_path / "s", "--report", tmp_path / "r.html"
    )
    assert status == 0, errors
    assert "given x2, adjusted for x1 and shop" in out
    page = (tmp_path / "r.html").read_text()
    assert "compared with x2, x1 and shop, taken singly" in page
    assert "not given as a column could not be checked" in page


def monthly_sites():
    rng = np.random.default_rng(0)
    months = pd.date_range("1970", periods=480, freq="MS")
    a, b, wind = rng.normal(size=(3, 480, 3))
    index = rng.normal(size=480)
    shared = 2 * np.cos(2 * np.pi * months.month.values / 12)[:, None] + wind + index[:, None]
    fields = {"a": a + shared, "b": b + shared, "wind": wind}
    data = xr.Dataset({k: (("time", "site"), one) for k, one in fields.items()}, {"time": months})
    return data.assign(index=("time", index)).assign_coords(site=[1, 2, 3])


def test_the_report_does_not_vouch_for_margins_that_keep_a_season(cli, tmp_path):
    monthly_sites().isel(site=0).to_dataframe().to_csv(path := tmp_path / "rows.csv")
    words = [path, "--response", "a", "--response", "b", "--covariate", "time", "--no-seasons"]
    assert cli("fit", *words, "--store", tmp_path / "s", "--report", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert "Left in the margins" in page
    assert "Nothing was found" not in page


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.filterwarnings("ignore:Seasons were taken out")
@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_map_holds_seasons_and_columns_fixed(is_long, client):
    data = monthly_sites()
    data["wind"][:5, 1] = np.nan
    given = data.to_dataframe().reset_index() if is_long else data
    options = {"grid": {"v": V}, "test": {"resamples": 99}, "client": client, "progress": False}
    with pytest.warns(cc.DataWarning, match="At 3 site.*Seasons were taken out"):
        maps = cc.fit_by(given, ["a", "b"], "time", "site", adjust_for=["wind", "index"], **options)
    assert abs(maps.tau.mean()) < 0.04
    assert (maps.qvalue > 0.1).all()
    site = data.isel(site=1).to_dataframe().reset_index().dropna()
    model = cc.fit(site[["a", "b"]], site[["time", "wind", "index"]], adjust_for=["wind", "index"])
    assert_allclose(maps.tau.isel(site=1), model.tau(v=V), atol=1e-9)
