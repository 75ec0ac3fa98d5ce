"""Only the ECBC's smoother stops at three covariates. A user's estimator may have any number."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dask_ccop as cc


def last_covariate(y, x, at, rng):
    """Right for `scenario`, and only if all of the columns arrive in their order."""
    assert x.shape[1] == at.shape[1]
    return {"tau": 0.5 * at[:, -1] + 0.01 * rng.normal()}


OWN = {"method": last_covariate}


def scenario(p, **more):
    return {"n": 200, "family": "frank", "tau": f"0.5*x{p}", "covariate": [[0, 1]] * p, **more}


@pytest.mark.parametrize("p", [4, 12, 60])
def test_a_fit_of_a_time_series(p):
    y, x = cc.Simulation(**scenario(p, autocorrelation=0.5)).sample()
    model = pickle.loads(pickle.dumps(cc.fit(y, x, time=True, **OWN)))
    assert_allclose(model.tau(x=x[:5]), 0.5 * x.iloc[:5, -1], atol=0.05)
    with pytest.raises(cc.InputError, match="too many to smooth over"):
        cc.fit(y, x, select=False)


@pytest.mark.parametrize(
    ("p", "grid", "sizes"),
    [
        (4, None, dict.fromkeys(["v1", "v2", "v3", "v4"], 5)),
        (12, {"x": np.random.default_rng(0).random((3, 12)).tolist()}, {"point": 3}),
    ],
)
def test_a_simulation_is_stored_summarised_and_reported(p, grid, sizes, client, store, cli):
    study = cc.Study(simulation=scenario(p), estimator=OWN, grid=grid, replicates=3)
    summary = cc.summarize(cc.run(study, store, client, progress=False))
    assert summary.tau.sizes == sizes
    assert_allclose(summary.tau_true, 0.5 * summary[f"x{p}"].broadcast_like(summary.tau))
    assert_allclose(summary.tau, summary.tau_true, atol=0.1)
    assert 0 < summary.tau_imse < 0.01
    row = json.loads(cli("summary", store, "--format", "json")[1])["estimates"][0]
    assert list(row)[: 2 * p] == [f"{scale}{k + 1}" for scale in "vx" for k in range(p)]
    assert cli("report", store, "--output", store.with_name("page.html"))[0] == 0


def test_a_table_is_resampled_in_blocks_and_reported(client, store, cli):
    y, x = cc.Simulation(**scenario(5, autocorrelation=0.6)).sample()
    study = cc.Study(data=(y, x, True), estimator=OWN, grid=2, replicates=3, chunks={"v5": 1})
    assert cc.summarize(cc.run(study, store, client, progress=False)).tau_q95.notnull().all()
    assert cli("report", store, "--output", store.with_name("page.html"))[0] == 0
    assert "the dependence is not tested" in store.with_name("page.html").read_text()


def test_a_map(client):
    values = np.random.default_rng(0).random((6, 50, 2))
    data = xr.Dataset(
        {name: (("row", "site"), one) for name, one in zip("abcdef", values, strict=True)}
    )
    arguments = data, ["a", "b"], list("cdef"), "site"
    maps = cc.fit_by(*arguments, grid=2, client=client, progress=False, **OWN)
    assert_allclose(maps.tau, (0.5 * maps.x4).broadcast_like(maps.tau), atol=0.05)
    tested = cc.fit_by(*arguments, grid=2, test=True, client=client, progress=False, **OWN)
    site = data.isel(site=0)
    alone = cc.simplifying_test(
        site[["a", "b"]], site[list("cdef")], resamples=int(tested.resamples[0])
    )
    assert (tested.pvalue[0], alone.kind) == (alone.pvalue, "score")


def test_principal_components_of_a_wide_simulation():
    study = cc.Study(simulation=scenario(8), estimator={"components": 2}, grid=2, replicates=1)
    assert study.to_dataset().tau.isel(replicate=0, draw=0).compute().shape == (2, 2)


@pytest.mark.parametrize(
    ("p", "grid", "message"), [(12, None, "no default grid"), (30, 1, "at most 20 axes")]
)
def test_a_product_grid_that_cannot_be(p, grid, message):
    with pytest.raises(cc.InputError, match=message):
        cc.Study(simulation=scenario(p), estimator=OWN, grid=grid)


def test_a_formula_is_checked_in_the_corners():
    with pytest.raises(cc.InputError, match="out of range"):
        cc.Simulation(**scenario(6) | {"tau": "0.17*(x1 + x2 + x3 + x4 + x5 + x6)"})


def test_a_measure_may_be_named_like_a_covariate_that_is_not_there():
    study = cc.Study(
        simulation=scenario(2), measures={"x4": {"kind": "beta"}}, grid=2, replicates=1
    )
    assert "x4" in cc.summarize(study.to_dataset()).data_vars
