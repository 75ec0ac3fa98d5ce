"""Runs give the same values, and still end, when a dependency's private name has gone."""

import importlib
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import pytest
import xarray as xr
from distributed import Client, Nanny, Worker
from distributed.scheduler import WorkerState
from faults import notes, run_under_way
from fields import field, map_study, unstored
from helpers import assert_same, small_study, users_local_client, wait_for
from private_names import hide_attribute, hide_module

import dask_ccop as cc
from dask_ccop.engine import cluster, liveness, restarts, supervisor, task


def study_that_hangs_while(gate, hanging):
    """Only in a child process, since the driver tries the generator too."""
    driver = os.getpid()

    def generate(n, rng):
        while os.getpid() != driver and gate.exists():
            hanging.touch()
            time.sleep(0.05)
        return rng.normal(size=(n, 2)), rng.random(n)

    gate.touch()
    return small_study(simulation={"n": 30, "generator": generate}, replicates=2)


def test_a_run_does_without_dasks_private_names(store, monkeypatch):
    refusals = [
        *(
            hide_attribute(monkeypatch, Worker, one)
            for one in ("state", "memory_manager", "status")
        ),
        *(hide_module(monkeypatch, one) for one in ("dask.system", "distributed.system")),
        hide_attribute(monkeypatch, Client, "status"),
    ]
    results = cc.run(small_study(), store, timeout=300, progress=False)
    assert_same(results, small_study().to_dataset())
    assert all(refusals)


@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_hung_replicate_is_given_up_with_its_run(is_hidden, store, tmp_path, monkeypatch):
    if is_hidden:
        hide_attribute(monkeypatch, Worker, "state")
    monkeypatch.setattr(supervisor, "_CLAIM_SECONDS", 0.1 if is_hidden else 1e9)
    study = study_that_hangs_while(tmp_path / "gate", tmp_path / "hanging")
    with users_local_client(1, processes=False) as client, ThreadPoolExecutor() as pool:
        try:
            with Client(client.cluster, set_as_default=False) as driver:
                run = pool.submit(cc.run, study, store, driver, progress=False)
                wait_for(lambda: run.done() or (tmp_path / "hanging").exists())
            with pytest.raises(cc.RunError, match="scheduler was lost"):
                run.result(timeout=120)
            wait_for(lambda: not task._activities)
        finally:
            (tmp_path / "gate").unlink()


def test_a_lost_scheduler_is_noticed_without_the_clients_status(store, monkeypatch):
    hide_attribute(monkeypatch, Client, "status")
    with users_local_client(1, processes=False) as client, run_under_way(client, store) as run:
        client.close()
        with pytest.raises(cc.RunError, match="scheduler was lost.*resumes"):
            run.result(timeout=120)


def test_a_scheduler_that_does_not_answer_counts_as_lost(client, monkeypatch):
    answer = threading.Event()
    monkeypatch.setattr(liveness, "_ANSWER_SECONDS", 0.1)
    monkeypatch.setattr(client, "nthreads", answer.wait)
    with pytest.raises(cc.RunError, match="scheduler was lost"):
        liveness.worker_threads(client)
    answer.set()


def test_a_run_without_workers_ends_although_its_nannies_do_not_tell(store, monkeypatch):
    refusals = hide_attribute(monkeypatch, Nanny, "status")
    monkeypatch.setattr(restarts, "_RESTART_SECONDS", 0.5)
    with cluster.local_client(1) as client, run_under_way(client, store) as run:
        (nanny,) = client.cluster.workers.values()
        client.sync(nanny.close)
        with pytest.raises(cc.RunError, match="none could be restarted.*resumes"):
            run.result(timeout=120)
    assert refusals


def test_a_stall_is_named_without_the_workers_status(store, tmp_path, monkeypatch):
    identity = WorkerState.identity

    def without_status(self):
        return {key: value for key, value in identity(self).items() if key != "status"}

    monkeypatch.setattr(WorkerState, "identity", without_status)
    monkeypatch.setattr(liveness, "QUIET_SECONDS", 0.2)
    study = study_that_hangs_while(tmp_path / "gate", tmp_path / "hanging")
    with notes() as said, ThreadPoolExecutor() as pool:
        run = pool.submit(cc.run, study, store, progress=False)
        try:
            # Dask may start either replicate first.
            wait_for(lambda: run.done() or "Waiting for replicate" in said())
        finally:
            (tmp_path / "gate").unlink()
        assert run.result().tau.notnull().all()


def test_a_users_module_travels_without_cloudpickles_list(client, store, tmp_path, monkeypatch):
    source = "def generate(n, rng):\n    return rng.normal(size=(n, 2)), rng.random(n)\n"
    (tmp_path / "only_on_the_driver.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("only_on_the_driver")
    monkeypatch.delattr(cloudpickle, "list_registry_pickle_by_value")
    study = small_study(simulation={"n": 30, "generator": module.generate})
    results = cc.run(study, store, client, progress=False)
    cloudpickle.unregister_pickle_by_value(module)  # which raises unless it was left registered
    assert_same(results, study.to_dataset())


def test_a_map_does_without_xarrays_private_name(store, monkeypatch):
    data = field(steps=24)
    expected = unstored(data)
    refusals = hide_attribute(monkeypatch, xr.Variable, "_in_memory")
    maps = cc.summarize(cc.run(map_study(data), store, progress=False))
    assert_same(maps.tau, expected.tau)
    assert refusals
