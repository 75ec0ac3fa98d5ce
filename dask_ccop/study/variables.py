"""The registry of stored variables, and the coordinates and truth that go with them."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.data.grid import Grid, axis_names
from dask_ccop.errors import InputError
from dask_ccop.model.labels import projection_dataset
from dask_ccop.numerics.ranks.ranks import to_rank_scale
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Variable
from dask_ccop.study.simulation.covariates import population_ranks

# Dimensions, coordinates and labels of results and summaries.
_RESERVED = (
    *("replicate", "draw", "level", "pair", "point", "at", "u1", "u2", "response1", "response2"),
    *("v", "x", "n_eff", "copula", "error", "qvalue"),
    *("cell", "scenario", "n", "estimator", "replicates", "failed", "first_error"),
)
_DERIVED = ("true", "q05", "q95", "bias", "variance", "mse", "ibias2", "ivar", "imse", "coverage")


def _measure_variables(cell: Cell) -> Iterator[Variable]:
    by_draw = tuple(cell.sizes(1))
    averaged = tuple(dim for dim in by_draw if dim != "draw")
    confidence = {} if cell.band is None else {"level": cell.band}
    for name, measure in cell.measures.items():
        yield Variable(
            name, by_draw if measure.is_by_draw else averaged, float, measure.attributes()
        )
        for edge in cell.band_edges(measure):
            yield Variable(f"{name}_{edge}", averaged, float, confidence)
        for companion in measure.companions:
            yield Variable(f"{name}_{companion}", averaged, float, {})


def _site_variables(cell: Cell) -> Iterator[Variable]:
    if cell.source.sites is None:
        return
    dims = ("replicate", *cell.source.site_sizes)
    yield Variable("rows", dims, int, {"long_name": "complete rows"})
    yield Variable("reason", dims, str, {"long_name": "why the site has no fit"})
    yield Variable("caution", dims, str, {"long_name": "what to know of the site's fit"})
    yield Variable("checksum", dims, float, {"long_name": "checksum of the site's input"})
    if cell.test:
        yield Variable("pvalue", dims, float, {"long_name": "p-value of no change"})
        yield Variable("resamples", dims, int, {"long_name": "resamples that the test took"})


def position_variables(cell: Cell) -> dict[str, str]:
    """The variable of each covariate's values. Projected grids have an x of their own."""
    names = axis_names("x", cell.axes)
    sites = cell.source.sites
    if sites is not None and {*sites.sizes, *sites.coords} & set(names):
        return dict(zip(names, axis_names("covariate", cell.axes), strict=True))
    return {name: name for name in names}


def variables(cell: Cell) -> list[Variable]:
    """What blocks compute. Every variable has the replicate dimension."""
    sizes = cell.sizes(1)
    estimator = cell.estimator

    def dims(*names: str) -> tuple[str, ...]:
        kept = ("replicate", "level", *cell.source.site_sizes, *names)
        return tuple(dim for dim in sizes if dim in kept)

    found = [*_measure_variables(cell), Variable("weight", dims("draw"), float, {})]
    for name, kind in cell.storage.parameters.items():
        found.append(Variable(name, dims("draw"), kind, {}))
    found += [Variable(name, dims(), float, {}) for name in cell.storage.diagnostics]
    found += [Variable(name, dims("pair"), float, {}) for name in cell.storage.pair_figures]
    titles = estimator.axes.titles(cell.schema)
    for axis, name in enumerate(position_variables(cell).values()):
        attrs = {"long_name": titles[axis]}
        if clock := cell.schema.clock(titles[axis]):
            attrs |= clock.cf_attrs
        found.append(Variable(name, dims(cell.grid.dim_of(axis)), float, attrs))
    if cell.axes > 1 and estimator.abilities.has_copula:
        attrs = {"long_name": "effective sample size"}
        found.append(Variable("n_eff", dims(*cell.grid.sizes), float, attrs))
    if cell.copula:
        found.append(Variable("copula", (*dims("pair"), "at", "u1", "u2"), float, {}))
    return [*found, *_site_variables(cell)]


