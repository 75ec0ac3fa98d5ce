"""NetCDF, Zarr and xarray Datasets. Each element of the responses is a row."""

import math
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.data.columns import is_categorical, is_netcdf_fill
from dask_ccop.data.tables.absent_chunks import absent_chunks
from dask_ccop.data.tables.entries import without_codes
from dask_ccop.data.tables.frames import from_frame, wanted_columns
from dask_ccop.data.tables.raw_table import RawTable, Request, require_few_rows, tidy
from dask_ccop.errors import InputError

# What netcdf.h puts in the unwritten elements of each type of integer.
_INTEGER_FILLS = {
    "i1": -127,
    "u1": 255,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
# In the encoding of a variable whose files were masked one by one: the number that stands in for
# the values masked, by the reason.
MARKS = "marks_of_gaps"


def _as_stored(variable: xr.Variable) -> xr.Variable:
    """The numbers that the file held, before xarray applied its scale and offset."""
    encoding = variable.encoding
    if not {"scale_factor", "add_offset"} & encoding.keys():
        return variable
    stored = (variable.astype(float) - encoding.get("add_offset", 0)) / encoding.get(
        "scale_factor", 1
    )
    return stored.round() if np.dtype(encoding.get("dtype", float)).kind in "iu" else stored


def _integer_fill(variable: xr.Variable) -> int | None:
    encoding = variable.encoding
    from_netcdf = "dtype" in encoding and "compressors" not in encoding
    if not from_netcdf or {"_FillValue", "_Unsigned"} & {*encoding, *variable.attrs}:
        return None
    return _INTEGER_FILLS.get(np.dtype(encoding["dtype"]).str[1:])


def _outside_valid_range(variable: xr.Variable) -> xr.Variable:
    attrs = variable.attrs
    limits = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    stored_type = np.dtype(variable.encoding.get("dtype", variable.dtype))
    outside = xr.zeros_like(variable, bool)
    for limit, beyond in zip(np.ravel(limits), (np.less, np.greater), strict=False):
        limit = np.asarray(limit)
        if limit.dtype.kind not in "fiu":
            continue
        # Limits are meant to be packed like the data, but some files give them unpacked.
        unpacked = limit.dtype.kind == "f" and stored_type.kind in "iu"
        if variable.encoding.get("_Unsigned") == "true" and limit.dtype.kind == "i":
            limit = limit.astype(f"u{stored_type.itemsize}")
        elif stored_type.kind == "f":
            limit = limit.astype(stored_type)
        outside = outside | beyond(variable if unpacked else _as_stored(variable), limit)
    return outside


def gaps(variable: xr.Variable, keep: Collection[str]) -> Iterator[tuple[xr.Variable, str]]:
    """Where NetCDF's conventions mean no value and xarray does not mask, with the reasons."""
    if MARKS in variable.encoding:
        yield from ((variable == mark, reason) for reason, mark in variable.encoding[MARKS].items())
        return
    if variable.dtype.kind == "f":
        yield is_netcdf_fill(_as_stored(variable)), "are NetCDF's fill value"
    fill = _integer_fill(variable)
    if fill is not None and str(fill) not in keep:
        reason = f"are NetCDF's fill value (--keep {fill} keeps them)"
        yield _as_stored(variable) == fill, reason
    attributes = {"valid_range", "valid_min", "valid_max"} & variable.attrs.keys()
    if attributes and "valid_range" not in keep:
        reason = "are outside its valid range (--keep valid_range keeps them)"
        yield _outside_valid_range(variable), reason


def mask_gaps(variable: xr.Variable, keep: Collection[str] = ()) -> tuple[xr.Variable, list[str]]:
    """Load a variable, with NaN for fill values and invalid ones, and say what was masked."""
    variable = variable.compute()
    masked = variable
    notes = []
    if variable.dtype.kind in "fiu":
        for where, reason in gaps(variable, keep):
            if count := int(where.sum()):
                masked = variable.copy(data=np.where(where.values, np.nan, masked.values))
                notes.append(f"{count:,} value(s) {reason}")
    return masked, notes


def counts_time(variable: xr.Variable) -> bool:
    """Whether it holds numbers whose units are like "days since 2000-01-01"."""
    return variable.dtype.kind in "fiu" and " since " in str(variable.attrs.get("units"))


def decode_dates(name: Hashable, variable: xr.Variable) -> xr.Variable:
    if not counts_time(variable):
        return variable
    present = variable.notnull().values
    numbers = xr.Variable("row", variable.values[present], variable.attrs)
    with warnings.catch_warnings():
        # It warns on falling back to cftime, which serves as well.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        dates = xr.coders.CFDatetimeCoder().decode(numbers, name).values
    gap = np.datetime64("NaT", "s") if dates.dtype.kind == "M" else None
    values = np.full(variable.shape, gap, dates.dtype)
    values[present] = dates
    return xr.Variable(variable.dims, values)


def decoded_column(
    name: Hashable, variable: xr.Variable, request: Request, notes: list[str]
) -> xr.Variable:
    variable, masked = mask_gaps(variable.to_base_variable(), request.options.kept_texts)
    notes += [f"In {name!r}, {note}, and are taken as missing." for note in masked]
    if variable.dtype.kind == "S":
        return variable.copy(data=np.char.decode(variable.values, "utf-8", "backslashreplace"))
    try:
        return decode_dates(name, variable)
    except (ValueError, OverflowError):
        units = variable.attrs["units"]
        notes.append(f"{name!r} is read as numbers, since {units!r} does not give dates.")
        return variable


def _fill_text(name: Hashable, fill: xr.Variable, request: Request) -> str:
    """What it reads as. That is empty where it is missing, and its rows are dropped and counted."""
    value = pd.Series(decoded_column(name, fill, request, []).values)
    if value.dtype.kind in "fiu":
        value = without_codes(value, request.options)
    text = "" if value.isna().all() else tidy(value.iloc[0]).removesuffix(" 00:00:00")
    return "" if text.casefold() in request.options.missing_texts else text


def absent_chunk_notes(
    dataset: xr.Dataset, names: Iterable[Hashable], request: Request
) -> Iterator[str]:
    """For the variables in whose Zarr arrays an absent chunk would pass for data."""
    for name in dict.fromkeys(names):
        found = absent_chunks(dataset, name)
        if found and (fill := _fill_text(name, found.fill, request)):
            code = f" missing=[{fill}] (--missing {fill}) drops every {fill}, in any column."
            is_number = not math.isnan(pd.to_numeric(fill, errors="coerce"))
            yield (
                f"In the Zarr store, {name!r} lacks {found.absent:,} of its {found.total:,} "
                f"{found.unit}s, whose values read as {fill}. That is ambiguous: Zarr may leave "
                f"out a {found.unit} that is all {fill}, but one that was lost or never written "
                f"looks the same, and can pass for dependence. If those values are not real, "
                f"restore the store, or leave that part out.{code if is_number else ''}"
            )


def response_sizes(
    variables: Mapping[Hashable, xr.Variable], responses: list[Any]
) -> dict[Any, int]:
    """The responses' dimensions. Any other column may have fewer."""
    first = variables[responses[0]]
    wanted = {dim for dim, size in first.sizes.items() if size != 1}
    for name, variable in variables.items():
        dims = {dim for dim, size in variable.sizes.items() if size != 1}
        if not dims <= wanted or (name in responses and dims != wanted):
            raise InputError(
                f"{name!r} has the dimensions {variable.dims}, and {responses[0]!r} has "
                f"{first.dims}. Responses need the same ones, and a covariate no others."
            )
    return {dim: size for dim, size in first.sizes.items() if dim in wanted}


def _pooling_note(
    sizes: Mapping[Any, int], variables: Mapping[Hashable, xr.Variable], request: Request
) -> Iterator[str]:
    apart = {
        variable.dims[0]
        for name, variable in variables.items()
        if variable.ndim == 1
        and (request.options.is_categorical(name) or is_categorical(pd.Series(variable.data)))
    }
    pooled = [f"{dim} ({size:,})" for dim, size in sizes.items() if dim not in apart]
    if len(pooled) > 1:
        yield (
            f"The dimensions {', '.join(pooled)} are pooled into one sample, so differences "
            "between sites count as dependence. For one fit at each site, use --by or cc.fit_by."
        )


def flat_column(variable: xr.Variable, sizes: Mapping[Any, int]) -> Any:
    """One value for each row. Taking by position keeps a zone, periods or categories."""
    places = xr.Variable(variable.dims, np.arange(variable.size).reshape(variable.shape))
    values = variable.data if variable.ndim == 1 else variable.values.ravel()
    return values.take(places.squeeze().set_dims(sizes).values.ravel())


def from_dataset(dataset: xr.Dataset, request: Request) -> RawTable:
    header = list(dataset.variables)
    variables = {name: dataset.variables[name] for name in wanted_columns(header, request.names)}
    sizes = response_sizes(variables, wanted_columns(header, request.responses))
    require_few_rows(math.prod(sizes.values()))
    notes = list(absent_chunk_notes(dataset, variables, request))
    variables = {name: decoded_column(name, one, request, notes) for name, one in variables.items()}
    frame = pd.DataFrame({name: flat_column(one, sizes) for name, one in variables.items()})
    table = from_frame(frame, request.names)
    table.notes += [*notes, *_pooling_note(sizes, variables, request)]
    return table
