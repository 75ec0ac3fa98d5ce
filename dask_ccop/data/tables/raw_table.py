"""What every reader returns, the options that it takes, and how it finds a column by name."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.common.checks import suggestion
from dask_ccop.errors import InputError

MOST_ROWS = 20_000_000
_FOR_A_LONG_TABLE = (
    "Take a sample, or pass arrays from Python. In a map of Parquet files, the limit applies to "
    "each site."
)


@dataclass(frozen=True)
class ReadOptions:
    categorical: Sequence[str] = ()
    missing: Sequence[Any] = ()
    keep: Sequence[Any] = ()
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    first_year: int | None = None

    def is_categorical(self, name: object) -> bool:
        return folded(name) in map(folded, self.categorical)

    @property
    def missing_texts(self) -> set[str]:
        return {tidy(code).casefold() for code in self.missing}

    @property
    def kept_texts(self) -> set[str]:
        return {tidy(code).casefold() for code in self.keep}


@dataclass(frozen=True)
class Request:
    """The columns that a reader is to find, and how."""

    responses: Sequence[str]
    others: Sequence[str]
    options: ReadOptions

    @property
    def names(self) -> list[str]:
        return [*self.responses, *self.others]

    def is_met_by(self, matches: int) -> bool:
        """Whether a header with so many of the names has them all. The time may repeat one."""
        return matches == len(set(map(folded, self.names)))


@dataclass
class RawTable:
    """The wanted columns, unparsed. Their index is the row number that the user would see."""

    columns: list[pd.Series]
    # Some text from all columns, which may show which decimal mark the file uses.
    context: list[str] = field(default_factory=list)
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    # How many rows each stands for, where only the distinct ones are held.
    repeats: pd.Series | None = None


def are_too_many(rows: int) -> bool:
    return rows > MOST_ROWS


def require_few_rows(count: int, whose: str = "The table", advice: str = _FOR_A_LONG_TABLE) -> None:
    if are_too_many(count):
        raise InputError(f"{whose} has more than {MOST_ROWS:,} rows, which is the limit. {advice}")


def stray_entry(column: pd.Series, faulty: Any, kind: str, advice: str = "") -> InputError:
    rows = column.index[np.asarray(faulty)]
    more = f", as do {len(rows) - 1} more row(s)" if len(rows) > 1 else ""
    return InputError(
        f"Column {column.name!r} holds {tidy(column[rows[0]])!r} in row {rows[0]}, which is not "
        f"{kind}{more}. Mend it, or name it as a code for missing values with --missing. "
        f"{advice}".strip()
    )


def tidy(entry: Any) -> str:
    """An entry as text, without padding or invisible characters."""
    if isinstance(entry, float | np.floating) and float(entry).is_integer():
        entry = int(entry)
    text = str(entry)
    if not text.isascii():
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(name: Any) -> str:
    return unicodedata.normalize("NFKC", tidy(name)).casefold().replace("_", " ").strip("'\"# ")


def find_column(header: Sequence[Any], name: str) -> int:
    """An exact match, or else the one that differs only in case or spacing."""
    for key in (tidy, folded):
        places = [place for place, entry in enumerate(header) if key(entry) == key(name)]
        if len(places) == 1:
            return places[0]
        if places:
            raise InputError(f"{len(places)} columns are called {name!r}. Rename all but one.")
    names = [tidy(entry) for entry in header if tidy(entry)]
    raise InputError(f"There is no column {name!r}. {suggestion(name, names)}")
