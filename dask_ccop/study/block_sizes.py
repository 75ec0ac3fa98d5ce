"""The size of a block: from a rough model of cost, and from the time of a user's functions.

It does not depend on the cluster. Nor does it on the clock unless those functions are slow, so
reruns lay out alike.
"""

import math
from collections.abc import Mapping

import numpy as np

from dask_ccop.data.sites.base import Sites
from dask_ccop.data.sites.chunking import block_shape
from dask_ccop.model.estimators.base import Cost
from dask_ccop.model.estimators.own_function import UserEstimator
from dask_ccop.model.fitted.cycles import fit_count
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Blocks

# Long enough for the scheduler's cost to vanish, short enough to lose little to a kill.
_SHORTEST_SECONDS = 0.2
_LONGEST_SECONDS = 12.0
_WANTED_BLOCKS = 64
# Chosen: a user's function that takes longer than this is slow, and its timing is no mere noise.
_SLOW_SECONDS = 0.02
# Chosen: slow functions go to large clusters, which need some blocks for each of many workers.
_WANTED_SLOW_BLOCKS = 1024
_SHORTEST_SLOW_SECONDS = 1.0
_MOST_VALUES = 2**22
# A band, a stored copula or a further measure costs about as much as this many draws.
_DRAWS_PER_EXTRA = 3
# A surface's boxes count several times over, so that a block keeps many lines to share them.
_SHARED_BOXES = 3
# At a site where the test stops early.
_TEST_SECONDS = 0.02
_TEST_SECONDS_A_ROW = 5e-6
# Each of a map's blocks opens the input, and writes many small files.
_SHORTEST_MAP_SECONDS = 1.0
# A block may be this much too long, if it then reads whole chunks of the input.
_MOST_STRETCH = 3
_LONGEST_MAP_RUN = 16
# For each response: fitting a vine, and simulating a measure at one point.
_VINE_SECONDS = 0.04
_VINE_SECONDS_A_ROW = 3e-5
_SIMULATION_SECONDS = 0.02


def _costs(cell: Cell) -> Cost:
    n = cell.source.n // max(1, len(cell.schema.levels))
    cost = cell.estimator.cost(n)
    if cell.schema.selects:
        return _selection_costs(cell, cost, n)
    if cell.axis_count > 1:
        length = cell.grid.columns[-1].size if cell.grid.product else 1
        line = cost.draw * min(0.25, 12 / math.sqrt(n))
        cost = Cost(10 * cost.choice + 0.02, _SHARED_BOXES * cost.draw, 1e-5 + line / length)
    fits = fit_count(len(cell.estimator.axes.periods(cell.schema)))
    choice = fits * cost.choice * len(cell.schema.pairs) + _regression_seconds(cell, n)
    return Cost(choice, fits * cost.draw, fits * cost.point)


def _selection_costs(cell: Cell, along_index: Cost, n: int) -> Cost:
    """Rough timings. A pair's search and p-values cost about as much as two responses' margins."""
    p, pairs = len(cell.schema.covariates), len(cell.schema.pairs)
    search = (1 + p / 10) * (0.02 + 6e-6 * n)
    choice = pairs * (along_index.choice + search) + _regression_seconds(cell, n)
    return Cost(choice, along_index.draw, 1e-5 * (p if cell.has_effects else 1))


def _regression_seconds(cell: Cell, n: int) -> float:
    """Rough timings, for each response. Seasons add little to what any series costs."""
    if not cell.estimator.axes.always_regresses(cell.schema):
        return 0.0
    return len(cell.schema.responses) * (1 + len(cell.schema.explaining) / 10) * (0.01 + 3e-6 * n)


def _simulated_measures(cell: Cell) -> int:
    return sum(one.is_simulated(cell.estimator.abilities) for one in cell.named_measures.values())


def _simulation_seconds(cell: Cell, points: int) -> float:
    if not (count := _simulated_measures(cell)):
        return 0.0
    d = len(cell.schema.responses)
    has_vine = cell.estimator.abilities.has_vine and d > 2
    vine = _VINE_SECONDS + _VINE_SECONDS_A_ROW * cell.source.n if has_vine else 0.0
    return d * (vine + count * points * _SIMULATION_SECONDS)


def _seconds(cell: Cell, lengths: Mapping[str, int]) -> float:
    """One replicate's part of a block, given that its degrees are already chosen."""
    _, draw, point = _costs(cell)
    extras = [extra for extra in (cell.band, cell.copula, *cell.named_measures) if extra]
    draws = lengths["draw"] + _DRAWS_PER_EXTRA * len(extras)
    points = math.prod(lengths[dim] for dim in cell.grid.sizes)
    return lengths.get("pair", 1) * draws * (draw + points * point)


def _values(cell: Cell, lengths: Mapping[str, int]) -> int:
    stored = math.prod(cell.whole_sizes.values()) * lengths.get("pair", 1)
    curves = len(cell.schema.covariates) if cell.has_effects else 1
    return curves * math.prod(lengths.values()) + stored


def timed_seconds(cell: Cell) -> float:
    """What the user's functions take for one level of one unit, by the study's trial."""
    seconds = cell.source.seconds or 0.0
    if isinstance(cell.estimator, UserEstimator):
        calls = fit_count(len(cell.estimator.axes.periods(cell.schema)))
        calls *= len(cell.schema.pairs) if cell.schema.selects else 1
        seconds += calls * (cell.estimator.seconds or 0.0)
    return seconds


def _slow_seconds(cell: Cell) -> float:
    """To the nearest power of 2, so that another trial seldom gives other blocks."""
    seconds = timed_seconds(cell)
    return 2.0 ** round(math.log2(seconds)) if seconds > _SLOW_SECONDS else 0.0


