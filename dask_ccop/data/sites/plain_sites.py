"""A map's input as plain data, for the pickle of its study.

A file stays a path, and the user's own Dataset stays xarray's variables, lazy or not.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Schema
from dask_ccop.data.sites.base import Sites
from dask_ccop.data.sites.field import Field
from dask_ccop.data.sites.gridded import GriddedSites
from dask_ccop.data.sites.grouped import GroupedSites
from dask_ccop.data.sites.parquet_rows import RowReader
from dask_ccop.data.sites.parquet_sites import ParquetSites
from dask_ccop.data.sites.variable_readers import reader_from_plain
from dask_ccop.data.tables.raw_table import ReadOptions, Request

# The attributes that are plain already. Pickles hold these names.
_OF_ANY = ("sizes", "most_rows", "time", "typical_x", "notes", "fingerprint")
_OF_GROUPED = (*_OF_ANY, "table", "width", "has_time", "starts", "sums")
_OF_PARQUET = (*_OF_ANY, "levels", "counts", "first_rows", "last_rows", "offsets")
_OF_GRIDDED = (*_OF_ANY, "dims", "row_sizes", "shared_rows", "time_name")
_OF_FIELD = ("name", "number", "sizes", "site_dims", "chunk_edges", "portion_edges")


def _picked(table: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: table[name] for name in names}


def _field_to_plain(field: Field) -> dict[str, Any]:
    plain = _picked(vars(field), _OF_FIELD)
    plain |= {"dtype": field.dtype.str, "request": asdict(field.request)}
    assert field.reader is not None
    return plain | field.reader.to_plain()


def _field_from_plain(plain: Mapping[str, Any]) -> Field:
    name, request = plain["name"], plain["request"]
    return Field(
        **_picked(plain, _OF_FIELD),
        dtype=np.dtype(plain["dtype"]),
        request=Request(request["responses"], request["others"], ReadOptions(**request["options"])),
        reader=reader_from_plain(name, plain),
    )


def sites_to_plain(sites: Sites) -> dict[str, Any]:
    coords = {name: (one.dims, one.values, one.attrs) for name, one in sites.coords.items()}
    plain = {"schema": sites.schema.record(), "coords": coords}
    if isinstance(sites, ParquetSites):
        return plain | _picked(vars(sites), _OF_PARQUET) | {"parquet": sites.reader.to_plain()}
    if not isinstance(sites, GriddedSites):
        return plain | _picked(vars(sites), _OF_GROUPED)
    parts = {"shared": sites.shared.to_plain(), "fields": list(map(_field_to_plain, sites.fields))}
    return plain | parts | _picked(vars(sites), (*_OF_GRIDDED, "group_name", "weight_name"))


def sites_from_plain(plain: Mapping[str, Any]) -> Sites:
    schema = Schema.from_record(plain["schema"])
    coords = {name: xr.Variable(*one) for name, one in plain["coords"].items()}
    if "parquet" in plain:
        reader = RowReader.from_plain(plain["parquet"])
        return ParquetSites(
            schema=schema, coords=coords, reader=reader, **_picked(plain, _OF_PARQUET)
        )
    if "fields" not in plain:
        return GroupedSites(schema=schema, coords=coords, **_picked(plain, _OF_GROUPED))
    return GriddedSites(
        schema=schema,
        coords=coords,
        shared=Observations.from_plain(plain["shared"]),
        fields=list(map(_field_from_plain, plain["fields"])),
        **_picked(plain, _OF_GRIDDED),
        group_name=plain.get("group_name"),
        weight_name=plain.get("weight_name"),
    )
