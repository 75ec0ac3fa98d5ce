"""Notes on dropped rows, and on columns that may not have been read as the user means them."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.data.schema import Role
from dask_ccop.data.tables.raw_table import folded

# A file in single precision holds -999.9 as another number.
LIKELY_CODES = (-9999, -999.9, float(np.float32(-999.9)), -999, -200, -99, 999, 9999, 99999)
_DATE_NAME = re.compile(r"(?<![a-z])(date|datum|fecha|day|time)", re.IGNORECASE)
# 1954 to 2064.
_LIKELY_SERIALS = (20_000, 60_000)

_Count = int | np.integer


def weightless_note(dropped: _Count, total: _Count) -> str:
    return f"Dropped {dropped:,} of {total:,} rows, whose weight is 0."


def incomplete_note(dropped: _Count, total: _Count, missing: Mapping[Any, _Count]) -> str:
    """`missing` counts the rows that lack each column."""
    lacking = ", ".join(f"{name}: {count:,}" for name, count in missing.items() if count)
    return f"Dropped {dropped:,} of {total:,} rows with missing values ({lacking})."


def likely_codes(column: pd.Series) -> Iterator[str]:
    counts = column.value_counts()
    if len(counts) <= 2:
        return
    low, above, below, high = counts.index.sort_values()[[0, 1, -2, -1]]
    for value, gap in (low, above - low), (high, high - below):
        if value in LIKELY_CODES and gap > 0.05 * (below - above):
            yield (
                f"Column {column.name!r} holds {value:g} in {counts[value]:,} row(s). "
                f"If that means no value, use --missing {value:g}."
            )


def _alike_labels(column: pd.Series) -> Iterator[str]:
    spellings: dict[str, str] = {}
    for label in column.unique():
        first = spellings.setdefault(folded(label).rstrip("."), label)
        if first != label:
            yield f"Column {column.name!r} has both {first!r} and {label!r}, as separate levels."
            return


def likely_serial_dates(column: pd.Series, role: Role) -> Iterator[str]:
    named_as_date = role is not Role.RESPONSE and _DATE_NAME.search(str(column.name))
    if named_as_date and column.between(*_LIKELY_SERIALS).all():
        yield (
            f"Column {column.name!r} is read as numbers. If they are Excel's serial dates, "
            "use --date-format excel."
        )


def column_notes(column: pd.Series, role: Role, selects: bool) -> Iterator[str]:
    if role is Role.GROUP:
        yield f"Column {column.name!r} puts the rows in {column.nunique():,} group(s)."
    elif isinstance(column.dtype, pd.CategoricalDtype):
        use = "are fit together" if selects else "are fit apart"
        use = "are held fixed" if role is Role.ADJUSTER else use
        yield f"Column {column.name!r} is categorical: its {column.nunique()} levels {use}."
        yield from _alike_labels(column)
    elif column.dtype.kind == "f":
        yield from likely_codes(column)
        yield from likely_serial_dates(column, role)
