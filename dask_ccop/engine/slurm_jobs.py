"""Keeping as many Slurm jobs in the queue as there is work for.

Dask's `adapt` learns of a job only through its workers. It never replaces a job that had several,
or one that ended before any connected, and it cannot report a refused `sbatch`. So Slurm is asked.
"""

import contextlib
import logging
import math
import re
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from distributed import Client, Scheduler

from dask_ccop.engine import slurm_commands
from dask_ccop.engine.liveness import Reminder
from dask_ccop.engine.slurm_commands import CommandError, Job
from dask_ccop.engine.slurm_roster import Roster
from dask_ccop.errors import InputError, RunError

# Workers are named after their job, to which Dask may add -0, -1 and so on. Dask turns away a
# name that is taken, and jobs on two clusters may have one number.
NAMED_AFTER_JOB = ("--name", "$SLURM_CLUSTER_NAME.$SLURM_JOB_ID")

_TICK_SECONDS = 1.0
# Slurm's controller serves a whole site, so it is asked rarely while all is well.
_QUEUE_SECONDS = 30.0
_EAGER_QUEUE_SECONDS = 3.0
_IDLE_SECONDS = 30.0
_RESUBMIT_SECONDS = 15.0
_REFUSED_SECONDS = 600.0
_MOST_FALSE_STARTS = 3
# Job states. One that ends by itself before any worker connects, even as COMPLETED, has failed.
# UNLISTED is ours, for a job that squeue has forgotten.
_ENDED_BY_ITSELF = {"COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "BOOT_FAIL", "UNLISTED"}
_TAKEN_AWAY = {"CANCELLED", "PREEMPTED", "NODE_FAIL", "DEADLINE", "REVOKED"}

_log = logging.getLogger(__name__)


def _workers_wanted(dask_scheduler: Scheduler) -> int | None:
    """None if the scheduler lacks this method, which is meant for Dask's own `adapt`."""
    try:
        # The driver shows the scheduler only a window of blocks, so a short target is what lets
        # the cluster grow, and the window with it.
        return dask_scheduler.adaptive_target(target_duration=1.0)
    except (AttributeError, TypeError):
        return None


def _busy_workers(client: Client, jobs: Collection[Job]) -> dict[Job, list[bool]]:
    """By job, whether each of its workers is busy."""
    tasks = client.processing()
    busy: dict[Job, list[bool]] = {}
    for address, worker in client.scheduler_info(n_workers=-1)["workers"].items():
        cluster, _, rest = str(worker["name"]).rpartition(".")
        job = Job(rest.partition("-")[0], cluster)
        if job not in jobs:  # sbatch does not name the local cluster
            job = Job(job.number)
        busy.setdefault(job, []).append(bool(tasks.get(address)))
    return busy


@dataclass
class _Standing:
    state: str = "PENDING"
    reason: str = "None"
    has_connected: bool = False
    last_needed: float = field(default_factory=time.monotonic)


class JobKeeper:
    """Its thread submits `script` as work needs, up to `most` jobs of `processes` workers each."""

    def __init__(self, client: Client, script: str, processes: int, most: int) -> None:
        self._client = client
        self._script = script
        self._processes = processes
        self._most = most
        self._jobs: dict[Job, _Standing] = {}
        self._false_starts = 0
        self._ticks_with_workers: Counter[bool] = Counter()
        self._roster = Roster()
        self._asked_at = -math.inf
        self._refused_at = -math.inf
        self._last_had_jobs = time.monotonic()
        self._waiting = Reminder()
        self._complaint = Reminder(0)
        self._stop = threading.Event()
        self._failure: Exception | None = None

    @contextlib.contextmanager
    def keeping(self) -> Iterator[None]:
        """If jobs cannot be had, the client is closed, and the reason is raised from here."""
        try:
            self._submit()
        except CommandError as error:
            raise InputError(f"Slurm refused the job: {error}") from None
        thread = threading.Thread(target=self._keep, name="dask-ccop slurm", daemon=True)
        thread.start()
        try:
            yield
        except BaseException:
            if self._failure is None:
                raise
            raise self._failure from None
        finally:
            self._stop.set()
            thread.join()
            self._cancel(list(self._jobs))

    def _keep(self) -> None:
        try:
            while not self._stop.wait(_TICK_SECONDS):
                self._tend()
        except Exception as error:
            self._failure = error
            self._client.close()

    def _jobs_wanted(self) -> int:
        workers = self._client.run_on_scheduler(_workers_wanted)
        if workers is None:
            return self._most
        return min(self._most, max(1, math.ceil(workers / self._processes)))

    def _tend(self) -> None:
        wanted = self._jobs_wanted()
        busy = _busy_workers(self._client, self._jobs)
        for job in busy.keys() & self._jobs.keys():
            self._jobs[job].has_connected = True
            self._false_starts = 0
        self._ticks_with_workers[bool(busy)] += 1
        self._drop_ended(busy)
        self._cancel(self._spare(wanted, busy))
        self._top_up(wanted)
        self._update_roster()
        if busy:
            self._waiting.reset()
        elif self._jobs and self._waiting.is_due():
            states = {f"{one.state.lower()} ({one.reason})" for one in self._jobs.values()}
            jobs = f"job(s) {', '.join(map(str, self._jobs))} are {', '.join(sorted(states))}"
            _log.warning("Waiting for Slurm: %s.", jobs.replace(" (None)", ""))

    def _drop_ended(self, busy: dict[Job, list[bool]]) -> None:
        absent = {job: standing for job, standing in self._jobs.items() if job not in busy}
        eager = any(standing.has_connected for standing in absent.values()) or not busy
        # However eagerly, a job that has been queued for hours is not asked after every moment.
        pause = min(_QUEUE_SECONDS, _EAGER_QUEUE_SECONDS + self._waiting.seconds / 10)
        if not absent or time.monotonic() - self._asked_at < (pause if eager else _QUEUE_SECONDS):
            return
        self._asked_at = time.monotonic()
        self._read_queue(absent)
        for job, standing in absent.items():
            if standing.state in _ENDED_BY_ITSELF | _TAKEN_AWAY:
                del self._jobs[job]
                if standing.state in _ENDED_BY_ITSELF and not standing.has_connected:
                    self._false_starts += 1
                    if self._false_starts >= _MOST_FALSE_STARTS and not busy:
                        raise RunError(self._false_start_message(job.number))

    def _read_queue(self, jobs: dict[Job, _Standing]) -> None:
        try:
            rows = slurm_commands.read_queue(jobs, "%T %r")
        except CommandError as error:
            self._complain(f"Cannot read Slurm's queue: {error}")
            return
        for job, standing in jobs.items():
            standing.state, _, standing.reason = rows.get(job, "UNLISTED None").partition(" ")

    def _false_start_message(self, number: str) -> str:
        named = re.search(r"^#SBATCH -e (.+)$", self._script, re.MULTILINE)
        log = Path(named[1].replace("%J", number) if named else f"slurm-{number}.out")
        ending = ""
        with contextlib.suppress(OSError):
            ending = " ".join(log.read_text(errors="replace").splitlines()[-3:])[-500:]
        return (
            f"{self._false_starts} Slurm jobs in a row ended before a worker connected. Check "
            f"`interface` and the prologue. The last one's log, {log}, ends: {ending or '(empty)'}"
        )

    def _spare(self, wanted: int, busy: dict[Job, list[bool]]) -> list[Job]:
        """Jobs beyond those wanted that have long had no work. Queued ones go first."""
        now = time.monotonic()
        for job, standing in self._jobs.items():
            if len(self._jobs) <= wanted or any(busy.get(job, ())):
                standing.last_needed = now
        idle = [job for job, one in self._jobs.items() if now - one.last_needed > _IDLE_SECONDS]
        return sorted(idle, key=busy.__contains__)[: max(0, len(self._jobs) - wanted)]

    def _top_up(self, wanted: int) -> None:
        now = time.monotonic()
        if self._jobs:
            self._last_had_jobs = now
        if now - self._refused_at < _RESUBMIT_SECONDS:
            return
        try:
            while len(self._jobs) < wanted and not self._stop.is_set():
                self._submit()
        except CommandError as error:
            # A site's limit on jobs, or a controller that is restarting, need not end the run.
            self._refused_at = now
            if now - self._last_had_jobs > _REFUSED_SECONDS:
                raise RunError(f"Slurm keeps refusing jobs: {error}") from None
            self._complain(f"Slurm refused a job, and will be asked again: {error}")

    def _complain(self, message: str) -> None:
        if self._complaint.is_due():
            _log.warning("%s", message)

    def _submit(self) -> None:
        self._jobs[slurm_commands.submit(self._script)] = _Standing()
        self._update_roster()

    def _cancel(self, jobs: list[Job]) -> None:
        slurm_commands.cancel(jobs)
        for job in jobs:
            del self._jobs[job]
        self._update_roster()

    def _update_roster(self) -> None:
        ticks = self._ticks_with_workers
        roster = Roster(list(self._jobs), mostly_waited=ticks[False] >= ticks[True])
        if roster != self._roster:
            self._roster = roster
            roster.write()
