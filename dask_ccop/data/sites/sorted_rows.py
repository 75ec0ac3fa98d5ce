"""Rows in the order of their sites: in memory, and as a file of scratch.

The file has an entry for each site and one more, which say where each site's rows start and what
they add to its checksum. Then come the rows. So two reads fetch any run of sites.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.data.sites.base import Scratch
from dask_ccop.data.sites.checksums import Words
from dask_ccop.data.sites.parquet_rows import Rows

_ENTRY = np.dtype([("start", "<i8"), ("sum", "<u8")])
_VALUE = np.dtype("<f8")


def file_size(sites: int, rows: int, width: int) -> int:
    return (sites + 1) * _ENTRY.itemsize + rows * width * _VALUE.itemsize


class SortedRows(NamedTuple):
    """Of some sites. Each site's rows keep the order that they have in the table."""

    counts: Ints
    sums: Words
    values: Floats

    @classmethod
    def _sorting(cls, places: Sequence[Ints], values: Sequence[Floats], sums: Words) -> Self:
        place = np.concatenate(places)
        order = place.argsort(kind="stable")
        return cls(np.bincount(place, minlength=len(sums)), sums, np.concatenate(values)[order])

    @classmethod
    def of(cls, batches: Iterable[Rows], sites: Ints, width: int) -> Self:
        """`sites` are in rising order, and include those of all the rows."""
        sums = np.zeros(len(sites), np.uint64)
        places, values = [np.empty(0, np.int64)], [np.empty((0, width))]
        for rows in batches:
            places.append(sites.searchsorted(rows.sites))
            values.append(rows.values)
            np.add.at(sums, places[-1], rows.terms())
        return cls._sorting(places, values, sums)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """From successive parts of the table, each of the same sites."""
        places = [np.arange(len(part.counts)).repeat(part.counts) for part in parts]
        sums = np.sum([part.sums for part in parts], axis=0)
        return cls._sorting(places, [part.values for part in parts], sums)

    def to_file(self) -> bytes:
        """They must be of all sites."""
        entries = np.zeros(len(self.counts) + 1, _ENTRY)
        entries["start"][1:] = self.counts.cumsum()
        entries["sum"][:-1] = self.sums
        return b"".join([entries.data, np.ascontiguousarray(self.values, _VALUE).ravel().data])

    @classmethod
    def from_file(cls, scratch: Scratch, name: str, run: range, sites: int, width: int) -> Self:
        """A run of the file's sites, of which it has so many."""
        ends = run.start * _ENTRY.itemsize, (run.stop + 1) * _ENTRY.itemsize
        entries = np.frombuffer(scratch.part(name, *ends), _ENTRY)
        start, stop = (file_size(sites, int(row), width) for row in entries["start"][[0, -1]])
        values = np.frombuffer(scratch.part(name, start, stop) if stop > start else b"", _VALUE)
        return cls(np.diff(entries["start"]), entries["sum"][:-1], values.reshape(-1, width))
