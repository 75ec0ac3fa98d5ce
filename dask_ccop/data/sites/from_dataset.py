"""Finding the sites of a Dataset, which reads only coordinates and what all sites share."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.data.clocks import Clock
from dask_ccop.data.columns import is_date
from dask_ccop.data.schema import MAY_BE_CATEGORICAL, Role
from dask_ccop.data.sites import chunking
from dask_ccop.data.sites.base import fingerprint_of, typical_values
from dask_ccop.data.sites.coordinates import storable, stored_name
from dask_ccop.data.sites.field import Field
from dask_ccop.data.sites.gridded import GriddedSites
from dask_ccop.data.sites.variable_readers import InFiles, VariableReader
from dask_ccop.data.tables.column_notes import column_notes
from dask_ccop.data.tables.entries import parse_column
from dask_ccop.data.tables.gridded import (
    absent_chunk_notes,
    decoded_column,
    flat_column,
    response_sizes,
)
from dask_ccop.data.tables.loading import complete_rows, counted_rows
from dask_ccop.data.tables.raw_table import RawTable, find_column, folded, require_few_rows
from dask_ccop.data.tables.requested_columns import RequestedColumns, require_distinct
from dask_ccop.errors import InputError

# Makes the reader of a named variable.
MakeReader = Callable[[str, xr.Variable], VariableReader]


def site_dims(dataset: xr.Dataset, by: Sequence[str]) -> list[str] | None:
    """The Dataset's own spelling of them, or None unless each is one of its dimensions."""
    dims = [str(dim) for dim in dataset.sizes]
    if not {folded(name) for name in by} <= {folded(dim) for dim in dims}:
        return None
    return [dims[find_column(dims, name)] for name in by]


def _variables(dataset: xr.Dataset, names: Sequence[str]) -> list[tuple[str, xr.Variable]]:
    """A dimension with no coordinate counts its places."""
    header = list(dict.fromkeys([*dataset.variables, *dataset.sizes]))
    found = [header[find_column(header, name)] for name in names]
    return [(str(name), dataset[name].variable.to_base_variable()) for name in found]


def _coordinates(dataset: xr.Dataset, by: Sequence[str]) -> dict[str, xr.Variable]:
    found = {}
    for name, coord in dataset.coords.items():
        is_stacked = name in by and isinstance(dataset.indexes.get(name), pd.MultiIndex)
        if set(coord.dims) <= set(by) and not is_stacked:
            # A store lists its other coordinates in one line, with spaces between them.
            key = stored_name(name if name in by else "_".join(str(name).split()))
            found[key] = storable(name, coord.variable)
    return found


def _chunk_edges(
    variable: xr.Variable, sizes: dict[str, int], reader: VariableReader
) -> chunking.Edges:
    """Each of several files begins a chunk."""
    edges = dict(chunking.chunk_edges(variable, sizes))
    if isinstance(reader, InFiles) and (dim := reader.joined.dim) in edges:
        step = edges[dim][1]
        files = itertools.pairwise(reader.joined.edges)
        edges[dim] = [
            *(one for start, stop in files for one in range(start, stop, step)),
            sizes[dim],
        ]
    return edges


