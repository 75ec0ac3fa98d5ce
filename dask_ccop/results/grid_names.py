"""Finding the grid in results or their summary, for any number of covariates."""

import re
from collections.abc import Hashable, Iterable

import xarray as xr

from dask_ccop.study.site_results import site_dims


def _numbered(stem: str, names: Iterable[Hashable]) -> list[str]:
    """The stem alone, and the stem with a number, in the order of the numbers."""
    found = [str(name) for name in names if re.fullmatch(rf"{stem}([1-9]\d*)?", str(name))]
    return sorted(found, key=lambda name: (len(name), name))


def grid_dims(data: xr.Dataset) -> list[str]:
    """v; or v1, v2, ...; or point. A map's sites may have such names too, and do not count."""
    dims = set(data.dims) - set(site_dims(data))
    return [*_numbered("v", dims), *_numbered("point", dims)]


def rank_names(data: xr.Dataset) -> list[str]:
    """The coordinates that hold the points of the grid on the rank scale."""
    return _numbered("v", data.coords)


def position_names(data: xr.Dataset | xr.DataArray, stem: str = "x") -> list[str]:
    """The variables that hold them in the covariates' units. A measure's name may look like one."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    return [name for name in _numbered(stem, variables) if "kind" not in variables[name].attrs]
