"""Whether a CDF-5 file is whole. NetCDF's library reads past the end of one as zeros, silently.

The header's grammar is that of PnetCDF's specification of the format. Its numbers are big-endian.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

# The bytes in a value, by the number of its type.
_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
_CUT_SHORT = "the file is cut short. Fetch it again"


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def number(self, width: int = 8) -> int:
        content = self._file.read(width)
        if len(content) < width:
            raise ValueError(_CUT_SHORT)
        return int.from_bytes(content, signed=True)

    def skip_values(self, width: int) -> None:
        self._file.seek(_padded(width * max(0, self.number())), os.SEEK_CUR)

    def entries(self) -> Iterator[None]:
        """Stops after the name of each entry of a list."""
        self.number(4)
        for _ in range(self.number()):
            self.skip_values(1)
            yield

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values(_WIDTHS[self.number(4)])


def _end_of_data(header: _Header) -> int:
    header.number(4)
    records = header.number()
    # The dimension of the records has the size 0.
    sizes = [header.number() for _ in header.entries()]
    header.skip_attributes()
    ends = [0]
    first_record = []
    for _ in header.entries():
        shape = [sizes[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _WIDTHS[header.number(4)] * math.prod(filter(None, shape))
        header.number()
        start = header.number()
        if 0 in shape:
            first_record.append((start, size))
        else:
            ends.append(start + size)
    if first_record and records > 0:
        start, size = max(first_record)
        # A record of one variable alone is not padded.
        step = sum(_padded(one) for _, one in first_record) if len(first_record) > 1 else size
        ends.append(start + (records - 1) * step + size)
    return max(ends)


def require_whole(path: Path) -> None:
    with path.open("rb") as file:
        if _end_of_data(_Header(file)) > path.stat().st_size:
            raise ValueError(_CUT_SHORT)
