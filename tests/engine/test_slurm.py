"""Slurm: the real one where it can run, and scripted commands for the ways in which it fails."""

import os
import shlex
import subprocess
import time

import pytest
from dask.utils import parse_bytes
from dask_jobqueue import SLURMCluster
from distributed import Scheduler, Worker
from distributed.cli import dask_worker
from faults import notes
from forks import PYTHON
from helpers import ROOT, contents, program, wait_for, write_study
from private_names import hide_attribute, hide_module

import dask_ccop as cc
from dask_ccop.engine import slurm, slurm_commands, slurm_jobs

HERE = ROOT / "tests/engine"


def run_with_slurm(folder, script, *words):
    for name in "slurmctld", "slurmd", "munged", "ip":
        program(name)
    if os.geteuid():
        pytest.skip("a throw-away Slurm needs root")
    done = subprocess.run(
        [HERE / "with-slurm", PYTHON, "-m", "forks", HERE / script, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])},
        capture_output=True,
        text=True,
        timeout=500,
    )
    assert done.returncode == 0, done.stderr


def test_jobs_of_several_workers_are_replaced_when_cancelled_or_retired(tmp_path):
    run_with_slurm(tmp_path, "slurm_run.py")


def test_a_submitted_driver_hands_over_to_another_that_finishes_the_store(tmp_path):
    run_with_slurm(tmp_path, "slurm_chain.py", "signalled")


def test_workers_retire_before_the_walltime():
    arguments, _ = slurm.cluster_arguments({"walltime": "1-00:00:00"})
    lifetime, stagger = (int(word[:-1]) for word in arguments["worker_extra_args"][1:4:2])
    assert 60_000 < lifetime + stagger < 86_400


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"waltime": "01:00:00"}, "Did you mean 'walltime'"),
        ({"walltime": "02:00"}, "HH:MM:SS"),
        ({"cores": 0}, "at least 1"),
        ({"memory": "lots"}, "must read like"),
        ({"cores": 8, "memory": "2GB"}, '250 MB for each of 8 .* set memory = "16GB"'),
        ({"job_script_prologue": "module load python"}, "list of strings"),
    ],
)
def test_bad_settings(table, message):
    with pytest.raises(cc.InputError, match=message):
        slurm.cluster_arguments(table)


@pytest.mark.parametrize(
    ("site", "table", "gigabytes"),
    [
        ({}, {}, 2),
        ({}, {"cores": 8}, 16),
        ({}, {"cores": 8, "memory": "9GB"}, 9),
        ({"cores": 8}, {}, 16),
        ({"memory": "2GB"}, {"cores": 8}, 16),
        ({"cores": 2, "memory": "3GB"}, {}, 3),
        ({"cores": 2, "memory": "3GB"}, {"cores": 8}, 12),
        ({"cores": 36, "memory": "100GB"}, {"cores": 8}, 100),
    ],
)
def test_memory_grows_with_the_cores(site, table, gigabytes, set_site):
    set_site(site)
    with notes() as said:
        arguments, _ = slurm.cluster_arguments(table)
    assert (parse_bytes(arguments["memory"]), "memory" in said()) == (gigabytes * 10**9, False)


def test_memory_with_no_room_for_a_child_process_is_warned_of():
    with notes() as said:
        slurm.cluster_arguments({"cores": 4, "memory": "2GB"})
    assert 'set memory = "8GB"' in said()


def test_a_sites_settings_are_kept(set_site):
    site = {
        "interface": "ib0",
        "cores": 4,
        "walltime": "1-12",
        "job-script-prologue": ["module load python"],
        "worker-extra-args": ["--resources", "a=1"],
    }
    set_site(site)
    arguments, _ = slurm.cluster_arguments({"job_script_prologue": ["conda activate mine"]})
    assert arguments["job_script_prologue"][-2:] == ["module load python", "conda activate mine"]
    assert (arguments["interface"], arguments["processes"]) == ("ib0", 4)
    assert "host" not in arguments["scheduler_options"]
    words = arguments["worker_extra_args"]
    assert (words[1], words[-1], "--host" in words) == (f"{0.8 * 36 * 3600:.0f}s", "a=1", False)


def run_on_slurm(cli, folder):
    return cli("run", write_study(folder / "study.toml"), "--store", "out.zarr", "--slurm")


def test_a_refused_job_is_one_clear_error(commands, cli, tmp_path):
    commands(sbatch="echo 'sbatch: error: Invalid account' >&2; exit 1")
    status, _, errors = run_on_slurm(cli, tmp_path)
    assert (status, "Traceback" in errors, contents(tmp_path / "out.zarr")) == (2, False, {})
    assert errors.endswith("Slurm refused the job: sbatch: error: Invalid account\n")


def test_jobs_that_die_at_the_start_stop_the_run_with_their_log(commands, cli, tmp_path):
    commands(squeue="echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1")
    (tmp_path / "slurm-3.out").write_text("python: command not found\n")
    status, _, errors = run_on_slurm(cli, tmp_path)
    assert (status, "slurm-3.out, ends: python: command not found" in errors) == (1, True)


