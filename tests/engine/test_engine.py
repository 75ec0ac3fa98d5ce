"""Studies on real workers and real stores."""

import subprocess
import sys
import threading

import cloudpickle
import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import get_task_stream
from helpers import CLAYTON, assert_same, contents, sample, small_study
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc

TWO = {"n": 300, "family": "frank", "tau": "x1/2", "covariate": [[0, 1]] * 2}
STUDIES = {
    "prior": {"band": 0.9, "copula": {"x": [3, 4], "points": 4}},
    "tuned at x": {"estimator": {}, "grid": {"x": [2.5, 3, 4, 4.5]}},
    "posterior": {"estimator": {"degrees": "posterior", "draws": 4}},
    "kernel": {"estimator": {"method": "kernel"}},
    "local": {"estimator": {"method": "local-likelihood", "bandwidth": 2}},
    "table": {"simulation": None, "data": sample(), "band": 0.8},
    "pairs and levels": {"simulation": CLAYTON | {"responses": 3, "levels": 2}, "band": 0.9},
    "surface": {"simulation": TWO, "grid": [4, 3], "band": 0.9},
    "points": {"simulation": TWO, "grid": {"v": [[0.3, 0.4], [0.3, 0.6], [0.5, 0.5], [0.3, 0.2]]}},
    "components": {
        "simulation": None,
        "data": sample(200, p=4),
        "estimator": {"components": 2},
        "grid": 3,
    },
    "categories alone": {
        "simulation": None,
        "data": (sample()[0], ["a", "b"] * 30),
        "estimator": {},
        "band": 0.9,
    },
    "dates": {
        "simulation": None,
        "data": (sample()[0], pd.date_range("2020", periods=60)),
        "grid": {"x": ["2020-01-20"]},
    },
}


@pytest.mark.parametrize("name", STUDIES)
def test_values_do_not_depend_on_workers_or_chunks(name, client, store):
    settings = STUDIES[name] | {"replicates": 3}
    chunks = {"replicate": 2, "draw": 3, "pair": 2, "v": 4, "v1": 3, "v2": 2, "point": 3}
    stored = cc.run(small_study(**settings, chunks=chunks), store, client, progress=False)
    serial = small_study(**settings).to_dataset().compute(scheduler="synchronous")
    assert_same(stored, serial)
    assert_same(xr.open_zarr(store), serial)
    assert_same(small_study(**settings, chunks=chunks).to_dataset(), serial)
    assert_same(cc.open_study(store).to_dataset(), serial)
    xr.testing.assert_allclose(cc.summarize(stored).compute(), cc.summarize(serial))


def test_layout(client, store):
    results = cc.run(small_study(), store, client)
    assert results.tau.sizes == {"replicate": 6, "draw": 4, "v": 7}
    assert all(
        results[name].dims == ("replicate", "draw") for name in ("weight", "l1", "m", "g2", "m2")
    )
    assert results.tau.chunks
    assert_allclose(results.weight.sum("draw"), 1)
    theta = np.exp(0.8 * (2 + 3 * results.v) - 2)
    assert_allclose(results.tau_true, theta / (theta + 2))
    assert {"format_version", "study", "fingerprint", "versions"} <= results.attrs.keys()
    assert set(xr.open_datatree(store, engine="zarr", consolidated=False).children) == {"_ledger"}


@pytest.mark.parametrize("source", [{}, {"simulation": None, "data": sample()}])
def test_a_replicate_can_be_rebuilt(source, client, store):
    study = small_study(**source)
    results = cc.run(study, store, client)
    estimate = results.tau.weighted(results.weight).mean("draw")
    assert_allclose(study.fit(4).tau(v=results.v), estimate[4], atol=1e-14)
    assert_allclose(np.quantile(study.sample(4)[1].x, results.v, method="weibull"), results.x[4])
    assert_allclose(
        cc.fit(*study.sample(0), degrees="prior", draws=4, seed=1).tau(v=results.v), estimate[0]
    )


def test_values_beyond_a_table_get_a_warning():
    with pytest.warns(cc.DataWarning, match="outside the data"):
        cc.Study(data=sample(), grid={"x": [0, 1000]})


def test_to_dataset_computes_nothing():
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        assert small_study(replicates=10**6).to_dataset().tau.shape == (10**6, 4, 7)


@pytest.mark.parametrize(
    ("split", "settings"),
    [
        ("draw", {"data": sample(2000), "estimator": {"degrees": "prior", "draws": 1500}}),
        ("v", {"data": sample(), "estimator": {"degrees": "prior", "draws": 30}, "grid": 400_000}),
        ("pair", {"data": sample(1000, d=9)}),
    ],
)
def test_one_data_set_uses_every_worker(split, settings, client, store):
    with get_task_stream(client) as tasks:
        results = cc.run(cc.Study(**settings), store, client)
    assert len(results.tau.chunksizes[split]) > 1
    assert len({task["worker"] for task in tasks.data}) == 2


