"""The bytes of a text file that may be compressed, and the limits on them."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from dask_ccop.data.tables.raw_table import require_few_rows
from dask_ccop.data.tables.sheets import HEAD_ROWS
from dask_ccop.errors import InputError

MOST_TEXT_BYTES = 4 * 10**9
# Also the longest line that is sure to be read.
_READ_BYTES = 2**23
_MOST_WORDS = 500
_WORD = re.compile(rb"[\x30-\x39\x40-\xff]+")
_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


def _require_size(size: int) -> None:
    if size > MOST_TEXT_BYTES:
        raise InputError("It holds over 4 GB of text, which is the limit. Save it as Parquet.")


def _only_table(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    tables = [one for one in members if one.filename.lower().endswith((".csv", ".tsv"))] or members
    if len(tables) != 1:
        listed = ", ".join(repr(member.filename) for member in tables[:5]) or "nothing"
        raise InputError(f"The archive must hold one table, and holds {listed}. Unpack it first.")
    _require_size(tables[0].file_size)
    return tables[0]


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes]]:
    _require_size(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive, archive.open(_only_table(archive)) as member:
            yield member
        return
    opener = next((one for mark, one in _OPENERS.items() if re.match(mark, start)), None)
    with opener(path) if opener else path.open("rb") as file:
        yield file


def _checked_reads(path: Path) -> Iterator[bytes]:
    size = 0
    lines = 0
    with open_unpacked(path) as file:
        while content := file.read(_READ_BYTES):
            breaks = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))
            breaks = breaks or content.count(b"\r")
            if not breaks and len(content) == _READ_BYTES:
                raise InputError("It has a line of over 8 MB, which is the limit.")
            size += len(content)
            lines += breaks
            _require_size(size)
            require_few_rows(lines - HEAD_ROWS)
            yield content


def survey_text(path: Path) -> list[bytes]:
    """Check the limits in one quick pass. If it is not UTF-8, return some words that show it."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    words = None
    for content in _checked_reads(path):
        try:
            if words is None:
                decoder.decode(content)
        except UnicodeDecodeError as error:
            distinct = dict.fromkeys(_WORD.findall(error.object))
            words = [word for word in distinct if not word.isascii()][:_MOST_WORDS]
    return words or []
