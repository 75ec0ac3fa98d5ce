"""A variable whose values lie in several files, one after another along a dimension."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from dask_ccop.data.columns import DATE_UNITS, to_seconds
from dask_ccop.data.tables.gridded import MARKS, counts_time, decode_dates, gaps
from dask_ccop.data.tables.gridded_files import Place, load_part, place_from_plain, place_to_plain
from dask_ccop.data.tables.places import naming
from dask_ccop.errors import InputError

# What says how a file's numbers are to be read.
_CODING_ATTRIBUTES = ("units", "valid_range", "valid_min", "valid_max")
_CODING = ("dtype", "scale_factor", "add_offset", "_FillValue", "_Unsigned", "compressors")
# CF's other names for calendars. The two Gregorian ones agree since 1582.
_CALENDARS = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}
# Marks count down from here. They are exact in single precision, and beyond any measurement.
_FIRST_MARK, _MARK_STEP = -(2.0**127), 2.0**110


def calendar_name(variable: xr.Variable) -> str:
    name = str(variable.attrs.get("calendar", "standard")).lower()
    return _CALENDARS.get(name, name)


def seconds_of(variable: xr.Variable) -> np.ndarray:
    """From numbers in its own units of time."""
    if not variable.notnull().any():
        return np.full(variable.shape, np.nan)
    dates = decode_dates("time", variable).values
    return to_seconds(dates.ravel()).reshape(dates.shape)


def _probe(variable: xr.Variable) -> xr.Variable:
    return xr.Variable("row", np.zeros(1, variable.dtype), variable.attrs, variable.encoding)


def gives_dates(variable: xr.Variable) -> bool:
    """Units such as "months since 1960" do not, in most calendars."""
    try:
        return counts_time(variable) and bool(seconds_of(_probe(variable)).size)
    except (ValueError, OverflowError):
        return False


def _meaning(variable: xr.Variable) -> str:
    """What every file must agree on."""
    if gives_dates(variable):
        return f"dates of the {calendar_name(variable)} calendar"
    if variable.dtype.kind not in "fiub":
        return "dates" if variable.dtype.kind == "M" else "text"
    units = " ".join(str(variable.attrs.get("units", "")).split())
    return f"the units {units!r}" if units else "no units"


def _coding(variable: xr.Variable) -> str:
    attributes = [variable.attrs.get(key) for key in _CODING_ATTRIBUTES]
    settings = [variable.encoding.get(key) for key in _CODING]
    with np.printoptions(floatmode="unique"):
        return repr([variable.dtype, attributes, settings])


@dataclass(frozen=True, eq=False)
class JoinedVariable:
    """Where the files are coded alike, it is what one file would hold.

    Otherwise each is read by its own attributes: dates become seconds, and a value that is to be
    masked becomes the mark for its reason, which `gaps` knows.
    """

    name: str
    sizes: Mapping[str, int]
    dim: str
    places: Sequence[Place]
    # Of the variable in each file, whose dimensions may be in another order.
    shapes: Sequence[tuple[int, ...]]
    edges: Sequence[int]
    dtype: str
    attrs: Mapping[Any, Any]
    encoding: Mapping[str, Any]
    keep: Collection[str]

    @classmethod
    def of(
        cls, name: str, parts: Mapping[Place, xr.Variable], dim: str, keep: Collection[str]
    ) -> Self:
        first_place, first = next(iter(parts.items()))
        by_coding = {(_coding(one), calendar_name(one)): place for place, one in parts.items()}
        for place in by_coding.values():
            if _meaning(parts[place]) != _meaning(first):
                raise InputError(
                    f"{name!r} has {_meaning(first)} in {first_place}, and "
                    f"{_meaning(parts[place])} in {place}. Make them agree, or join the files "
                    "with xarray and pass the Dataset."
                )
        dtype = np.result_type(*(one.dtype for one in parts.values()))
        attrs = first.attrs
        encoding = {key: first.encoding[key] for key in _CODING if key in first.encoding}
        if "compressors" in encoding:
            encoding["compressors"] = ()  # it tells Zarr from NetCDF, and is no plain data
        if len(by_coding) > 1 and dtype.kind in "fiu":
            probes = [_probe(parts[place]) for place in by_coding.values()]
            reasons = dict.fromkeys(reason for one in probes for _, reason in gaps(one, keep))
            encoding = {MARKS: {one: _FIRST_MARK - k * _MARK_STEP for k, one in enumerate(reasons)}}
            attrs = {key: one for key, one in attrs.items() if not key.startswith("valid_")}
            if dtype != np.float32 or gives_dates(first):
                dtype = np.dtype(float)
            if gives_dates(first):
                attrs["units"] = DATE_UNITS
        encoding["preferred_chunks"] = first.encoding.get("preferred_chunks", {})
        edges = [0, *itertools.accumulate(one.sizes[dim] for one in parts.values())]
        return cls(
            name=name,
            sizes={str(one): size for one, size in first.sizes.items()} | {dim: edges[-1]},
            dim=dim,
            places=[one.absolute() if isinstance(one, Path) else one for one in parts],
            shapes=[one.shape for one in parts.values()],
            edges=edges,
            dtype="O" if dtype.kind == "T" else dtype.str,
            attrs=attrs,
            encoding=encoding,
            keep=sorted(keep),
        )

    def to_plain(self) -> dict[str, Any]:
        return vars(self) | {"places": list(map(place_to_plain, self.places))}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        return cls(**{**plain, "places": list(map(place_from_plain, plain["places"]))})

    def _values(self, part: xr.Variable) -> np.ndarray:
        part = part.transpose(*self.sizes)
        if MARKS not in self.encoding:
            return part.values
        found = [(where.values, reason) for where, reason in gaps(part, self.keep)]
        values = part.values.astype(self.dtype)
        if self.attrs.get("units") == DATE_UNITS:
            masks = [where for where, _ in found if where.any()]
            present = np.where(np.any(masks, axis=0), np.nan, values) if masks else part.values
            values = seconds_of(part.copy(data=present)).copy()
        for where, reason in reversed(found):
            values[where] = self.encoding[MARKS][reason]
        return values

    def joined(self, parts: Sequence[xr.Variable]) -> xr.Variable:
        """From parts as their files hold them."""
        axis = list(self.sizes).index(self.dim)
        values = np.concatenate(list(map(self._values, parts)), axis, dtype=self.dtype)
        return xr.Variable(list(self.sizes), values, dict(self.attrs), dict(self.encoding))

    def load(self, runs: Mapping[str, slice]) -> xr.Variable:
        """All of any dimension that has no run."""
        start, stop, _ = runs.get(self.dim, slice(None)).indices(self.edges[-1])
        parts = []
        files = zip(self.places, self.shapes, itertools.pairwise(self.edges), strict=True)
        for place, shape, (first, last) in files:
            if first < stop and start < last:
                own = {**runs, self.dim: slice(max(start - first, 0), stop - first)}
                with naming(place):
                    parts.append(load_part(place, self.name, shape, own))
        return self.joined(parts)

    def lazy(self) -> xr.Variable:
        values = indexing.LazilyIndexedArray(_LazyValues(self))
        return xr.Variable(list(self.sizes), values, dict(self.attrs), dict(self.encoding))


class _LazyValues(BackendArray):
    """As xarray's guide to adding a backend has it."""

    def __init__(self, joined: JoinedVariable) -> None:
        self._joined = joined
        self.shape = tuple(joined.sizes.values())
        self.dtype = np.dtype(joined.dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        wanted = [range(size)[one] for size, one in zip(self.shape, key, strict=True)]
        runs = [slice(k, k + 1) if isinstance(k, int) else slice(k.start, k.stop) for k in wanted]
        loaded = self._joined.load(dict(zip(self._joined.sizes, runs, strict=True)))
        return loaded.values[tuple(0 if isinstance(k, int) else np.s_[:: k.step] for k in wanted)]
