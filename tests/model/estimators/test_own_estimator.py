"""A user's own function, from Python and from a study file."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import CLAYTON, COMMAND, assert_same, sample, small_study, write_study
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc

MODULE = """
import pathlib
from my_constants import SHIFT

pathlib.Path(__file__).with_name("imported").touch()

def flat(y, x, at, rng):
    return {"tau": 0 * at + y.mean() + SHIFT}

def generate(n, rng):
    return rng.random((n, 2)), rng.random(n)

def zero(v):
    return 0 * v
"""


def noisy(y, x, at, rng):
    tau = 0.5 + 0.2 * rng.normal(size=len(at))
    return {"tau": tau, "tau_lower": tau - 0.3, "tau_upper": tau + 0.3}


def own_study(method, **changes):
    return small_study(estimator={"method": method}, **changes)


def test_it_sees_each_sample_as_drawn_and_the_whole_grid(client, store):
    def spy(y, x, at, rng):
        seen = {"tau": 0 * at + y[0, 1] + x[-1], "rho": at - at.mean()}
        y[:] = x[:] = at[:] = 0  # must harm nobody
        return seen

    study = own_study(spy, chunks={"v": 2, "replicate": 2})
    results = cc.run(study, store, client, progress=False).squeeze("draw")
    y, x = small_study().sample(3)
    assert_allclose(results.tau[3], y.y2[0] + x.x.iloc[-1])
    assert_array_equal(results.x, small_study().to_dataset().x)
    assert_allclose(results.rho, results.x - results.x.mean("v"), atol=1e-14)


def test_in_a_sweep_it_gets_errors_coverage_and_a_report(cli, client, store, tmp_path):
    sweep = {"estimator": {"prior": {}, "mine": {"method": noisy}}}
    tree = cc.run(small_study(sweep=sweep), store, client, progress=False)
    mine = tree["n60.mine"].to_dataset().squeeze("draw").compute()
    summary = cc.summarize(tree)
    row = summary.sel(cell="n60.mine")
    assert_allclose(row.tau_coverage, (abs(mine.tau - mine.tau_true) <= 0.3).mean())
    assert_allclose(row.tau_imse_diff, summary.tau_imse[1] - summary.tau_imse[0])
    assert np.isnan(row.rho_imse)
    assert len(np.unique(mine.tau)) == mine.tau.size
    assert "mine" in cli("summary", store)[1]
    assert cli("report", store, "--output", tmp_path / "page.html")[0] == 0
    assert "your function noisy" in (tmp_path / "page.html").read_text()


def test_a_table_with_pairs_levels_and_two_covariates(cli, client, store, tmp_path):
    def count(y, x, at, rng):
        return {"tau": np.outer([1, 2, 3], at[:, 1] * 0 + x.size / 1000)}

    y, x = sample(90, d=3, p=2)
    data = y, {"a": x[:, 0], "b": x[:, 1], "group": ["few"] * 30 + ["many"] * 60}
    study = own_study(count, simulation=None, data=data, grid=2, replicates=2)
    tau = cc.summarize(cc.run(study, store, client, progress=False)).tau
    assert_allclose(tau.isel(v1=0, v2=1), np.outer([0.06, 0.12], [1, 2, 3]))
    assert cli("report", store, "--output", tmp_path / "page.html")[0] == 0


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda y, x, at, rng: at, "must return a dict"),
        (lambda y, x, at, rng: {"Tau": at}, "no 'tau'.*'Tau'"),
        (lambda y, x, at, rng: {"tau": x}, r"shape \(60,\).*shape \(7,\)"),
        (lambda y, x, at, rng: {"tau": 0.5}, r"shape \(\)"),
        (lambda y, x, at, rng: {"tau": ["a"] * 7}, "other than numbers"),
        (lambda y, x, at, rng: {"tau": at, "tau_lowr": at}, "Did you mean 'tau_lower'"),
        (lambda y, x, at, rng: {"tau": at, "tau_lower": at}, "without 'tau_upper'"),
        (lambda y, x, at, rng: {"tau": at, "rho_lower": at, "rho_upper": at}, "without 'rho'"),
        (lambda y, x, at, rng: {"tau": at * np.nan}, "first 20 sample.*not finite"),
        (lambda y, x, at, rng: {"tau": np.random.default_rng().random(7)}, "not repeatable"),
        (lambda y, x, at, rng: 1 / 0, "ZeroDivisionError"),
        (lambda y, x: {}, r"must take \(y, x, at, rng\)"),
        ("os:getcwd", "pass the function itself"),
    ],
)
def test_a_broken_contract_is_refused_before_the_run(method, message):
    with pytest.raises(cc.InputError, match=message):
        own_study(method)


def test_a_replicate_on_which_it_fails_is_recorded(client, store):
    def fussy(y, x, at, rng):
        return {"tau": np.full(len(at), np.nan if x[0] < 3.5 else 0.1)}

    study = own_study(fussy, replicates=10)
    failed = cc.run(study, store, client, progress=False).error != ""
    assert_array_equal(failed, [study.sample(r)[1].x[0] < 3.5 for r in range(10)])


def test_another_function_is_not_mixed_into_a_store(client, store):
    cc.run(own_study(lambda y, x, at, rng: {"tau": at / 9}), store, client, progress=False)
    with pytest.raises(cc.StoreError, match="function"):
        cc.run(own_study(lambda y, x, at, rng: {"tau": at / 8}), store, client, progress=False)


@pytest.fixture
def study_file(tmp_path):
    (tmp_path / "my_code.py").write_text(MODULE)
    (tmp_path / "my_constants.py").write_text("SHIFT = -0.5")
    simulation = {"n": 40, "generator": "my_code:generate", "true_tau": "my_code:zero"}
    sweep = {"estimator": {"ecbc": {}, "mine": {"method": "my_code:flat"}}}
    yield write_study(tmp_path / "study.toml", simulation=simulation, sweep=sweep)
    for name in "my_code", "my_constants":
        sys.modules.pop(name, None)


def test_a_study_file_imports_only_when_allowed(study_file, cli, client, store, tmp_path):
    run = ["run", study_file, "--store", store, "--scheduler", client.scheduler.address]
    marker = tmp_path / "imported"
    status, _, errors = cli(*run)
    assert (status, "--allow-import" in errors, marker.exists()) == (2, True, False)
    # These workers cannot import the module, so its code must travel.
    assert cli(*run, "--allow-import")[0] == 0
    study = cc.Study.from_file(study_file, allow_import=True)
    stored = cc.open_results(store, cell="n40.mine")
    assert_same(stored, study.to_dataset("n40.mine").compute())
    assert_allclose(stored.tau[2], study.sample(2, "n40.ecbc")[0].values.mean() - 0.5)
    marker.unlink()
    report = [*COMMAND, "report", store, "--output", "page.html"]
    subprocess.run(report, cwd=tmp_path, check=True, capture_output=True)
    with pytest.raises(cc.InputError, match="cannot hold a Python"):
        cc.open_study(store)
    assert not marker.exists()


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("absent_module:f", "No module named 'absent_module'"),
        ("my_code:absent", "no attribute 'absent'"),
        ("my_code:SHIFT", "not a function"),
        ("../my_code.py:flat", "must read like"),
    ],
)
def test_a_bad_reference(reference, message, study_file):
    write_study(study_file, simulation=CLAYTON, estimator={"method": reference})
    with pytest.raises(cc.InputError, match=message):
        cc.Study.from_file(study_file, allow_import=True)
