"""Delimited text. The wanted column names show which encoding, delimiter and header are right."""

import codecs
import csv
import gzip
import io
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, cast

from dask_ccop.errors import InputError
from dask_ccop.tables.raw import RawTable, ReadOptions
from dask_ccop.tables.sheets import HEAD_ROWS, Header, Row, extract, find_header

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "mac_roman",
    "cp850",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
)
_DELIMITERS = (",", ";", "\t", "|", " ")
_HEAD_BYTES = 2**20


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if zipped else path.open("rb")


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with _open(path) as file:
        try:
            while piece := file.read(2**24):
                decoder.decode(piece)
        except UnicodeDecodeError:
            return False
    return True


def _encodings(path: Path, head: bytes) -> Sequence[str]:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return [encoding]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 > min(even, odd):
        return ["utf-16-be" if even > odd else "utf-16-le"]
    if head.rstrip(b"\0").count(0):
        raise InputError(
            "It is not a table that can be read: use CSV, TSV, xlsx, Parquet, NetCDF or Zarr."
        )
    return ["utf-8-sig"] if _is_utf8(path) else _CODE_PAGES


def _rows(lines: IO[str], delimiter: str) -> Iterator[Row]:
    cleaned = (line.rstrip("\0\x1a") for line in lines)
    reader = csv.reader(cleaned, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_swallowed_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"Row {number} opens a quote that is never closed.") from None


def _swallowed_rows(cell: str, delimiter: str) -> bool:
    """Whether a quoted cell's later lines look like rows of the table, and not like prose."""
    return any(
        line.count(delimiter) >= 2
        and sum(map(str.isdigit, line)) >= 3
        and f"{delimiter} " not in line
        for line in cell.splitlines()[1:]
    )


def _header(text: str, delimiter: str, names: Sequence[str]) -> Header:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=delimiter != "\t"
    )
    head, number = [], 1
    try:
        for cells in itertools.islice(reader, HEAD_ROWS):
            head.append((number, cells))
            number = reader.line_num + 1
    except csv.Error:
        pass  # what was read may still hold the header
    return find_header(head, names)


def read_text(path: Path, names: Sequence[str], options: ReadOptions) -> RawTable:
    with _open(path) as file:
        head = file.read(_HEAD_BYTES)
    if not head.strip():
        raise InputError("The file is empty.")
    encodings = [options.encoding] if options.encoding else _encodings(path, head)
    best: tuple[Header, str, str] | None = None
    for encoding, delimiter in itertools.product(
        encodings, [options.delimiter] if options.delimiter else _DELIMITERS
    ):
        header = _header(head.decode(encoding, "replace").lstrip("\ufeff"), delimiter, names)
        # Spaces split any prose, so they count only if they reveal more of the names.
        depth = 1 if delimiter == " " else 2
        if best is None or header[:depth] > best[0][:depth]:
            best = header, encoding, delimiter
        if header.matches == len(names):
            break
    assert best is not None
    header, encoding, delimiter = best
    guessed = len(encodings) > 1
    with io.TextIOWrapper(_open(path), encoding, "backslashreplace", newline="") as lines:
        try:
            table = extract(_rows(lines, delimiter), header, names)
        except InputError as error:
            if guessed and header.matches < len(names):
                raise InputError(
                    f"{error} The file is not UTF-8: name its code page with --encoding."
                ) from None
            raise
    table.delimiter = delimiter
    if guessed:
        table.notes.append(
            f"The file is not UTF-8, and was read as {encoding}; --encoding overrides that."
        )
    return table
