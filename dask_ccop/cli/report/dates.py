"""Dates for a person to read, no finer than the data that they come from.

A point of the grid lies between two rows, so daily data gives dates such as 2000-01-27 09:23. A
summary does not hold the rows, and their resolution is judged from the points and the rows' number.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.data.clocks import Clock
from dask_ccop.data.columns import to_seconds
from dask_ccop.data.schema import Schema
from dask_ccop.model.labels import shown_values
from dask_ccop.results.grid_names import position_names, rank_names
from dask_ccop.results.selections import has_effects


class Unit(NamedTuple):
    seconds: float
    # How the text of a period's first moment ends, such as " 00:00:00" for a day.
    start: str
    # What is shown in place of that part of a date.
    ending: str = ""

    def text(self, date: Any) -> str:
        """The period that holds the date."""
        whole = _whole_text(date)
        return whole[: len(whole) - len(self.start)] + self.ending

    def share_between(self, dates: np.ndarray) -> float:
        """Of the dates, those that are not the start of such a period."""
        return float(np.mean([not _whole_text(date).endswith(self.start) for date in dates]))


_YEAR = Unit(365 * 86400, "-01-01 00:00:00")
_MONTH = Unit(30 * 86400, "-01 00:00:00")
_DAY = Unit(86400, " 00:00:00")
_HOUR = Unit(3600, ":00:00", ":00")
_MINUTE = Unit(60, ":00")
_SECOND = Unit(1, "")

# Chosen: rows count as a unit apart from just under a half of one, which allows two to a date.
_LEAST_STEP = 0.45
# Chosen: over more days than these, the time of day is left out whatever the data. The second is
# for a sweep, whose summary has no count of rows. The fewest daily rows of a fit span about that.
_LONG_DAYS = 30
_LONG_DAYS_OF_UNCOUNTED = 5
# Chosen: these many show a column's resolution.
_SAMPLED_ROWS = 101


def _whole_text(date: Any) -> str:
    if isinstance(date, np.datetime64):
        return str(date.astype("datetime64[s]")).replace("T", " ")
    return str(date.isoformat(" ", "seconds"))


def holds_dates(values: np.ndarray) -> bool:
    """Of NumPy's kind, or of a model's calendar."""
    return values.dtype.kind == "M" or any(hasattr(one, "calendar") for one in values.flat)


def _middle_half(values: np.ndarray) -> float:
    """Its width, which one stray date does not change."""
    return float(np.subtract(*np.quantile(values, [0.75, 0.25])))


def _exact_unit(dates: np.ndarray) -> Unit:
    return next(one for one in (_DAY, _MINUTE, _SECOND) if not one.share_between(dates))


def resolution(dates: np.ndarray, ranks: np.ndarray, rows: float | None) -> Unit:
    """That of so many rows, of which these are the quantiles at these ranks.

    With k rows to a date, the mean step between rows is 1 / k units, and about 1 / k of the
    quantiles fall between two dates.
    """
    dates = dates[pd.notna(dates)]
    width = _middle_half(to_seconds(dates)) if dates.size else 0
    if not width or not _middle_half(ranks):
        return _DAY
    span = width / _middle_half(ranks)
    step = span / rows if rows else 0
    is_long = span > _DAY.seconds * (_LONG_DAYS if rows else _LONG_DAYS_OF_UNCOUNTED)
    for unit in _YEAR, _MONTH, _DAY, _HOUR, _MINUTE:
        between = unit.share_between(dates)
        if between < 0.5 or step >= _LEAST_STEP * between * unit.seconds:
            return unit
        if unit is _DAY and is_long:
            return unit
    return _SECOND


def unit_of_rows(clock: Clock, seconds: np.ndarray) -> Unit:
    """For a column that is at hand."""
    ranks = np.linspace(0, 1, _SAMPLED_ROWS)
    some = np.quantile(seconds, ranks, method="nearest")
    return resolution(clock.labels(some), ranks, np.unique(seconds).size)


def unit_of_points(dates: np.ndarray, ranks: np.ndarray, attrs: Mapping[str, Any]) -> Unit:
    """For the dates of a summary with these attributes. Those that the user chose stay whole."""
    cell = json.loads(attrs.get("cell", "{}"))
    grid = cell.get("grid")
    if isinstance(grid, dict) and any(key.startswith("x") for key in grid):
        known = dates[pd.notna(dates)]
        return _exact_unit(known) if known.size else _DAY
    data = cell.get("data")
    return resolution(dates, ranks, data and data["rows"] / max(1, len(data["levels"])))


def date_texts(dates: np.ndarray, unit: Unit) -> np.ndarray:
    texts = ["" if pd.isna(date) else unit.text(date) for date in dates.flat]
    return np.array(texts, object).reshape(dates.shape)


def _effects_with_texts(summary: xr.Dataset) -> xr.Dataset:
    """An effect's x holds dates as seconds, and a table shows its `category` where there is one."""
    data = json.loads(summary.attrs.get("cell", "{}")).get("data")
    columns = Schema.from_record(data).covariate_columns if data else ()
    seconds = summary["x"].variable
    labels = xr.Variable(seconds.dims, np.full(seconds.shape, "", object))
    if "category" in summary.coords:
        labels = labels + summary["category"].variable.fillna("").astype(object)
    for column in (one for one in columns if one.clock):
        own = {"covariate": summary["covariate"].values == column.name}
        dates = shown_values(column, seconds[own].values)[0]
        labels[own] = date_texts(dates, unit_of_points(dates, summary["v"].values, summary.attrs))
    return summary.assign_coords(category=labels)


def with_date_texts(summary: xr.Dataset) -> xr.Dataset:
    """A table's summary, with text in place of its dates. It is then of no use for plots."""
    if has_effects(summary):
        return _effects_with_texts(summary)
    summary = summary.copy()
    for name, rank in zip(position_names(summary), rank_names(summary), strict=False):
        position = summary[name].variable.to_base_variable()
        if holds_dates(dates := position.values):
            unit = unit_of_points(dates, summary[rank].values, summary.attrs)
            summary[name] = position.copy(data=date_texts(dates, unit))
    return summary
