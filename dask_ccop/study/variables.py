"""The registry of stored variables, and the coordinates and truth that go with them."""

import json
from typing import Any

import numpy as np
import xarray as xr

from dask_ccop._arrays import Floats
from dask_ccop.ecbc.measures import MEASURES
from dask_ccop.ecbc.ranks import to_rank_scale
from dask_ccop.model.columns import DATE_UNITS
from dask_ccop.model.grid import Grid, axis_names
from dask_ccop.model.labels import covariate_labels, projection_dataset
from dask_ccop.simulation.scenario import Sampler, population_ranks
from dask_ccop.study.cell import Cell
from dask_ccop.study.layout import Variable
from dask_ccop.study.table_source import TableSource

TITLES = {"tau": "Kendall's tau", "rho": "Spearman's rho"}
BAND_EDGES = ("lower", "upper", "simultaneous_lower", "simultaneous_upper")


def variables(cell: Cell) -> list[Variable]:
    """What blocks compute. Every variable has the replicate dimension."""
    sizes, grid, estimator = cell.sizes(1), tuple(cell.grid.sizes), cell.estimator
    fit = ("replicate", "level") if "level" in sizes else ("replicate",)
    per_draw, per_pair = ("replicate", "draw", *fit[1:]), (*fit, *["pair"] * ("pair" in sizes))
    found = [Variable(name, tuple(sizes), float, {"long_name": TITLES[name]}) for name in MEASURES]
    found.append(Variable("weight", per_draw, float, {}))
    for name in estimator.parameter_names(cell.schema):
        found.append(
            Variable(name, per_draw, {"family": str, "bandwidth": float}.get(name, int), {})
        )
    if estimator.strategy:
        found += [Variable(name, fit, float, {}) for name in estimator.strategy.diagnostics]
    titles = covariate_labels(cell.schema, estimator.components)
    for axis, name in enumerate(axis_names("x", cell.axes)):
        attrs = {"long_name": titles[axis]}
        attrs |= {"units": DATE_UNITS} if titles[axis] in cell.schema.dates else {}
        found.append(Variable(name, (*fit, cell.grid.dim_of(axis)), float, attrs))
    if cell.axes > 1:
        found.append(
            Variable("n_eff", (*fit, *grid), float, {"long_name": "effective sample size"})
        )
    if cell.band:
        names = (f"{measure}_{edge}" for measure in MEASURES for edge in BAND_EDGES)
        found += [Variable(name, (*per_pair, *grid), float, {"level": cell.band}) for name in names]
    if cell.copula:
        found.append(Variable("copula", (*per_pair, "at", "u1", "u2"), float, {}))
    return found


def nominal_ranks(cell: Cell, grid: Grid) -> Floats:
    """The (p, k) points as v: population ranks if they are known, or else the first sample's."""
    if grid.scale == "v":
        return grid.flat()
    ranges = None if isinstance(cell.source, TableSource) else cell.source.ranges
    if ranges is not None and not cell.estimator.components:
        return population_ranks(ranges, grid.flat())
    levels = cell.levels(0)
    pooled = np.sort(np.hstack([level.sample.x for level in levels]))
    return np.array(list(map(to_rank_scale, pooled, levels[0].locate(grid).x)))


def _truth(cell: Cell, v: Floats) -> dict[str, Any]:
    source = cell.source
    if isinstance(source, TableSource) or cell.estimator.components:
        return {}
    levels = range(max(1, len(cell.schema.levels)))
    leading = {"level": len(levels)} if cell.schema.levels else {}
    sizes, parts = leading | cell.grid.sizes, [source.truth(v, level) for level in levels]
    truth: dict[str, Any] = {
        f"{name}_true": (
            tuple(sizes),
            np.reshape([part[name] for part in parts], [*sizes.values()]),
        )
        for name in parts[0]
    }
    if cell.copula and isinstance(source, Sampler):
        u, at = cell.copula.u, nominal_ranks(cell, cell.copula.at)
        values = [source.true_cdf(u.repeat(u.size), np.tile(u, u.size), at, k) for k in levels]
        shape = (*leading.values(), -1, u.size, u.size)
        truth["copula_true"] = (*leading, "at", "u1", "u2"), np.reshape(values, shape)
    return truth


def static_dataset(cell: Cell, replicates: int) -> xr.Dataset:
    """What is known before any block runs: coordinates, the truth, and attributes."""
    coords = {"replicate": np.arange(replicates), "draw": np.arange(cell.sizes(1)["draw"])}
    coords |= cell.schema.coords
    v = nominal_ranks(cell, cell.grid)
    positions: dict[str, Any] = {
        name: (cell.grid.dim_of(axis), cell.grid.along(axis, v[axis]))
        for axis, name in enumerate(axis_names("v", cell.axes))
    }
    if cell.copula:
        at = nominal_ranks(cell, cell.copula.at)
        positions |= {"at": np.arange(at.shape[1]), "u1": cell.copula.u, "u2": cell.copula.u}
        positions |= {
            name: ("at", row) for name, row in zip(axis_names("at_v", cell.axes), at, strict=True)
        }
    attrs = {"cell": json.dumps(cell.record()), **cell.labels}
    static = xr.Dataset(_truth(cell, v), coords | positions, attrs)
    if isinstance(cell.source, TableSource):
        static.attrs["dropped_rows"] = cell.source.provenance["dropped_rows"]
        if cell.estimator.components and (projection := cell.levels(0)[0].projection):
            stored = projection_dataset(cell.schema, projection)
            static = static.merge(stored.rename({name: f"pc_{name}" for name in stored}))
    return static
