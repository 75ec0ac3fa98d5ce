"""Looking for the first sites of gridded data that can be fitted, in one pass at most.

A chunk may hold a little of every site, so which will do is known only once all are read. What is
read therefore waits in a temporary file, compressed, which leaves next to nothing of the sea. As
soon as enough sites look good, nothing is kept of those that follow them.
"""

import math
import tempfile
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from typing import IO, NamedTuple

import numpy as np
from numcodecs import Zstd

from dask_ccop.common.arrays import Bools, Ints
from dask_ccop.data.observations import FEWEST_ROWS
from dask_ccop.data.sites.base import VALUES_IN_A_SEARCH
from dask_ccop.data.sites.field import Field
from dask_ccop.data.sites.regions import Region, in_order, slices
from dask_ccop.errors import MachineError

# One site's values, by the field's name.
SiteArrays = dict[str, np.ndarray]

# Chosen: five times the sites that a trial may try, since one that looks good may not be.
_ENOUGH_SITES = 100
_MOST_BYTES_IN_MEMORY = 2**24
_CODEC = Zstd(level=-1)


class _Kept(NamedTuple):
    """Where the first sites of a region lie in the temporary file."""

    region: Region
    offset: int
    length: int


class _FieldSearch:
    """What has been read of one field. Its arrays have an element for each of the field's sites."""

    def __init__(self, field: Field, sizes: Mapping[str, int], file: IO[bytes]) -> None:
        self.field = field
        self._map_shape = list(sizes.values())
        self._file = file
        self._kept: list[_Kept] = []
        shape = [field.sizes[dim] for dim in sizes]
        self._row_shape = list(field.sizes.values())[len(shape) :]
        self._is_read = np.zeros(shape, bool)
        self._counts = np.zeros(shape, np.int32)
        self._lowest = np.full(shape, np.nan, field.dtype)
        self._highest = np.full(shape, np.nan, field.dtype)

    def unread_parts(self, sites: Region) -> list[Region]:
        """The chunks that these sites still need. They count as read from now on."""
        field = self.field
        region = field.region_of(sites)
        wanted = np.zeros_like(self._is_read)
        wanted[slices(field.site_part(region))] = True
        wanted &= ~self._is_read
        parts: list[Region] = [
            part
            for portion in field.portions(region)
            for part in field.parts_holding(portion, wanted[slices(field.site_part(portion))])
        ]
        for part in parts:
            self._is_read[slices(field.site_part(part))] = True
        return parts

    def _numbers(self, region: Region) -> Ints:
        """For each of its sites in turn, the flat number of the map's first that needs it."""
        runs = self.field.site_part(region).values()
        return np.ravel_multi_index(np.ix_(*runs), self._map_shape).ravel()

    def read(self, part: Region, end: int) -> None:
        """Keeps what the sites before the flat number `end` need."""
        numbers = self._numbers(part)
        count = np.searchsorted(numbers, end)
        if not count:
            return
        values = self.field.decoded(self.field.from_input(part)).numbers
        table = values.reshape(numbers.size, -1)[:count]
        at = np.unravel_index(numbers[:count], self._map_shape)
        self._counts[at] += np.count_nonzero(~np.isnan(table), axis=1)
        self._lowest[at] = np.fmin(self._lowest[at], np.fmin.reduce(table, axis=1))
        self._highest[at] = np.fmax(self._highest[at], np.fmax.reduce(table, axis=1))
        content = _CODEC.encode(table)
        try:
            self._kept.append(_Kept(part, self._file.seek(0, 2), len(content)))
            self._file.write(content)
        except OSError as error:
            raise MachineError(
                f"Looking for a site to try needs a temporary file, which cannot be written: "
                f"{error}. Set TMPDIR to a folder with more room."
            ) from error

    def promising(self, must_vary: bool, rows: int) -> Bools:
        """False at a site that cannot be fitted, going by what has been read of it."""
        repeats = rows // math.prod(self._row_shape)
        has_enough = self._counts >= FEWEST_ROWS / repeats
        return has_enough & (self._lowest < self._highest) if must_vary else has_enough

    def finite(self) -> Bools:
        return np.isfinite(self._lowest) & np.isfinite(self._highest)

    def values(self, sites: Ints) -> np.ndarray:
        """Every row of the map's sites with these flat numbers."""
        places = np.unravel_index(sites, self._map_shape)
        served = [place % size for place, size in zip(places, self._counts.shape, strict=True)]
        own = np.ravel_multi_index(served, self._map_shape)
        out = np.empty([len(sites), *self._row_shape], self.field.dtype)
        for kept in self._kept:
            numbers = self._numbers(kept.region)
            at = np.searchsorted(numbers, own).clip(max=numbers.size - 1)
            if (is_there := numbers[at] == own).any():
                rows = self.field.row_part(kept.region)
                self._file.seek(kept.offset)
                table = np.frombuffer(_CODEC.decode(self._file.read(kept.length)), out.dtype)
                table = table.reshape(-1, *map(len, rows.values()))
                out[(is_there, *slices(rows))] = table[at[is_there]]
        return out


