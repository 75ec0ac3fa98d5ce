"""Finding the sites of a long Parquet table, in one pass over its columns of labels."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from dask_ccop.common.arrays import Ints
from dask_ccop.data.schema import Role
from dask_ccop.data.sites.base import fingerprint_of, typical_values
from dask_ccop.data.sites.parquet_rows import RowReader
from dask_ccop.data.sites.parquet_schema import described
from dask_ccop.data.sites.parquet_sites import ParquetSites
from dask_ccop.data.sites.site_labels import require_dense, site_codes
from dask_ccop.data.sites.whole_table_sums import with_sums_of_whole_table
from dask_ccop.data.tables.column_notes import incomplete_note
from dask_ccop.data.tables.column_readings import (
    ColumnReading,
    Lookup,
    doubtful_rows,
    is_looked_up,
    may_have_doubtful_groups,
)
from dask_ccop.data.tables.entries import parse_column
from dask_ccop.data.tables.parquet_table import NeedsWholeColumn, ParquetTable
from dask_ccop.data.tables.raw_table import are_too_many, find_column, require_few_rows, tidy
from dask_ccop.data.tables.requested_columns import RequestedColumns, require_distinct
from dask_ccop.data.tables.tallies import Tally
from dask_ccop.errors import InputError, MachineError

# Chosen: the driver reads so many values whole in some 200 MB, and workers then need no file.
_MOST_VALUES_HELD = 2**21
# Chosen: parsing so many takes seconds. As dates, they are 700 years of days or 30 of hours.
_MOST_ENTRIES = 2**18
# Chosen: the driver's memory grows with the sites, and a tally of more would take gigabytes.
_MOST_SITES = 2**22


def _opened(source: Any, asked: RequestedColumns) -> ParquetTable | None:
    """None unless it is sound Parquet with the columns. The usual reader says what is wrong."""
    is_list = isinstance(source, list | tuple)
    given = source if is_list else [source]
    if not given or not all(isinstance(one, str | os.PathLike) for one in given):
        return None
    paths = [Path(one).expanduser() for one in given]
    try:
        if not all(path.is_file() or path.is_dir() for path in paths):
            return None
        return ParquetTable.open(paths if is_list else paths[0], asked.request(*asked.by).names)
    except (OSError, pa.ArrowException, InputError):
        return None


class _Survey:
    def __init__(self, table: ParquetTable, asked: RequestedColumns) -> None:
        self._table = table
        self._asked = asked
        self._notes: list[str] = []
        schema = table.schema
        self._by = [self._field(name) for name in asked.by]
        self._columns = [(self._field(name), role) for name, role in asked.columns]
        parts = [field for field, _ in self._columns[: len(asked.roles)]]
        require_distinct(list(map(tidy, parts + self._by)))
        self._of_sites = Tally(schema, self._by, _MOST_SITES)
        self._of_columns = {
            field: Tally(schema, [field], _MOST_ENTRIES)
            for field, role in self._columns
            if is_looked_up(schema, field, role, asked.options)
        }
        self._of_doubtful_groups = {
            field: Tally(schema, [field], _MOST_ENTRIES)
            for field, role in self._columns
            if role is Role.GROUP and may_have_doubtful_groups(schema, field)
        }

    def _field(self, name: str) -> str:
        header = self._table.schema.names
        return str(header[find_column(header, name)])

    def _count(self) -> None:
        names = [*self._by, *self._of_columns, *self._of_doubtful_groups]
        tallies = [self._of_sites, *self._of_columns.values()]
        for batch in self._table.batches(names):
            for tally in tallies:
                tally.add(batch)
            for field, tally in self._of_doubtful_groups.items():
                tally.add(doubtful_rows(batch, field))
        for tally in [*tallies, *self._of_doubtful_groups.values()]:
            tally.finish()

    def _reading(self, field: str, role: Role) -> ColumnReading:
        schema, options = self._table.schema, self._asked.options
        if is_looked_up(schema, field, role, options):
            tally = self._of_columns[field]
            raw = tally.raw(field, [field] if role is Role.RESPONSE else [])
            reading = ColumnReading.looked_up(tally, raw, role, options)
            self._notes += raw.notes
            return reading
        if role is Role.GROUP and field in self._of_doubtful_groups:
            raw = self._of_doubtful_groups[field].raw(field)
            parse_column(raw.columns[0], role, raw, options)
            self._notes += raw.notes
        return ColumnReading.typed(schema, field, role)

    def _places(self) -> tuple[pd.DataFrame, dict[str, xr.Variable]]:
        """Of each combination of the sites' labels, along each dimension; and the coordinates."""
        places, coords = {}, {}
        for field in self._by:
            raw = self._of_sites.raw(field)
            places[field], coord = site_codes(raw.columns[0], self._asked.options)
            coords.update(coord)
            self._notes += raw.notes
        return pd.DataFrame(places), coords

    def _lookup(self, field: str, places: pd.Series) -> Lookup:
        entries = self._of_sites.entries(field)
        distinct = pc.unique(entries)
        return Lookup(distinct, places.to_numpy()[pc.index_in(distinct, entries).to_numpy()])

    def _extents(self, places: pd.DataFrame, shape: Sequence[int]) -> tuple[Ints, Ints, Ints]:
        """Each site's count of rows, and its first and last. Several spellings may name a site."""
        has_site = places.notna().all(axis=1).to_numpy()
        site = np.ravel_multi_index(tuple(places[has_site].to_numpy(np.int64).T), shape)
        counts, lasts = np.zeros((2, math.prod(shape)), np.int64)
        firsts = np.full_like(counts, len(self._table))
        np.add.at(counts, site, self._of_sites.figure("count")[has_site])
        np.minimum.at(firsts, site, self._of_sites.figure("first")[has_site])
        np.maximum.at(lasts, site, self._of_sites.figure("last")[has_site])
        return counts, firsts, lasts

    def _note_rows_with_no_site(self, places: pd.DataFrame) -> None:
        counts = self._of_sites.figure("count")
        if dropped := counts[places.isna().any(axis=1)].sum():
            each = {tidy(field): counts[own.isna()].sum() for field, own in places.items()}
            note = incomplete_note(dropped, counts.sum(), each)
            if dropped == counts.sum():
                raise InputError(f"No row is complete. {note}")
            self._notes.append(note)

    def sites(self) -> ParquetSites:
        self._count()
        readings = [self._reading(field, role) for field, role in self._columns]
        places, coords = self._places()
        self._note_rows_with_no_site(places)
        sizes = {name: coord.size for name, coord in coords.items()}
        require_dense(sizes, places.dropna())
        shape = tuple(sizes.values())
        counts, firsts, lasts = self._extents(places, shape)
        _require_short_sites(counts.reshape(shape), coords)
        by = {field: self._lookup(field, places[field]) for field in self._by}
        reader = RowReader(self._table, by, shape, readings, self._asked.options)
        schema, levels, examples, notes = described(reader, self._asked)
        sites = ParquetSites(
            schema=schema,
            sizes=sizes,
            coords=coords,
            most_rows=int(counts.max()),
            time=self._asked.time,
            typical_x=np.empty((0, 0)),
            notes=list(dict.fromkeys(self._notes + notes)),
            fingerprint=fingerprint_of(coords, [counts]),
            reader=reader,
            levels=levels,
            counts=counts,
            first_rows=firsts,
            last_rows=lasts,
        )
        # Only dates of a model's calendar need more typical ones, and Parquet holds none.
        return replace(sites, typical_x=typical_values(sites.observations(examples).x))


