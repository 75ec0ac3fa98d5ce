"""How much memory a Slurm job asks for. dask-jobqueue divides it among the job's workers."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from dask.utils import parse_bytes

from dask_ccop.common.checks import whole_number
from dask_ccop.errors import InputError

# Chosen: what many sites have for each core.
_GIGABYTES_PER_CORE = 2
# Measured: a worker's imports take 260 MB, and its nanny restarts it at 95% of its share.
_LEAST_BYTES = 300 * 10**6
# A child process, for a user's function or a timeout, takes as much again. The rest is for data.
_AMPLE_BYTES = 750 * 10**6

_log = logging.getLogger(__name__)


def memory_bytes(memory: Any) -> int:
    try:
        return parse_bytes(memory)
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise InputError(f'[slurm] memory must read like "16GB", not {memory!r}.') from None


def default_memory(cores: int, site: Mapping[str, Any]) -> Any:
    """For a job of so many cores. A site's memory went with its own number of them."""
    if "memory" not in site:
        return f"{cores * _GIGABYTES_PER_CORE}GB"
    stated = memory_bytes(site["memory"])
    share = stated / whole_number("The site's cores", site["cores"], 1) if "cores" in site else None
    wanted = cores * min(_GIGABYTES_PER_CORE * 10**9, share or math.inf)
    return site["memory"] if round(wanted) <= stated else f"{wanted / 10**6:.0f}MB"


def check_memory(memory: Any, workers: int) -> None:
    share = memory_bytes(memory) / workers
    finding = f"A job of {memory} has {share / 10**6:.0f} MB for each of {workers} worker(s)"
    cure = (
        f'It is for the whole job: set memory = "{workers * _GIGABYTES_PER_CORE}GB" in [slurm], '
        "or use fewer cores."
    )
    if share < _LEAST_BYTES:
        raise InputError(f"{finding}, and a worker's imports alone take about 260 MB. {cure}")
    if share < _AMPLE_BYTES:
        _log.warning(
            "%s. A worker takes about 260 MB, and twice that with your own function or "
            "--timeout, before any data. %s",
            finding,
            cure,
        )
