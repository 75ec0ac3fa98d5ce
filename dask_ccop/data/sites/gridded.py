"""Sites that are the elements of some dimensions of a Dataset."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dask_ccop.common.arrays import Bools, Ints
from dask_ccop.data.observations import Observations
from dask_ccop.data.sites import chunking
from dask_ccop.data.sites.base import ChecksumPart, Portion, Region, Scratch, Site, Sites
from dask_ccop.data.sites.checksums import Words, as_stored, terms
from dask_ccop.data.sites.field import Field

# Input that blocks would read more often than this is first rearranged by site.
_MOST_READS = 1.3
_VALUES_IN_CACHE = 2**16


@dataclass(frozen=True, eq=False, kw_only=True)
class GriddedSites(Sites):
    # The input's own name for each of `sizes`.
    dims: Sequence[str]
    row_sizes: Mapping[str, int]
    fields: Sequence[Field]
    # The rows in which the columns that all sites share are complete, and those columns' values.
    # Each field has a stand-in there.
    shared_rows: Ints
    shared: Observations
    time_name: str | None
    group_name: str | None = None
    weight_name: str | None = None

    @property
    def grain(self) -> dict[str, int]:
        edges = self.fields[0].chunk_edges
        runs = (chunking.longest(edges[own]) for own in self.dims)
        return dict(zip(self.sizes, runs, strict=True))

    def read(self, region: Region) -> Iterator[Site]:
        own = dict(zip(self.dims, (region[dim] for dim in self.sizes), strict=True))
        shape = [len(run) for run in own.values()]
        sums = np.zeros(shape, np.uint64)
        arrays = {}
        for field in self.fields:
            values = field.at_sites(own)
            sums += self._sums(field, values, {})
            arrays[field.name] = np.broadcast_to(values, [*shape, *self.row_sizes.values()])
        stored = as_stored(sums)
        for place in np.ndindex(*shape):
            columns = {name: one[place].ravel()[self.shared_rows] for name, one in arrays.items()}
            yield Site(self._complete_rows(columns), float(stored[place]))

    def _complete_rows(self, own: Mapping[str, np.ndarray]) -> Observations:
        shared = self.shared
        adjusters = None if shared.adjusters is None else shared.adjusters.copy()
        data = replace(shared, y=shared.y.copy(), x=shared.x.copy(), adjusters=adjusters)
        for name, column in data.by_name().items():
            if name in own:
                column[:] = own[name]
        if self.time_name is not None and self.time_name in own:
            data = replace(data, time=own[self.time_name].astype(float))
        if self.group_name is not None and self.group_name in own:
            data = replace(data, group=np.unique(own[self.group_name], return_inverse=True)[1])
        needed = dict(own)
        if self.weight_name is not None and self.weight_name in own:
            data = replace(data, weight=own[self.weight_name].astype(float))
            if self.weight_name not in data.by_name():
                # A weight that is missing stays with its row, and the site is refused for it.
                needed[self.weight_name] = np.zeros(data.n)
        missing = np.isnan(list(needed.values())).any(axis=0)
        if data.weight is not None:
            missing |= data.weight == 0
        return data.take(np.flatnonzero(~missing)) if missing.any() else data

    def _sums(self, field: Field, values: np.ndarray, portion: Region) -> Words:
        """What these values add to their sites' checksums. Without a portion, they are all rows."""
        sizes = {dim: field.sizes[dim] for dim in self.row_sizes}
        runs = [portion.get(dim, range(size)) for dim, size in sizes.items()]
        rows = np.ravel_multi_index(np.ix_(*runs), list(sizes.values())).ravel()
        table = values.reshape(-1, rows.size)
        step = max(1, _VALUES_IN_CACHE // rows.size)
        parts = [
            terms(table[start : start + step], rows, field.number).sum(axis=1)
            for start in range(0, len(table), step)
        ]
        return np.concatenate(parts).reshape(values.shape[: len(self.dims)])

    def _added_by(self, field: Field, portion: Region) -> tuple[Ints, Words]:
        """A field that lacks one of the sites' dimensions adds the same all along it."""
        shape = list(self.sizes.values())
        runs = [
            portion[dim] if field.sizes[dim] > 1 else range(size)
            for dim, size in zip(self.dims, shape, strict=True)
        ]
        sites = np.asarray(np.ravel_multi_index(np.ix_(*runs), shape))
        sums = self._sums(field, field.from_input(portion), portion)
        return sites.ravel(), np.broadcast_to(sums, sites.shape).ravel()

    def checksum_parts(self, wanted: Bools) -> list[ChecksumPart]:
        return [
            ChecksumPart(functools.partial(self._added_by, field, portion), field.is_local)
            for field in self.fields
            for portion in field.portions()
        ]

    def portions(self, blocks: Mapping[str, int], wanted: Bools) -> list[Portion]:
        own = dict(zip(self.dims, (blocks[dim] for dim in self.sizes), strict=True))
        return [
            field.to_copy(region)
            for field in self.fields
            if field.is_local or chunking.times_read(field.chunk_edges, own) > _MOST_READS
            for region in field.portions()
        ]

    def staged(self, portions: Sequence[Portion], scratch: Scratch) -> Self:
        names = {portion.name for portion in portions}
        fields = [
            replace(field, reader=None, scratch=scratch)
            if field.scratch_name(next(field.portions())) in names
            else field
            for field in self.fields
        ]
        return replace(self, fields=fields)
