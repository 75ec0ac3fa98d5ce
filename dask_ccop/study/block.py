"""The one function that computes results, for a run, a lazy dataset or a serial loop."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop._native import one_blas_thread
from dask_ccop.ecbc.curves import Pair
from dask_ccop.ecbc.measures import MEASURES
from dask_ccop.model.grid import Grid, Points, axis_names
from dask_ccop.model.level import Level
from dask_ccop.study.cell import Cell
from dask_ccop.study.layout import Blocks, Index, Selection
from dask_ccop.study.table_source import TableSource
from dask_ccop.study.variables import BAND_EDGES, variables

_Outputs = Iterator[tuple[str, Any]]


class BlockResult(NamedTuple):
    """The arrays that a block owns, and the error of each replicate that raised one."""

    arrays: dict[str, np.ndarray]
    failures: dict[int, Exception]


def compute_block(cell: Cell, blocks: Blocks, index: Index) -> BlockResult:
    """A pure function of its arguments. A replicate that raises keeps its fill values."""
    selection = blocks.selection(index)
    lengths = {dim: len(run) for dim, run in selection.items()} | cell.whole_sizes
    owned = [v for v in variables(cell) if blocks.chunk_of(v.dims, index) is not None]
    arrays: dict[str, np.ndarray] = {
        v.name: np.full([lengths[dim] for dim in v.dims], v.fill, v.numpy_dtype) for v in owned
    }
    # A block holds one level, so a replicate's values fill its whole row.
    place, grid = selection.get("level", range(1))[0], cell.grid.part(selection)
    failures: dict[int, Exception] = {}
    with one_blas_thread():
        for row, replicate in enumerate(selection["replicate"]):
            try:
                level = cell.levels(replicate)[place]
                outputs = dict(_outputs(cell, level, grid, selection, arrays))
            except MemoryError:
                raise  # the machine's fault, not the replicate's
            except Exception as error:
                failures[replicate] = error
                continue
            for name in arrays.keys() & outputs.keys():
                arrays[name][row] = np.reshape(outputs[name], arrays[name].shape[1:])
    return BlockResult(arrays, failures)


def _outputs(
    cell: Cell, level: Level, grid: Grid, selection: Selection, wanted: Collection[str]
) -> _Outputs:
    fit, points, draws = level.fit, level.locate(grid), selection["draw"]
    every_pair = cell.schema.pairs
    pairs = [every_pair[place] for place in selection.get("pair", range(1))]
    values = fit.measures(points, draws, pairs)
    unsupported = np.zeros(points.v.shape[1], bool)
    if cell.axes > 1:
        size, unsupported = level.support(points)
        values[..., unsupported] = np.nan
        yield "n_eff", size
    if not (np.isfinite(values).all(axis=(0, 1, 2)) | unsupported).all():
        raise FloatingPointError("The estimate is not finite.")
    yield from zip(MEASURES, values, strict=True)
    yield "weight", fit.weights[draws.start : draws.stop]
    yield from fit.parameters(draws).items()
    yield from fit.diagnostics.items()
    for axis, name in enumerate(axis_names("x", cell.axes)):
        yield name, grid.along(axis, points.x[axis])
    resampled = isinstance(cell.source, TableSource) and level.streams.replicate > 0
    if cell.band and "tau_lower" in wanted and not resampled:
        edges = np.stack([_band(level, points, pair, cell.band) for pair in pairs], axis=2)
        edges[..., unsupported] = np.nan
        for edge, both in zip(BAND_EDGES, edges, strict=True):
            yield from zip((f"{measure}_{edge}" for measure in MEASURES), both, strict=True)
    if cell.copula and "copula" in wanted:
        at, ecbc = level.locate(cell.copula.at), level.ecbc("the copula")
        empty = level.support(at)[1] if cell.axes > 1 else np.zeros(at.v.shape[1], bool)
        tables = np.full((len(pairs), empty.size, cell.copula.u.size, cell.copula.u.size), np.nan)
        for place in np.flatnonzero(~empty):
            tables[:, place] = [
                ecbc.cdf_grid(cell.copula.u, at.v[:, place], pair) for pair in pairs
            ]
        yield "copula", tables


def _band(level: Level, points: Points, pair: Pair, confidence: float) -> Floats:
    """(edges, measures, points)."""
    bands, estimate = level.bands(pair), level.fit.estimate(points, [pair])[:, 0]
    band = bands.at(points.v)
    multiples = (bands.multiple(confidence, whole, level.streams) for whole in (False, True))
    return np.concatenate([band.limits(multiple, estimate) for multiple in multiples])
