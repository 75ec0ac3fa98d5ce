"""Run inside a throw-away Slurm: cancel every job mid-run, and expect a whole, correct store."""

import subprocess
from pathlib import Path

import psutil
import xarray as xr
from helpers import COMMAND, background, records, wait_for, write_study

import dask_ccop as cc

study = write_study(
    Path("study.toml"), replicates=300, estimator={"degrees": "prior"}, chunks={"replicate": 2}
)
Path("slurm.toml").write_text('[slurm]\nmemory = "1GB"\nwalltime = "00:10:00"\nmax_jobs = 2\n')
with background(
    *COMMAND, "run", study, "--store", "out.zarr", "--slurm", "slurm.toml", stderr=None
) as driver:
    wait_for(lambda: records("out.zarr"))
    # This network namespace holds nothing but the cluster.
    listening = {c.laddr.ip for c in psutil.net_connections() if c.status == psutil.CONN_LISTEN}
    jobs = subprocess.check_output(["squeue", "-h", "-o", "%i"], text=True).split()
    subprocess.run(["scancel", *jobs], check=True)
    assert len(records("out.zarr")) < 150
    assert driver.wait(300) == 0
assert listening == {"127.0.0.1"}, listening
xr.testing.assert_equal(
    cc.open_results("out.zarr"), cc.Study.from_file(study).to_dataset().compute()
)
