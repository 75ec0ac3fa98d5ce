"""Which kind of sites some files or an object have."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from dask_ccop.data.sites.base import Sites
from dask_ccop.data.sites.from_dataset import MakeReader, gridded_sites, site_dims
from dask_ccop.data.sites.grouped import grouped_sites
from dask_ccop.data.sites.spanned_dims import on_spanned_dims
from dask_ccop.data.sites.variable_readers import InDataset, InFile, InFiles, VariableReader
from dask_ccop.data.tables.archives.joined_variable import JoinedVariable
from dask_ccop.data.tables.archives.joining import open_archive
from dask_ccop.data.tables.date_parts import source_name, with_date_parts
from dask_ccop.data.tables.gridded_files import Place, is_gridded, open_gridded
from dask_ccop.data.tables.places import find_places, names_files, naming
from dask_ccop.data.tables.raw_table import find_column
from dask_ccop.data.tables.requested_columns import RequestedColumns


def _with_notes(sites: Sites, notes: Sequence[str]) -> Sites:
    return replace(sites, notes=list(dict.fromkeys([*sites.notes, *notes]))) if notes else sites


def _on_coordinates(
    dataset: xr.Dataset, asked: RequestedColumns
) -> tuple[xr.Dataset, list[str]] | None:
    header = list(dict.fromkeys([*dataset.variables, *dataset.sizes]))
    by, responses = (
        [str(header[find_column(header, source_name(header, name))]) for name in names]
        for names in (asked.by, asked.responses)
    )
    if any(source_name(header, name) != name for name in asked.by):
        return None
    largest = max((dataset[name].variable for name in responses), key=lambda one: one.size)
    return on_spanned_dims(dataset, by, largest)


def _of_dataset(dataset: xr.Dataset, asked: RequestedColumns, make_reader: MakeReader) -> Sites:
    """A Dataset is a long table too, if `by` names labels."""
    notes: list[str] = []
    dims = site_dims(dataset, asked.by)
    if dims is None:
        found = _on_coordinates(dataset, asked)
        if found is None:
            return grouped_sites(dataset, asked)
        dataset, dims = found
        notes.append(
            f"The sites lie along {' and '.join(map(repr, dims))}, the dimensions that "
            f"{' and '.join(map(repr, asked.by))} span."
        )
    dataset = with_date_parts(dataset, asked.request(), notes)
    return _with_notes(gridded_sites(dataset, dims, asked, make_reader), notes)


def _file_readers(places: Mapping[Any, Place], joined: Mapping[str, JoinedVariable]) -> MakeReader:
    def make_reader(name: str, variable: xr.Variable) -> VariableReader:
        if name in joined:
            return InFiles(name, joined[name])
        if name in places:
            return InFile(name, places[name], variable.shape)
        return InDataset(name, variable)  # a part of some dates

    return make_reader


def _of_files(places: Sequence[Place], asked: RequestedColumns) -> Sites:
    if len(places) == 1:
        with naming(places[0]), open_gridded(places[0]) as dataset:
            readers = _file_readers(dict.fromkeys(dataset.variables, places[0]), {})
            return _of_dataset(dataset, asked, readers)
    with open_archive(places, asked.request(), asked.by) as archive:
        sites = _of_dataset(archive.dataset, asked, _file_readers(archive.places, archive.joined))
    return _with_notes(sites, archive.notes)


def find_sites(source: Any, asked: RequestedColumns) -> Sites:
    if isinstance(source, xr.Dataset):
        return _of_dataset(source, asked, InDataset)
    if not names_files(source):
        return grouped_sites(source, asked)
    places = find_places(source)
    if is_gridded(places[0]):
        return _of_files(places, asked)
    return grouped_sites(places[0] if len(places) == 1 else places, asked)
