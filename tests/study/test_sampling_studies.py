"""Groups and weights give the values of `fit` in studies, maps and the command line."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dask_ccop as cc

V = [0.25, 0.75]
ROLES = {"groups": "id", "weights": "w"}
COLUMNS = {"responses": ["a", "b"], "covariates": "x"}
FLAGS = [
    "--response",
    "a",
    "--response",
    "b",
    "--covariate",
    "x",
    "--groups",
    "id",
    "--weights",
    "w",
]


def rows(seed=0):
    """Identifiers that are one number when read as such, and a few rows of weight 0."""
    rng = np.random.default_rng(seed)
    subject = np.arange(40).repeat(5)
    a, b = rng.normal(size=(2, 40))[:, subject] + rng.normal(size=(2, 200))
    labels = [f"{'0' * (k % 2)}{10**17 + k // 2}" for k in subject]
    w = rng.uniform(0.5, 3, 200) * (np.arange(200) % 50 > 0)
    return pd.DataFrame({"a": a, "b": a + b, "x": rng.random(200), "id": labels, "w": w})


def by_fit(table, v=V):
    return cc.fit(table[["a", "b"]], table[["x", "id", "w"]], **ROLES).band(v=v)


def assert_same_band(results, table, v=V):
    expected = by_fit(table, v)
    for name, own in ("tau", "estimate"), ("tau_lower", "lower"), ("tau_upper", "upper"):
        assert_allclose(results[name], expected[own], atol=1e-9)


@pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")
def test_a_study_and_its_store(store, client):
    table = rows()
    settings = {"grid": {"v": V}, "band": 0.9}
    study = cc.Study(data={"table": table, **COLUMNS, **ROLES}, replicates=3, **settings)
    summary = cc.summarize(cc.run(pickle.loads(pickle.dumps(study)), store, client, progress=False))
    assert_same_band(summary, table)
    given = table[["a", "b"]], table.x
    of_arrays = cc.Study(data=given, estimator={"groups": table.id, "weights": table.w}, **settings)
    assert_same_band(cc.summarize(of_arrays.to_dataset()), table)
    other = cc.Study(data={"table": table, **COLUMNS, "groups": "id"}, replicates=3, **settings)
    with pytest.raises(cc.StoreError):
        cc.run(other, store, client, progress=False)


@pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")
def test_the_bootstrap_draws_whole_groups_with_their_weights():
    table = rows().query("w > 0").reset_index()
    y, x = cc.Study(data={"table": table, **COLUMNS, **ROLES}, replicates=2).sample(1)
    copies = table.a.map(y.a.value_counts()).fillna(0).groupby(table.id)
    assert (copies.nunique() == 1).all()
    assert copies.first().sum() == 40
    assert copies.first().max() > 1
    assert y.a.map(table.set_index("a").w).equals(x.w.rename("a"))


def test_a_generator_names_its_own():
    def generator(n, rng):
        table = rows(rng.integers(10**6))
        return table[["a", "b"]], table[["x", "id", "w"]]

    study = cc.Study(simulation={"n": 200, "generator": generator, **ROLES}, grid={"v": V})
    y, x = study.sample(0)
    stored = study.to_dataset().isel(replicate=0)
    assert_allclose((stored.tau * stored.weight).sum("draw"), by_fit(y.join(x)).estimate)


def test_the_command_line(cli, tmp_path, store):
    table, path, page = rows(), tmp_path / "rows.csv", tmp_path / "report.html"
    table.to_csv(path, index=False)
    options = ["--grid", "5", "--workers", "1", "--store"]
    status, out, err = cli("fit", path, *FLAGS, *options, store, "--report", page)
    assert status == 0, err
    assert "Dropped 4 of 200 rows, whose weight is 0" in out + err
    assert "40 group(s)" in out + err
    summary = cc.summarize(cc.open_results(store))
    assert_same_band(summary, table, summary.v.values)
    assert "sign changes" in page.read_text()
    found = json.loads(cli("test", path, *FLAGS, "--resamples", 99, "--format", "json")[1])
    given = table[["a", "b"]], table[["x", "id", "w"]]
    expected = cc.simplifying_test(*given, **ROLES, resamples=99)
    assert found["statistic"] == pytest.approx(expected.statistic)


@pytest.mark.parametrize(("weight", "message"), [(np.nan, "1 missing value"), (-1, "1 negative")])
def test_a_table_with_a_bad_weight_is_refused(cli, tmp_path, weight, message):
    table = rows()
    table.loc[7, "w"] = weight
    table.to_csv(tmp_path / "rows.csv", index=False)
    status, _, err = cli("test", tmp_path / "rows.csv", *FLAGS)
    assert status
    assert message in err


def mapped(data, client):
    options = {"grid": {"v": V}, "band": 0.9, "client": client, "progress": False}
    return cc.fit_by(data, **COLUMNS, by="site", **ROLES, **options)


@pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")
def test_a_long_table_of_sites(client):
    tables = [rows(site).assign(site=site) for site in range(2)]
    maps = mapped(pd.concat(tables), client)
    for site, table in enumerate(tables):
        assert_same_band(maps.sel(site=site), table)


@pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")
@pytest.mark.parametrize("shared", [True, False])
def test_a_grid_whose_sites_share_them_or_have_their_own(client, shared):
    tables = [rows(site).assign(id=np.roll(np.arange(200) // 5, site)) for site in range(3)]
    if shared:
        tables = [one.assign(id=tables[0].id, w=tables[0].w) for one in tables]
    else:
        tables[2].loc[7, "w"] = np.nan
    data = xr.concat([one.to_xarray() for one in tables], "site", data_vars="all")
    if shared:
        data = data.assign(id=data.id[0], w=data.w[0])
    maps = mapped(data, client)
    for site in 0, 1:
        assert_same_band(maps.isel(site=site), tables[site])
    assert ("1 missing value" in maps.reason.values[2]) != shared
