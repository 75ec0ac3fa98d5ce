"""Coordinates such as lat(y, x) and lon(y, x), which stand for the dimensions that they span."""

import math
from collections.abc import Sequence

import pandas as pd
import xarray as xr

from dask_ccop.data.sites.site_labels import is_too_sparse
from dask_ccop.data.tables.raw_table import MOST_ROWS

_VALUES_AT_ONCE = 2**22


def _without_repeats(variable: xr.Variable) -> xr.Variable:
    """WRF, for one, writes its grid again at every step."""
    if variable.ndim != 3 or not variable.size:
        return variable
    first = variable[0].compute()
    step = max(1, _VALUES_AT_ONCE // first.size)
    runs = (variable[start : start + step] for start in range(0, len(variable), step))
    return first if all(run.compute().broadcast_equals(first) for run in runs) else variable


def on_spanned_dims(
    dataset: xr.Dataset, by: Sequence[str], response: xr.Variable
) -> tuple[xr.Dataset, list[str]] | None:
    """The Dataset with them as its coordinates, and the sites' dimensions.

    None if they are labels, such as regions, which make a long table of the Dataset. Coordinates
    give most elements a place of their own, though some ocean grids repeat a few at a seam.
    """
    named = [name for name in by if name not in dataset.dims]
    if len(named) < 2:
        return None
    coords = [_without_repeats(dataset.variables[name].to_base_variable()) for name in named]
    spanned = {dim for one in coords for dim in one.dims}
    are_numbers = all(
        one.dtype.kind == "f" or (one.dtype.kind in "iu" and name in dataset.coords)
        for name, one in zip(named, coords, strict=True)
    )
    row_dims = {dim for dim, size in response.sizes.items() if size > 1} - spanned - set(by)
    if not (are_numbers and row_dims and spanned <= set(response.dims)):
        return None
    sizes = {dim: response.sizes[dim] for dim in response.dims if dim in spanned}
    values = {k: one.set_dims(sizes).values.ravel() for k, one in enumerate(coords)}
    points = pd.DataFrame(values).dropna()
    sites = len(points.drop_duplicates())
    if 2 * sites <= len(points):
        return None
    places = math.prod(points.nunique().tolist())
    is_curved = places > sites and max(one.ndim for one in coords) > 1
    # Where they cross to make a fair array, that has them as its dimensions.
    if not (is_curved or is_too_sparse(places, sites) or response.size > MOST_ROWS):
        return None
    dims = (dim for name in by for dim in ([name] if name in dataset.dims else sizes))
    dataset = dataset.assign_coords(dict(zip(named, coords, strict=True)))
    return dataset, list(dict.fromkeys(map(str, dims)))
