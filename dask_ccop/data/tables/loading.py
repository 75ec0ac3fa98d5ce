"""From a file or an object to complete rows, with a note of everything that was done to them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dask_ccop.common.checks import known_keys
from dask_ccop.common.user_warnings import warn
from dask_ccop.data.sampling import checked_weights
from dask_ccop.data.schema import Role
from dask_ccop.data.tables.column_notes import column_notes, incomplete_note, weightless_note
from dask_ccop.data.tables.entries import parse_column
from dask_ccop.data.tables.places import with_storage_options
from dask_ccop.data.tables.readers import read_source
from dask_ccop.data.tables.requested_columns import READ_OPTIONS, RequestedColumns, require_distinct
from dask_ccop.errors import InputError


class Table(NamedTuple):
    """`rows` has the requested columns in their order, and then those of `by`."""

    rows: pd.DataFrame
    dropped: int
    notes: list[str]


def counted_rows(frame: pd.DataFrame, asked: RequestedColumns, notes: list[str]) -> pd.DataFrame:
    """Without those of weight 0. Only a row that is incomplete anyway may lack its weight."""
    place = asked.place_of(Role.WEIGHT)
    if place is None:
        return frame
    weights = frame.iloc[:, place]
    is_complete = frame.iloc[:, np.arange(frame.shape[1]) != place].notna().all(axis=1)
    is_counted = (
        checked_weights(str(weights.name), weights.mask(~is_complete & weights.isna(), 1)) > 0
    )
    if dropped := np.count_nonzero(~is_counted):
        notes.append(weightless_note(dropped, len(frame)))
    return frame[is_counted]


def complete_rows(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    complete = frame.dropna().reset_index(drop=True)
    if dropped := len(frame) - len(complete):
        # The time column may be there twice, and the dict names it once.
        notes.append(incomplete_note(dropped, len(frame), dict(frame.isna().sum().items())))
        if complete.empty:
            raise InputError(f"No row is complete. {' '.join(notes)}")
    return complete


def _load(source: Any, asked: RequestedColumns, coded: Callable[[pd.Series], pd.Series]) -> Table:
    raw = read_source(source, asked.request(*asked.by))
    of_sites = raw.columns[len(asked.columns) :]
    require_distinct([str(column.name) for column in [*raw.columns[: len(asked.roles)], *of_sites]])
    parsed = [
        parse_column(column, role, raw, asked.options)
        for column, (_, role) in zip(raw.columns, asked.columns, strict=False)
    ]
    frame = pd.concat([*parsed, *map(coded, of_sites)], axis=1)
    rows = complete_rows(counted_rows(frame, asked, raw.notes), raw.notes)
    selects = asked.selects(rows)
    for (_, column), (_, role) in zip(rows.items(), asked.columns, strict=False):
        raw.notes.extend(column_notes(column, role, selects))
    return Table(rows, len(frame) - len(rows), list(dict.fromkeys(raw.notes)))


def load_table(
    source: Any, asked: RequestedColumns, coded: Callable[[pd.Series], pd.Series] = pd.Series
) -> Table:
    """For a map, `coded` turns each column of `by` into numbers, with NaN where it has no site."""
    try:
        return _load(source, asked, coded)
    except MemoryError:
        raise InputError(
            "The table does not fit in memory. Take a sample, or save it as Parquet, which "
            "takes less to read."
        ) from None


def read_table(
    source: Any, responses: Sequence[str], covariates: str | Sequence[str], **options: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read (y, x) for `fit`. Incomplete rows are dropped, and counted in a `DataWarning`.

    Parameters
    ----------
    source : path, data frame or Dataset
        CSV or TSV, which may be compressed; a workbook; Parquet, Feather, Stata, NetCDF or Zarr.
        Several files may be given as a list, a pattern or a folder, and Zarr by its URL.
        A frame may be from pandas, polars, Arrow or Dask.
    responses, covariates : str or list of str
        The columns' names.
    **options
        `missing` (codes for no value), `keep` (labels such as NA that are values), `categorical`
        (columns), `sheet`, `encoding`, `delimiter`, `decimal`, `date_format` and `first_year`
        (for two-digit years). All are detected where the file allows. `storage_options` are
        for a URL.

    Returns
    -------
    y, x : DataFrame
        The complete rows.

    Examples
    --------
    >>> import pandas as pd
    >>> import dask_ccop as cc
    >>> frame = pd.DataFrame({"a": ["5%", "8%"], "b": [2, 1], "when": ["1970Q1", "1970Q2"]})
    >>> y, x = cc.read_table(frame, ["a", "b"], "when")
    >>> y["a"].tolist(), x["when"].dt.month.tolist()
    ([0.05, 0.08], [1, 4])
    """
    known_keys("the table's options", options, (*READ_OPTIONS, "storage_options"))
    source = with_storage_options(source, options.get("storage_options"))
    asked = RequestedColumns.parse({"responses": responses, "covariates": covariates, **options})
    table = load_table(source, asked)
    for note in table.notes:
        warn(note)
    return asked.frames(table.rows)
