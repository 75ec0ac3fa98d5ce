"""Whether the files of an archive lie on one grid, and cover the same times."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from dask_ccop.data.tables.archives.joined_variable import gives_dates, seconds_of
from dask_ccop.data.tables.gridded_files import Place
from dask_ccop.errors import InputError

# One file may hold in single precision the coordinates that another holds in double.
_ROUNDING = 2 * float(np.finfo(np.float32).eps)
_ADVICE = "Put them on one grid, or leave one out."


def _differs(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    if not {one.dtype.kind, other.dtype.kind} <= {*"fiu"}:
        return one.astype(str) != other.astype(str)
    # Whole numbers may be labels, or seconds, and are compared exactly.
    is_whole = (np.round(one) == one) & (np.round(other) == other)
    is_close = np.isclose(one, other, _ROUNDING, _ROUNDING**2, equal_nan=True)
    return np.where(is_whole, one != other, ~is_close)


def difference(one: xr.Variable, other: xr.Variable) -> str | None:
    """The first that there is between two variables."""
    if dict(one.sizes) != dict(other.sizes):
        return f"its sizes are {dict(one.sizes)} and {dict(other.sizes)}"
    pair = [one.compute(), other.transpose(*one.dims).compute()]
    first, second = (seconds_of(it) if gives_dates(it) else it.values for it in pair)
    if not (differs := _differs(first, second)).any():
        return None
    place = np.unravel_index(differs.argmax(), differs.shape)
    where = f"at the place {list(map(int, place))} " if place else ""
    return f"{where}it is {pair[0].values[place]} and {pair[1].values[place]}"


def require_same(name: Hashable, variables: Mapping[Place, xr.Variable]) -> None:
    (first_place, first), *others = variables.items()
    first = first.compute()
    for place, other in others:
        if found := difference(first, other):
            raise InputError(
                f"{name!r} differs between {first_place} and {place}: {found}. {_ADVICE}"
            )


def require_same_sizes(
    name: Hashable, variables: Mapping[Place, xr.Variable], but: str | None
) -> None:
    (first_place, first), *others = variables.items()
    for place, other in others:
        if {**first.sizes, but: but in first.dims} != {**other.sizes, but: but in other.dims}:
            raise InputError(
                f"{name!r} has the sizes {dict(first.sizes)} in {first_place}, and "
                f"{dict(other.sizes)} in {place}. {_ADVICE}"
            )
