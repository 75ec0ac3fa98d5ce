"""Named columns out of whatever the user passed, and numbers out of columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import one_of
from dask_ccop.errors import InputError

NamedColumn = tuple[str, pd.Series]

_EPOCH = pd.Timestamp("1970-01-01")
DATE_UNITS = "seconds since 1970-01-01"
_NETCDF_FILL = 9.969209968386869e36


def library_of(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def to_pandas(data: Any) -> Any:
    """A polars, Arrow or Dask table or column as a pandas one. Anything else is left as it is."""
    library = library_of(data)
    if library in ("dask", "dask_expr") and hasattr(data, "compute"):
        return data.compute()
    if library not in ("polars", "pyarrow"):
        return data
    converted = (data.collect() if hasattr(data, "collect") else data).to_pandas()
    if isinstance(converted, pd.Series) and converted.name == "":
        return converted.rename(None)
    return converted


def _from_xarray(data: xr.DataArray | xr.Dataset, argument: str, along: object) -> Any:
    if isinstance(data, xr.Dataset):
        if len({variable.dims for variable in data.values()}) > 1 or len(data.sizes) > 1:
            raise InputError(
                f"The variables of {argument} must share one dimension. Use cc.fit_by for one fit "
                "at each site, or stack them to pool the sites."
            )
        return [data[name] for name in data]
    if data.ndim == 2 and data.dims[1] == along:
        data = data.transpose()
    if data.ndim > 2:
        return data.to_numpy()
    series = data.to_pandas() if data.ndim else data.to_numpy()
    if data.ndim == 2 and data.dims[1] not in data.indexes:
        series = series.set_axis(range(data.shape[1]), axis=1)  # type: ignore[union-attr]
    return series


def split_columns(data: Any, argument: str, along: object = None) -> list[NamedColumn]:
    """The columns of an argument, such as y. `along` names the rows' dimension, if it is known."""
    data = to_pandas(data)
    if isinstance(data, list | tuple) and data and library_of(data[0]) != "builtins":
        data = [to_pandas(part) for part in data]
    if isinstance(data, xr.DataArray | xr.Dataset):
        data = _from_xarray(data, argument, along)
    if isinstance(data, Mapping):
        return [(str(key), split_columns(value, argument)[0][1]) for key, value in data.items()]
    labelled = (pd.Series, xr.DataArray)
    if isinstance(data, list | tuple) and data and all(isinstance(c, labelled) for c in data):
        data = [split_columns(column, argument)[0][1] for column in data]
    elif isinstance(data, pd.DataFrame):
        data = [column for _, column in data.items()]
    elif isinstance(data, pd.Series | pd.Index | pd.Categorical):
        data = [pd.Series(data)]
    else:
        data = _from_array(data, argument)
    named = []
    for place, column in enumerate(data):
        is_unnamed = column.name is None or column.name == place
        default = f"{argument}{place + 1}" if len(data) > 1 else argument
        named.append((default if is_unnamed else str(column.name), column))
    return named


def _from_array(data: Any, argument: str) -> list[pd.Series]:
    try:
        masked = isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data))
        array = np.ma.stack(data) if masked else np.asanyarray(data)
    except ValueError:
        raise InputError(f"The rows of {argument} have unequal lengths.") from None
    if array.ndim not in (1, 2):
        raise InputError(
            f"{argument} must have a row for each observation, not shape {array.shape}."
        )
    if array.ndim == 2 and array.shape[1] > max(len(array), 100):
        raise InputError(
            f"{argument} has shape {array.shape}: rows are observations, so transpose it."
        )
    return [pd.Series(column) for column in (array.T if array.ndim == 2 else [array])]


def chosen_name(argument: str, key: Any, names: Sequence[str]) -> str:
    """The one of these that an argument means. A whole number that is no name counts from 0."""
    if isinstance(key, int | np.integer) and str(key) not in names and 0 <= key < len(names):
        return names[int(key)]
    return one_of(argument, str(key), names)


def calendar_of(column: pd.Series) -> str | None:
    """The calendar of a column of cftime dates, such as "noleap"."""
    if column.dtype != object:
        return None
    first: Any = next((value for value in column if pd.isna(value) is not True), None)
    return first.calendar if library_of(first) == "cftime" else None