def test_later_refusals_are_tried_again_and_then_stop_the_run(commands, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(slurm_jobs, "_REFUSED_SECONDS", 2)
    commands(
        sbatch="[ -e once ] && { echo QOSMaxSubmitJob >&2; exit 1; }; touch once; echo 1",
        squeue="echo '1 CANCELLED None'",
    )
    status, _, errors = run_on_slurm(cli, tmp_path)
    assert (status, "will be asked again" in errors) == (1, True)
    assert "keeps refusing jobs: QOSMaxSubmitJob" in errors


def test_a_queued_job_is_named_and_cancelled_at_the_end(commands, tmp_path):
    commands()
    with notes() as said, slurm.slurm_client({}):
        wait_for(lambda: "job(s) 1 are pending (Priority)" in said())
    assert (tmp_path / "cancelled").read_text() == "1\n"


def test_workers_are_named_after_their_job_whatever_dask_jobqueue_calls_them(
    commands, tmp_path, monkeypatch
):
    script = SLURMCluster.job_script
    monkeypatch.setattr(SLURMCluster, "job_script", lambda self: script(self).replace("dummy", "a"))
    commands(sbatch='cp "$2" job.sh; echo 1')
    with slurm.slurm_client({"worker_extra_args": ["--name", "mine"]}):
        words = shlex.split((tmp_path / "job.sh").read_text().strip().splitlines()[-1])
    parsed = dask_worker.main.make_context("worker", words[words.index("--name") :])
    assert parsed.params["name"] == "$SLURM_CLUSTER_NAME.$SLURM_JOB_ID"


def test_settings_are_checked_without_dask_jobqueues_job_classes(commands, tmp_path, monkeypatch):
    commands()
    refusals = hide_module(monkeypatch, "dask_jobqueue.core")
    with pytest.raises(cc.InputError, match="waltime"), slurm.slurm_client({"waltime": "1:00:00"}):
        pass
    with slurm.slurm_client({"walltime": "01:00:00"}):
        assert (tmp_path / "submitted").exists()
    assert refusals


def test_the_most_jobs_are_held_if_the_scheduler_gives_no_target(commands, tmp_path, monkeypatch):
    hide_attribute(monkeypatch, Scheduler, "adaptive_target")
    commands(squeue="for job in 1 2 3; do echo $job PENDING Priority; done")
    with slurm.slurm_client({"max_jobs": 3}):
        wait_for(lambda: (tmp_path / "submitted").read_text() == "\n" * 3)
    assert (tmp_path / "cancelled").read_text() == "1 2 3\n"


def test_jobs_follow_the_work(commands, tmp_path, monkeypatch):
    def cancelled():
        return (tmp_path / "cancelled").read_text().split()

    monkeypatch.setattr(slurm_jobs, "_IDLE_SECONDS", 0.2)
    commands(squeue="for job in 1 2 3; do echo $job PENDING Priority; done")
    (tmp_path / "cancelled").touch()
    with slurm.slurm_client({"cores": 2, "max_jobs": 3}) as client:
        futures = client.map(time.sleep, range(40))
        wait_for(lambda: (tmp_path / "submitted").read_text() == "\n" * 3)
        assert not cancelled()
        client.cancel(futures)
        # Each job has its own time of idleness, so the spare ones need not go together.
        wait_for(lambda: len(cancelled()) >= 2)
        assert len(cancelled()) == 2
    assert sorted(cancelled()) == ["1", "2", "3"]
    assert (tmp_path / "submitted").read_text() == "\n" * 3


def test_jobs_of_one_number_on_two_clusters_are_told_apart(commands, tmp_path, monkeypatch):
    async def start_worker(address):
        private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        return await Worker(address, name="big-2.7-0", nthreads=1, **private)

    hide_attribute(monkeypatch, Scheduler, "adaptive_target")
    monkeypatch.setattr(slurm_jobs, "_QUEUE_SECONDS", 0.05)
    commands(
        sbatch='[ -e submitted ] && on=small; echo >> submitted; echo "7;${on:-big-2}"',
        squeue='[ "$1" = -M ] && echo $2 >> asked && printf "CLUSTER: $2\\n7 PENDING Priority\\n"',
    )
    asked = tmp_path / "asked"
    with notes() as said, slurm.slurm_client({"max_jobs": 2}) as client:
        wait_for(lambda: "job(s) 7 on big-2, 7 on small are pending (Priority)." in said())
        worker = client.sync(start_worker, client.scheduler.address)
        # Slurm is asked only about jobs that have no worker.
        wait_for(lambda: asked.read_text().split()[-3:] == ["small"] * 3)
        client.sync(worker.close)
    assert (tmp_path / "submitted").read_text() == "\n" * 2
    assert (tmp_path / "cancelled").read_text() == "-M big-2 7\n-M small 7\n"


def test_a_job_does_not_inherit_the_job_that_submits_it(commands, tmp_path, monkeypatch):
    kept = {"SLURM_CONF": "site.conf", "SLURM_CLUSTERS": "big", "SBATCH_ACCOUNT": "mine"}
    own = {"SLURM_JOB_ID": "41", "SLURM_MEM_PER_CPU": "100", "TMPDIR": "/scratch/job.41"}
    for name, value in (kept | own).items():
        monkeypatch.setenv(name, value)
    commands(sbatch="env > inherited; echo 42")
    slurm_commands.submit("")
    names = {line.partition("=")[0] for line in (tmp_path / "inherited").read_text().splitlines()}
    assert names & {*kept, *own} == set(kept)


def test_a_second_sigterm_does_not_keep_jobs_from_being_cancelled(commands, cli, tmp_path):
    commands(
        squeue="kill $PPID; echo 1 PENDING Priority",
        scancel='kill $PPID; sleep 0.5; echo "$@" >> cancelled',
    )
    assert run_on_slurm(cli, tmp_path)[0] == 130
    assert (tmp_path / "cancelled").read_text() == "1\n"
