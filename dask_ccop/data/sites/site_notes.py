"""What `read_table` would say of the columns that differ between the sites of gridded data.

The map's own notes speak for the columns that all sites share.
"""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Bools
from dask_ccop.data.schema import Role
from dask_ccop.data.tables.column_notes import (
    column_notes,
    incomplete_note,
    likely_codes,
    weightless_note,
)
from dask_ccop.data.tables.entries import parse_column
from dask_ccop.data.tables.raw_table import RawTable, ReadOptions
from dask_ccop.errors import InputError


def dropped_notes(
    columns: Mapping[str, np.ndarray], is_weightless: Bools, is_incomplete: Bools
) -> Iterator[str]:
    """A row of weight 0 counts as that, whatever else it lacks."""
    total = is_weightless.size
    if weightless := np.count_nonzero(is_weightless):
        yield weightless_note(weightless, total)
    rows = is_incomplete & ~is_weightless
    if dropped := np.count_nonzero(rows):
        counts = {name: np.count_nonzero(np.isnan(one[rows])) for name, one in columns.items()}
        yield incomplete_note(dropped, total - weightless, counts)


def date_format_notes(name: str, values: np.ndarray, options: ReadOptions) -> list[str]:
    """For a column of numbers that a table would read by the user's format of dates."""
    table = RawTable([])
    with contextlib.suppress(InputError):
        column = parse_column(pd.Series(values, name=name, dtype=float), Role.TIME, table, options)
        if column.dtype.kind == "f":
            return table.notes
    return [
        f"Column {name!r} is read as numbers, since it differs by site, and --date-format applies "
        "only to shared columns. For dates, give it units such as 'days since 1899-12-30'."
    ]


def value_notes(name: str, values: np.ndarray, role: Role, options: ReadOptions) -> list[str]:
    """Of a column's complete rows. A site's block names the likely codes in the ranked ones."""
    column = pd.Series(values, name=name, dtype=float)
    notes = list(column_notes(column, role, selects=False))
    if role is Role.GROUP or not notes:
        return notes
    codes = list(likely_codes(column))
    if options.date_format:  # so the advice to give one would be of no use
        notes = codes
    is_ranked = role in (Role.COVARIATE, Role.ADJUSTER)
    return [note for note in notes if not (is_ranked and note in codes)]
