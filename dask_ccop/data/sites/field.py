"""One gridded variable that differs between sites, read a region at a time."""

import bisect
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Bools
from dask_ccop.data.sites.chunking import Edges, chunks_holding
from dask_ccop.data.sites.field_copy import FieldCopy
from dask_ccop.data.sites.field_values import FieldValues
from dask_ccop.data.sites.regions import Region, slices
from dask_ccop.data.sites.variable_readers import InDataset, InFiles, VariableReader
from dask_ccop.data.tables.raw_table import Request


@dataclass(frozen=True, eq=False)
class Field:
    """Its arrays have the sites' dimensions and then the rows'. One that it lacks has length 1."""

    name: str
    # Its place among the fields.
    number: int
    sizes: Mapping[str, int]
    site_dims: int
    dtype: np.dtype
    request: Request
    # Where its own chunks meet, and where the portions do in which one pass reads it.
    chunk_edges: Edges
    portion_edges: Edges
    reader: VariableReader | None
    # What workers read instead, once it has been rearranged by site.
    copy: FieldCopy | None = None

    @property
    def is_local(self) -> bool:
        return self.reader is not None and not self.reader.is_portable

    def site_part(self, region: Region) -> dict[str, range]:
        return {dim: region[dim] for dim in list(self.sizes)[: self.site_dims]}

    def row_part(self, region: Region) -> dict[str, range]:
        return {dim: region[dim] for dim in list(self.sizes)[self.site_dims :]}

    def region_of(self, sites: Region) -> dict[str, range]:
        """Every row of these sites."""
        return {
            dim: sites[dim] if dim in sites and size > 1 else range(size)
            for dim, size in self.sizes.items()
        }

    def serving(self, wanted: Bools) -> Bools:
        """Those of its own sites that some of the map's need."""
        shape = list(self.sizes.values())[: self.site_dims]
        lacking = tuple(axis for axis, size in enumerate(shape) if size == 1)
        return np.asarray(wanted.any(axis=lacking, keepdims=True))

    def portions(self, within: Region | None = None) -> Iterator[dict[str, range]]:
        """All of them, or those that overlap a region."""
        runs = []
        for dim, edges in self.portion_edges.items():
            wanted = range(edges[-1]) if within is None else within[dim]
            first = bisect.bisect_right(edges, wanted.start) - 1
            last = bisect.bisect_left(edges, wanted.stop)
            runs.append(list(itertools.starmap(range, itertools.pairwise(edges[first : last + 1]))))
        for portion in itertools.product(*runs):
            yield dict(zip(self.portion_edges, portion, strict=True))

    def scratch_name(self, portion: Region) -> str:
        return ".".join(map(str, [self.number, *(run.start for run in portion.values())]))

    def blank(self) -> xr.Variable:
        """No values, but their type, and all that says how to decode them."""
        assert self.reader is not None
        if isinstance(self.reader, InDataset):  # Dask would read a chunk, even for nothing
            like = self.reader.variable
        elif isinstance(self.reader, InFiles):
            like = self.reader.joined.lazy()
        else:
            like = self.reader.load(dict.fromkeys(self.sizes, range(0)))
        return xr.Variable("row", np.empty(0, like.dtype), like.attrs, like.encoding)

    def from_input(self, region: Region) -> xr.Variable:
        """Not yet decoded."""
        assert self.reader is not None
        variable = self.reader.load(region)
        arranged = xr.Variable(variable.dims, variable.values).set_dims(list(self.sizes))
        return xr.Variable(arranged.dims, arranged.values, variable.attrs, variable.encoding)

    def parts_holding(self, portion: Region, chosen: Bools) -> Iterator[dict[str, range]]:
        """A portion, less the chunks that have none of the sites that are `chosen` within it."""
        for sites in chunks_holding(self.chunk_edges, self.site_part(portion), chosen):
            yield sites | self.row_part(portion)

    def chosen_from_input(self, portion: Region, chosen: Bools) -> xr.Variable:
        """One site after another, along a single dimension."""
        places = chosen.cumsum().reshape(chosen.shape) - 1
        table = None
        for part in self.parts_holding(portion, chosen):
            found = self.from_input(part)
            if table is None:
                shape = [np.count_nonzero(chosen), *found.shape[self.site_dims :]]
                dims = found.dims[self.site_dims - 1 :]
                table = xr.Variable(dims, np.empty(shape, found.dtype), found.attrs, found.encoding)
            inner = slices(self.site_part(part), portion)
            table.values[places[inner][chosen[inner]]] = found.values[chosen[inner]]
        assert table is not None
        return table

    def decoded(self, stored: xr.Variable) -> FieldValues:
        return FieldValues(self.name, stored, self.request, self.dtype)

    def at_sites(self, sites: Region) -> FieldValues:
        region = self.region_of(sites)
        if self.copy is None:
            return self.decoded(self.from_input(region))
        portions = {self.scratch_name(portion): portion for portion in self.portions(region)}
        return self.decoded(self.copy.read(region, portions))