class _Finder:
    def __init__(self, dataset: xr.Dataset, by: Sequence[str], asked: RequestedColumns) -> None:
        self.by = by
        self.asked = asked
        self.request = asked.request()
        self.notes: list[str] = []
        self.columns = _variables(dataset, self.request.names)
        names = [name for name, _ in self.columns]
        require_distinct([*names[: len(asked.roles)], *by])
        stored = [name for name in names if name in dataset.variables]
        self.notes += absent_chunk_notes(dataset, stored, self.request)
        variables: dict[Hashable, xr.Variable] = dict(self.columns)
        # The others may be shared by the sites, as a climate index is.
        first, response = max(self.columns[: len(asked.responses)], key=lambda one: one[1].size)
        sizes = response_sizes(variables, [first])
        for dim in by:
            if dim not in response.dims:
                raise InputError(f"{first!r} has the dimensions {response.dims}, and not {dim!r}.")
        if not response.size:
            raise InputError(f"{first!r} is empty: its sizes are {dict(response.sizes)}.")
        self.site_sizes = {dim: response.sizes[dim] for dim in by}
        self.row_sizes = {dim: size for dim, size in sizes.items() if dim not in by}
        self.rows = math.prod(self.row_sizes.values())
        self._check_rows()

    def _check_rows(self) -> None:
        if not self.row_sizes:
            raise InputError(
                "Each site would have one row. Leave the dimension of the rows, such as the time, "
                "out of by."
            )
        require_few_rows(self.rows)
        if len(self.row_sizes) == 1:
            return
        pooled = ", ".join(f"{dim} ({size:,})" for dim, size in self.row_sizes.items())
        if self.asked.time is True:
            raise InputError(f"A site's rows run along {pooled}, so name the time's variable.")
        self.notes.append(
            f"At each site, the dimensions {pooled} are pooled into one sample. To keep one "
            "apart, add it to by."
        )

    def differs_by_site(self, variable: xr.Variable) -> bool:
        return any(dim in variable.dims for dim in self.by)

    def _shared(self, name: str, variable: xr.Variable, role: Role) -> pd.Series:
        decoded = decoded_column(name, variable, self.request, self.notes)
        column = pd.Series(flat_column(decoded, self.row_sizes), name=name)
        return parse_column(column, role, RawTable([], notes=self.notes), self.asked.options)

    def clock(self, name: str, variable: xr.Variable) -> Clock | None:
        """Told from the type and the attributes, so that no value need be read."""
        probe = xr.Variable("row", np.zeros(1, variable.dtype), variable.attrs)
        column = pd.Series(decoded_column(name, probe, self.request, []).values)
        return Clock.of(column) if is_date(column) else None

    def _stand_in(self, name: str, variable: xr.Variable, role: Role) -> pd.Series:
        """A column of the same kind, for one that differs by site."""
        if not any(dim in variable.dims for dim in self.row_sizes):
            raise InputError(
                f"{name!r} has one value at each site, so a site's fit cannot depend on it."
            )
        is_categorical = role in MAY_BE_CATEGORICAL and self.asked.options.is_categorical(name)
        kinds = "fiuMmb" if role is Role.RESPONSE else "fiuMm"
        if is_categorical or variable.dtype.kind not in kinds:
            raise InputError(
                f"{name!r} differs by site, so it must hold numbers or datetime64 dates. For "
                "categories that differ by site, pass a long table: dataset.to_dataframe()."
            )
        values: Any = np.arange(float(self.rows)) + (role is Role.WEIGHT)
        if clock := self.clock(name, variable):
            values = clock.column(values)
        return pd.Series(values, name=name)

    def shared_rows(self) -> pd.DataFrame:
        parts = []
        for (name, variable), (_, role) in zip(self.columns, self.asked.columns, strict=True):
            make = self._stand_in if self.differs_by_site(variable) else self._shared
            parts.append(make(name, variable, role))
        rows = pd.concat(parts, axis=1)
        selects = self.asked.selects(rows.dropna())
        regresses = selects or Role.ADJUSTER in self.asked.roles.values()
        for part, (_, variable), (_, role) in zip(
            parts, self.columns, self.asked.columns, strict=True
        ):
            if not self.differs_by_site(variable):
                self.notes.extend(column_notes(part.dropna(), role, selects))
            elif regresses and role is Role.RESPONSE:
                # A regressor that rose with it, as a date does, would be refused as its copy.
                rows[part.name] = np.roll(part, self.rows // 2)
        return rows

    def fields(self, make_reader: MakeReader) -> Iterator[Field]:
        own = {name: one for name, one in self.columns if self.differs_by_site(one)}
        for number, (name, variable) in enumerate(own.items()):
            sizes = {dim: variable.sizes.get(dim, 1) for dim in self.site_sizes | self.row_sizes}
            reader = make_reader(name, variable)
            chunks = _chunk_edges(variable, sizes, reader)
            is_single = variable.dtype == np.float32 and not self.clock(name, variable)
            yield Field(
                name=name,
                number=number,
                sizes=sizes,
                site_dims=len(self.by),
                dtype=np.dtype("<f4" if is_single else "<f8"),
                request=self.request,
                chunk_edges=chunks,
                portion_edges=chunking.portion_edges(chunks, list(reversed(sizes))),
                reader=reader,
            )


def gridded_sites(
    dataset: xr.Dataset, by: Sequence[str], asked: RequestedColumns, make_reader: MakeReader
) -> GriddedSites:
    finder = _Finder(dataset, by, asked)
    frame = counted_rows(finder.shared_rows(), asked, finder.notes)
    shared = asked.observe(complete_rows(frame, finder.notes))
    rows = frame.dropna().index.to_numpy(np.int64)
    time_name = finder.columns[-1][0] if isinstance(asked.time, str) else None
    if asked.time is None:
        time_name = next(iter(shared.schema.explaining_dates), None)
    coords = _coordinates(dataset, by)
    places = {name: one for name, one in coords.items() if one.ndim}
    optional = shared.level, shared.time, shared.adjusters, shared.group, shared.weight
    others = (one for one in optional if one is not None)
    group_name, weight_name = (
        None if place is None else finder.columns[place][0]
        for place in map(asked.place_of, (Role.GROUP, Role.WEIGHT))
    )
    return GriddedSites(
        schema=shared.schema,
        sizes={stored_name(dim): size for dim, size in finder.site_sizes.items()},
        coords=coords,
        most_rows=finder.rows,
        time=asked.time,
        typical_x=typical_values(shared.x),
        notes=list(dict.fromkeys(finder.notes)),
        fingerprint=fingerprint_of(places, [rows, shared.y, shared.x, *others]),
        dims=by,
        row_sizes=finder.row_sizes,
        fields=list(finder.fields(make_reader)),
        shared_rows=rows,
        shared=shared,
        time_name=time_name,
        group_name=group_name,
        weight_name=weight_name,
    )
