"""Columns that are a part of another's dates, under xarray's names, such as time.dayofyear."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.data.columns import calendar_of, is_date
from dask_ccop.data.schema import Role
from dask_ccop.data.tables.entries import parse_column
from dask_ccop.data.tables.gridded import decoded_column
from dask_ccop.data.tables.raw_table import RawTable, Request, find_column, folded
from dask_ccop.errors import InputError

_PARTS = (
    *("year", "quarter", "season", "month", "day", "dayofyear", "dayofweek", "weekday"),
    *("hour", "minute", "second", "days_in_month", "decimal_year"),
)


def _split(name: str) -> tuple[str, str] | None:
    source, _, part = name.rpartition(".")
    return (source, part.lower()) if source and part.lower() in _PARTS else None


def source_name(header: Sequence[Any], name: str) -> str:
    """The column that must be read for this one. One that has the very name comes first."""
    split = _split(name)
    return name if split is None or folded(name) in map(folded, header) else split[0]


def date_part(name: str, column: pd.Series) -> pd.Series:
    """By the dates' own calendar or clocks, and missing where they are."""
    part = name.rpartition(".")[2].lower()
    if not is_date(column):
        raise InputError(f"{column.name!r} does not hold dates, so there is no {name!r}.")
    codes, distinct = pd.factorize(column)
    dates = pd.Series(distinct).infer_objects()
    if calendar_of(dates) is None:
        if isinstance(dates.dtype, pd.PeriodDtype):
            dates = dates.dt.start_time
        dates = pd.to_datetime(dates, utc=dates.dtype == object).dt.tz_localize(None)
    accessor = xr.DataArray(dates.to_numpy()).dt
    if part == "quarter":  # which xarray lacks for model calendars
        values = (accessor.month.values + 2) // 3
    else:
        values = getattr(accessor, "dayofweek" if part == "weekday" else part).values
    values = values.astype(object if part == "season" else float)
    # A missing date has the code -1.
    return pd.Series(np.append(values, np.nan)[codes], column.index, name=f"{column.name}.{part}")


def with_date_parts(dataset: xr.Dataset, request: Request, notes: list[str]) -> xr.Dataset:
    """The Dataset, with a variable in memory for each part that is asked for."""
    header = list(dataset.variables)
    for name in request.names:
        if (source := source_name(header, name)) != name:
            source = str(header[find_column(header, source)])
            dates = decoded_column(source, dataset.variables[source], request, notes)
            values = dates.data if dates.ndim == 1 else dates.values.ravel()
            part = date_part(name, pd.Series(values, name=source))
            dataset = dataset.assign(
                {part.name: (dates.dims, part.to_numpy().reshape(dates.shape))}
            )
    return dataset


def read_with_date_parts(read: Callable[[Request], RawTable], request: Request) -> RawTable:
    """Only a reader knows a table's header, so a name is split once it has failed to find it."""
    names = request.names
    count = len(request.responses)
    while True:
        try:
            table = read(replace(request, responses=names[:count], others=names[count:]))
            break
        except InputError as error:
            absent = {
                name: split[0]
                for name in {*names} & {*request.names}
                if (split := _split(name)) and f"There is no column {name!r}." in str(error)
            }
            if not absent:
                raise
            names = [absent.get(name, name) for name in names]
    for place, (name, source) in enumerate(zip(request.names, names, strict=True)):
        if name != source:
            dates = parse_column(table.columns[place], Role.TIME, table, request.options)
            table.columns[place] = date_part(name, dates)
    return table
