"""Fixtures that stand in for a site: its jobqueue.yaml, and scripts for Slurm's commands."""

import os

import pytest
import yaml

from dask_ccop.engine import liveness, slurm_jobs


@pytest.fixture
def set_site(tmp_path, monkeypatch):
    def write(site):
        (tmp_path / "jobqueue.yaml").write_text(yaml.safe_dump({"jobqueue": {"slurm": site}}))
        monkeypatch.setattr("dask.config.collect.__defaults__", ([tmp_path], None))

    return write


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Puts shell scripts in the place of Slurm's commands. By default, jobs stay in the queue."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(liveness, "QUIET_SECONDS", 0.2)
    for name in "_TICK_SECONDS", "_EAGER_QUEUE_SECONDS", "_RESUBMIT_SECONDS":
        monkeypatch.setattr(slurm_jobs, name, 0.05)

    def install(**scripts):
        defaults = {
            "sbatch": "echo >> submitted; wc -l < submitted",
            "squeue": "echo '1 PENDING Priority'",
            "scancel": 'echo "$@" >> cancelled',
        }
        for name, script in (defaults | scripts).items():
            (folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / name).chmod(0o755)

    return install