def _require_short_sites(counts: Ints, coords: Mapping[str, xr.Variable]) -> None:
    places = np.unravel_index(counts.argmax(), counts.shape)
    labels = xr.decode_cf(xr.Dataset(coords=coords)).indexes
    name = ", ".join(f"{dim} = {labels[dim][at]}" for dim, at in zip(coords, places, strict=True))
    advice = f"It has {counts.max():,}. Take a sample of them, or split it with one more column."
    require_few_rows(int(counts.max()), f"The site with {name}", advice)


def parquet_sites(source: Any, asked: RequestedColumns) -> ParquetSites | None:
    """None if the source is to be read whole: it is small, or no Parquet, or needs that."""
    table = _opened(source, asked)
    if table is None:
        return None
    is_too_long = are_too_many(len(table))
    if not is_too_long and len(table) * len(table.schema) <= _MOST_VALUES_HELD:
        return None
    try:
        sites = _Survey(table, asked).sites()
        return sites if is_too_long else with_sums_of_whole_table(sites)
    except (NeedsWholeColumn, pa.ArrowNotImplementedError) as error:
        advice = f"A longer one is read in parts, which fails here: {error}"
        require_few_rows(len(table), advice=f"{advice} Numbers and dates are best saved as such.")
        return None
    except MachineError as error:
        raise InputError(str(error)) from None
