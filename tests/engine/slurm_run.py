"""Run inside `with-slurm`: jobs of two workers are cancelled, retire, and are replaced.

The generator holds the run at a gate, so that the test waits and does not compute.
"""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import xarray as xr
from helpers import wait_for

import dask_ccop as cc
from dask_ccop.engine.slurm import slurm_client

GATE = Path("gate").absolute()
TABLE = {"cores": 2, "memory": "2GB", "walltime": "00:10:00", "max_jobs": 1}


def generate(n, rng):
    while GATE.exists():
        time.sleep(0.1)
    return rng.normal(size=(n, 2)), rng.random(n)


def queue(*flags):
    return subprocess.check_output(["squeue", "-h", "-o", "%i", *flags], text=True).split()


def workers_of(client, job):
    time.sleep(0.2)
    workers = client.scheduler_info(n_workers=-1)["workers"]
    return [at for at, worker in workers.items() if worker["name"].startswith(f"test.{job}-")]


def refusal():
    try:
        with slurm_client(TABLE | {"queue": "nowhere"}):
            return ""
    except cc.InputError as error:
        return str(error)


assert "Invalid partition" in refusal()
study = cc.Study(simulation={"n": 30, "generator": generate}, replicates=8, grid=3)
expected = study.to_dataset().compute()
GATE.touch()
# Only the second job's workers reach their lifetime.
lifetime = ["--lifetime", "$((SLURM_JOB_ID == 2 ? 5 : 500))s", "--lifetime-stagger", "1s"]
with (
    ThreadPoolExecutor() as pool,
    slurm_client(TABLE | {"worker_extra_args": lifetime}) as client,
):
    wait_for(lambda: len(workers_of(client, 1)) == 2)
    run = pool.submit(cc.run, study, "out.zarr", client, progress=False)
    wait_for(lambda: run.done() or any(client.processing().values()))
    # This network namespace holds nothing but the cluster.
    listening = {c.laddr.ip for c in psutil.net_connections() if c.status == psutil.CONN_LISTEN}
    assert listening == {"127.0.0.1"}, listening
    assert client.run(lambda dask_worker: dask_worker.memory_manager.memory_pause_fraction) == (
        dict.fromkeys(workers_of(client, 1), False)
    )
    subprocess.run(["scancel", "1"], check=True)
    wait_for(lambda: workers_of(client, 3), 300)
    assert queue("-t", "COMPLETED") == ["2"]
    GATE.unlink()
    xr.testing.assert_equal(run.result(120), expected)
wait_for(lambda: not queue())