def is_date(column: pd.Series) -> bool:
    """Whether it holds dates of any kind: plain, zoned, periods, or of a model's calendar."""
    if column.dtype == object:
        kinds = ("date", "datetime", "datetime64", "period")
        return pd.api.types.infer_dtype(column) in kinds or calendar_of(column) is not None
    return column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)


def is_categorical(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    return pd.api.types.infer_dtype(column) in ("string", "boolean")


def is_netcdf_fill(values: Any) -> Any:
    """Where floats hold NetCDF's mark for an unwritten value, to the digits that exports keep."""
    return (values > np.float64(0.9999 * _NETCDF_FILL)) & (
        values < np.float64(1.0001 * _NETCDF_FILL)
    )


def _calendar_seconds(dates: pd.Series, calendar: str) -> Floats:
    import cftime

    codes, distinct = pd.factorize(
        dates.map(lambda date: getattr(date, "calendar", date), "ignore")
    )
    if len(distinct) > 1:
        raise InputError(f"Dates of the {calendar} calendar are mixed with {distinct[1]!r}.")
    seconds = np.full(len(dates), np.nan)
    seconds[codes == 0] = cftime.date2num(dates[codes == 0].to_numpy(), DATE_UNITS, calendar)
    return seconds


def to_seconds(dates: Any) -> Floats:
    """Dates of any kind as numbers that grow with time, and NaN where one is missing.

    They count seconds from 1970: in UTC if zoned, in a model's own calendar, to a period's start.
    """
    dates = pd.Series(dates)
    if calendar := calendar_of(dates):
        return _calendar_seconds(dates, calendar)
    if isinstance(dates.dtype, pd.PeriodDtype):
        dates = dates.dt.start_time
    elif pd.api.types.infer_dtype(dates) == "period":
        dates = dates.map(lambda period: period.start_time, "ignore")
    stamps = pd.to_datetime(dates, utc=True).dt.tz_localize(None)
    return ((stamps - _EPOCH) / pd.Timedelta(seconds=1)).to_numpy(float, na_value=np.nan)


def to_dates(seconds: Floats) -> Any:
    return np.rint(seconds * 1000).astype("datetime64[ms]")


def category_numbers(name: str, column: pd.Series) -> Floats:
    """A categorical response: its own numbers, or its places where they would break its order."""
    categories = pd.Series(column.cat.categories)
    if is_date(categories):
        numbers = to_seconds(categories)
    else:
        numbers = pd.to_numeric(categories.astype(object), errors="coerce").to_numpy(float)
    codes = column.cat.codes.to_numpy()
    if column.cat.ordered:
        if not (np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()):
            numbers = np.arange(len(categories), dtype=float)
    elif words := [categories[k] for k in np.unique(codes[codes >= 0]) if np.isnan(numbers[k])]:
        raise InputError(
            f"Column {name!r} has categories with no order, such as {words[0]!r}, so it cannot be "
            "a response. Declare one with pd.Categorical(values, categories, ordered=True)."
        )
    # A missing value has the code -1.
    return np.append(numbers, np.nan)[codes]


def to_numbers(name: str, column: pd.Series) -> Floats:
    """Finite floats, or an error that names the column and the first row at fault."""
    if is_date(column):
        values = to_seconds(column)
    elif isinstance(column.dtype, pd.CategoricalDtype):
        values = category_numbers(name, column)
    elif column.dtype.kind == "m":
        values = column.dt.total_seconds().to_numpy(float)
    elif column.dtype.kind == "c":
        raise InputError(f"Column {name!r} holds complex numbers, which cannot be ranked.")
    elif column.dtype.kind in "fiub":
        values = column.to_numpy(float, na_value=np.nan)
    else:
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        stray = np.flatnonzero(numbers.isna() & column.notna())
        if stray.size:
            text = column.iloc[stray[0]]
            raise InputError(
                f"Column {name!r} holds {text!r} at position {stray[0]}: not a number."
            )
        values = numbers.to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        missing = np.isnan(values)
        kind, faulty = ("missing", missing) if missing.any() else ("infinite", np.isinf(values))
        raise InputError(
            f"Column {name!r} has {faulty.sum()} {kind} value(s), the first at position "
            f"{faulty.argmax()}. Drop or mend those rows."
        )
    if (unwritten := is_netcdf_fill(values)).any():
        raise InputError(
            f"Column {name!r} holds NetCDF's fill value, 9.97e36, in {unwritten.sum()} place(s), "
            f"the first at position {unwritten.argmax()}. cc.read_table drops those rows."
        )
    return values