def test_sweep_shares_samples_and_gains_cells(client, store):
    sweep = {"n": [40, 60], "estimator": {"prior": {}, "kernel": {"method": "kernel"}}}
    cc.run(small_study(sweep=sweep), store, client)
    before = contents(store / "n40.prior")
    sweep["estimator"]["tuned"] = {"degrees": "tuned"}
    tree = cc.run(small_study(sweep=sweep), store, client)
    assert contents(store / "n40.prior") == before
    assert set(xr.open_datatree(store, engine="zarr").children) == set(
        small_study(sweep=sweep).cells
    )
    assert_array_equal(tree["n40.tuned"].x, tree["n40.kernel"].x)
    assert_array_equal(tree["n60.prior"].tau, small_study().to_dataset().tau)
    with pytest.raises(cc.StoreError, match="no such cell"):
        cc.run(small_study(sweep={"n": [40]}), store, client)


def test_own_generator_and_a_replicate_that_raises(client, store):
    def generate(n, rng):
        x = rng.random(n)
        if x[0] < 0.3:
            raise ArithmeticError("unlucky")
        return rng.normal(size=(n, 2)), x

    study = small_study(
        simulation={"n": 40, "generator": generate, "true_tau": lambda v: 0 * v}, replicates=12
    )
    results = cc.run(study, store, client)
    failed = np.flatnonzero(results.error != "")
    assert results.error[failed[0]] == "ArithmeticError: unlucky"
    assert_array_equal(results.tau.isnull().all(["draw", "v"]), results.error != "")
    summary = cc.summarize(results)
    assert (summary.attrs["failed"], summary.attrs["replicates"]) == (failed.size, 12 - failed.size)
    assert 0 < summary.tau_imse < 0.05
    with pytest.raises(ArithmeticError, match="unlucky"):
        study.fit(failed[0])


def test_a_generators_data_travel_apart_from_the_tasks(client, store, monkeypatch):
    population = np.random.default_rng(0).random((10**5, 3))
    sizes = []
    submit = client.map

    def generate(n, rng):
        rows = rng.choice(population, n)
        return rows[:, :2], rows[:, 2]

    def measured(*arguments, **options):
        sizes.append(len(cloudpickle.dumps(arguments)))
        return submit(*arguments, **options)

    def plugins():
        return client.run(lambda dask_worker: sorted(dask_worker.plugins))

    monkeypatch.setattr(client, "map", measured)
    study = small_study(simulation={"n": 40, "generator": generate})
    before = plugins()
    assert_same(cc.run(study, store, client), study.to_dataset())
    assert max(sizes) < population.nbytes / 100
    assert plugins() == before


def test_a_generator_that_cannot_travel_is_refused(client, store):
    lock = threading.Lock()

    def generate(n, rng):
        with lock:
            return rng.random((n, 2)), rng.random(n)

    with pytest.raises(cc.InputError, match="cannot be sent to the workers.*lock"):
        cc.run(small_study(simulation={"n": 40, "generator": generate}), store, client)
    assert not list(store.rglob("zarr.json"))


def test_script_without_a_main_guard_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import dask_ccop as cc\n"
        "print('started')\n"
        "def generate(n, rng): return rng.random((n, 2)), rng.random(n)\n"
        "study = cc.Study(simulation={'n': 30, 'generator': generate}, replicates=3)\n"
        "print(cc.run(study, 'out.zarr', workers=2).sizes['replicate'])\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["started", "3"], done.stderr
    assert "block/s" in done.stderr or "s/block" in done.stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulation": CLAYTON | {"thetta": 1}}, "Did you mean 'theta'"),
        ({"estimator": {"draw": 3}}, "Did you mean 'draws'"),
        ({"simulation": {"n": 50}}, "lacks the key 'family'"),
        ({"data": sample()}, "not both"),
        ({"replicates": 0}, "at least 1"),
        ({"grid": {"x": [9]}}, "covariate's range"),
        ({"grid": [0.1, 0.5]}, "grid must be"),
        ({"sweep": {"n": [60, 3]}}, "In the cell 'n3'"),
        ({"sweep": {"estimator": {"../up": {}}}}, "only letters"),
        ({"estimator": {"method": "kernel"}, "band": 0.9}, "need the ECBC"),
        ({"simulation": {"n": 30, "generator": lambda n, rng: sample(n, None)}}, "not repeatable"),
    ],
)
def test_bad_studies(changes, message):
    with pytest.raises(cc.InputError, match=message):
        small_study(**changes)
