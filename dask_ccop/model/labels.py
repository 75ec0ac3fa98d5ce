"""Dimensions and coordinates for a model's results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.data.axes import Axes
from dask_ccop.data.grid import Grid, axis_names
from dask_ccop.data.projection import Projection
from dask_ccop.data.schema import Column, Role, Schema
from dask_ccop.data.thin_levels import ThinLevels
from dask_ccop.model.fitted.base import Fit
from dask_ccop.numerics.points import Points


def shown_values(column: Column, values: Floats) -> tuple[Any, dict[str, Any]]:
    """A covariate's values as numbers, dates or labels, and their attributes."""
    attrs: dict[str, Any] = {"long_name": column.name}
    if column.categories:
        # The last label is that of the code for a value that was not seen.
        return np.array([*column.categories, ""], object)[values.astype(int)], attrs
    if column.clock:
        return column.clock.labels(values), attrs | column.clock.attrs
    return values, attrs


def labelled(
    values: dict[str, Floats],
    schema: Schema,
    axes: Axes,
    grid: Grid,
    points: Sequence[Points],
    sample_sizes: Floats | None,
) -> xr.Dataset:
    """Label (level, pair, point) arrays. Grid dimensions are named for the scale given: v or x."""
    named = {dim: dim if dim == "point" else grid.scale + dim[1:] for dim in grid.sizes}
    coords = schema.coords
    titles = axes.titles(schema)
    known = {column.name: column for column in schema.covariate_columns}
    columns = [known.get(title, Column(title, Role.COVARIATE)) for title in titles]
    sizes: dict[str, int] = {dim: len(coords[dim]) for dim in ("level", "pair") if dim in coords}
    sizes |= {named[dim]: size for dim, size in grid.sizes.items()}

    def shaped(array: Floats, dims: Sequence[str]) -> tuple[Any, ...]:
        kept = [dim for dim in sizes if dim in dims]
        return kept, array.reshape([sizes[dim] for dim in kept])

    for scale in ("v", "x"):
        for axis, name in enumerate(axis_names(scale, len(titles))):
            places = np.array([grid.along(axis, getattr(one, scale)[axis]) for one in points])
            attrs = {"long_name": f"rank of {titles[axis]}"}
            if scale == "x":
                places, attrs = shown_values(columns[axis], places)
            dim = named[grid.dim_of(axis)]
            # Each level maps the given scale to the other in its own way.
            entry = (
                shaped(places[0], [dim]) if scale == grid.scale else shaped(places, ["level", dim])
            )
            coords[name] = *entry, attrs
    if sample_sizes is not None:
        coords["n_eff"] = shaped(sample_sizes, ["level", *named.values()])
    return xr.Dataset({name: shaped(array, [*sizes]) for name, array in values.items()}, coords)


def with_thin_levels(result: xr.Dataset, thin: ThinLevels | None) -> xr.Dataset:
    """From a result along the levels that have a fit. The others are NaN, and say why."""
    if thin is None:
        return result
    return result.reindex(level=np.array([*thin.reasons], object)).assign_coords(thin.coords)


def draws_dataset(schema: Schema, fits: Sequence[Fit]) -> xr.Dataset:
    def one(fit: Fit) -> xr.Dataset:
        chosen = fit.chosen
        columns = {"weight": chosen.weights} | chosen.parameters(range(chosen.weights.size))
        per_draw = {name: ("draw", np.array(column)) for name, column in columns.items()}
        per_pair = {name: ("pair", row) for name, row in chosen.pair_figures(schema.pairs).items()}
        draws = xr.Dataset({**per_draw, **per_pair, **chosen.diagnostics()})
        if per_pair and "pair" in schema.coords:
            return draws.assign_coords(pair=schema.coords["pair"])
        return draws.isel(pair=0, missing_dims="ignore")

    if not schema.levels:
        return one(fits[0])
    return xr.concat(map(one, fits), "level").assign_coords(level=schema.coords["level"])


def projection_dataset(schema: Schema, projection: Projection) -> xr.Dataset:
    components = Axes(len(projection.loadings), None).titles(schema)
    return xr.Dataset(
        {
            "centre": ("covariate", projection.centre),
            "scale": ("covariate", projection.scale),
            "loadings": (("component", "covariate"), projection.loadings),
        },
        {
            "covariate": np.array(schema.covariates, object),
            "component": np.array(components, object),
        },
    )