def _target_seconds(cell: Cell, sizes: Mapping[str, int], shortest: float) -> float:
    wanted = _WANTED_BLOCKS
    if _slow_seconds(cell):
        wanted, shortest = _WANTED_SLOW_BLOCKS, _SHORTEST_SLOW_SECONDS
    return float(np.clip(estimated_seconds(cell, sizes) / wanted, shortest, _LONGEST_SECONDS))


def unit_seconds(cell: Cell, blocks: Blocks) -> float:
    """Of one unit's part of a block."""
    single = dict.fromkeys(("replicate", *cell.source.site_sizes), 1)
    return estimated_seconds(cell, {**blocks.chunks, **single})


def estimated_seconds(cell: Cell, lengths: Mapping[str, int], is_exact: bool = False) -> float:
    """With `is_exact`, the time of the user's functions is not rounded."""
    own = timed_seconds(cell) if is_exact else _slow_seconds(cell)
    apart = {"replicate", "level", *cell.source.site_sizes}
    fits = math.prod(lengths.get(dim, 1) for dim in apart)
    test = _TEST_SECONDS + _TEST_SECONDS_A_ROW * cell.source.n if cell.test else 0.0
    simulation = _simulation_seconds(cell, math.prod(lengths[dim] for dim in cell.grid.sizes))
    return fits * (_costs(cell).choice + _seconds(cell, lengths) + test + simulation + own)


def _dimension_to_halve(cell: Cell, chunks: Mapping[str, int]) -> str | None:
    """Points come last unless they cost most, since every part of the grid repeats the fit."""
    _, draw, point = _costs(cell)
    points_cost_most = math.prod(chunks[dim] for dim in cell.grid.sizes) * point > draw
    # Every block of pairs would simulate all the responses again.
    is_whole = _simulated_measures(cell) and _values(cell, chunks) <= _MOST_VALUES
    fits = ["draw"] if is_whole else ["pair", "draw"]
    grid = list(cell.grid.sizes)
    if points_cost_most:
        order = grid + fits
    elif _values(cell, chunks) > _MOST_VALUES:
        order = fits + grid
    else:
        order = fits
    return next((dim for dim in order if _may_split(cell, dim) and chunks.get(dim, 1) > 1), None)


def _may_split(cell: Cell, dim: str) -> bool:
    return cell.estimator.abilities.is_pointwise or dim == "replicate"


def _map_blocks(cell: Cell, sites: Sites, replicates: int, wishes: Mapping[str, int]) -> Blocks:
    """A site is never split, since each part would read and rank its rows again."""
    sizes = cell.sizes(replicates)
    target = _target_seconds(cell, sizes, _SHORTEST_MAP_SECONDS)
    one_fit = sizes | dict.fromkeys(("replicate", *sites.sizes), 1)
    in_time = int(_LONGEST_SECONDS / estimated_seconds(cell, one_fit))
    longest = int(np.clip(in_time, 1, _LONGEST_MAP_RUN))
    run = wishes.get("replicate") or _even_length(replicates, longest)
    one_site = one_fit | {"replicate": run}
    columns = len(cell.schema.responses + cell.schema.covariates)
    values = max(sites.most_rows * columns, _values(cell, one_site) * len(cell.measures))
    count = max(1, min(target / estimated_seconds(cell, one_site), _MOST_VALUES / values))
    is_fine = math.prod(sites.grain.values()) <= _MOST_STRETCH * count
    shape = block_shape(sites.sizes, count, sites.grain if is_fine else None)
    wished = {dim: min(wishes[dim], sizes[dim]) for dim in wishes.keys() & shape.keys()}
    return Blocks(sizes, one_site | shape | wished)


def plan_blocks(cell: Cell, replicates: int, wishes: Mapping[str, int]) -> Blocks:
    if cell.source.sites is not None:
        return _map_blocks(cell, cell.source.sites, replicates, wishes)
    sizes = cell.sizes(replicates)
    chunks = {dim: 1 if dim in ("replicate", "level") else size for dim, size in sizes.items()}
    target = _target_seconds(cell, sizes, _SHORTEST_SECONDS)
    # Each worker that takes a part of a replicate draws it, and chooses its degrees, again.
    repeated = _costs(cell).choice + _slow_seconds(cell)
    longest = max(target, repeated / (1 if replicates > 1 else 4))
    while _seconds(cell, chunks) > longest or _values(cell, chunks) > _MOST_VALUES:
        if (dim := _dimension_to_halve(cell, chunks)) is None:
            break
        chunks[dim] = -(-chunks[dim] // 2)
    for dim in wishes.keys() & sizes.keys():
        if _may_split(cell, dim):
            chunks[dim] = min(wishes[dim], sizes[dim])
    in_time = math.ceil(target / estimated_seconds(cell, chunks))
    fitting = min(in_time, _MOST_VALUES / _values(cell, chunks))
    if cell.source.is_observed and replicates == 1:
        fitting = 1
    elif cell.functions:
        fitting = min(fitting, replicates / 16)  # later samples may cost more than the trial's
    chunks["replicate"] = wishes.get("replicate") or _even_run(replicates, max(1, int(fitting)))
    return Blocks(sizes, chunks)


def _even_length(total: int, longest: int) -> int:
    """Of the fewest runs that are no longer than this, when they are as equal as can be."""
    return math.ceil(total / math.ceil(total / longest))


def _even_run(replicates: int, longest: int) -> int:
    """A run of replicates that leaves little over, since the last block is computed whole."""
    if replicates < longest:
        return max(replicates, longest // 4)
    return _even_length(replicates, longest)
