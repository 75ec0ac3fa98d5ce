"""Users' functions that hang, crash or leak, and machines that fail under them."""

import ctypes
import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import psutil
import pytest
from distributed import WorkerPlugin
from faults import notes
from helpers import assert_same, contents, small_study, users_local_client, wait_for

import dask_ccop as cc
from dask_ccop.common import retries
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.engine import isolation, liveness, partial_block
from dask_ccop.engine.isolation import Child, Crashed
from dask_ccop.study import block
from dask_ccop.study.sources.scenario import ScenarioSource

SEED = 1


def study_with(mishaps, replicates=6, **settings):
    """`mishaps` maps a replicate's number to what its generator does first."""
    marks = {Streams(SEED, k).generator(Purpose.SAMPLE).random(): f for k, f in mishaps.items()}

    def generate(n, rng):
        if mishap := marks.get(rng.random()):
            mishap()
        return rng.normal(size=(n, 2)), rng.random(n)

    simulation = {"n": 30, "generator": generate}
    settings = {"chunks": {"replicate": replicates}} | settings
    return small_study(simulation=simulation, replicates=replicates, seed=SEED, **settings)


def assert_the_rest_are_right(results, failed):
    assert np.flatnonzero(results.error != "").tolist() == failed
    expected = study_with({}, results.sizes["replicate"]).to_dataset().compute()
    assert_same(
        results.drop_vars("error").drop_sel(replicate=failed), expected.drop_sel(replicate=failed)
    )
    assert results.tau.sel(replicate=failed).isnull().all()


def children():
    alive = [one for one in psutil.Process().children() if one.status() != "zombie"]
    return [one for one in alive if isolation._PROGRAM in one.cmdline()]


def test_a_hang_and_a_crash_are_recorded_by_number_in_a_small_job(store, tmp_path):
    def die_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)

    # The regular expression holds the GIL, so no thread could stop it.
    mishaps = {1: lambda: re.match("(a+)+b", "a" * 99), 3: lambda: ctypes.string_at(0), 5: die_once}
    results = cc.run(study_with(mishaps), store, timeout=2, progress=False)
    assert_the_rest_are_right(results, [1, 3])
    assert results.error[1] == "TimeoutError: Replicate 1 was stopped: it took longer than 2 s."
    assert results.error[3] == "Crash: Replicate 3 was stopped: its process was killed by SIGSEGV."
    wait_for(lambda: not children())


@pytest.mark.fresh_python
def test_a_timeout_does_not_count_the_start_of_a_child(store):
    results = cc.run(study_with({}, 2), store, timeout=1, progress=False)
    assert results.tau.notnull().all()


def test_a_timeout_allows_for_compiling_that_numba_does_not_report(store, monkeypatch):
    hide = "import pytest, private_names; "
    hide += "private_names.hide_module(pytest.MonkeyPatch(), 'numba.core.event'); "
    monkeypatch.setattr(isolation, "_PROGRAM", hide + isolation._PROGRAM)
    monkeypatch.setattr(isolation, "_COMPILING_SECONDS", 6)
    expected = study_with({}).to_dataset().compute()  # which also fills the cache of kernels
    mishaps = {1: lambda: time.sleep(0.5), 3: lambda: time.sleep(600)}
    results = cc.run(study_with(mishaps), store, timeout=0.1, progress=False)
    assert np.flatnonzero(results.error != "").tolist() == [3]
    assert_same(results.tau[1].drop_vars("error"), expected.tau[1])


@pytest.mark.fresh_python
def test_a_leak_fails_nothing(store):
    hoard = []
    driver = os.getpid()

    def estimate(y, x, at, rng):
        if os.getpid() != driver:
            hoard.append(np.ones(150 * 2**17))
            assert psutil.Process().memory_info().rss < 2**30
        return {"tau": 0 * at}

    study = small_study(estimator={"method": estimate}, replicates=7, chunks={"replicate": 7})
    with users_local_client(1, memory_limit="1GiB", silence_logs=50) as client:
        results = cc.run(study, store, client, progress=False)
    assert (results.tau == 0).all()


def test_an_estimator_that_kills_its_worker_is_named(store):
    class NotesItsPid(WorkerPlugin):
        def setup(self, worker):
            os.environ["WORKER_PID"] = str(os.getpid())

    mark = Streams(SEED, 3).generator(Purpose.ESTIMATOR).random()

    def estimate(y, x, at, rng):
        if "WORKER_PID" in os.environ and rng.random() == mark:
            os.kill(int(os.environ["WORKER_PID"]), signal.SIGKILL)  # which this test started
            time.sleep(60)
        return {"tau": 0 * at}

    study = small_study(estimator={"method": estimate}, replicates=8, chunks={"replicate": 8})
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        users_local_client(1, silence_logs=50) as client,
    ):
        client.register_plugin(NotesItsPid())
        results = cc.run(study, store, client, progress=False)
    assert results.error[3] == "Crash: Replicate 3 was stopped: it killed its worker."
    assert (results.tau.drop_sel(replicate=3) == 0).all()
    assert not list(store.glob("_ledger/log/drafts/*"))


