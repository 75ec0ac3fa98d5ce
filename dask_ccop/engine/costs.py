"""The space and time that a plan needs."""

import time
from collections.abc import Callable
from dataclasses import replace

from dask_ccop.engine.plan import Plan
from dask_ccop.engine.sizes import (
    block_bytes,
    block_files,
    block_folders,
    require_modest_blocks,
    require_short_runs,
)
from dask_ccop.engine.unit_work import compute_replicate
from dask_ccop.errors import StoreError
from dask_ccop.store.files import Files
from dask_ccop.store.placement import Placement
from dask_ccop.store.skeleton import static_file_count
from dask_ccop.study.block import compute_block
from dask_ccop.study.block_sizes import estimated_seconds
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Blocks

_LONGEST_TRIAL_SECONDS = 13.0
# An array's metadata and its folder, with as much again for the coordinates.
_INODES_PER_VARIABLE = 4


def _still_to_write(plan: Plan, amount: Callable[[Cell, Placement], int]) -> int:
    return round(
        sum(
            amount(plan.cells[name], target.place) * (1 - target.done.mean())
            for name, target in plan.targets.items()
        )
    )


def bytes_to_write(plan: Plan) -> int:
    rows = next(iter(plan.cells.values())).source.stored_input()
    table = rows.nbytes if rows is not None and plan.stored is None else 0
    return _still_to_write(plan, block_bytes) + table


def inodes_to_write(plan: Plan) -> int:
    def inodes(_: Cell, place: Placement) -> int:
        return block_files(place) + block_folders(place) + _INODES_PER_VARIABLE * len(place.dims)

    return _still_to_write(plan, inodes)


def files_when_finished(plan: Plan) -> int:
    blocks = sum(block_files(target.place) for target in plan.targets.values())
    return blocks + static_file_count(plan.manifest, plan.cells)


def require_space(files: Files, plan: Plan) -> None:
    unstarted = {name: one.place for name, one in plan.targets.items() if not one.done.any()}
    for place in unstarted.values():
        require_short_runs(place)
    _require_disk(files, plan)
    for name, place in unstarted.items():
        require_modest_blocks(plan.cells[name], place)


def _require_disk(files: Files, plan: Plan) -> None:
    free = files.free_bytes()
    needed = bytes_to_write(plan)
    if free is not None and needed > free:
        raise StoreError(
            f"The study needs about {needed / 1e9:,.2f} GB at {files}, and the disk has "
            f"{free / 1e9:,.2f} GB free. Use fewer replicates, draws or points, or another disk."
        )
    free = files.free_inodes()
    needed = inodes_to_write(plan)
    if free is not None and needed > free:
        raise StoreError(
            f"The study needs about {needed:,} more files and folders at {files}, and the disk "
            f"has {free:,} inodes free. Use longer [chunks], fewer replicates, or another disk."
        )


def seconds(plan: Plan, measured: bool = False) -> float:
    """On one core: by the cost model, or by timing a block where that is quick."""
    total = 0.0
    for name, cell in plan.cells.items():
        blocks = plan.manifest.blocks(name).padded()
        missing = plan.missing(name)
        each = estimated_seconds(cell, blocks.sizes) / blocks.count
        if measured and missing and estimated_seconds(cell, blocks.chunks) < _LONGEST_TRIAL_SECONDS:
            each = _timed_block(cell, blocks)
        total += missing * each
    return total


def _timed_block(cell: Cell, blocks: Blocks) -> float:
    first = (0,) * len(blocks.shape)
    # One replicate first, on a copy, so that compiling is not timed and no fit is reused.
    compute_replicate(replace(cell), blocks, first, 0)
    start = time.perf_counter()
    if cell.functions:  # only this replicate is known neither to hang nor to crash
        compute_replicate(replace(cell), blocks, first, 0)
        return (time.perf_counter() - start) * blocks.chunks["replicate"]
    compute_block(replace(cell), blocks, first)
    return time.perf_counter() - start
