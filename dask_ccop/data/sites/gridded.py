"""Sites that are the elements of some dimensions of a Dataset."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Bools, Ints
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Role
from dask_ccop.data.sites import chunking
from dask_ccop.data.sites.base import ChecksumPart, Portion, Reading, Scratch, Site, Sites
from dask_ccop.data.sites.checksums import as_stored
from dask_ccop.data.sites.field import Field
from dask_ccop.data.sites.field_copy import FieldCopy
from dask_ccop.data.sites.field_portions import PortionReader, site_sums
from dask_ccop.data.sites.field_values import SiteColumn
from dask_ccop.data.sites.regions import Region, slices
from dask_ccop.data.sites.search import promising_sites
from dask_ccop.data.sites.site_notes import date_format_notes, dropped_notes, value_notes

# Input that blocks would read more often than this is first rearranged by site.
_MOST_READS = 1.3


@dataclass(frozen=True)
class _FieldPortion(Portion):
    reader: PortionReader
    # As for the whole field's `FieldCopy`.
    blank: xr.Variable
    sites: Bools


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

    @property
    def _own_sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.sizes.values(), strict=True))

    def read(self, region: Region) -> Iterator[Site]:
        own = dict(zip(self.dims, (region[dim] for dim in self.sizes), strict=True))
        shape = [len(run) for run in own.values()]
        sums = np.zeros(shape, np.uint64)
        found = {}
        for field in self.fields:
            found[field.name] = field.at_sites(own)
            numbers = found[field.name].numbers
            added = site_sums(field, numbers, field.row_part(field.region_of(own)))
            sums += added.reshape(numbers.shape[: len(shape)])
        stored = as_stored(sums)
        for place in np.ndindex(*shape):
            columns = {name: one.at(place) for name, one in found.items()}
            yield self._site(columns, float(stored[place]))

    def candidates(self) -> Iterator[Observations]:
        schema = self.schema
        varying = schema.responses + (() if schema.selects else schema.covariates)
        for arrays in promising_sites(self.fields, self._own_sizes, varying):
            own = {name: self._in_rows(values) for name, values in arrays.items()}
            yield self._observations(own, ~np.logical_or(*self._dropped(own)))

    def _in_rows(self, values: np.ndarray) -> np.ndarray:
        """One site's, in those rows that the shared columns leave."""
        if values.size < self.most_rows:
            values = np.broadcast_to(values, list(self.row_sizes.values()))
        return values.ravel()[self.shared_rows]

    def _site(self, columns: Mapping[str, SiteColumn], checksum: float) -> Site:
        own = {name: self._in_rows(column.values) for name, column in columns.items()}
        is_weightless, is_incomplete = self._dropped(own)
        is_kept = ~(is_weightless | is_incomplete)
        notes = [note for column in columns.values() for note in column.notes]
        if is_kept.any():
            notes += dropped_notes(own, is_weightless, is_incomplete)
            for name, role in self._other_roles:
                if columns[name].is_plain:
                    notes += self._column_notes(name, role, own[name], is_kept)
        # Where a variable simply has no values, as over the sea, the site's reason says enough.
        elif all(one.notes or not np.isnan(one.values).all() for one in columns.values()):
            notes += dropped_notes(own, is_weightless, is_incomplete)
        return Site(self._observations(own, is_kept), checksum, tuple(dict.fromkeys(notes)))

    @functools.cached_property
    def _other_roles(self) -> list[tuple[str, Role]]:
        """Of the fields that are not responses. The groups may repeat another column."""
        schema = self.schema
        roles = {self.time_name: Role.TIME, self.weight_name: Role.WEIGHT}
        roles |= dict.fromkeys(schema.covariates, Role.COVARIATE)
        roles |= dict.fromkeys(schema.adjusters, Role.ADJUSTER)
        names = [field.name for field in self.fields]
        found = [(name, roles[name]) for name in names if name in roles]
        found = [(name, role) for name, role in found if name not in schema.responses]
        return found + [(name, Role.GROUP) for name in names if name == self.group_name]

    def _column_notes(self, name: str, role: Role, values: np.ndarray, kept: Bools) -> list[str]:
        options = self.fields[0].request.options
        notes = value_notes(name, values[kept], role, options)
        if options.date_format and role not in (Role.GROUP, Role.WEIGHT):
            notes += date_format_notes(name, values, options)
        return notes

    def _dropped(self, own: Mapping[str, np.ndarray]) -> tuple[Bools, Bools]:
        """The rows of weight 0, and the incomplete ones."""
        needed = dict(own)
        is_weightless = np.zeros(self.shared.n, bool)
        if self.weight_name is not None and self.weight_name in own:
            is_weightless = own[self.weight_name] == 0
            if self.weight_name not in self.shared.by_name():
                # A weight that is missing stays with its row, and the site is refused for it.
                del needed[self.weight_name]
        return is_weightless, np.logical_or.reduce(np.isnan(list(needed.values())))

    def _observations(self, own: Mapping[str, np.ndarray], kept: Bools) -> Observations:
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
        if self.weight_name is not None and self.weight_name in own:
            data = replace(data, weight=own[self.weight_name].astype(float))
        return data if kept.all() else data.take(np.flatnonzero(kept))

    def _readers(self, field: Field, sites: Bools) -> Iterator[tuple[PortionReader, Bools]]:
        """For each portion that holds any of these sites of the field's, with those it holds."""
        for portion in field.portions():
            held = sites[slices(field.site_part(portion))]
            if held.any():
                yield PortionReader(field, portion, self._own_sizes), held

    def checksum_parts(self, wanted: Bools) -> list[ChecksumPart]:
        return [
            ChecksumPart(functools.partial(reader.sums, held), field.is_local)
            for field in self.fields
            for reader, held in self._readers(field, field.serving(wanted))
        ]

    def _field_portions(self, field: Field, wanted: Bools) -> Iterator[Portion]:
        blank = field.blank()
        sites = field.serving(wanted)
        for reader, held in self._readers(field, sites):
            yield _FieldPortion(
                name=field.scratch_name(reader.portion),
                nbytes=reader.nbytes(held, blank.dtype),
                content=functools.partial(reader.content, held, blank.dtype),
                is_local=field.is_local,
                reader=reader,
                blank=blank,
                sites=sites,
            )

    def portions(self, blocks: Mapping[str, int], wanted: Bools) -> list[Portion]:
        own = dict(zip(self.dims, (blocks[dim] for dim in self.sizes), strict=True))
        return [
            portion
            for field in self.fields
            if field.is_local or chunking.times_read(field.chunk_edges, own) > _MOST_READS
            for portion in self._field_portions(field, wanted)
        ]

    def readings(self, portions: Sequence[Portion], checked: Bools) -> list[Reading]:
        copies = {one.name: one for one in portions if isinstance(one, _FieldPortion)}
        found = []
        for field in self.fields:
            for reader, held in self._readers(field, field.serving(checked)):
                if copy := copies.pop(field.scratch_name(reader.portion), None):
                    copied = copy.sites[slices(field.site_part(reader.portion))]
                    both = functools.partial(reader.both, copied, copy.blank.dtype, held)
                    found.append(Reading(both, copy.name, field.is_local))
                else:
                    part = ChecksumPart(functools.partial(reader.sums, held), field.is_local)
                    found.append(Reading.of_part(part))
        return [*found, *map(Reading.of_portion, copies.values())]

    def staged(self, portions: Sequence[Portion], scratch: Scratch) -> Self:
        copies = {
            one.reader.field.name: FieldCopy(scratch, one.blank, one.sites)
            for one in portions
            if isinstance(one, _FieldPortion)
        }
        fields = [
            replace(field, reader=None, copy=copies[field.name]) if field.name in copies else field
            for field in self.fields
        ]
        return replace(self, fields=fields)
