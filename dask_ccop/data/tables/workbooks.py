"""Spreadsheets: xlsx, xls and ods."""

import itertools
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from dask_ccop.common.checks import one_of
from dask_ccop.data.tables.raw_table import RawTable, Request
from dask_ccop.data.tables.sheets import HEAD_ROWS, Row, extract, find_header
from dask_ccop.errors import InputError

MOST_WORKBOOK_BYTES = 2 * 10**9
# calamine is fast, but holds a sheet's whole rectangle, and aborts the process if it cannot.
_LARGEST_RECTANGLE = 2 * 10**7
_ADDRESS = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d+)["']""")
_TRIAL = """
import sys
from python_calamine import CalamineWorkbook
book = CalamineWorkbook.from_filelike(open(sys.argv[1], "rb"))
for title in book.sheet_names:
    rows, columns = book.get_sheet_by_name(title).end or (0, 0)
    if rows * columns > int(sys.argv[2]):
        sys.exit(1)
"""

Sheets = dict[str, Callable[[], Iterable[Row]]]


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "content.xml"} & set(archive.namelist()))


def _rectangle(sheet: IO[bytes]) -> int:
    """Rows times columns, from the addresses: the size that a sheet states may be wrong."""
    from openpyxl.utils import column_index_from_string

    rows = 0
    letters = {b"A"}
    text = b""
    while more := sheet.read(2**22):
        text = text[-32:] + more
        addresses = _ADDRESS.findall(text)
        letters.update(letter for letter, _ in addresses)
        rows = max([rows, *(int(row) for _, row in addresses)])
    return rows * max(column_index_from_string(letter.decode()) for letter in letters)


def _try_in_another_process(path: Path) -> None:
    command = [sys.executable, "-c", _TRIAL, str(path), str(_LARGEST_RECTANGLE)]
    if subprocess.run(command, capture_output=True, check=False).returncode:
        raise InputError(
            "It is no sound workbook, or a sheet spans too many rows and columns. Delete any "
            "stray entries far from the table, or save it as xlsx or CSV."
        )


def _is_sprawling(path: Path) -> bool:
    """Whether it is an xlsx with a vast sheet. Other formats with one are refused."""
    if not zipfile.is_zipfile(path):
        return False  # xls has at most 65,536 rows of 256
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
            raise InputError(
                "The workbook unpacks to over 2 GB, which is the limit. Save it as CSV."
            )
        sheets = [name for name in archive.namelist() if re.search(r"sheets/[^/]+\.xml$", name)]
        if not sheets:
            _try_in_another_process(path)
        for name in sheets:
            with archive.open(name) as sheet:
                if _rectangle(sheet) > _LARGEST_RECTANGLE:
                    return True
    return False


def _streamed_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()
    for number, entries in enumerate(sheet.iter_rows(values_only=True), 1):
        if entries:
            yield number, ["" if entry is None else entry for entry in entries]


def _whole_rows(book: Any, title: str) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(title)
    # The head alone is enough to find the header, and is much quicker to convert.
    yield from enumerate(sheet.to_python(skip_empty_area=False, nrows=HEAD_ROWS), 1)
    yield from enumerate(sheet.to_python(skip_empty_area=False)[HEAD_ROWS:], HEAD_ROWS + 1)


@contextmanager
def _open_sheets(path: Path) -> Iterator[Sheets]:
    """For each sheet, a function that gives its rows."""
    with path.open("rb") as file:
        if _is_sprawling(path):
            from openpyxl import load_workbook

            with warnings.catch_warnings():
                # It warns of each feature that it would lose on saving.
                warnings.filterwarnings("ignore", module="openpyxl")
                with closing(load_workbook(file, read_only=True, data_only=True)) as book:
                    yield {one.title: partial(_streamed_rows, one) for one in book.worksheets}
        else:
            from python_calamine import CalamineWorkbook

            whole = CalamineWorkbook.from_filelike(file)
            yield {title: partial(_whole_rows, whole, title) for title in whole.sheet_names}


def _at_width(rows: Iterable[Row], width: int) -> Iterator[Row]:
    """What lies to the right of the header is no part of the table."""
    for number, entries in rows:
        yield number, [*entries[:width], *[""] * (width - len(entries))]


def read_workbook(path: Path, request: Request) -> RawTable:
    with _open_sheets(path) as sheets:
        titles = list(sheets)
        if request.options.sheet is not None:
            titles = [one_of("sheet", request.options.sheet, titles)]
        headers = {
            title: find_header(itertools.islice(sheets[title](), HEAD_ROWS), request.names)
            for title in titles
        }
        fitting = [title for title in titles if request.is_met_by(headers[title].matches)]
        if len(fitting) > 1:
            raise InputError(
                f"The sheets {', '.join(map(repr, fitting))} all have these columns. "
                "Choose one with --sheet."
            )
        title = max(titles, key=lambda title: headers[title][:2])
        header = headers[title]
        return extract(_at_width(sheets[title](), len(header.entries)), header, request.names)
