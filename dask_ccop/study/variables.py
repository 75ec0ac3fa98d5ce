"""The registry of stored variables, and the coordinates that go with them."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.data.grid import Grid, axis_names
from dask_ccop.data.scales import category_at
from dask_ccop.errors import InputError
from dask_ccop.model.labels import projection_dataset
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Variable
from dask_ccop.study.selection_outputs import DRIVER_VARIABLES
from dask_ccop.study.true_values import nominal_ranks, true_variables

# Dimensions, coordinates and labels of results and summaries.
_RESERVED = (
    *("replicate", "draw", "level", "pair", "point", "at", "u1", "u2", "response1", "response2"),
    *("v", "x", "n_eff", "copula", "error", "qvalue"),
    *("cell", "scenario", "n", "estimator", "replicates", "failed", "first_error"),
)
_DERIVED = ("true", "q05", "q95", "bias", "variance", "mse", "ibias2", "ivar", "imse", "coverage")


def _measure_variables(cell: Cell) -> Iterator[Variable]:
    by_draw = tuple(cell.sizes(1))
    if cell.has_effects:
        by_draw = (*by_draw[:-1], "covariate", "v")
    averaged = tuple(dim for dim in by_draw if dim != "draw")
    confidence = {} if cell.band is None else {"level": cell.band}
    for name, measure in cell.measures.items():
        yield Variable(
            name, by_draw if measure.is_by_draw else averaged, float, measure.attributes()
        )
        for edge in cell.band_edges(measure):
            yield Variable(f"{name}_{edge}", averaged, float, confidence)
        for companion in measure.companions_under(cell.estimator.abilities):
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
    names = axis_names("x", cell.axis_count)
    sites = cell.source.sites
    if sites is not None and {*sites.sizes, *sites.coords} & set(names):
        stem = "value" if cell.schema.selects else "covariate"
        return dict(zip(names, axis_names(stem, cell.axis_count), strict=True))
    return {name: name for name in names}


def _position_attributes(cell: Cell, axis: int) -> dict[str, Any]:
    """An effect's x has every kind of covariate, so its dates stay seconds."""
    if cell.has_effects:
        return {"long_name": "value"}
    title = cell.estimator.axes.titles(cell.schema)[axis]
    attrs: dict[str, Any] = {"long_name": title}
    if clock := cell.schema.clock(title):
        attrs |= clock.cf_attrs
    if cell.schema.selects and (labels := cell.schema.covariate_columns[axis].categories):
        attrs["categories"] = json.dumps(labels)
    return attrs


def variables(cell: Cell) -> list[Variable]:
    """What blocks compute. Every variable has the replicate dimension."""
    sizes = cell.sizes(1)

    def dims(*names: str) -> tuple[str, ...]:
        kept = ("replicate", "level", *cell.source.site_sizes, *names)
        return tuple(dim for dim in sizes if dim in kept)

    found = [*_measure_variables(cell), Variable("weight", dims("draw"), float, {})]
    for name, kind in cell.storage.parameters.items():
        found.append(Variable(name, dims("draw"), kind, {}))
    found += [Variable(name, dims(), float, {}) for name in cell.storage.diagnostics]
    found += [Variable(name, dims("pair"), float, {}) for name in cell.storage.pair_figures]
    for axis, name in enumerate(position_variables(cell).values()):
        own = (*dims(), "covariate", "v") if cell.has_effects else dims(cell.grid.dim_of(axis))
        found.append(Variable(name, own, float, _position_attributes(cell, axis)))
    if cell.schema.selects:
        by_covariate = (*dims("pair"), "covariate")
        found += [Variable(name, by_covariate, float, {}) for name in DRIVER_VARIABLES.values()]
    elif cell.axis_count > 1 and cell.estimator.abilities.has_copula:
        attrs = {"long_name": "effective sample size"}
        found.append(Variable("n_eff", dims(*cell.grid.sizes), float, attrs))
    if cell.copula:
        found.append(Variable("copula", (*dims("pair"), "at", "u1", "u2"), float, {}))
    return [*found, *_site_variables(cell)]


def _selection_names(cell: Cell) -> tuple[str, ...]:
    names = "covariate", "category", "selected_true", "selection_rate", "rejection_rate"
    return names if cell.schema.selects else ()


def require_free_names(cell: Cell) -> None:
    """A measure's name must not be that of anything else in the results or their summary."""
    taken = Counter(variable.name.lower() for variable in variables(cell))
    taken.update({*_RESERVED, *axis_names("v", cell.axis_count), *_selection_names(cell)})
    taken.update(["reason"] if cell.thin else [])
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
    names += [*cell.grid.sizes, *axis_names("v", cell.axis_count), *cell.whole_sizes]
    names += _selection_names(cell)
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
    ranks = nominal_ranks(cell, grid)
    return dict(zip(axis_names(letter, len(grid.columns)), ranks, strict=True))


def _covariate_coords(cell: Cell) -> dict[str, Any]:
    """`category` has the label for which a category's x stands in an effect."""
    columns = cell.schema.covariate_columns
    coords: dict[str, Any] = {"covariate": np.array(cell.schema.covariates, object)}
    if cell.has_effects and any(column.categories for column in columns):
        (v,) = cell.grid.columns
        each = (np.array(column.categories or [""], object) for column in columns)
        labels = [own[category_at(v, own.size).astype(int)] for own in each]
        coords["category"] = ("covariate", "v"), np.array(labels, object)
    return coords


def static_dataset(cell: Cell, replicates: int) -> xr.Dataset:
    """What is known before any block runs: coordinates, the truth, and attributes."""
    coords = {"replicate": np.arange(replicates), "draw": np.arange(cell.storage.draws)}
    coords |= cell.schema.coords
    if cell.thin:
        coords |= cell.thin.coords
    if cell.schema.selects:
        coords |= _covariate_coords(cell)
    positions: dict[str, Any] = _site_coords(cell)
    for axis, (name, v) in enumerate(_rank_coords(cell, cell.grid, "v").items()):
        positions[name] = cell.grid.dim_of(axis), cell.grid.along(axis, v)
    if cell.copula:
        u = cell.copula.u
        positions |= {"at": np.arange(cell.whole_sizes["at"]), "u1": u, "u2": u}
        for name, v in _rank_coords(cell, cell.copula.at, "at_v").items():
            positions[name] = "at", v
    attrs = {"cell": json.dumps(cell.record()), **cell.labels, **cell.source.attributes}
    static = xr.Dataset(true_variables(cell), coords | positions, attrs)
    shares_projection = cell.source.is_one_table and cell.estimator.components
    if shares_projection and (projection := cell.replicate(0).levels[0].projection):
        stored = projection_dataset(cell.schema, projection)
        static = static.merge(stored.rename({name: f"pc_{name}" for name in stored}))
    return static
