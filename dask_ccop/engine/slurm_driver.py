"""The Slurm job that holds a driver.

dask-jobqueue writes scripts for workers only, and only beside a running scheduler, on an
interface that a login node may lack. So this one is written here, from the same settings.
"""

import math
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask_ccop.common.checks import known_keys, whole_number
from dask_ccop.engine import slurm, slurm_commands
from dask_ccop.engine.slurm_commands import CommandError, Job
from dask_ccop.engine.slurm_memory import check_memory, memory_bytes
from dask_ccop.errors import InputError

# Chosen: room for a scheduler, and for the largest table that a driver reads itself.
_MEMORY = "4GB"
# The driver and the process that watches it each import as much as a worker.
_LEAST_MEMORY = "750MB"
_OWN_KEYS = ("walltime", "queue", "account", "cores", "memory", "job_extra_directives")
_OLD_NAMES = {
    "account": "project",
    "job_extra_directives": "job_extra",
    "job_directives_skip": "header_skip",
}


def _literal_pattern(path: str) -> str:
    """Slurm replaces %j and the like anywhere in a log's path, unless that has a backslash."""
    return path.replace("\\", "\\\\") if "\\" in path else path.replace("%", "%%")


@dataclass(frozen=True)
class DriverJob:
    settings: Mapping[str, Any]

    @property
    def cores(self) -> int:
        return int(self.settings["cores"])

    @property
    def seconds(self) -> int:
        return slurm.walltime_seconds(str(self.settings["walltime"]))

    @property
    def prologue(self) -> list[str]:
        return list(self.settings["job_script_prologue"])

    def log(self, name: str) -> Path:
        return Path(self._get("log_directory") or "", f"{name}.log").absolute()

    def _get(self, key: str) -> Any:
        return self.settings.get(key) or self.settings.get(_OLD_NAMES.get(key, key))

    def _directives(self) -> list[str]:
        """Spelt as dask-jobqueue spells them, so that `job_directives_skip` finds the same."""
        values = {
            "-p ": self._get("queue"),
            "-A ": self._get("account"),
            "-n ": 1,
            "--cpus-per-task=": self.cores,
            "--mem=": f"{math.ceil(memory_bytes(self.settings['memory']) / 2**20)}M",
            "-t ": self.settings["walltime"],
        }
        lines = [f"#SBATCH {flag}{value}" for flag, value in values.items() if value]
        skipped = self._get("job_directives_skip") or ()
        lines = [line for line in lines if not any(text in line for text in skipped)]
        return lines + [f"#SBATCH {extra}" for extra in self._get("job_extra_directives") or ()]

    def _script(self, command: Sequence[str]) -> str:
        lines = [
            self._get("shebang") or "#!/usr/bin/env bash",
            *self._directives(),
            *self.prologue,
            f"cd {shlex.quote(str(Path.cwd()))} || exit 2",
            f"exec {shlex.join(command)}",
        ]
        return "\n".join(lines) + "\n"

    def _export_flags(self, variables: Mapping[str, str]) -> list[str]:
        """A site may keep the environment from jobs, and these must reach this one."""
        stated = re.findall(r"--export[= ]+(\S+)", "\n".join(self._directives()))
        exported = os.environ.get("SBATCH_EXPORT") or ["ALL", *stated][-1].strip("'\"")
        if not variables or "ALL" in exported.upper().split(","):
            return []
        kept = [] if exported.upper() in ("NONE", "NIL") else [exported]
        return [f"--export={','.join([*kept, *variables])}"]

    def submit(self, name: str, command: Sequence[str], variables: Mapping[str, str]) -> Job:
        """The values of the variables are in neither the script nor sbatch's arguments."""
        log = self.log(name)
        log.parent.mkdir(parents=True, exist_ok=True)
        log.touch()  # Slurm fails a job without a word if it cannot write here
        pattern = _literal_pattern(str(log))
        # As flags, these override the directives that were meant for workers.
        flags = [f"--job-name={name}", f"--output={pattern}", f"--error={pattern}"]
        flags += ["--open-mode=append", *self._export_flags(variables)]
        try:
            return slurm_commands.submit(self._script(command), flags, variables)
        except CommandError as error:
            if not log.stat().st_size:
                log.unlink()
            raise InputError(f"Slurm refused the driver's job: {error}") from None


def _shared_settings(table: Mapping[str, Any]) -> dict[str, Any]:
    return slurm.site_settings(table) | slurm.with_site_settings(table)


def lone_driver_job(table: Mapping[str, Any]) -> DriverJob:
    """For a driver whose workers are elsewhere. [slurm.driver] wins over [slurm]."""
    own = known_keys("[slurm.driver]", table.get("driver", {}), _OWN_KEYS)
    slurm.check_values("[slurm.driver]", own)
    whole_number("[slurm.driver] cores", own.get("cores", 1), 1)
    if memory_bytes(own.get("memory", _MEMORY)) < memory_bytes(_LEAST_MEMORY):
        raise InputError(f"[slurm.driver] memory must be at least {_LEAST_MEMORY}.")
    return DriverJob(_shared_settings(table) | {"cores": 1, "memory": _MEMORY} | own)


def driver_job_with_workers(workers: int | None) -> DriverJob:
    """For a driver that starts its own workers: by default, one for each of a site's `cores`."""
    settings = _shared_settings({} if workers is None else {"cores": workers})
    memory = max(settings["memory"], _MEMORY, key=memory_bytes)
    check_memory(memory, settings["cores"])
    slurm.walltime_seconds(str(settings["walltime"]))
    return DriverJob(settings | {"memory": memory})
