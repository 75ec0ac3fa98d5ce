"""Turning a column of raw entries into numbers, dates or categories, with NaN for gaps."""

import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats
from dask_ccop.data.columns import calendar_of, category_numbers, is_netcdf_fill
from dask_ccop.data.schema import MAY_BE_CATEGORICAL, Role
from dask_ccop.data.tables.dates import parse_dates
from dask_ccop.data.tables.numbers import marks_in_use, parse_number, parse_numbers, unit_of
from dask_ccop.data.tables.raw_table import RawTable, ReadOptions, stray_entry, tidy
from dask_ccop.errors import InputError

_ABSENT = {"", "<na>", "#n/a", "\\n"}
# These mean no value too, but may be labels: NA is also Namibia.
ABSENT_OR_LABEL = {"na", "n/a", "n.a.", "nan", "nat", "null", ".", "..", "-", "?"}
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


def _present(column: pd.Series, absent: set[str]) -> pd.Series:
    column = column[column.notna()]
    entries = [entry.strip() if isinstance(entry, str) else entry for entry in column.tolist()]
    kept = [not isinstance(entry, str) or entry.casefold() not in absent for entry in entries]
    return pd.Series(entries, column.index, object, column.name)[np.array(kept, bool)]


def _text_to_numbers(column: pd.Series, table: RawTable, options: ReadOptions) -> Floats:
    """Under the decimal mark that reads most entries, or else the one that other columns use."""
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


def _typed_number(entry: Any) -> float:
    is_number = isinstance(entry, Real) or hasattr(entry, "as_integer_ratio")
    return float(entry) if is_number else np.nan


def _face_values(entries: pd.Series, table: RawTable, options: ReadOptions) -> pd.Series:
    """The numbers without their units, and NaN for what is no number."""
    is_text = np.array([isinstance(entry, str) for entry in entries.tolist()], bool)
    values = np.full(len(entries), np.nan)
    values[~is_text] = [_typed_number(entry) for entry in entries[~is_text]]
    values[is_text] = _text_to_numbers(entries[is_text], table, options)
    return pd.Series(values, entries.index, name=entries.name)


def _divisor(entries: pd.Series) -> int:
    """100 for percentages, or else 1. Numbers in different units cannot be ranked together."""
    if not unit_of(" ".join(entry for entry in entries.tolist() if isinstance(entry, str))):
        return 1
    firsts = entries.map(lambda entry: unit_of(str(entry))).drop_duplicates()
    is_percent = (firsts == "%").any()
    if not is_percent:
        firsts = firsts[firsts != ""]  # accounts often give the currency in one row only
    if len(firsts) > 1:
        one, other = firsts.index[:2]
        kind = "percentages with other numbers" if is_percent else "currencies"
        raise InputError(
            f"Column {entries.name!r} mixes {kind}: {tidy(entries[one])!r} in row {one}, and "
            f"{tidy(entries[other])!r} in row {other}. Write them all in one unit."
        )
    return 100 if is_percent else 1


def without_codes(values: pd.Series, options: ReadOptions) -> pd.Series:
    codes = [parse_number(code.replace(",", "."), ".") for code in options.missing_texts]
    # Single precision too, in which a file may hold a code such as -999.9.
    with np.errstate(over="ignore"):
        codes += np.array(codes, np.float32).tolist()
    return values.mask(values.isin(codes) | is_netcdf_fill(values))


def labels_for_no_value(options: ReadOptions, is_declared: bool) -> tuple[set[str], set[str]]:
    """In lower case: those that surely mean it, and those that are only taken to."""
    absent = _ABSENT | options.missing_texts
    return absent, set() if is_declared else ABSENT_OR_LABEL - options.kept_texts - absent


