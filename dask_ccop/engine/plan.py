"""What a run has to do, given what its store already holds. Planning writes nothing."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import zarr

from dask_ccop.errors import StoreError
from dask_ccop.store import keys
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import Progress, indices, scan
from dask_ccop.store.manifest import (
    Manifest,
    cell_layout,
    package_versions,
    read_manifest,
    require_same_study,
)
from dask_ccop.study.block import compute_block
from dask_ccop.study.cell import Cell
from dask_ccop.study.layout import Blocks
from dask_ccop.study.planning import estimated_seconds
from dask_ccop.study.study import Study, planned_cells
from dask_ccop.study.table_source import TableSource
from dask_ccop.study.variables import variables

_FILE_OVERHEAD = 4096
_LONGEST_TRIAL_SECONDS = 13.0


def _block_bytes(cell: Cell, blocks: Blocks) -> float:
    """On average, before compression."""
    runs = {**blocks.chunks, **cell.whole_sizes}
    counts = dict(zip(blocks.sizes, blocks.shape, strict=True))
    total = sum(
        (
            math.prod(runs[dim] for dim in v.dims) * np.dtype(v.numpy_dtype).itemsize
            + 2 * _FILE_OVERHEAD
        )
        * math.prod(counts.get(dim, 1) for dim in v.dims)
        for v in variables(cell)
    )
    return total / blocks.count + _FILE_OVERHEAD


@dataclass(frozen=True)
class Plan:
    cells: Mapping[str, Cell]
    manifest: Manifest
    progress: Progress
    is_new: bool

    def missing(self, name: str) -> int:
        return int((~self.progress.cells[name].done).sum())

    @property
    def tasks(self) -> int:
        return self.progress.total - self.progress.done

    def bytes_to_write(self) -> int:
        source = next(iter(self.cells.values())).source
        table = (
            source.data.y.nbytes + source.data.x.nbytes if isinstance(source, TableSource) else 0
        )
        blocks = (
            self.missing(name) * _block_bytes(cell, self.manifest.blocks(name))
            for name, cell in self.cells.items()
        )
        return round(sum(blocks)) + table * self.is_new

    def seconds(self, measured: bool = False) -> float:
        """On one core: by the cost model, or by timing a block where that is quick."""
        total = 0.0
        for name, cell in self.cells.items():
            blocks = self.manifest.blocks(name)
            each = estimated_seconds(cell, blocks.padded().sizes) / blocks.count
            if (
                measured
                and self.missing(name)
                and estimated_seconds(cell, blocks.chunks) < _LONGEST_TRIAL_SECONDS
            ):
                each = _timed_block(cell, blocks.padded())
            total += self.missing(name) * each
        return total


def _timed_block(cell: Cell, blocks: Blocks) -> float:
    first = (0,) * len(blocks.shape)
    # One replicate first, on a copy, so that compiling is not timed and no fit is reused.
    compute_block(
        replace(cell, _latest={}), replace(blocks, chunks={**blocks.chunks, "replicate": 1}), first
    )
    start = time.perf_counter()
    compute_block(replace(cell, _latest={}), blocks, first)
    return time.perf_counter() - start


def make_plan(study: Study, files: Files) -> Plan:
    """A store never shrinks, and keeps the blocks that it was created with."""
    planned = planned_cells(study)
    cells = {name: cell for name, (cell, _) in planned.items()}
    records = {name: cell.record() for name, cell in cells.items()}
    layout = {
        name: cell_layout(blocks, {v.name: v.dims for v in variables(cell)})
        for name, (cell, blocks) in planned.items()
    }
    stored = read_manifest(files)
    if stored is None:
        manifest = Manifest(study.replicates, records, layout, package_versions(), {})
    else:
        require_same_study(files, stored, records)
        replicates = max(study.replicates, stored.replicates)
        manifest = replace(
            stored, replicates=replicates, cells=records, layout=layout | stored.layout
        )
    return Plan(cells, manifest, scan(files, manifest), stored is None)


def require_space(files: Files, plan: Plan) -> None:
    free, needed = files.free_bytes(), plan.bytes_to_write()
    if free is not None and needed > free:
        raise StoreError(
            f"The study needs about {needed / 1e9:,.3g} GB at {files}, and the disk has "
            f"{free / 1e9:,.3g} GB free. Use fewer replicates, draws or points, or another disk."
        )


def require_same_results(files: Files, plan: Plan) -> None:
    """Under other package versions, add to a store only if a stored value comes out the same."""
    stored, current = plan.manifest.versions, package_versions()
    if stored == current:
        return
    for name, cell in plan.cells.items():
        progress = plan.progress.cells[name]
        index = next(indices(progress.done & ~progress.with_errors), None)
        if index is None or not plan.missing(name):
            continue
        blocks = replace(progress.blocks, chunks={**progress.blocks.chunks, "replicate": 1})
        index = (index[0] * progress.blocks.chunks["replicate"], *index[1:])
        where = tuple(slice(run.start, run.stop) for run in blocks.selection(index).values())
        kept = zarr.open_array(files.zarr_store(), path=keys.join(name, "tau"), mode="r")[where]
        again = compute_block(cell, blocks, index).arrays["tau"]
        if not np.allclose(again, kept, rtol=0, atol=1e-8, equal_nan=True):
            changed = ", ".join(f"{k} {v}" for k, v in stored.items() if current.get(k) != v)
            raise StoreError(
                f"{files} was made with {changed}, and the versions here give other values. "
                "Finish it with those versions, or use a new store."
            )
