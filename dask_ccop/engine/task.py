"""What a worker does: rebuild a cell once, then compute and write its blocks."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from cachetools import TTLCache

from dask_ccop._version import __version__
from dask_ccop.engine.shipping import shipped_cell
from dask_ccop.errors import CcopError, RunError
from dask_ccop.store import keys
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import write_block
from dask_ccop.store.manifest import require_manifest
from dask_ccop.store.reading import study_of
from dask_ccop.study.block import compute_block
from dask_ccop.study.cell import Cell
from dask_ccop.study.layout import Blocks, Index
from dask_ccop.study.study import planned_cells
from dask_ccop.study.variables import variables

_RETRY_WAITS = (0.1, 0.5, 2.0)

Result = TypeVar("Result")


@dataclass(frozen=True)
class Job:
    """What every task of a cell carries. It is small: workers read the rest from the store."""

    files: Files
    claim: str
    cell: str
    blocks: Blocks
    version: str
    is_shipped: bool

    def __dask_tokenize__(self) -> tuple[str, str]:
        return self.claim, self.cell


_cells: TTLCache[tuple[str, str], Cell] = TTLCache(maxsize=2, ttl=3600)
_cells_lock = threading.Lock()


def _cell_of(job: Job) -> Cell:
    with _cells_lock:
        cell = _cells.get((job.claim, job.cell))
        if cell is None:
            if job.is_shipped:
                cell = shipped_cell(job.claim, job.cell)
            else:
                study = study_of(job.files, require_manifest(job.files), job.cell)
                cell = planned_cells(study)[job.cell][0]
        _cells[job.claim, job.cell] = cell
        return cell


def _with_retries(action: Callable[[], Result]) -> Result:
    for wait in _RETRY_WAITS:
        try:
            return action()
        except OSError:
            time.sleep(wait)
    return action()


def _require_claim(job: Job) -> None:
    if job.files.get(job.claim) is None:
        raise RunError(
            f"A worker cannot see this run's claim on {job.files}. Either it does not share that "
            "storage, or another run has taken the store over."
        )


def _is_recorded(job: Job, index: Index) -> bool:
    records = (keys.record(outcome, job.cell, index) for outcome in (keys.DONE, keys.FAILED))
    return any(job.files.get(key) is not None for key in records)


def _run_block(job: Job, index: Index) -> None:
    if job.version != __version__:
        raise RunError(f"A worker has dask-ccop {__version__}, and the driver has {job.version}.")
    _with_retries(lambda: _require_claim(job))
    # Dask repeats a task whose worker died before it could report.
    if _with_retries(lambda: _is_recorded(job, index)):
        return
    cell = _with_retries(lambda: _cell_of(job))
    # Whole runs of replicates make a chunk's bytes independent of the store's length. Growth
    # then rewrites nothing, and a late write by a dead run's worker changes nothing.
    result = compute_block(cell, job.blocks.padded(), index)

    def write() -> None:
        _require_claim(job)
        write_block(job.files, job.cell, job.blocks, index, variables(cell), result)

    _with_retries(write)


def run_block(job: Job, index: Index) -> None:
    try:
        _run_block(job, index)
    except CcopError as error:
        raise RunError(str(error)) from None
    except OSError as error:
        raise RunError(f"Cannot write to {job.files}: {error}.") from None
    except MemoryError:
        raise RunError("A worker ran out of memory. Give each one more.") from None
