"""The chunks that a Zarr array lacks, which Zarr reads as its fill value without a word.

Only metadata and the names of files are read. `Array.nchunks_initialized` would count them too,
but its time grows with the square of their number.
"""

import math
import os
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dask_ccop.common.object_folders import ObjectFolder

# A chunk's key in Zarr's specifications: c/2/0 or c.2.0 in format 3, and 2.0 or 2/0 in format 2.
_CHUNK_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")
# What xarray moves from a variable's attributes to its encoding, once it has applied them.
_APPLIED = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


class AbsentChunks(NamedTuple):
    absent: int
    total: int
    # What one file holds: "chunk", or "shard" for several.
    unit: str
    # One element of an absent chunk, as the Dataset would give it.
    fill: xr.Variable


def _keys_in(folder: Path) -> Iterator[str]:
    """A dangling link reads as absent."""
    for parent, _, names in os.walk(folder, followlinks=True):
        within = Path(parent).relative_to(folder).parts
        yield from ("/".join([*within, name]) for name in names if Path(parent, name).is_file())


def _array_and_keys(source: Any, name: str) -> tuple[Any, Iterable[str]]:
    """No array if the source is no Zarr store that can be listed."""
    is_local = isinstance(source, str) and any(
        Path(source, name, file).is_file() for file in ("zarr.json", ".zarray")
    )
    if not is_local and not isinstance(source, ObjectFolder):
        return None, ()
    import zarr  # late: most tables do without it

    if is_local:
        found, keys = zarr.open(Path(source, name), mode="r"), _keys_in(Path(source, name))
    else:
        found = zarr.open(source.zarr_store(), path=name, mode="r")
        keys = (key.removeprefix(f"{name}/") for key in source.list(name))
    return found if isinstance(found, zarr.Array) else None, keys


def _count_stored(keys: Iterable[str], grid: Sequence[int]) -> int:
    """Files beyond the grid are left from a larger array."""
    count = 0
    for key in filter(None, map(_CHUNK_KEY.fullmatch, keys)):
        place = list(map(int, re.split("[./]", key[1])))
        count += len(place) == len(grid) and all(map(int.__lt__, place, grid))
    return count


def _decoded(stored: np.ndarray, variable: xr.Variable) -> xr.Variable:
    """By the same steps that xarray took for the variable."""
    has_dates = variable.dtype.kind in "MO" and "units" in variable.encoding
    keys = (*_APPLIED, "units", "calendar") if has_dates else _APPLIED
    applied = {key: variable.encoding[key] for key in keys if key in variable.encoding}
    raw = xr.Dataset({"fill": ("row", stored, applied)})
    fill = xr.decode_cf(raw, decode_times=has_dates, decode_timedelta=False).variables["fill"]
    fill.attrs, fill.encoding = variable.attrs, variable.encoding
    return fill


def absent_chunks(dataset: xr.Dataset, name: Hashable) -> AbsentChunks | None:
    """None if there are none, or the variable does not come from a Zarr store.

    The URL of a user's own Dataset is not followed, since it does not keep its credentials.
    """
    variable = dataset.variables[name]
    # Arithmetic drops a variable's encoding, and its values may then be anything.
    if "chunks" not in variable.encoding:
        return None
    array, keys = _array_and_keys(dataset.encoding.get("source"), str(name))
    if array is None or not array.ndim:
        return None
    # The source does not say which group was opened, so this may be another array of that name.
    if array.chunks != tuple(variable.encoding["chunks"]):
        return None
    steps = array.shards or array.chunks
    grid = [math.ceil(size / step) for size, step in zip(array.shape, steps, strict=True)]
    absent = math.prod(grid) - _count_stored(keys, grid)
    if not absent:
        return None
    # Format 2 allows no fill value at all, and such a chunk reads as zeros.
    stored = np.zeros(1, array.dtype)
    if array.fill_value is not None:
        stored[0] = array.fill_value
    unit = "shard" if array.shards else "chunk"
    return AbsentChunks(absent, math.prod(grid), unit, _decoded(stored, variable))
