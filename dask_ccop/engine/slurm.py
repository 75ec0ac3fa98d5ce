"""A Slurm cluster whose workers retire before their walltime, and are replaced."""

import contextlib
import inspect
import logging
import re
from collections.abc import Iterator, Mapping
from typing import Any

import dask
from distributed import Client

from dask_ccop.common.checks import known_keys, whole_number
from dask_ccop.engine.cluster import LOOPBACK, MALLOC_SETTINGS, NEVER_PAUSE, PRIVATE_HTTP
from dask_ccop.engine.slurm_commands import require_sbatch
from dask_ccop.engine.slurm_jobs import NAMED_AFTER_JOB, JobKeeper
from dask_ccop.engine.slurm_memory import check_memory, default_memory
from dask_ccop.errors import InputError

_DEFAULTS: dict[str, Any] = {"cores": 1, "walltime": "01:00:00", "max_jobs": 10}
_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)")
# Slurm's shorter ways to write a time, which a site's file may use.
_SHORT_WALLTIMES = {
    r"(\d+)": r"0:\1:00",
    r"(\d+:\d+)": r"0:\1",
    r"(\d+-\d+)": r"\1:00:00",
    r"(\d+-\d+:\d+)": r"\1:00",
}
# An argument overrides the site's jobqueue.yaml, so whatever is passed must take it in.
_SITE_VALUES = ("cores", "memory", "walltime", "processes", "interface")
_SITE_LISTS = {"job_script_prologue": "env_extra", "worker_extra_args": "extra"}  # and old names

_log = logging.getLogger(__name__)


def duration_seconds(text: str) -> int | None:
    """Of a time as Slurm writes it, or None if the text is no time."""
    for short, full in _SHORT_WALLTIMES.items():
        text = re.sub(f"^{short}$", full, text)
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", text)
    if not match:
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def walltime_seconds(walltime: str) -> int:
    if (seconds := duration_seconds(walltime)) is None:
        raise InputError(f"The site's walltime, {walltime!r}, is no time. Set one in [slurm].")
    return whole_number("[slurm] walltime, in seconds,", seconds, 60)


def _known_settings() -> list[str] | None:
    """The arguments of dask-jobqueue's undocumented job classes, or None if they have moved."""
    try:
        from dask_jobqueue.core import Job
        from dask_jobqueue.slurm import SLURMJob
    except ImportError:
        return None
    known = {*inspect.signature(Job).parameters, *inspect.signature(SLURMJob).parameters}
    known -= {"scheduler", "name", "base_class_kwargs"}
    return sorted(known | {"max_jobs", "scheduler_options", "driver"})


def _checked(table: Mapping[str, Any]) -> dict[str, Any]:
    try:
        import dask_jobqueue  # noqa: F401
    except ImportError:
        raise InputError(
            "Slurm needs dask-jobqueue. Install dask-ccop with the extra [slurm]."
        ) from None
    # Without the list, SLURMCluster still refuses an unknown key, but suggests no other.
    settings = known_keys("[slurm]", table, _known_settings() or table)
    check_values("[slurm]", settings)
    settings.pop("driver", None)  # it is for --submit
    return settings


def check_values(where: str, settings: Mapping[str, Any]) -> None:
    if "walltime" in settings:
        if not _WALLTIME.fullmatch(str(settings["walltime"])):
            raise InputError(
                f"{where} walltime must read HH:MM:SS or D-HH:MM:SS, not {settings['walltime']!r}."
            )
        walltime_seconds(str(settings["walltime"]))
    for key in settings.keys() & {*_SITE_LISTS, "job_extra_directives"}:
        if not isinstance(settings[key], list):
            raise InputError(f"{where} {key} must be a list of strings, not {settings[key]!r}.")


def site_settings(table: Mapping[str, Any]) -> dict[str, Any]:
    section = f"jobqueue.{table.get('config_name', 'slurm')}"
    # Collected afresh, to leave out dask-jobqueue's own defaults.
    found = dask.config.get(section, None, config=dask.config.collect()) or {}
    return {key.replace("-", "_"): value for key, value in found.items() if value is not None}


def with_site_settings(table: Mapping[str, Any]) -> dict[str, Any]:
    """The table wins over the site's values, and adds to its lists."""
    site = site_settings(table)
    if "cores" in table:
        site.pop("processes", None)  # it went with the site's number of cores
    settings = _DEFAULTS | {key: site[key] for key in _SITE_VALUES if key in site} | dict(table)
    cores = whole_number("[slurm] cores", settings["cores"], 1)
    if "memory" not in table and ("cores" in table or "memory" not in site):
        settings["memory"] = default_memory(cores, site)
    for key, old_key in _SITE_LISTS.items():
        sources = (source.get(key) or source.get(old_key, []) for source in (site, table))
        settings[key] = [word for words in sources for word in words]
    options = (source.get("scheduler_options", {}) for source in (site, table))
    settings["scheduler_options"] = {
        key.replace("-", "_"): value for one in options for key, value in one.items()
    }
    return settings


def _exports() -> list[str]:
    variables = {
        f"DASK_{key.upper().replace('.', '__')}": str(value) for key, value in NEVER_PAUSE.items()
    }
    return [f"export {name}={value}" for name, value in (variables | MALLOC_SETTINGS).items()]


def cluster_arguments(table: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    """The arguments of SLURMCluster, and the most jobs to hold."""
    settings = with_site_settings(_checked(table))
    most = whole_number("[slurm] max_jobs", settings.pop("max_jobs"), 1)
    cores = settings["cores"]
    whole_number("[slurm] processes", settings.setdefault("processes", cores), 1, cores)
    check_memory(settings["memory"], settings["processes"])
    settings["walltime"] = str(settings["walltime"])
    seconds = walltime_seconds(settings["walltime"])
    # Staggered, so that the workers do not all leave at once.
    extra = ["--lifetime", f"{seconds * 0.8:.0f}s", "--lifetime-stagger", f"{seconds * 0.05:.0f}s"]
    scheduler = {"dashboard_address": PRIVATE_HTTP, **settings["scheduler_options"]}
    if not ("interface" in settings or scheduler.keys() & {"host", "interface"}):
        _log.info("Listening on loopback only. To reach other nodes, set `interface` in [slurm].")
        scheduler["host"] = LOOPBACK
        extra += ["--host", LOOPBACK]
    extra += ["--no-dashboard", "--dashboard-address", PRIVATE_HTTP]
    settings["worker_extra_args"] = [*extra, *settings["worker_extra_args"]]
    settings["job_script_prologue"] = [*_exports(), *settings["job_script_prologue"]]
    return settings | {"scheduler_options": scheduler}, most


@contextlib.contextmanager
def slurm_client(table: Mapping[str, Any]) -> Iterator[Client]:
    arguments, most = cluster_arguments(table)
    require_sbatch()
    from dask_jobqueue import SLURMCluster  # type: ignore[attr-defined]

    arguments["worker_extra_args"] += NAMED_AFTER_JOB  # last, so that no other name overrides it
    try:
        cluster = SLURMCluster(**arguments, silence_logs=logging.CRITICAL)
    except (ValueError, TypeError, RuntimeError, OSError) as error:
        raise InputError(f"Cannot start a cluster with these Slurm settings: {error}") from None
    with (
        cluster,
        Client(cluster, set_as_default=False) as client,
        JobKeeper(client, cluster.job_script(), arguments["processes"], most).keeping(),
    ):
        yield client