def require_free_names(cell: Cell) -> None:
    """A measure's name must not be that of anything else in the results or their summary."""
    taken = Counter(variable.name.lower() for variable in variables(cell))
    taken.update({*_RESERVED, *axis_names("v", cell.axes)})
    taken.update(f"{name.lower()}_{suffix}" for name in cell.measures for suffix in _DERIVED)
    for name in cell.named_measures:
        if taken[name.lower()] > 1:
            raise InputError(f"The results already use the name {name!r}. Rename that measure.")
    for dim in cell.source.site_sizes:
        if dim.lower() in _own_names(cell):
            raise InputError(f"The results already use the name {dim!r}. Rename that part of by.")


def _own_names(cell: Cell) -> set[str]:
    """What a map's results hold beside the sites. In lower case, which some disks take all for."""
    names = ["replicate", "draw", "pair", "error", "qvalue", *cell.schema.coords]
    names += [*cell.grid.sizes, *axis_names("v", cell.axes), *cell.whole_sizes]
    names += [variable.name for variable in variables(cell)]
    return {name.lower() for name in names}


def _site_coords(cell: Cell) -> dict[str, xr.Variable]:
    coords = {} if cell.source.sites is None else cell.source.sites.coords
    taken = _own_names(cell)
    return {f"site_{name}" if name.lower() in taken else name: one for name, one in coords.items()}


def _rank_coords(cell: Cell, grid: Grid, letter: str) -> dict[str, Floats]:
    """In a map, a value of x has another rank at each site, so the results give none."""
    if grid.scale == "x" and cell.source.sites is not None:
        return {}
    return dict(zip(axis_names(letter, cell.axes), nominal_ranks(cell, grid), strict=True))


def nominal_ranks(cell: Cell, grid: Grid) -> Floats:
    """The (p, k) points as v: population ranks if they are known, or else the first sample's."""
    if grid.scale == "v":
        return grid.flat()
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


def _truth(cell: Cell, v: Floats) -> dict[str, Any]:
    if cell.estimator.components:
        return {}
    levels = range(max(1, len(cell.schema.levels)))
    leading = {"level": len(levels)} if cell.schema.levels else {}
    sizes = leading | cell.grid.sizes
    known = [_true_measures(cell, v, level) for level in levels]
    truth: dict[str, Any] = {
        f"{name}_true": (tuple(sizes), np.reshape([one[name] for one in known], [*sizes.values()]))
        for name in known[0]
    }
    if cell.copula:
        u = cell.copula.u
        at = nominal_ranks(cell, cell.copula.at)
        tables = [cell.source.true_cdf(u.repeat(u.size), np.tile(u, u.size), at, k) for k in levels]
        if tables[0] is not None:
            values = np.array(tables).reshape(*leading.values(), -1, u.size, u.size)
            truth["copula_true"] = (*leading, "at", "u1", "u2"), values
    return truth


def static_dataset(cell: Cell, replicates: int) -> xr.Dataset:
    """What is known before any block runs: coordinates, the truth, and attributes."""
    coords = {"replicate": np.arange(replicates), "draw": np.arange(cell.storage.draws)}
    coords |= cell.schema.coords
    positions: dict[str, Any] = _site_coords(cell)
    for axis, (name, v) in enumerate(_rank_coords(cell, cell.grid, "v").items()):
        positions[name] = cell.grid.dim_of(axis), cell.grid.along(axis, v)
    if cell.copula:
        u = cell.copula.u
        positions |= {"at": np.arange(cell.whole_sizes["at"]), "u1": u, "u2": u}
        for name, v in _rank_coords(cell, cell.copula.at, "at_v").items():
            positions[name] = "at", v
    attrs = {"cell": json.dumps(cell.record()), **cell.labels, **cell.source.attributes}
    truth = {} if cell.source.is_observed else _truth(cell, nominal_ranks(cell, cell.grid))
    static = xr.Dataset(truth, coords | positions, attrs)
    is_one_table = cell.source.is_observed and cell.source.sites is None
    shares_projection = is_one_table and cell.estimator.components
    if shares_projection and (projection := cell.replicate(0).levels[0].projection):
        stored = projection_dataset(cell.schema, projection)
        static = static.merge(stored.rename({name: f"pc_{name}" for name in stored}))
    return static
