"""Finding the table in rows of entries, among titles, blank lines and footnotes."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from dask_ccop.data.tables.raw_table import RawTable, find_column, folded, require_few_rows, tidy
from dask_ccop.errors import InputError

HEAD_ROWS = 200
_TAIL_ROWS = 50
_SUMMARY_LABEL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean):?")

Row = tuple[int, Sequence[Any]]


class Header(NamedTuple):
    """Ordered so that the likeliest header is the greatest."""

    # How many of its entries are wanted names, and how many are not blank.
    matches: int
    filled: int
    # Its row's number, negated.
    earliness: int
    entries: Sequence[Any]


def _filled(entries: Sequence[Any]) -> list[Any]:
    return [entry for entry in entries if not isinstance(entry, str) or entry.strip()]


def find_header(head: Iterable[Row], names: Sequence[str]) -> Header:
    """The row that holds most of the wanted names."""
    wanted = set(map(folded, names))
    best = Header(0, 0, 0, [])
    for number, entries in head:
        header = Header(
            len(wanted & set(map(folded, entries))), len(_filled(entries)), -number, entries
        )
        if header.matches == len(wanted):
            return header
        best = max(best, header, key=lambda one: one[:3])
    return best


def _has_row_names(header: Sequence[Any], rows: Sequence[Row]) -> bool:
    """R's write.table leaves the column of row names out of the header."""
    rows = [row for row in rows if _filled(row[1])]
    if not rows or any(len(entries) != len(header) + 1 for _, entries in rows):
        return False
    labels = [tidy(entries[0]) for _, entries in rows]
    if not any(tidy(entries[-1]) for _, entries in rows) or len(set(labels)) < len(labels):
        return False
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    return bool(numbers.isna().all() or (numbers.is_monotonic_increasing and labels[0] == "1"))


def _is_footer(entries: Sequence[Any], places: Sequence[int]) -> bool:
    texts = [tidy(entry) for entry in _filled(entries)]
    if _SUMMARY_LABEL.fullmatch(texts[0].casefold()):
        return True
    if len(texts) > 1:
        return max(places) >= len(entries) and not re.search(r"\d", texts[1])
    # A row with a name and no values is data, and is counted among the incomplete rows.
    prose = re.search(r":|^\W|(\S+ ){3}", texts[0]) or (len(entries) == 1 and " " in texts[0])
    return bool(prose) and not re.fullmatch(r"[-+\d.,: /T]+", texts[0])


def _is_blank_or_comment(entries: Sequence[Any], width: int) -> bool:
    return not _filled(entries) or (entries[0].startswith("#") and len(entries) < width)


def _data_rows(rows: Iterator[Row], header: Sequence[Any]) -> Iterator[Row]:
    width = len(header)
    first = header[0]
    for number, entries in rows:
        start = entries[0] if entries else ""
        if start == first and list(entries) == list(header):
            continue  # files joined end to end repeat their header
        if isinstance(start, str) and start[:1] in "# \t" and _is_blank_or_comment(entries, width):
            continue
        if len(entries) > width and _filled(entries[width:]):
            raise InputError(
                f"Row {number} has {len(entries)} fields, and the header has {width}. Put quotes "
                "around values that hold the delimiter, or name another with --delimiter."
            )
        yield number, entries


def extract(rows: Iterable[Row], header: Header, names: Sequence[str]) -> RawTable:
    places = [find_column(header.entries, name) for name in names]
    titles = [tidy(header.entries[place]) for place in places]
    body = itertools.dropwhile(lambda row: row[0] <= -header.earliness, rows)
    head = list(itertools.islice(body, HEAD_ROWS))
    entries = list(header.entries)
    if _has_row_names(entries, head):
        entries = ["", *entries]
        places = [place + 1 for place in places]
    numbers: list[int] = []
    values: list[list[Any]] = [[] for _ in places]
    tail: list[Sequence[Any]] = []
    for number, row in _data_rows(itertools.chain(head, body), entries):
        numbers.append(number)
        for column, place in zip(values, places, strict=True):
            column.append(row[place] if place < len(row) else "")
        tail.append(row)
        if len(tail) > 1000 * _TAIL_ROWS:
            require_few_rows(len(numbers))
            del tail[:-_TAIL_ROWS]
    backwards = reversed(tail[-_TAIL_ROWS:])
    footer = len(list(itertools.takewhile(lambda row: _is_footer(row, places), backwards)))
    notes = []
    if footer:
        first = numbers[-footer]
        notes.append(f"Passed over {footer} row(s) of notes or totals, from row {first}.")
    require_few_rows(len(numbers))
    index = pd.Index(numbers, dtype=int)
    columns = [
        pd.Series(column, index, object, title).iloc[: len(index) - footer]
        for column, title in zip(values, titles, strict=True)
    ]
    context = [entry for _, row in head for entry in row if isinstance(entry, str)]
    return RawTable(columns, context, notes=notes)
