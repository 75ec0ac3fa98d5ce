"""Connecting to clusters, and what is checked before work is sent."""

import os
import signal
import subprocess
import sys

import dask
import psutil
import pytest
from faults import run_under_way
from helpers import (
    COMMAND,
    ROOT,
    assert_same,
    background,
    contents,
    free_port,
    program,
    records,
    separate_cluster,
    small_study,
    users_local_client,
    wait_for,
    write_study,
)

import dask_ccop as cc
from dask_ccop.engine import cluster


@pytest.mark.parametrize("flags", [["--workers", 2], []])
def test_a_local_run_listens_on_loopback_only(flags, tmp_path, store):
    study = write_study(tmp_path / "study.toml", replicates=600, chunks={"replicate": 1})
    with background(*COMMAND, "run", study, "--store", store, *flags) as driver:
        wait_for(lambda: records(store))
        sockets = [c for one in [driver, *driver.children(True)] for c in one.net_connections()]
    assert {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


@pytest.mark.parametrize("connect", [cluster.local_client, users_local_client])
def test_a_local_worker_that_is_slow_to_restart_is_not_given_up(connect, store):
    patience = "distributed.deploy.lost-worker-timeout"
    with dask.config.set({patience: "10ms"}):
        with connect(1) as client, run_under_way(client, store, blocks=80) as run:
            (nanny,) = client.cluster.workers.values()
            os.kill(nanny.pid, signal.SIGKILL)
            assert len(records(store)) < 80
            assert run.result(timeout=120).tau.notnull().all()
        assert dask.config.get(patience) == "10ms"


def test_a_run_stops_when_its_own_cluster_has_closed_every_worker(store):
    with cluster.local_client(1) as client, run_under_way(client, store) as run:
        (nanny,) = client.cluster.workers.values()
        client.sync(nanny.close)  # as it does when it cannot start a worker again
        with pytest.raises(cc.RunError, match="none could be restarted.*resumes"):
            run.result(timeout=60)


def test_tls(cli, tmp_path, store, monkeypatch):
    program("openssl")
    subprocess.run(
        [ROOT / "deploy/make-certificates.sh", tmp_path], check=True, capture_output=True
    )
    flags = [
        "--tls-ca-file",
        tmp_path / "ca.pem",
        "--tls-cert",
        tmp_path / "node.pem",
        "--tls-key",
        tmp_path / "node.key",
    ]
    with separate_cluster(1, "tls", flags) as (address, _):
        command = [
            "run",
            write_study(tmp_path / "study.toml"),
            "--store",
            store,
            "--scheduler",
            address,
        ]
        assert cli(*command, *flags)[0] == 0
        monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
        status, _, errors = cli(*command, "--replicates", 500)
    assert (status, "Cannot connect" in errors) == (2, True)
    assert_same(cc.open_results(store), small_study().to_dataset())


def test_no_scheduler_at_the_address(cli, tmp_path, store, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    study = write_study(tmp_path / "study.toml")
    address = f"127.0.0.1:{free_port()}"
    status, _, errors = cli("run", study, "--store", store, "--scheduler", address)
    assert (status, "Cannot connect" in errors, contents(store)) == (2, True, {})


@pytest.mark.fresh_python
@pytest.mark.parametrize(
    ("stand_in", "message"),
    [("raise ImportError", "lacks dask-ccop"), ("__version__ = '0.0.1'", "has dask-ccop 0.0.1")],
)
def test_workers_with_the_wrong_package(stand_in, message, cli, tmp_path, store):
    (tmp_path / "dask_ccop.py").write_text(stand_in)
    with separate_cluster(1, cwd=tmp_path) as (address, _):
        status, _, errors = cli(
            "run", write_study(tmp_path / "study.toml"), "--store", store, "--scheduler", address
        )
    assert (status, message in errors, contents(store)) == (2, True, {})


@pytest.mark.skipif(sys.platform != "linux", reason="needs a path that differs between processes")
def test_workers_that_cannot_see_the_store(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cc.InputError, match="cannot see"):
        cc.run(small_study(), "/proc/self/cwd/out.zarr", client)
    assert not contents(tmp_path)
