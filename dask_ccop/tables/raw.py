"""What every reader returns, the options that it takes, and how it finds a column by name."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop._checks import suggestion
from dask_ccop.errors import InputError

MOST_ROWS = 20_000_000


@dataclass(frozen=True)
class ReadOptions:
    categorical: Sequence[str] = ()
    missing: Sequence[Any] = ()
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None


@dataclass
class RawTable:
    """The wanted columns, unparsed. Their index is the row number that the user would see."""

    columns: list[pd.Series]
    # Some text from all columns, which may show which decimal mark the file uses.
    context: list[str] = field(default_factory=list)
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)


def require_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(
            f"The table has more than {MOST_ROWS:,} rows, which is the limit. Take a sample, or "
            "pass arrays from Python."
        )


def tidy(cell: Any) -> str:
    """A cell as text, without padding or invisible characters."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        cell = int(cell)
    text = "".join(c for c in str(cell) if unicodedata.category(c) != "Cf")
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(name: Any) -> str:
    return unicodedata.normalize("NFKC", tidy(name)).casefold().replace("_", " ").strip("'\"# ")


def find_column(header: Sequence[Any], name: str) -> int:
    """An exact match, or else the one that differs only in case or spacing."""
    for key in (tidy, folded):
        places = [place for place, cell in enumerate(header) if key(cell) == key(name)]
        if len(places) == 1:
            return places[0]
        if places:
            raise InputError(f"{len(places)} columns are called {name!r}. Rename all but one.")
    names = [tidy(cell) for cell in header if tidy(cell)]
    raise InputError(f"There is no column {name!r}. {suggestion(name, names)}")
