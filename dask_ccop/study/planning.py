"""The size of a block, from a rough model of cost.

It depends on the study alone, not on the cluster or a clock, so reruns lay out alike.
"""

import math
from collections.abc import Mapping

import numpy as np

from dask_ccop.simulation.scenario import Sampler
from dask_ccop.study.cell import Cell
from dask_ccop.study.layout import Blocks
from dask_ccop.study.table_source import TableSource

# Long enough for the scheduler's cost to vanish, short enough to lose little to a kill.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.2, 12.0
_WANTED_BLOCKS = 64
_MOST_VALUES = 2**22


def _costs(cell: Cell) -> tuple[float, float, float]:
    """Seconds to choose degrees, for each draw of a pair, and for each point of a draw."""
    n = cell.n // max(1, len(cell.schema.levels))
    choice, draw, point = cell.estimator.cost(n)
    if cell.axes > 1:
        lines = cell.grid.columns[-1].size if cell.grid.product else 1
        choice, draw, point = 10 * choice + 0.02, draw / 4, 1e-4 + draw / 4 / lines
    return choice * len(cell.schema.pairs), draw, point


def _seconds(cell: Cell, lengths: Mapping[str, int]) -> float:
    """One replicate's part of a block, given that its degrees are already chosen."""
    _, draw, point = _costs(cell)
    draws = lengths["draw"] + 3 * bool(cell.band) + 3 * bool(cell.copula)
    points = math.prod(lengths[dim] for dim in cell.grid.sizes)
    return lengths.get("pair", 1) * draws * (draw + points * point)


def _values(cell: Cell, lengths: Mapping[str, int]) -> int:
    stored = math.prod(cell.whole_sizes.values()) * lengths.get("pair", 1)
    return math.prod(lengths.values()) + stored


def estimated_seconds(cell: Cell, lengths: Mapping[str, int]) -> float:
    fits = lengths["replicate"] * lengths.get("level", 1)
    return fits * (_costs(cell)[0] + _seconds(cell, lengths))


def _dimension_to_halve(cell: Cell, chunks: Mapping[str, int]) -> str | None:
    """Points come last unless they cost most, since every part of the grid repeats the fit."""
    _, draw, point = _costs(cell)
    points_cost_most = math.prod(chunks[dim] for dim in cell.grid.sizes) * point > draw
    fits, grid = ["pair", "draw"], list(cell.grid.sizes)
    order = (
        grid + fits if points_cost_most else fits + grid * (_values(cell, chunks) > _MOST_VALUES)
    )
    return next((dim for dim in order if chunks.get(dim, 1) > 1), None)


def plan_blocks(cell: Cell, replicates: int, wishes: Mapping[str, int]) -> Blocks:
    sizes = cell.sizes(replicates)
    chunks = {dim: 1 if dim in ("replicate", "level") else size for dim, size in sizes.items()}
    total = estimated_seconds(cell, sizes)
    target = float(np.clip(total / _WANTED_BLOCKS, _SHORTEST_SECONDS, _LONGEST_SECONDS))
    # Each worker that takes a part of a replicate chooses its degrees again.
    longest = max(target, _costs(cell)[0] / (1 if replicates > 1 else 4))
    while _seconds(cell, chunks) > longest or _values(cell, chunks) > _MOST_VALUES:
        if (dim := _dimension_to_halve(cell, chunks)) is None:
            break
        chunks[dim] = -(-chunks[dim] // 2)
    chunks |= {dim: min(size, sizes[dim]) for dim, size in wishes.items() if dim in sizes}
    in_time = math.ceil(target / estimated_seconds(cell, chunks))
    fitting = min(in_time, _MOST_VALUES / _values(cell, chunks))
    if isinstance(cell.source, TableSource) and replicates == 1:
        fitting = 1
    elif not isinstance(cell.source, TableSource | Sampler):
        fitting = min(fitting, replicates / 16)  # the user's generator may cost anything
    chunks["replicate"] = wishes.get("replicate") or _even_run(replicates, max(1, int(fitting)))
    return Blocks(sizes, chunks)


def _even_run(replicates: int, longest: int) -> int:
    """A run of replicates that leaves little over, since the last block is computed whole."""
    if replicates < longest:
        return max(replicates, longest // 4)
    return -(-replicates // -(-replicates // longest))
