"""A model's answers on single covariates: `drivers` and `effect`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.user_warnings import warn
from dask_ccop.data.columns import chosen_name, to_pandas
from dask_ccop.data.grid import EITHER_X_OR_V, Grid, given_numbers, is_masked
from dask_ccop.data.new_rows import column_values
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.model.cautions import point_cautions
from dask_ccop.model.effects import Effects
from dask_ccop.model.fitted.base import Fit, Named
from dask_ccop.model.fitted.selected import SelectedFit
from dask_ccop.model.labels import shown_values
from dask_ccop.model.measures.rank_correlations import Tau
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.points import Points

# Chosen: the ranks at which a number's effect is given by default.
_DEFAULT_RANKS = (np.arange(50) + 0.5) / 50


def selected_fit(fit: Fit, asked: str) -> SelectedFit:
    if not isinstance(fit, SelectedFit):
        raise InputError(f"{asked} needs a model that was fitted with select=True (--select).")
    return fit


def driver_figures(fit: SelectedFit, pairs: Sequence[Pair], with_pvalues: bool = True) -> Named:
    """Each as (pairs, covariates)."""
    selection, columns = fit.selection, np.arange(len(fit.level.data.x))
    figures: dict[str, list[Any]] = {
        "selected": [np.isin(columns, selection.indices[pair].selected) for pair in pairs]
    }
    with one_blas_thread():
        if with_pvalues:
            figures["pvalue"] = list(map(selection.pvalues, pairs))
        figures["importance"] = list(map(selection.importances, pairs))
    return {name: np.array(values) for name, values in figures.items()}


def _by_pair(values: Named, dim: str, coords: dict[str, Any], schema: Schema) -> xr.Dataset:
    variables = {name: (("pair", dim), one) for name, one in values.items()}
    dataset = xr.Dataset(variables, coords | schema.coords)
    return dataset if "pair" in schema.coords else dataset.isel(pair=0)


def drivers(fit: SelectedFit) -> xr.Dataset:
    schema = fit.level.data.schema
    names = {"covariate": np.array(schema.covariates, object)}
    return _by_pair(driver_figures(fit, schema.pairs), "covariate", names, schema)


def _located(fit: SelectedFit, axis: int, scale: str, values: Floats) -> Points:
    """Rows that have these values of one covariate. Its others are those of the first row."""
    level = fit.level
    others = level.data.x[:, 0] if scale == "x" else np.full(len(level.data.x), 0.5)
    columns = np.repeat(others[:, None], values.size, axis=1)
    columns[axis] = values
    return level.scale.locate(Grid(scale, tuple(columns), product=False))


def _asked_values(fit: SelectedFit, axis: int, x: Any, v: Any) -> Points:
    column = fit.level.data.schema.covariate_columns[axis]
    if x is not None and v is not None:
        raise InputError(EITHER_X_OR_V)
    if is_masked(v if x is None else x):
        raise InputError("The values hold a masked one. Drop or fill it.")
    if v is not None:
        return _located(fit, axis, "v", given_numbers("v", v, None))
    if x is not None:
        return _located(fit, axis, "x", column_values(column, to_pandas(x)))
    values = np.unique(fit.level.data.x[axis])
    if not column.categories and values.size > _DEFAULT_RANKS.size:
        values = np.unique(_located(fit, axis, "v", _DEFAULT_RANKS).x[axis])
    return _located(fit, axis, "x", values)


def effect(
    fit: SelectedFit, covariate: Any, x: Any, v: Any, confidence: float, simultaneous: bool
) -> xr.Dataset:
    schema = fit.level.data.schema
    if str(covariate) in schema.adjusters:
        raise InputError(f"{covariate!r} is adjusted for, so the fit gives it no effect.")
    axis = schema.covariates.index(chosen_name("covariate", covariate, schema.covariates))
    points = _asked_values(fit, axis, x, v)
    for caution in point_cautions([fit.level], [points]):
        warn(caution)
    values = points.x[axis]
    prefix = "tau_simultaneous_" if simultaneous else "tau_"
    each = []
    with one_blas_thread():
        for pair in schema.pairs:
            effects = Effects(fit, pair)
            averaged = effects.averaging(axis, values)
            edges = effects.bands(axis, values, averaged, confidence, simultaneous)
            estimate = averaged(effects.query.estimates["tau"])
            each.append([estimate, edges[f"{prefix}lower"], edges[f"{prefix}upper"]])
    named = dict(zip(("estimate", "lower", "upper"), np.hstack(each), strict=True))
    dim = "x" if v is None else "v"
    column = schema.covariate_columns[axis]
    shown, attrs = shown_values(column, values)
    if column.categories and x is not None:
        shown = np.array(list(map(str, np.ravel(np.asarray(x, object)))), object)
    coords = {
        "x": (dim, shown, attrs),
        "v": (dim, points.v[axis], {"long_name": f"rank of {column.name}"}),
    }
    result = _by_pair(named, dim, coords, schema)
    result["estimate"].attrs = Tau().attributes()
    result.attrs = {"measure": "tau", "level": confidence, "simultaneous": int(simultaneous)}
    return result.squeeze(dim) if np.isscalar(v if x is None else x) else result
