"""Killed processes. The finished store must equal an undisturbed run's, file for file."""

import subprocess

import faults
import numpy as np
import pytest
from helpers import COMMAND, background, contents, records, wait_for


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    faults.finish(faults.run_command(folder, folder / "out.zarr"))
    return contents(folder / "out.zarr")


@pytest.mark.parametrize("victim", faults.VICTIMS)
def test_kill_and_resume(victim, undisturbed, tmp_path, store):
    command = faults.run_command(tmp_path, store)
    assert faults.strike(command, store, victim, "blocks", np.random.default_rng(1))
    faults.finish(command)
    assert contents(store) == undisturbed


def test_kills_during_creation_and_growth(undisturbed, tmp_path, store):
    rng = np.random.default_rng(2)
    for replicates in 11, 48:
        command = faults.run_command(tmp_path, store, "--replicates", replicates)
        assert faults.strike(command, store, "driver", "layout", rng)
        faults.finish(command)
    assert contents(store) == undisturbed


def test_second_driver_is_refused_and_leftover_workers_do_no_harm(
    undisturbed, client, cli, tmp_path, store
):
    words = faults.run_command(tmp_path, store, "--scheduler", client.scheduler.address)[3:]
    with background(*COMMAND, *words, stderr=subprocess.PIPE) as first:
        wait_for(lambda: records(store))
        first.suspend()
        status, _, errors = cli(*words)
        assert (status, f"in use by another run (process {first.pid}" in errors) == (2, True)
        status, output, _ = cli("status", store)
        assert (status, f"claimed by process {first.pid}" in output) == (1, True)
        first.kill()
    faults.finish(faults.run_command(tmp_path, store))
    assert contents(store) == undisturbed
