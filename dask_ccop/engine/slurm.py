"""An adaptive Slurm cluster whose workers retire before their walltime."""

import contextlib
import inspect
import logging
import re
import shutil
from collections.abc import Iterator, Mapping
from typing import Any

from distributed import Client

from dask_ccop._checks import known_keys, whole_number
from dask_ccop.engine.cluster import LOOPBACK, MALLOC_SETTINGS, PRIVATE_HTTP
from dask_ccop.errors import InputError

_DEFAULTS: dict[str, Any] = {"cores": 1, "memory": "2GB", "walltime": "01:00:00", "max_jobs": 10}
_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)")

_log = logging.getLogger(__name__)


def walltime_seconds(walltime: object) -> int:
    match = _WALLTIME.fullmatch(str(walltime))
    if not match:
        raise InputError(f"[slurm] walltime must read HH:MM:SS or D-HH:MM:SS, not {walltime!r}.")
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return whole_number(
        "[slurm] walltime, in seconds,", ((days * 24 + hours) * 60 + minutes) * 60 + seconds, 60
    )


def cluster_arguments(table: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    """The arguments of SLURMCluster, and the most jobs to hold."""
    try:
        from dask_jobqueue.core import Job
        from dask_jobqueue.slurm import SLURMJob
    except ImportError:
        raise InputError(
            "Slurm needs dask-jobqueue. Install dask-ccop with the extra [slurm]."
        ) from None
    known = {*inspect.signature(Job).parameters, *inspect.signature(SLURMJob).parameters}
    known = known - {"scheduler", "name", "base_class_kwargs"} | {"max_jobs", "scheduler_options"}
    settings = _DEFAULTS | known_keys("[slurm]", table, sorted(known))
    most = whole_number("[slurm] max_jobs", settings.pop("max_jobs"), 1)
    seconds = walltime_seconds(settings["walltime"])
    settings["walltime"] = str(settings["walltime"])
    settings.setdefault("processes", settings["cores"])
    # Staggered, so that the workers do not all leave at once.
    extra = ["--lifetime", f"{seconds * 0.8:.0f}s", "--lifetime-stagger", f"{seconds * 0.05:.0f}s"]
    scheduler = {"dashboard_address": PRIVATE_HTTP, **settings.get("scheduler_options", {})}
    if not ("interface" in settings or scheduler.keys() & {"host", "interface"}):
        _log.info("Listening on loopback only. To reach other nodes, set `interface` in [slurm].")
        scheduler["host"] = LOOPBACK
        extra += ["--host", LOOPBACK]
    extra += ["--no-dashboard", "--dashboard-address", PRIVATE_HTTP]
    settings["worker_extra_args"] = [*extra, *settings.get("worker_extra_args", [])]
    exports = [f"export {name}={size}" for name, size in MALLOC_SETTINGS.items()]
    settings["job_script_prologue"] = [*exports, *settings.get("job_script_prologue", [])]
    return settings | {"scheduler_options": scheduler}, most


@contextlib.contextmanager
def slurm_client(table: Mapping[str, Any]) -> Iterator[Client]:
    arguments, most = cluster_arguments(table)
    if shutil.which("sbatch") is None:
        raise InputError("There is no sbatch on the PATH. Run this on a Slurm login node.")
    from dask_jobqueue.slurm import SLURMCluster

    with SLURMCluster(**arguments) as cluster, Client(cluster, set_as_default=False) as client:
        # The driver shows the scheduler only a window of blocks, so a short target is what
        # lets the cluster grow, and the window with it.
        cluster.adapt(minimum_jobs=1, maximum_jobs=most, target_duration="1s", wait_count=30)
        yield client
