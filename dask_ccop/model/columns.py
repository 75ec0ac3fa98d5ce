"""Named columns out of whatever the user passed, and numbers out of columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop._arrays import Floats
from dask_ccop.errors import InputError

Column = tuple[str, pd.Series]

_EPOCH = pd.Timestamp("1970-01-01")
DATE_UNITS = "seconds since 1970-01-01"


def _from_xarray(data: xr.DataArray | xr.Dataset, role: str, along: object) -> Any:
    if isinstance(data, xr.Dataset):
        if len({variable.dims for variable in data.values()}) > 1 or len(data.sizes) > 1:
            raise InputError(f"The variables of {role} must share one dimension. Stack them first.")
        return [data[name] for name in data]
    if data.ndim == 2 and data.dims[1] == along:
        data = data.transpose()
    if data.ndim > 2:
        return data.to_numpy()
    series = data.to_pandas() if data.ndim else data.to_numpy()
    if data.ndim == 2 and data.dims[1] not in data.indexes:
        series = series.set_axis(range(data.shape[1]), axis=1)  # type: ignore[union-attr]
    return series


def split_columns(data: Any, role: str, along: object = None) -> list[Column]:
    """The columns of y or x. `along` names the dimension of observations, if it is known."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        data = _from_xarray(data, role, along)
    if isinstance(data, Mapping):
        return [(str(key), split_columns(value, role)[0][1]) for key, value in data.items()]
    labelled = (pd.Series, xr.DataArray)
    if isinstance(data, list | tuple) and data and all(isinstance(c, labelled) for c in data):
        data = [split_columns(column, role)[0][1] for column in data]
    elif isinstance(data, pd.DataFrame):
        data = [column for _, column in data.items()]
    elif isinstance(data, pd.Series | pd.Index | pd.Categorical):
        data = [pd.Series(data)]
    else:
        data = _from_array(data, role)
    return [
        (
            f"{role}{place + 1 if len(data) > 1 else ''}"
            if column.name is None or column.name == place
            else str(column.name),
            column,
        )
        for place, column in enumerate(data)
    ]


def _from_array(data: Any, role: str) -> list[pd.Series]:
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise InputError(f"The rows of {role} have unequal lengths.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{role} must have a row for each observation, not shape {array.shape}.")
    if array.ndim == 2 and array.shape[1] > max(len(array), 100):
        raise InputError(f"{role} has shape {array.shape}: rows are observations, so transpose it.")
    return [pd.Series(column) for column in (array.T if array.ndim == 2 else [array])]


def is_date(column: pd.Series) -> bool:
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in ("date", "datetime", "datetime64")
    return column.dtype.kind == "M"


def is_categorical(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    return pd.api.types.infer_dtype(column) in ("string", "boolean")


def to_seconds(dates: Any) -> Floats:
    stamps = pd.to_datetime(pd.Series(dates), utc=True).dt.tz_localize(None)
    return ((stamps - _EPOCH) / pd.Timedelta(seconds=1)).to_numpy(float)


def to_dates(seconds: Floats) -> Any:
    return np.rint(seconds * 1000).astype("datetime64[ms]")


def to_numbers(name: str, column: pd.Series) -> Floats:
    """Finite floats, or an error that names the column and the first row at fault."""
    if is_date(column):
        values = to_seconds(column)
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
    return values
