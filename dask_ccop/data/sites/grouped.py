"""Sites of a long table that the driver holds, with its rows gathered by the columns of `by`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Role
from dask_ccop.data.sites.base import (
    MOST_SENT_BYTES,
    ChecksumPart,
    Portion,
    Scratch,
    Site,
    Sites,
    fingerprint_of,
    typical_values,
)
from dask_ccop.data.sites.checksums import as_stored, from_stored, terms
from dask_ccop.data.sites.parquet_survey import parquet_sites
from dask_ccop.data.sites.regions import Region
from dask_ccop.data.sites.site_labels import require_dense, site_codes
from dask_ccop.data.sites.whole_table_sums import summed_columns
from dask_ccop.data.tables.loading import load_table
from dask_ccop.data.tables.requested_columns import RequestedColumns

_SCRATCH_NAME = "rows"


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedSites(Sites):
    # The rows, site after site, with the columns of `summed_columns`. None once it is in scratch.
    table: Floats | None
    width: int
    has_time: bool
    # Each site's first row, and then the number of rows.
    starts: Ints
    sums: Floats
    scratch: Scratch | None = None

    def _rows(self, start: int, stop: int) -> Floats:
        if self.table is not None:
            return self.table[start:stop]
        if start == stop:
            return np.empty((0, self.width))
        assert self.scratch is not None
        each = 8 * self.width
        content = self.scratch.part(_SCRATCH_NAME, start * each, stop * each)
        return np.frombuffer(content, "<f8").reshape(-1, self.width)

    def _observations(self, rows: Floats) -> Observations:
        d = len(self.schema.responses)
        p = len(self.schema.covariates)
        columns = rows.T.copy()
        q = len(self.schema.adjusters)
        adjusters = columns[d + p : d + p + q] if q else None
        level = columns[d + p + q].astype(np.int64) if self.schema.levels else None
        time = columns[-1] if self.has_time else None
        sampling = iter(columns[d + p + q + bool(self.schema.levels) :])
        group = next(sampling).astype(np.int64) if self.schema.with_role(Role.GROUP) else None
        weight = next(sampling) if self.schema.with_role(Role.WEIGHT) else None
        y, x = columns[:d], columns[d : d + p]
        return Observations(self.schema, y, x, level, time, adjusters, group, weight)

    def read(self, region: Region) -> Iterator[Site]:
        runs = [region[dim] for dim in self.sizes]
        numbers = np.ravel_multi_index(np.ix_(*runs), list(self.sizes.values()))
        for line in numbers.reshape(-1, len(runs[-1])):
            starts = self.starts[line[0] : line[-1] + 2]
            rows = self._rows(int(starts[0]), int(starts[-1]))
            for number, own in zip(line, np.split(rows, starts[1:-1] - starts[0]), strict=True):
                yield Site(self._observations(own), self.sums[number])

    def checksum_parts(self, wanted: Bools) -> list[ChecksumPart]:
        known = np.arange(self.sums.size), from_stored(self.sums)
        return [ChecksumPart(lambda: known, is_local=True)]

    def portions(self, blocks: Mapping[str, int], wanted: Bools) -> list[Portion]:
        assert self.table is not None
        if self.table.nbytes <= MOST_SENT_BYTES:
            return []
        return [Portion(_SCRATCH_NAME, self.table.nbytes, self.table.tobytes, is_local=True)]

    def staged(self, portions: Sequence[Portion], scratch: Scratch) -> Self:
        return replace(self, table=None, scratch=scratch) if portions else self


def _table_and_sums(data: Observations, site: Ints, count: int) -> tuple[Floats, Ints, Floats]:
    order = site.argsort(kind="stable")
    starts = np.append(0, np.bincount(site, minlength=count).cumsum())
    columns = summed_columns(data)
    table = np.empty((data.n, len(columns)), "<f8")
    site = site[order]
    row_at_site = np.arange(data.n) - starts[site]
    sums = np.zeros(count, np.uint64)
    for number, column in enumerate(columns):
        table[:, number] = column[order]
        np.add.at(sums, site, terms(table[:, number], row_at_site, number))
    return table, starts, as_stored(sums)


def _held_sites(source: Any, asked: RequestedColumns) -> GroupedSites:
    coords: dict[str, xr.Variable] = {}

    def coded(column: pd.Series) -> pd.Series:
        codes, coord = site_codes(column, asked.options)
        coords.update(coord)
        return codes

    rows, _, notes = load_table(source, asked, coded)
    count = len(asked.columns)
    sizes = {name: coord.size for name, coord in coords.items()}
    require_dense(sizes, rows.iloc[:, count:])
    data = asked.observe(rows)
    site = np.ravel_multi_index(rows.iloc[:, count:].to_numpy(np.int64).T, list(sizes.values()))
    table, starts, sums = _table_and_sums(data, np.asarray(site), math.prod(sizes.values()))
    return GroupedSites(
        schema=data.schema,
        sizes=sizes,
        coords=coords,
        most_rows=int(np.diff(starts).max()),
        time=asked.time,
        typical_x=typical_values(data.x),
        notes=notes,
        fingerprint=fingerprint_of(coords, [sums]),
        table=table,
        width=table.shape[1],
        has_time=data.time is not None,
        starts=starts,
        sums=sums,
    )


def grouped_sites(source: Any, asked: RequestedColumns) -> Sites:
    """The driver holds the table, unless it is a long one in Parquet, which workers read."""
    return parquet_sites(source, asked) or _held_sites(source, asked)
