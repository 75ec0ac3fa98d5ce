"""Turning a column of raw cells into numbers, dates or categories, with NaN for what is missing."""

import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop._arrays import Floats
from dask_ccop.errors import InputError
from dask_ccop.tables.dates import parse_dates
from dask_ccop.tables.numbers import marks_in_use, parse_number, parse_numbers
from dask_ccop.tables.raw import RawTable, ReadOptions, tidy

_ABSENT = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "<na>",
    "nat",
    "#n/a",
    "\\n",
    ".",
    "..",
    "-",
    "?",
}
# A category may well be called "none".
_NO_NUMBER = {
    "none",
    "nil",
    "missing",
    "...",
    "--",
    "\u2013",
    "\u2014",
    "#div/0!",
    "#value!",
    "#num!",
    "#ref!",
    "#null!",
}


def _stray(column: pd.Series, faulty: Any, kind: str) -> InputError:
    rows = column.index[np.asarray(faulty)]
    more = f", as do {len(rows) - 1} more row(s)" if len(rows) > 1 else ""
    return InputError(
        f"Column {column.name!r} holds {tidy(column[rows[0]])!r} in row {rows[0]}, which is not "
        f"{kind}{more}. Mend it, or name it as a code for missing values with --missing."
    )


def _present(column: pd.Series, absent: set[str]) -> pd.Series:
    column = column[column.notna()]
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in column.tolist()]
    kept = [not isinstance(cell, str) or cell.casefold() not in absent for cell in cells]
    return pd.Series(cells, column.index, object, column.name)[np.array(kept, bool)]


def _text_to_numbers(column: pd.Series, table: RawTable, options: ReadOptions) -> Floats:
    """Under the decimal mark that reads most cells, or else the one that other columns use."""
    texts = column.tolist()
    if options.decimal:
        return parse_numbers(texts, options.decimal)
    dot = parse_numbers(texts, ".")
    if not np.isnan(dot).any() and "." in marks_in_use(texts[:100]):
        return dot
    comma = parse_numbers(texts, ",")
    if np.isnan(dot).sum() != np.isnan(comma).sum():
        return min(dot, comma, key=lambda values: np.isnan(values).sum())
    doubtful = np.flatnonzero((dot != comma) & ~np.isnan(dot) & ~np.isnan(comma))
    if not doubtful.size:
        return dot
    marks = marks_in_use(table.context)
    if len(marks) == 1:
        return dot if marks == {"."} else comma
    if table.delimiter != ";" and not any("," in text for text in texts):
        return dot
    first = doubtful[0]
    raise InputError(
        f"In column {column.name!r}, {texts[first]!r} (row {column.index[first]}) may mean "
        f"{dot[first]:g} or {comma[first]:g}. Settle it with --decimal . or --decimal ,"
    )


def _numbers(cells: pd.Series, table: RawTable, options: ReadOptions) -> pd.Series:
    is_text = np.array([isinstance(cell, str) for cell in cells.tolist()], bool)
    values = np.full(len(cells), np.nan)
    values[~is_text] = [_typed_number(cell) for cell in cells[~is_text]]
    values[is_text] = _text_to_numbers(cells[is_text], table, options)
    percent = np.array([isinstance(c, str) and c.endswith("%") for c in cells.tolist()], bool)
    values[percent] /= 100
    return pd.Series(values, cells.index, name=cells.name)


def _typed_number(cell: Any) -> float:
    return float(cell) if isinstance(cell, Real) or hasattr(cell, "as_integer_ratio") else np.nan


def _categories(column: pd.Series, codes: set[str]) -> pd.Series:
    labels = _present(column.astype(object), _ABSENT).map(tidy)
    labels = labels[[label.casefold() not in codes for label in labels]].reindex(column.index)
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = list(dict.fromkeys(map(tidy, column.cat.categories)))
    else:
        order = sorted(
            labels.dropna().unique(), key=lambda t: (np.nan_to_num(parse_number(t, ".")), t)
        )
    return labels.astype(pd.CategoricalDtype(order))


def _dates(cells: pd.Series, options: ReadOptions) -> pd.Series | None:
    texts = cells.map(
        lambda cell: cell.isoformat() if isinstance(cell, datetime.date) else tidy(cell)
    )
    dates = parse_dates(str(cells.name), texts, options.date_format)
    if dates is not None and dates.isna().any():
        raise _stray(cells, dates.isna(), "a date like the others")
    return dates


def parse_column(column: pd.Series, role: str, table: RawTable, options: ReadOptions) -> pd.Series:
    """`role` is "response", "covariate" or "categorical"."""
    codes = {tidy(code).casefold() for code in options.missing}
    typed_category = isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "b"
    if role == "categorical" or (role == "covariate" and typed_category):
        return _categories(column, codes)
    if column.dtype.kind in "Mm":
        return column
    if column.dtype.kind in "fiub":
        values = pd.Series(column.to_numpy(float, na_value=np.nan), column.index, name=column.name)
    else:
        cells = _present(column.astype(object), _ABSENT | _NO_NUMBER | codes)
        if cells.empty:
            raise InputError(f"Column {column.name!r} has no values.")
        values = _numbers(cells, table, options)
        unread = values.isna().mean()
        if role == "covariate" and (unread > 0.5 or options.date_format):
            if (dates := _dates(cells, options)) is not None:
                return dates.reindex(column.index)
            if unread == 1 and not cells.map(lambda cell: tidy(cell)[:1].isdigit()).all():
                return _categories(column, codes)
        if unread:
            error = _stray(cells, values.isna(), "a number")
            if role == "covariate" and unread > 0.5:
                raise InputError(
                    f"{error} For categories use --categorical; for dates, --date-format."
                )
            raise error
    numeric_codes = [parse_number(code.replace(",", "."), ".") for code in codes]
    # Single precision too, in which a file may hold a code such as -999.9.
    values = values.mask(
        values.isin([*numeric_codes, *np.array(numeric_codes, np.float32).tolist()])
    )
    if np.isinf(values).any():
        raise _stray(column[values.index], np.isinf(values), "finite")
    return values.reindex(column.index)
