"""The space and time that a plan needs."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.data.sites.base import Site
from dask_ccop.engine.plan import Plan
from dask_ccop.engine.sizes import (
    block_bytes,
    block_files,
    block_folders,
    require_modest_blocks,
    require_short_runs,
)
from dask_ccop.errors import InputError, StoreError
from dask_ccop.store.files import Files
from dask_ccop.store.placement import Placement
from dask_ccop.store.skeleton import static_file_count
from dask_ccop.study.block import compute_block, site_block
from dask_ccop.study.block_sizes import estimated_seconds, timed_seconds, unit_seconds
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Blocks
from dask_ccop.study.sources.sites import fittable_samples

# Chosen: a dry run times up to so many replicates, for about so long, unless one would take longer.
_TIMED_REPLICATES = 4
_TIMING_SECONDS = 1.0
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
    """On one core: by the cost model, or by timing a few units where that is quick."""
    total = 0.0
    for name, cell in plan.cells.items():
        if missing := plan.missing(name):
            blocks = plan.manifest.blocks(name).padded()
            each = estimated_seconds(cell, blocks.sizes, is_exact=True) / blocks.count
            # The study's trial has timed a user's functions already.
            if measured and not timed_seconds(cell):
                each *= _measured_over_estimated(cell, blocks)
            total += missing * each
    return total


def _measured_over_estimated(cell: Cell, blocks: Blocks) -> float:
    each = unit_seconds(cell, blocks)
    if each > _LONGEST_TRIAL_SECONDS or (compute := _first_replicates(cell, blocks)) is None:
        return 1.0
    most = min(_TIMED_REPLICATES, blocks.chunks["replicate"])
    count = int(np.clip(_TIMING_SECONDS / each, 1, most))
    compute(1)  # which compiles
    start = time.perf_counter()
    compute(count)
    return (time.perf_counter() - start) / count / each


def _first_replicates(cell: Cell, blocks: Blocks) -> Callable[[int], object] | None:
    """Computes so many afresh: of the first block, or of a map's first site that can be fitted."""
    first = (0,) * len(blocks.shape)
    sites = cell.source.sites

    def shortened(count: int) -> Blocks:
        run = {"replicate": count} | dict.fromkeys(cell.source.site_sizes, 1)
        return Blocks({**blocks.sizes, **run}, {**blocks.chunks, **run})

    if sites is None:
        return lambda count: compute_block(replace(cell), shortened(count), first)
    try:
        site = Site(next(fittable_samples(sites)), checksum=0.0)
    except InputError:
        return None

    def at_the_site(count: int) -> None:
        block = site_block(cell, shortened(count), first)
        with one_blas_thread():
            for unit in block.units_at((0,) * len(sites.sizes)):
                block.fit(unit, site)

    return at_the_site
