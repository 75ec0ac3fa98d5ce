"""What a task carries, and the cell that a worker rebuilds from it."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import cloudpickle
from cachetools import TTLCache

from dask_ccop.engine.by_value import pickled_by_value
from dask_ccop.engine.shipping import shipped_cell
from dask_ccop.store.blocks import BlockFiles
from dask_ccop.store.manifest import Manifest, require_manifest
from dask_ccop.store.reading import stored_cell
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Index, Unit


@dataclass(frozen=True)
class TaskContext:
    """What every task of a cell has in common. It is small: workers read the rest."""

    target: BlockFiles
    claim: str
    version: str
    # A digest of the user's code and the packages, which a draft must share to be taken up.
    origin: str = ""
    is_shipped: bool = False
    runs_user_code: bool = False
    # Whether a block is expected to take long enough to be worth a draft.
    is_slow: bool = False
    timeout: float | None = None
    retry_failed: bool = False
    # The smaller blocks that the cell is moving out of.
    former: BlockFiles | None = None

    def __dask_tokenize__(self) -> tuple[str, str]:
        return self.claim, self.cell

    @property
    def cell(self) -> str:
        return self.target.place.cell

    def describe(self, first: Unit, last: Unit | None = None) -> str:
        """One unit, or a block from its first to its last."""
        last = last or first
        which = f"replicate {_span(first.replicate, last.replicate)}"
        if first.replicate != last.replicate:
            which = which.replace("replicate", "replicates")
        if first.site:
            runs = zip(self.target.place.site_dims, first.site, last.site, strict=True)
            places = ", ".join(f"{dim} {_span(low, high)}" for dim, low, high in runs)
            sites = "the site at position" if first.site == last.site else "the sites at positions"
            which = f"{sites} {places}" + (f" in {which}" if last.replicate else "")
        return f"{which} of {self.cell}" if self.cell else which


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first} to {last}"


class BlockTask(NamedTuple):
    """One block for a worker to compute and write."""

    context: TaskContext
    block: Index
    # Whether it holds replicates that must be copied from `context.former`.
    copies: bool = False
    # How often Dask has given it up for killing workers.
    kills: int = 0

    @property
    def is_isolated(self) -> bool:
        return self.context.runs_user_code or self.context.timeout is not None or self.kills > 0

    def describe(self) -> str:
        place = self.context.target.place
        selection = place.blocks.padded().selection(self.block)
        first, last = (
            Unit(selection["replicate"][end], tuple(selection[d][end] for d in place.site_dims))
            for end in (0, -1)
        )
        return self.context.describe(first, last)


_cells: TTLCache[tuple[str, str], Cell] = TTLCache(maxsize=2, ttl=3600)
# A large sweep's takes longer to read than a block takes to compute.
_manifests: TTLCache[str, Manifest] = TTLCache(maxsize=2, ttl=3600)
_cells_lock = threading.Lock()


def cell_of(context: TaskContext) -> Cell:
    if context.is_shipped:  # never cached, since it may hold the user's files open
        return cloudpickle.loads(shipped_cell(context.claim, context.cell))
    files = context.target.files
    with _cells_lock:
        cell = _cells.get((context.claim, context.cell))
        if cell is None:
            manifest = _manifests.get(context.claim)
            if manifest is None:
                manifest = require_manifest(files)
                _manifests[context.claim] = manifest
            cell = stored_cell(files, manifest, context.cell)
        _cells[context.claim, context.cell] = cell
        return cell


def pickled_cell(context: TaskContext) -> bytes:
    """The user's code is unpickled only in a child process."""
    if context.is_shipped:
        return shipped_cell(context.claim, context.cell)
    return pickled_by_value([cell_of(context)], ())[0]
