"""The `grid` and `[copula]` settings of a study."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import known_keys, whole_number
from dask_ccop.data.grid import Grid, axis_names, given_numbers, parse_grid
from dask_ccop.data.new_rows import UNSEEN, parse_rows
from dask_ccop.data.schema import Column, Role, Schema
from dask_ccop.errors import InputError

# Points on each axis by default: for a curve, for a surface, and beyond that in the whole grid.
_CURVE_POINTS = 101
_SURFACE_POINTS = 21
_MOST_DEFAULT_POINTS = 999
_MOST_POINTS = 10**8
_LONGEST_AXIS = 10**7
_LONGEST_EFFECT = 10**4


def even_axis(size: int) -> Floats:
    return (np.arange(size) + 0.5) / size


def _default_size(p: int) -> int:
    if p <= 2:
        return _SURFACE_POINTS if p == 2 else _CURVE_POINTS
    size = int(_MOST_DEFAULT_POINTS ** (1 / p))
    if size < 2:
        raise InputError(
            f"With {p} covariates there is no default grid. List its points, as in "
            "grid = { x = [[...], [...]] }."
        )
    return size


def _points(v: Any, x: Any, schema: Schema, components: int | None) -> Grid:
    if not schema.selects:
        return parse_grid(v, x, schema, components)
    grid = parse_rows(v, x, schema.without(Role.ADJUSTER), components)
    if grid.product or grid.seasons is not None:
        raise InputError("With selection, list each point as one value of every covariate.")
    for column, values in zip(schema.covariate_columns, grid.columns, strict=True):
        if column.categories and (values == UNSEEN).any():
            raise InputError(f"A point has a value of {column.name!r} that no row has.")
    return grid


def _selection_grid(settings: Any, schema: Schema) -> Grid:
    """A size or a flat list of v gives the one axis of the effects. Anything else lists points."""
    if not isinstance(settings, Mapping):
        # By default, every value of a category has a point.
        most = max(len(column.categories or ()) for column in schema.covariate_columns)
        size = max(_CURVE_POINTS, most) if settings is None else settings
        return Grid("v", (even_axis(whole_number("grid", size, 1, _LONGEST_EFFECT)),))
    table = known_keys("grid", settings, ("v", "x"))
    is_one_axis = table.keys() == {"v"} and not isinstance(table["v"], Mapping)
    if is_one_axis and np.asarray(table["v"], object).ndim < 2:
        ranks = given_numbers("v", table["v"], None)
        whole_number("The number of grid points", ranks.size, 1, _LONGEST_EFFECT)
        return Grid("v", (ranks,))
    return _points(table.get("v"), table.get("x"), schema, None)


def study_grid(settings: Any, schema: Schema, components: int | None) -> Grid:
    """A size, a size for each axis, {v or x = points}, or {v1, v2, ... or x1, x2, ... = axes}."""
    p = components or len(schema.covariates)
    if isinstance(settings, Grid):
        return settings
    if schema.selects:
        return _selection_grid(settings, schema)
    if not isinstance(settings, Mapping):
        settings = _default_size(p) if settings is None else settings
        given = settings if isinstance(settings, list | tuple) else [settings] * p
        if len(given) != p or not all(isinstance(size, int | np.integer) for size in given):
            raise InputError(
                f"grid must be a number of points, one for each of the {p} covariate(s), or a "
                "table such as { v = [0.1, 0.5] } or { x = [2, 3] }."
            )
        sizes = [whole_number("grid", size, 1, _LONGEST_AXIS) for size in given]
        whole_number("The number of grid points", math.prod(sizes), 1, _MOST_POINTS)
        return Grid("v", tuple(map(even_axis, sizes)))
    ranks = axis_names("v", p)
    units = axis_names("x", len(schema.covariates))
    table = known_keys("grid", settings, dict.fromkeys(("v", "x", *ranks, *units)))
    if p > 1 and table.keys() == set(ranks):
        table = {"v": table}
    elif len(units) > 1 and table.keys() == set(units):
        table = {
            "x": {name: table[key] for name, key in zip(schema.covariates, units, strict=True)}
        }
    elif table.keys() - {"v", "x"}:
        raise InputError(
            f"A product grid needs all of {', '.join(ranks)} or of {', '.join(units)}."
        )
    return parse_grid(table.get("v"), table.get("x"), schema, components)


def _plain_values(column: Column, values: Floats) -> Any:
    if column.categories:
        return [column.categories[int(code)] for code in values]
    return column.clock.texts(values) if column.clock else values.tolist()


def grid_record(grid: Grid, schema: Schema) -> Any:
    """One spelling for each grid, which `study_grid` reads back."""
    even = all(np.array_equal(axis, even_axis(axis.size)) for axis in grid.columns)
    if grid.scale == "v" and grid.product and even:
        sizes = list(grid.sizes.values())
        return sizes[0] if len(sizes) == 1 else sizes
    columns = [column.tolist() for column in grid.columns]
    if grid.scale == "x":
        columns = list(map(_plain_values, schema.covariate_columns, grid.columns))
    if grid.product:
        return dict(zip(axis_names(grid.scale, len(columns)), columns, strict=True))
    return {grid.scale: [list(point) for point in zip(*columns, strict=True)]}


class CopulaGrid(NamedTuple):
    """Where to store the conditional copula: covariate values, and levels of u on each axis."""

    at: Grid
    u: Floats

    @classmethod
    def parse(cls, settings: Any, schema: Schema, components: int | None) -> "CopulaGrid":
        table = known_keys("[copula]", settings, ("v", "x", "points"))
        if any(isinstance(value, Mapping) for value in table.values()):
            raise InputError("[copula] takes v or x as a list of points.")
        points = whole_number("[copula] points", table.get("points", 15), 2, 201)
        at = _points(table.get("v"), table.get("x"), schema, components)
        whole_number("The number of covariate values in [copula]", at.flat().shape[1], 1, 200)
        return cls(at, np.linspace(0, 1, points))

    def record(self, schema: Schema) -> dict[str, Any]:
        listed = Grid(self.at.scale, self.at.columns, product=False)
        return {**(grid_record(listed, schema) if self.at.columns else {}), "points": self.u.size}