def _labels(column: pd.Series, table: RawTable, options: ReadOptions) -> pd.Series:
    """Labels of any type as a categorical of text. Declared categories keep their order."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    labels = column.astype(object).dropna().map(tidy).astype(object)
    absent, doubtful = labels_for_no_value(options, declared)
    if table.repeats is None:
        counts = labels.value_counts(sort=False)
    else:
        counts = table.repeats[labels.index].groupby(labels, sort=False).sum()
    found = []
    for label, count in counts.items():
        if label.casefold() in doubtful:
            table.notes.append(
                f"Column {column.name!r} holds {label!r} in {count:,} row(s), taken as no value. "
                f"If it is a category, use --keep {label!r}."
            )
        elif label.casefold() not in absent:
            found.append(label)
    if declared:
        order = list(dict.fromkeys(map(tidy, column.cat.categories)))
    else:
        order = sorted(found, key=lambda text: (np.nan_to_num(parse_number(text, ".")), text))
    dtype = pd.CategoricalDtype(order, declared and column.cat.ordered)
    return labels[labels.isin(found)].astype(dtype).reindex(column.index)


def _ranked_categories(column: pd.Series, options: ReadOptions) -> pd.Series:
    absent = _ABSENT | options.missing_texts
    dropped = [label for label in column.cat.categories if tidy(label).casefold() in absent]
    column = column.cat.set_categories(column.cat.categories.drop(dropped))
    return pd.Series(category_numbers(str(column.name), column), column.index, name=column.name)


def _has_only_words(column: pd.Series) -> bool:
    texts = map(tidy, column.cat.categories)
    return all(np.isnan([parse_number(text, "."), parse_number(text, ",")]).all() for text in texts)


def _unread(entries: pd.Series, values: pd.Series, role: Role) -> InputError:
    advice = ""
    if role is Role.WEIGHT:
        advice = "Weights must be numbers."
    elif role is Role.RESPONSE:
        if values.isna().all():
            advice = "Words can be a response only as an ordered categorical."
    elif any(isinstance(entry, datetime.date) for entry in entries):
        advice = "If the numbers are Excel's serial dates, use --date-format excel."
    elif values.isna().mean() > 0.5:
        advice = "For dates use --date-format."
        if role in MAY_BE_CATEGORICAL:
            advice = "For categories use --categorical; for dates, --date-format."
    return stray_entry(entries, values.isna(), "a number", advice)


def _parse_entries(
    column: pd.Series, role: Role, table: RawTable, options: ReadOptions
) -> pd.Series:
    absent = _ABSENT | ABSENT_OR_LABEL | _NO_NUMBER | options.missing_texts
    entries = _present(column.astype(object), absent)
    if entries.empty:
        raise InputError(f"Column {column.name!r} has no values.")
    values = _face_values(entries, table, options)
    is_code = without_codes(values, options).isna() & values.notna()
    entries = entries[~is_code]
    values = values[~is_code]
    unread = values.isna().mean()
    may_be_dates = role not in (Role.RESPONSE, Role.WEIGHT)
    if may_be_dates and len(entries) and (unread > 0.5 or options.date_format):
        if (dates := parse_dates(entries, values, options, table.notes)) is not None:
            return dates
        numeric = entries.map(lambda entry: tidy(entry)[:1].isdigit()).all()
        if role in MAY_BE_CATEGORICAL and unread == 1 and not numeric:
            return _labels(column, table, options)
    if unread > 0:
        raise _unread(entries, values, role)
    # Zero is the same in every unit.
    return without_codes(values / _divisor(entries[values != 0]), options)


def parse_column(column: pd.Series, role: Role, table: RawTable, options: ReadOptions) -> pd.Series:
    """The column's values. What the user should know of the reading joins the table's notes."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    is_labelled = declared or column.dtype.kind == "b" or options.is_categorical(column.name)
    if role is Role.GROUP or (role in MAY_BE_CATEGORICAL and is_labelled):
        return _labels(column, table, options)
    if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype) or calendar_of(column):
        return column
    is_number = role in (Role.RESPONSE, Role.WEIGHT)
    may_be_dates = not is_number and options.date_format is not None
    if declared and (column.cat.ordered or (role is Role.RESPONSE and _has_only_words(column))):
        values = _ranked_categories(column, options)
    elif column.dtype.kind in "fiub" and not may_be_dates:
        values = pd.Series(column.to_numpy(float, na_value=np.nan), column.index, name=column.name)
        values = without_codes(values, options)
    else:
        values = _parse_entries(column, role, table, options)
    if values.dtype == float and np.isinf(values).any():
        raise stray_entry(column[values.index], np.isinf(values), "finite")
    return values.reindex(column.index)