def test_a_machine_that_crashes_on_everything_fails_no_replicate(store, monkeypatch):
    def crash(*_):
        raise Crashed("its process was killed by SIGILL")

    monkeypatch.setattr(Child, "compute", crash)
    with pytest.raises(cc.RunError, match="SIGILL, and so did each other.*resumes"):
        cc.run(study_with({}), store, progress=False)
    assert not list(store.glob("_ledger/log/failed/*"))


def test_an_outage_stops_the_run_and_a_real_failure_can_be_retried(client, store, tmp_path):
    outage, bug, calls = (tmp_path / name for name in ("outage", "bug", "calls"))

    def read_a_file():
        if outage.exists():
            raise RuntimeError("no sample") from OSError(116, "Stale file handle")

    def fail():
        if bug.exists():
            raise ArithmeticError("unlucky")

    study = study_with({1: read_a_file, 4: fail, 5: calls.touch}, chunks={"replicate": 3})
    outage.touch()
    bug.touch()
    with pytest.raises(cc.RunError, match="could not compute replicate 1: .*no sample.*resumes"):
        cc.run(study, store, client, progress=False)
    assert [path.name for path in store.glob("_ledger/log/*/?.0.0")] == ["1.0.0"]
    outage.unlink()
    bug.unlink()
    assert_the_rest_are_right(cc.run(study, store, client, progress=False), [4])
    calls.unlink()
    results = cc.run(study, store, client, progress=False, retry_failed=True)
    assert not calls.exists()
    assert not list(store.glob("_ledger/log/failed/*"))
    assert_same(results, study.to_dataset())


def test_a_passing_error_in_a_built_in_study_is_retried(store, monkeypatch):
    sample = ScenarioSource.observations
    outage = iter(range(3))

    def flaky(self, streams):
        if streams.replicate == 2 and next(outage, None) is not None:
            raise OSError(28, "No space left on device")
        return sample(self, streams)

    monkeypatch.setattr(retries, "WAITS", (0,))
    monkeypatch.setattr(ScenarioSource, "observations", flaky)
    results = cc.run(small_study(), store, progress=False)
    assert next(outage, None) is None
    assert_same(results, small_study().to_dataset())


def test_a_stalled_run_names_its_replicate_and_saves_the_finished_ones(
    store, tmp_path, monkeypatch
):
    gate = tmp_path / "gate"

    def wait():
        while not gate.exists():
            time.sleep(0.05)

    monkeypatch.setattr(liveness, "QUIET_SECONDS", 0.5)
    monkeypatch.setattr(partial_block, "SAVE_SECONDS", 0)
    with notes() as said, ThreadPoolExecutor() as pool:
        run = pool.submit(cc.run, study_with({2: wait}), store, progress=False)
        try:
            wait_for(lambda: run.done() or re.search(r"Waiting for replicate 2 \(\d+ s on", said()))
            assert len(list(store.glob("_ledger/log/drafts/*"))) == 1
        finally:
            gate.touch()
        assert run.result().tau.notnull().all()
    assert "--timeout" in said()


def test_absent_and_paused_workers_are_named(store, monkeypatch):
    def resume(dask_worker):
        dask_worker.memory_manager.memory_limit = 2**40

    monkeypatch.setattr(liveness, "QUIET_SECONDS", 0.2)
    with (
        notes() as said,
        ThreadPoolExecutor() as pool,
        users_local_client(0, processes=False, memory_limit="1MB", silence_logs=50) as client,
    ):
        run = pool.submit(cc.run, small_study(), store, client, progress=False)
        wait_for(lambda: "No worker has joined" in said())
        client.cluster.scale(1)
        wait_for(lambda: run.done() or "1 of 1 workers have paused" in said())
        client.run(resume)
        assert run.result().tau.notnull().all()
    assert "paused for lack of memory" in said()


def test_an_outage_does_not_decide_which_sample_identifies_a_generator(monkeypatch):
    def outage():
        raise OSError(116, "Stale file handle")

    monkeypatch.setattr(retries, "WAITS", ())
    with pytest.raises(cc.InputError, match="could not be tried.*Stale file handle"):
        study_with({0: outage})


def test_every_variable_of_a_partly_failed_replicate_is_masked(store, monkeypatch):
    outputs = block._outputs

    def failing(cell, number, grid, selection, wanted):
        if number == 1 and selection["draw"].start:
            raise ArithmeticError("in a later block")
        return outputs(cell, number, grid, selection, wanted)

    study = small_study(replicates=3, band=0.9, copula={"v": [0.5]}, chunks={"draw": 2})
    with monkeypatch.context() as patch:
        patch.setattr(block, "_outputs", failing)
        results = cc.run(study, store, progress=False).compute()
    for name in "tau", "tau_lower", "rho_simultaneous_upper", "copula", "x", "weight":
        assert results[name].isnull().all(
            set(results[name].dims) - {"replicate"}
        ).values.tolist() == [0, 1, 0]
    assert (results.l1[1] == -1).all()
    cc.run(study, store, progress=False, retry_failed=True)
    cc.run(study, store.with_name("fresh.zarr"), progress=False)
    assert contents(store) == contents(store.with_name("fresh.zarr"))


@pytest.mark.parametrize("timeout", [0, -1, float("nan"), "5", True])
def test_a_bad_timeout(timeout, store):
    with pytest.raises(cc.InputError, match="positive number of seconds"):
        cc.run(small_study(), store, timeout=timeout)