class _Search:
    def __init__(
        self,
        fields: Sequence[Field],
        sizes: Mapping[str, int],
        varying: Collection[str],
        file: IO[bytes],
    ) -> None:
        self._sizes = sizes
        self._varying = varying
        self._fields = [_FieldSearch(field, sizes, file) for field in fields]
        self._rows = max(math.prod(list(one.sizes.values())[len(sizes) :]) for one in fields)

    def _promising(self) -> Bools:
        found = np.ones(list(self._sizes.values()), bool)
        for one in self._fields:
            found &= one.promising(one.field.name in self._varying, self._rows)
        return found

    def _end_of_enough(self, end: int) -> int:
        looks_good = self._promising()
        for one in self._fields:
            looks_good &= one.finite()
        numbers = np.flatnonzero(looks_good.ravel()[:end])
        return int(numbers[_ENOUGH_SITES - 1]) + 1 if numbers.size >= _ENOUGH_SITES else end

    def _unread_parts(self, region: Region) -> list[tuple[_FieldSearch, Region]]:
        """The first rows of every field come first, to learn soon which sites look good."""
        parts = [(one, part) for one in self._fields for part in one.unread_parts(region)]
        return sorted(
            parts, key=lambda pair: [run.start for run in pair[0].field.row_part(pair[1]).values()]
        )

    def _gathered(self, sites: Ints) -> Iterator[SiteArrays]:
        step = max(1, VALUES_IN_A_SEARCH // self._rows)
        for start in range(0, sites.size, step):
            batch = sites[start : start + step]
            tables = {one.field.name: one.values(batch) for one in self._fields}
            for place in range(batch.size):
                yield {name: table[place] for name, table in tables.items()}

    def run(self, start: int, stops_early: bool) -> Generator[SiteArrays, None, int]:
        """From a flat number on. Returns that of the first site that it has not looked at."""
        end = math.prod(self._sizes.values())
        for region in in_order(self._sizes, 1, start=start):
            for one, part in self._unread_parts(region):
                one.read(part, end)
                if stops_early:
                    end = self._end_of_enough(end)
            stop = min(end, start + math.prod(map(len, region.values())))
            yield from self._gathered(start + np.flatnonzero(self._promising().ravel()[start:stop]))
            start = stop
            if start == end:
                break
        return end


def promising_sites(
    fields: Sequence[Field], sizes: Mapping[str, int], varying: Collection[str]
) -> Iterator[SiteArrays]:
    """In order, the sites at which each field has enough values, and those `varying` do vary.

    To go beyond the first `_ENOUGH_SITES` takes one more pass at most.
    """
    start = 0
    for stops_early in True, False:
        with tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY) as file:
            start = yield from _Search(fields, sizes, varying, file).run(start, stops_early)
