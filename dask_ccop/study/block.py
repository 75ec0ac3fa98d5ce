"""The one function that computes results, for a run, a lazy dataset or a serial loop."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.data.grid import Grid, axis_names
from dask_ccop.data.scales import CovariateScale
from dask_ccop.errors import is_machine_error
from dask_ccop.model.effects import Effects
from dask_ccop.model.fitted.base import Fit, support_of, unsupported
from dask_ccop.model.fitted.selected import SelectedFit
from dask_ccop.model.measures.base import Query
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.study.cells import Cell
from dask_ccop.study.grid_settings import CopulaGrid
from dask_ccop.study.layout import Blocks, Index, Selection, Unit
from dask_ccop.study.selection_outputs import Outputs, driver_outputs, effect_outputs, effect_values
from dask_ccop.study.site_block import SiteBlock
from dask_ccop.study.variables import variables


class BlockResult(NamedTuple):
    """The arrays that a block owns, and the error of each unit that raised one."""

    arrays: dict[str, np.ndarray]
    failures: dict[Unit, Exception]


def _blank_arrays(cell: Cell, blocks: Blocks, index: Index) -> dict[str, np.ndarray]:
    lengths = {dim: len(run) for dim, run in blocks.selection(index).items()} | cell.whole_sizes
    owned = [v for v in variables(cell) if blocks.chunk_of(v.dims, index) is not None]
    return {v.name: v.blank(lengths) for v in owned}


def site_block(cell: Cell, blocks: Blocks, index: Index) -> SiteBlock:
    return SiteBlock(cell, blocks.selection(index), _blank_arrays(cell, blocks, index), _outputs)


def compute_block(cell: Cell, blocks: Blocks, index: Index) -> BlockResult:
    """A pure function of its arguments. A unit that raises keeps its fill values."""
    if cell.source.sites is not None:
        sites = site_block(cell, blocks, index)
        with one_blas_thread():
            return BlockResult(sites.arrays, sites.fill())
    selection = blocks.selection(index)
    arrays = _blank_arrays(cell, blocks, index)
    grid = cell.grid.part(selection)
    failures: dict[Unit, Exception] = {}
    with one_blas_thread():
        for row, number in enumerate(selection["replicate"]):
            try:
                outputs = dict(_outputs(cell, number, grid, selection, arrays))
            except Exception as error:
                if is_machine_error(error):
                    raise
                failures[Unit(number)] = error
                continue
            # A block holds one level, so a replicate's values fill its whole row.
            for name in arrays.keys() & outputs.keys():
                arrays[name][row] = np.reshape(outputs[name], arrays[name].shape[1:])
    return BlockResult(arrays, failures)


def _outputs(
    cell: Cell, number: int, grid: Grid, selection: Selection, wanted: Collection[str]
) -> Outputs:
    replicate = cell.replicate(number)
    labels = cell.schema.levels
    level = replicate.place_of(labels[selection["level"][0]]) if labels else 0
    if level is None:
        yield from _dates_of_a_thin_level(cell, grid)
        return
    fit = replicate.fit(level)
    every_pair = cell.schema.pairs
    pairs = [every_pair[place] for place in selection.get("pair", range(1))]
    draws = selection["draw"]
    is_resample = replicate.original is not None
    if cell.has_effects:
        assert isinstance(fit, SelectedFit)
        values = effect_values(cell, fit, *grid.columns)
        each = [Effects(fit, pair, draws) for pair in pairs]
        yield from effect_outputs(cell, each, values, wanted, None if is_resample else cell.band)
        yield "x", values
    else:
        yield from _point_outputs(cell, fit, grid, (pairs, draws), wanted, is_resample)
    if isinstance(fit, SelectedFit) and "selected" in wanted:
        yield from driver_outputs(fit, pairs, is_resample)
    yield "weight", fit.chosen.weights[draws.start : draws.stop]
    yield from fit.chosen.parameters(draws).items()
    yield from fit.chosen.diagnostics().items()
    if any(name in wanted for name in cell.storage.pair_figures):
        yield from fit.chosen.pair_figures(pairs).items()
    if cell.copula and "copula" in wanted:
        yield "copula", _copula_tables(fit, cell.copula, pairs)


def _dates_of_a_thin_level(cell: Cell, grid: Grid) -> Outputs:
    """All else is NaN. Model calendars have no missing date, so it shows the whole table's."""
    for axis, title in enumerate(cell.estimator.axes.titles(cell.schema)):
        clock = cell.schema.clock(title)
        if clock and clock.calendar:
            points = CovariateScale(np.sort(cell.replicate(0).data.x), None).locate(grid)
            yield axis_names("x", cell.axis_count)[axis], grid.along(axis, points.x[axis])


def _point_outputs(
    cell: Cell,
    fit: Fit,
    grid: Grid,
    pairs_and_draws: tuple[Sequence[Pair], range],
    wanted: Collection[str],
    is_resample: bool,
) -> Outputs:
    needs_margins = not all(measure.is_pairwise for measure in cell.measures.values())
    locate = fit.level.locate if needs_margins else fit.level.scale.locate
    points = fit.placed(locate(grid))
    origin = fit.placed(locate(cell.grid.origin())) if cell.named_measures else None
    query = Query(fit, points, *pairs_and_draws, cell.band, simultaneous=True, origin=origin)
    empty = np.zeros(points.v.shape[1], bool)
    if support := support_of(fit, points):
        empty = support.empty
        yield "n_eff", support.size
    for name, measure in cell.measures.items():
        if name in wanted:
            values = measure.stored_values(query)
            yield name, values if measure.may_be_undefined else _finite(values, empty)
            for companion, values in measure.companion_values(query).items():
                yield f"{name}_{companion}", values
        edges = cell.band_edges(measure)
        if edges and f"{name}_{edges[0]}" in wanted and not is_resample:
            for edge, values in measure.band(query).items():
                yield f"{name}_{edge}", np.where(empty, np.nan, values)
    titles = cell.estimator.axes.titles(cell.schema)
    for axis, name in enumerate(axis_names("x", cell.axis_count)):
        places = grid.along(axis, points.x[axis])
        clock = cell.schema.clock(titles[axis])
        yield name, clock.shown_seconds(places) if clock else places


def _finite(values: Floats, empty: Bools) -> Floats:
    has_gaps = empty.any()
    if not np.isfinite(values[..., ~empty] if has_gaps else values).all():
        raise FloatingPointError("The estimate is not finite.")
    return np.where(empty, np.nan, values) if has_gaps else values


def _copula_tables(fit: Fit, grid: CopulaGrid, pairs: Sequence[Pair]) -> Floats:
    """(pairs, at, u1, u2)."""
    at = fit.placed(fit.level.scale.locate(grid.at))
    tables = np.full((len(pairs), at.v.shape[1], grid.u.size, grid.u.size), np.nan)
    copulas = [fit.distribution().copula(pair) for pair in pairs]
    for place in np.flatnonzero(~unsupported(fit, at)):
        tables[:, place] = [copula.cdf_grid(grid.u, at.v[:, [place]]) for copula in copulas]
    return tables
