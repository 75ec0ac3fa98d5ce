"""Several files of delimited text, read as one table."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from dask_ccop.data.tables.places import described, naming
from dask_ccop.data.tables.raw_table import RawTable, Request, require_few_rows
from dask_ccop.data.tables.text import read_text
from dask_ccop.errors import InputError


def _require_one_delimiter(tables: Mapping[Path, RawTable]) -> None:
    """Files with different ones often have different decimal marks, and one is found for all."""
    delimiters = {table.delimiter: path for path, table in tables.items()}
    if len(delimiters) > 1:
        (mark, one), (other_mark, other), *_ = delimiters.items()
        raise InputError(f"{one} has the delimiter {mark!r}, and {other} has {other_mark!r}.")


def read_stacked(paths: Sequence[Path], request: Request) -> RawTable:
    """A row is called by its number and its file, so that a faulty entry can be found."""
    tables: dict[Path, RawTable] = {}
    rows: list[str] = []
    for path in paths:
        with naming(path):
            tables[path] = table = read_text(path, request)
            require_few_rows(len(rows) + len(table.columns[0]))
        rows += [f"{row} of {path}" for row in table.columns[0].index]
    _require_one_delimiter(tables)
    index = pd.Index(rows)
    columns = [
        pd.concat(parts).set_axis(index).rename(parts[0].name)
        for parts in zip(*(table.columns for table in tables.values()), strict=True)
    ]
    notes = [f"{path}: {note}" for path, table in tables.items() for note in table.notes]
    notes.append(
        f"The rows of {described(paths)} are stacked in that order. They are not checked for "
        "gaps or repeats."
    )
    context = [text for table in tables.values() for text in table.context]
    return RawTable(columns, context, table.delimiter, notes)
