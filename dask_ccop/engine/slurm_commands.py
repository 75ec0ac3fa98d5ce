"""Slurm's own commands: `sbatch`, `squeue` and `scancel`."""

import contextlib
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from dask_ccop.errors import InputError

_COMMAND_SECONDS = 60.0
# A job's variables describe that job, and one that inherited them would be misled. The few that
# are the user's own settings are from sbatch(1).
_OF_THIS_JOB = re.compile(
    r"SBATCH_MEM_BIND|SLURMD_|SLURM_(?!(CONF|CONF_SERVER|CLUSTERS|HINT|JWT|EXIT_ERROR)$)"
)
# These would narrow or redirect a question about jobs that are named in full.
_FILTERS = ("SQUEUE_", "SCANCEL_", "SLURM_CLUSTERS")


class CommandError(Exception):
    pass


class Job(NamedTuple):
    """Each of a site's clusters numbers its own jobs. The local one has no name here."""

    number: str
    cluster: str = ""

    def __str__(self) -> str:
        return f"{self.number} on {self.cluster}" if self.cluster else self.number


def require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise InputError("There is no sbatch on the PATH. Run this on a Slurm login node.")


def _output(words: Sequence[str], environment: Mapping[str, str]) -> str:
    try:
        done = subprocess.run(
            words,
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # out of the way of a signal to this process's group
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CommandError(str(error)) from None
    if done.returncode:
        raise CommandError(" ".join(done.stderr.split()) or f"{words[0]} failed")
    return done.stdout


def _inheritable() -> dict[str, str]:
    """The environment for a new job, without what belongs to a job that this process is in."""
    if "SLURM_JOB_ID" not in os.environ:
        return dict(os.environ)
    variables = {name: text for name, text in os.environ.items() if not _OF_THIS_JOB.match(name)}
    if os.environ["SLURM_JOB_ID"] in re.findall(r"\d+", variables.get("TMPDIR", "")):
        del variables["TMPDIR"]  # many sites make one for each job, and remove it afterwards
    return variables


def submit(
    script: str, flags: Sequence[str] = (), variables: Mapping[str, str] | None = None
) -> Job:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "job.sh")
        path.write_bytes(os.fsencode(script))
        words = ["sbatch", "--parsable", *flags, str(path)]
        answer = _output(words, _inheritable() | dict(variables or {}))
    found = re.search(r"(\d+)(?:;(\S+))?\s*$", answer)
    if found is None:
        raise CommandError(f"sbatch gave no job number, but {answer.strip()!r}")
    return Job(found[1], found[2] or "")


def _by_cluster(jobs: Iterable[Job]) -> dict[str, list[str]]:
    numbers: dict[str, list[str]] = {}
    for job in jobs:
        numbers.setdefault(job.cluster, []).append(job.number)
    return numbers


def _ask(command: str, cluster: str, *words: str) -> str:
    environment = {k: text for k, text in os.environ.items() if not k.startswith(_FILTERS)}
    return _output([command, *(["-M", cluster] if cluster else []), *words], environment)


def read_queue(jobs: Iterable[Job], columns: str) -> dict[Job, str]:
    """Those columns of squeue's, for each of the jobs that Slurm still knows."""
    rows = {}
    for cluster, numbers in _by_cluster(jobs).items():
        words = "-h", "-t", "all", "-o", f"%i {columns}", "-j", ",".join(numbers)
        try:
            listing = _ask("squeue", cluster, *words)
        except CommandError as error:
            if "Invalid job id" in str(error):  # which is how it says that all are long gone
                continue
            raise
        # Even with -h, a cluster's rows come after a line "CLUSTER: name".
        for number, row in re.findall(r"^ *(\d+) (.*)$", listing, re.MULTILINE):
            rows[Job(number, cluster)] = row
    return rows


def cancel(jobs: Iterable[Job]) -> None:
    for cluster, numbers in _by_cluster(jobs).items():
        with contextlib.suppress(CommandError):  # workers leave anyway with their scheduler
            _ask("scancel", cluster, *numbers)
