"""Sites of a long Parquet table, whose rows stay in its files until a worker needs them."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.data.observations import FEWEST_ROWS, Observations
from dask_ccop.data.sites import site_rows
from dask_ccop.data.sites.base import (
    VALUES_IN_A_SEARCH,
    ChecksumPart,
    Portion,
    Scratch,
    Site,
    Sites,
)
from dask_ccop.data.sites.checksums import Sums, Words, as_stored
from dask_ccop.data.sites.parquet_rows import RowReader, Rows
from dask_ccop.data.sites.regions import Region
from dask_ccop.data.sites.sorted_rows import SortedRows, file_size
from dask_ccop.data.tables.parquet_table import input_changed

# Chosen: 64 MB, of which sorting takes some four times as much.
_PORTION_VALUES = 2**23
# Chosen: a copy takes disk, and is itself written and read, so it must save this much reading.
_MOST_READS = 2.0
# Arrow's usual row group. Decoding so many rows to reach a site's takes less than to fit it.
_ROWS_WORTH_SKIPPING = 2**20


def _portion_name(rows: range) -> str:
    return f"rows-{rows.start}"


def _clipped(runs: Sequence[range], to: range) -> list[range]:
    return [own for run in runs if (own := range(max(run.start, to.start), min(run.stop, to.stop)))]


def _consecutive(numbers: Ints) -> list[range]:
    parts = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return [range(part[0], part[-1] + 1) for part in parts]


# Tasks carry these two with the reader alone, which is much smaller than the sites.
def _sorted_file(reader: RowReader, runs: Sequence[range], packed: np.ndarray) -> bytes:
    wanted = np.unpackbits(packed).astype(bool)
    sites = np.arange(np.prod(reader.shape))
    return SortedRows.of(reader.read(runs, wanted), sites, len(reader.readings)).to_file()


def _added_by(reader: RowReader, runs: Sequence[range], packed: np.ndarray) -> Sums:
    wanted = np.unpackbits(packed).astype(bool)
    sums = np.zeros(len(wanted), np.uint64)
    for rows in reader.read(runs, wanted):
        np.add.at(sums, rows.sites, rows.terms())
    return np.flatnonzero(sums), sums[sums != 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class ParquetSites(Sites):
    reader: RowReader
    # Each level's code in each of the schema's factors.
    levels: Ints
    # For each site: how many rows it has, complete or not, and the first and the last of them.
    counts: Ints
    first_rows: Ints
    last_rows: Ints
    # What each site's checksum starts from: see `with_sums_of_whole_table`.
    offsets: Words | None = None
    scratch: Scratch | None = None
    copied: Sequence[range] = ()

    @property
    def _width(self) -> int:
        return len(self.reader.readings)

    @property
    def _portion_rows(self) -> int:
        return _PORTION_VALUES // self._width

    def _numbers(self, region: Region) -> Ints:
        runs = [region[dim] for dim in self.sizes]
        return np.ravel(np.ravel_multi_index(np.ix_(*runs), self.reader.shape))

    def _runs(self, numbers: Ints) -> list[range]:
        """Runs of rows that hold all of these sites'. No two touch the same row group."""
        numbers = numbers[self.counts[numbers] > 0]
        if not numbers.size:
            return []
        numbers = numbers[self.first_rows[numbers].argsort()]
        firsts, lasts = self.first_rows[numbers], np.maximum.accumulate(self.last_rows[numbers])
        row_group_of = self.reader.table.row_group_of
        is_gap = row_group_of(firsts[1:]) > row_group_of(lasts[:-1])
        starts, stops = firsts[np.append(True, is_gap)], lasts[np.append(is_gap, True)] + 1
        return list(map(range, starts.tolist(), stops.tolist()))

    def _rows_of(self, numbers: Ints) -> Iterator[Rows]:
        wanted = np.zeros(self.counts.size, bool)
        wanted[numbers] = True
        return self.reader.read(self._runs(numbers), wanted)

    def _from_files(self, numbers: Ints) -> SortedRows:
        found = SortedRows.of(self._rows_of(numbers), numbers, self._width)
        if not np.array_equal(found.counts, self.counts[numbers]):
            raise input_changed("its sites have other rows")
        return found

    def _from_scratch(self, numbers: Ints) -> SortedRows | None:
        """None unless all of these sites' rows were copied."""
        runs = self._runs(numbers)
        names = [_portion_name(rows) for rows in self.copied if _clipped(runs, rows)]
        if self.scratch is None or not names:
            return None
        lines = []
        for line in _consecutive(numbers):
            where = line, self.counts.size, self._width
            parts = [SortedRows.from_file(self.scratch, name, *where) for name in names]
            lines.append(SortedRows.joined(parts))
        found = SortedRows(*map(np.concatenate, zip(*lines, strict=True)))
        return found if np.array_equal(found.counts, self.counts[numbers]) else None

    def observations(self, values: Floats) -> Observations:
        return site_rows.observations(self.reader, self.schema, self.levels, self.time, values)

    def _site(self, values: Floats, checksum: float) -> Site:
        notes = []
        if not (is_fitted := self.reader.is_fitted(values)).all():
            notes = site_rows.notes_of_dropped_rows(self.reader, values)
            values = values[is_fitted]
        if len(values):
            notes += site_rows.notes_of_columns(self.reader, values)
        return Site(self.observations(values), checksum, tuple(notes))

    def _read(self, numbers: Ints) -> Iterator[Site]:
        """A portion's worth at a time. The numbers rise."""
        loads = self.counts[numbers].cumsum() // self._portion_rows
        for some in filter(len, np.split(numbers, np.flatnonzero(np.diff(loads)) + 1)):
            counts, sums, values = self._from_scratch(some) or self._from_files(some)
            checksums = as_stored(sums if self.offsets is None else sums + self.offsets[some])
            yield from map(self._site, np.split(values, counts.cumsum()[:-1]), checksums.tolist())

    def read(self, region: Region) -> Iterator[Site]:
        return self._read(self._numbers(region))

    def _promising(self, numbers: Ints) -> Ints:
        """Those of these sites that have enough complete rows, and no constant response."""
        d = len(self.schema.responses)
        counts = np.zeros(self.counts.size, np.int64)
        lows, highs = np.full((d, counts.size), np.inf), np.full((d, counts.size), -np.inf)
        for rows in self._rows_of(numbers):
            is_fitted = self.reader.is_fitted(rows.values)
            sites = rows.sites[is_fitted]
            np.add.at(counts, sites, 1)
            for low, high, column in zip(lows, highs, rows.values.T, strict=False):
                np.minimum.at(low, sites, column[is_fitted])
                np.maximum.at(high, sites, column[is_fitted])
        return np.flatnonzero((counts >= FEWEST_ROWS) & (lows < highs).all(axis=0))

    def candidates(self) -> Iterator[Observations]:
        """Any read may take a pass over the table, so after the first, one pass sifts the rest."""
        numbers = np.flatnonzero(self.counts >= FEWEST_ROWS)
        count = 1 + self.counts[numbers].cumsum().searchsorted(VALUES_IN_A_SEARCH // self._width)
        yield from (site.data for site in self._read(numbers[:count]))
        yield from (site.data for site in self._read(self._promising(numbers[count:])))

    def _parts(self) -> Iterator[range]:
        """The table in portions, each cut at the end of a row group if it holds one."""
        table = self.reader.table
        start = 0
        while start < len(table):
            stop = min(start + self._portion_rows, len(table))
            edge = int(table.edges[table.row_group_of(stop)])
            stop = edge if edge > start else stop
            yield range(start, stop)
            start = stop

    def _parts_with(self, wanted: Bools) -> Iterator[tuple[range, list[range]]]:
        """Those that may hold rows of these sites, and where."""
        runs = self._runs(np.flatnonzero(wanted))
        return ((part, own) for part in self._parts() if (own := _clipped(runs, part)))

    def checksum_parts(self, wanted: Bools) -> list[ChecksumPart]:
        packed = np.packbits(wanted)
        parts = [
            ChecksumPart(functools.partial(_added_by, self.reader, runs, packed), is_local=False)
            for _, runs in self._parts_with(wanted)
        ]
        if (offsets := self.offsets) is not None:
            parts.append(ChecksumPart(lambda: (np.arange(offsets.size), offsets), is_local=True))
        return parts

    def _rows_decoded(self, numbers: Ints) -> int:
        table = self.reader.table
        runs = self._runs(numbers)
        skipped = (run.start - int(table.edges[table.row_group_of(run.start)]) for run in runs)
        return sum(map(len, runs)) + sum(max(0, rows - _ROWS_WORTH_SKIPPING) for rows in skipped)

    def _is_worth_copying(self, blocks: Mapping[str, int], wanted: Bools) -> bool:
        most = _MOST_READS * self._rows_decoded(np.flatnonzero(wanted))
        runs = (
            [range(size)[start : start + blocks[dim]] for start in range(0, size, blocks[dim])]
            for dim, size in self.sizes.items()
        )
        regions = (dict(zip(self.sizes, one, strict=True)) for one in itertools.product(*runs))
        is_wanted = wanted.ravel()
        reads = (self._rows_decoded(own[is_wanted[own]]) for own in map(self._numbers, regions))
        return any(total > most for total in itertools.accumulate(reads))

    def portions(self, blocks: Mapping[str, int], wanted: Bools) -> list[Portion]:
        if not self._is_worth_copying(blocks, wanted):
            return []
        parts = list(self._parts_with(wanted))
        # Only the sum of their sizes is known, so it is shared out.
        rows = -(-int(self.counts[wanted.ravel()].sum()) // len(parts))
        size = file_size(self.counts.size, rows, self._width)
        packed = np.packbits(wanted)
        return [
            Portion(
                _portion_name(part),
                size,
                functools.partial(_sorted_file, self.reader, runs, packed),
                is_local=False,
            )
            for part, runs in parts
        ]

    def staged(self, portions: Sequence[Portion], scratch: Scratch) -> Self:
        names = {portion.name for portion in portions}
        copied = [part for part in self._parts() if _portion_name(part) in names]
        return replace(self, scratch=scratch, copied=copied)
