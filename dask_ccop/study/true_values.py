"""A simulation's true values on a cell's grid, and the grid's ranks in the population."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.data.grid import Grid
from dask_ccop.data.scales import category_at
from dask_ccop.model.fitted.base import Named
from dask_ccop.numerics.ranks.ranks import to_rank_scale
from dask_ccop.study.cells import Cell
from dask_ccop.study.simulation.covariates import population_ranks


def nominal_ranks(cell: Cell, grid: Grid) -> Floats:
    """The (p, k) points as v: population ranks if they are known, or else the first sample's."""
    if grid.scale == "v":
        return grid.flat()
    if cell.schema.selects:
        return _selection_ranks(cell, grid)
    if cell.source.ranges is not None and not cell.estimator.components:
        return population_ranks(cell.source.ranges, grid.flat())
    levels = cell.replicate(0).levels
    if cell.estimator.period:
        return np.mean([level.scale.locate(grid).v for level in levels], axis=0)
    pooled = np.sort(np.hstack([level.sample.x for level in levels]))
    return np.array(list(map(to_rank_scale, pooled, levels[0].scale.locate(grid).x)))


def _true_measures(cell: Cell, v: Floats, level: int) -> dict[str, Floats]:
    by_kind = cell.source.truth(v, level)
    distribution = cell.source.true_distribution(level)
    known = {}
    for name, measure in cell.measures.items():
        values = by_kind.get(measure.kind)
        if values is None and distribution is not None:
            values = measure.true_value(distribution, cell.schema, cell.source.true_points(v))
        if values is not None:
            known[name] = values
    return known


def _true_curves(cell: Cell) -> dict[str, Any]:
    v = nominal_ranks(cell, cell.grid)
    levels = range(max(1, len(cell.schema.levels)))
    leading = {"level": len(levels)} if cell.schema.levels else {}
    sizes = leading | cell.grid.sizes
    known = [_true_measures(cell, v, level) for level in levels]
    return {
        f"{name}_true": (tuple(sizes), np.reshape([one[name] for one in known], [*sizes.values()]))
        for name in known[0]
    }


def _true_copula(cell: Cell) -> dict[str, Any]:
    labels = cell.source.schema.levels
    if cell.copula is None or labels != cell.schema.levels:
        return {}
    u, at = cell.copula.u, nominal_ranks(cell, cell.copula.at)
    levels = range(max(1, len(labels)))
    tables = [cell.source.true_cdf(u.repeat(u.size), np.tile(u, u.size), at, k) for k in levels]
    if tables[0] is None:
        return {}
    leading = {"level": len(labels)} if labels else {}
    values = np.array(tables).reshape(*leading.values(), -1, u.size, u.size)
    return {"copula_true": ((*leading, "at", "u1", "u2"), values)}


def _selection_ranks(cell: Cell, grid: Grid) -> Floats:
    v = cell.replicate(0).levels[0].scale.locate(grid).v
    is_number = np.array([not column.categories for column in cell.schema.covariate_columns])
    if (ranges := cell.source.ranges) is not None and len(ranges) == is_number.sum():
        v[is_number] = population_ranks(ranges, grid.flat()[is_number])
    return v


def _at_rows(cell: Cell, v: Floats, truth: Callable[[Floats, int], Named]) -> Named:
    """With selection, the last row of v stands for the source's levels, if it has any."""
    if not (levels := cell.source.schema.levels):
        return truth(v, 0)
    codes = category_at(v[-1], len(levels))
    known: Named = defaultdict(lambda: np.empty(codes.size))
    for level in np.unique(codes):
        for name, values in truth(v[:-1, codes == level], int(level)).items():
            known[name][codes == level] = values
    return known


class _TrueEffects:
    """Means over typical rows, with one covariate's rank set to each value in turn."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._rows = cell.source.typical_ranks(cell.seed)
        if cell.source.schema.levels:
            count = self._rows.shape[1]
            self._rows = np.vstack([self._rows, (np.arange(count) + 0.5) / count])
        self._as_they_are = _at_rows(cell, self._rows, cell.source.truth)
        self.is_driver = [
            any(
                not np.allclose(one, self._as_they_are[kind], rtol=0) for kind, one in moved.items()
            )
            for moved in (self._with(j, np.roll(own, 1)) for j, own in enumerate(self._rows))
        ]

    def _with(self, column: int, ranks: Floats | float) -> Named:
        rows = self._rows.copy()
        rows[column] = ranks
        return _at_rows(self._cell, rows, self._cell.source.truth)

    def at(self, v: Floats) -> Named:
        """Each kind of measure, as (covariates, k)."""
        shape = len(self._rows), v.size
        out = {kind: np.full(shape, one.mean()) for kind, one in self._as_they_are.items()}
        for column, place in itertools.product(
            np.flatnonzero(self.is_driver).tolist(), range(v.size)
        ):
            for kind, values in self._with(column, v[place]).items():
                out[kind][column, place] = values.mean()
        return out


def _selection_truth(cell: Cell) -> dict[str, Any]:
    if not cell.source.truth(np.full((len(cell.source.schema.covariates), 1), 0.5), 0):
        return {}
    effects = _TrueEffects(cell)
    dims: tuple[str, ...] = ("point",)
    if cell.has_effects:
        by_kind, dims = effects.at(*cell.grid.columns), ("covariate", "v")
        known = {
            name: by_kind[one.kind] for name, one in cell.measures.items() if one.kind in by_kind
        }
    else:
        v = nominal_ranks(cell, cell.grid)
        known = _at_rows(cell, v, functools.partial(_true_measures, cell))
    truth = {f"{name}_true": (dims, values) for name, values in known.items()}
    return truth | {"selected_true": (("covariate",), np.array(effects.is_driver, float))}


def true_variables(cell: Cell) -> dict[str, Any]:
    if cell.source.is_observed or cell.estimator.components:
        return {}
    truth = _selection_truth(cell) if cell.schema.selects else _true_curves(cell)
    return truth | _true_copula(cell)
