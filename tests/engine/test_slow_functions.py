"""Users' functions that are slow, start processes, or draw from the global generators."""

import random
import sys
import time

import numpy as np
import pytest
from fields import field, map_study
from helpers import assert_same, small_study, write_study
from numpy.testing import assert_array_equal

import dask_ccop as cc
from dask_ccop.common import retries
from dask_ccop.engine import partial_block
from dask_ccop.model.estimators import own_function
from dask_ccop.study.definition import planned_cells
from dask_ccop.study.sources import generator


class Clock:
    """Stands in for the module `time` in a trial, so that no test need wait."""

    now = 0.0

    def perf_counter(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(own_function, "time", clock)
    monkeypatch.setattr(generator, "time", clock)
    return clock


@pytest.mark.parametrize("seconds", [0.05, 0.3, 2, 7, 500])
@pytest.mark.parametrize("kind", ["estimator", "generator", "map", "bootstrap"])
def test_blocks_are_sized_by_the_trial(kind, seconds, clock):
    def estimate(y, x, at, rng):
        clock.now += seconds
        return {"tau": 0 * at}

    def generate(n, rng):
        clock.now += seconds
        return rng.normal(size=(n, 2)), rng.random(n)

    if kind == "generator":
        study = small_study(simulation={"n": 30, "generator": generate}, replicates=5000)
    elif kind == "estimator":
        study = small_study(estimator={"method": estimate}, replicates=5000)
    else:
        sizes = {"lat": 50, "lon": 100} if kind == "map" else {"lat": 5, "lon": 10}
        replicates = 1 if kind == "map" else 100
        data = field(steps=20, **sizes)
        study = map_study(data, estimator={"method": estimate}, replicates=replicates)
    _, blocks = planned_cells(study)[""]
    assert blocks.count >= 200
    assert 0.5 <= seconds * 5000 / blocks.count <= max(20, seconds)


def test_a_dry_run_adds_no_call_to_the_trial(clock, cli, tmp_path, store, monkeypatch):
    (tmp_path / "timed.py").write_text(
        "from dask_ccop.model.estimators.own_function import time\n"
        "def estimate(y, x, at, rng):\n"
        "    time.now += 3\n"
        "    return {'tau': 0 * at}\n"
    )
    monkeypatch.delitem(sys.modules, "timed", raising=False)
    study = write_study(tmp_path / "study.toml", estimator={"method": "timed:estimate"})
    flags = "--allow-import", "--dry-run", "--replicates=1200", "--workers=200"
    output = cli("run", study, "--store", store, *flags)[1]
    assert "0:00:18 on 200 worker(s), from 1:00:0" in output
    assert clock.now == 2 * 3


@pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")
@pytest.mark.parametrize("change", [None, "code", "input"])
def test_the_next_run_takes_up_a_draft_unless_something_changed(
    change, store, tmp_path, monkeypatch
):
    outage, calls = tmp_path / "outage", tmp_path / "calls"
    data = field(lat=1, lon=4)
    last = data.a.item(0, 0, 3)

    def study(sign):
        def estimate(y, x, at, rng):
            if y[0, 0] == last and outage.exists():
                raise OSError("no licence server")
            with calls.open("a") as log:
                print(y[0, 0], file=log)
            is_tried = y[0, 0] == first
            return {"tau": np.full(len(at), np.tanh(y[0, 0]) * (1 if is_tried else sign))}

        first = data.a.item(0, 0, 0)
        return map_study(data, estimator={"method": estimate}, chunks={"lon": 4})

    monkeypatch.setattr(partial_block, "SAVE_SECONDS", 0)
    monkeypatch.setattr(retries, "WAITS", ())
    monkeypatch.setattr("dask_ccop.engine.task_window._ROUNDS", 1)
    monkeypatch.setattr("dask_ccop.engine.cluster._WORTH_PROCESSES_SECONDS", 1e9)
    outage.touch()
    with pytest.raises(cc.RunError, match="no licence server"):
        cc.run(study(1), store, progress=False)
    outage.unlink()
    if change == "input":
        data["a"][0, 0, 1] = 0.5
    resumed = study(-1 if change == "code" else 1)
    calls.unlink()
    results = cc.run(resumed, store, progress=False)
    assert len(calls.read_text().split()) == (4 if change else 1)
    assert_same(results, resumed.to_dataset())
    assert not list(store.glob("_ledger/log/drafts/*"))


POOLED = """
import multiprocessing, pickle
from concurrent.futures import ProcessPoolExecutor

DIVISOR = 1

class Scaled:
    def __init__(self, value):
        self.value = value / DIVISOR

def one(point):
    return Scaled(point)

def estimate(y, x, at, rng):
    assert pickle.loads(pickle.dumps(one)) is one
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return {"tau": [scaled.value for scaled in pool.map(one, at)]}
"""


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("is_on_the_workers", [True, False])
def test_an_estimator_may_hand_its_own_code_to_a_pool(
    is_on_the_workers, client, store, tmp_path, monkeypatch
):
    (tmp_path / "pooled").mkdir()
    (tmp_path / "pooled/__init__.py").touch()
    (tmp_path / "pooled/mine.py").write_text(POOLED)
    for name in "pooled", "pooled.mine":
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    from pooled import mine

    mine.DIVISOR = 10  # which only this process knows
    study = small_study(estimator={"method": mine.estimate}, replicates=1)
    if not is_on_the_workers:
        (tmp_path / "pooled").rename(tmp_path / "gone")
    results = cc.run(study, store, client, progress=False)
    assert_array_equal(results.tau[:, 0], results.x / 10)


def test_the_global_generators_are_seeded_for_each_replicate_and_put_back(client, store):
    def generate(n, rng):
        return np.random.normal(size=(n, 2)), [random.random() for _ in range(n)]  # noqa: NPY002

    def estimate(y, x, at, rng):
        first = np.random.random()  # noqa: NPY002
        time.sleep(0.005)  # so that threads would get in each other's way
        return {"tau": [first, np.random.random(), random.random()]}  # noqa: NPY002

    def study(seed):
        settings = {"simulation": {"n": 30, "generator": generate}, "grid": 3, "seed": seed}
        return small_study(**settings, estimator={"method": estimate})

    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    first, other = study(1), study(2)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    results = cc.run(first, store, client, progress=False)
    assert_same(results, first.to_dataset().compute(scheduler="threads"))
    for name in "tau", "x":
        assert np.unique([results[name], other.to_dataset()[name]]).size == 2 * 6 * 3


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"measures": {"low": {"kind": "tau_b"}}}, "cannot gain or lose a measure.*new store"),
        ({"estimator": {"method": "kernel"}}, "began as a sweep.*new one into a new store"),
        ({"sweep": {"estimator": {"old": {}, "new": {"draws": 2}}}}, "began as a sweep"),
        ({"estimator": {"method": "kernel"}, "seed": 5}, r"here\. Choose another store"),
    ],
)
def test_a_refusal_to_add_to_a_store_says_what_to_do(changes, advice, client, store):
    cc.run(small_study(replicates=1), store, client, progress=False)
    with pytest.raises(cc.StoreError, match=advice):
        cc.run(small_study(replicates=1, **changes), store, client, progress=False)
