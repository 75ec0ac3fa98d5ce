"""Which reader some files or an object need."""

import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

import pandas as pd
import xarray as xr

from dask_ccop.data.tables.archives.joining import open_archive
from dask_ccop.data.tables.arrow import read_feather, read_parquet
from dask_ccop.data.tables.date_parts import read_with_date_parts
from dask_ccop.data.tables.frames import from_frame, from_other_frame, is_other_frame, read_stata
from dask_ccop.data.tables.gridded import from_dataset
from dask_ccop.data.tables.gridded_files import Place, is_gridded, open_gridded
from dask_ccop.data.tables.places import described, find_places, names_files, naming
from dask_ccop.data.tables.raw_table import RawTable, Request
from dask_ccop.data.tables.stacking import read_stacked
from dask_ccop.data.tables.text import read_text
from dask_ccop.data.tables.workbooks import is_workbook, read_workbook
from dask_ccop.errors import InputError

Reader = Callable[[Path, Request], RawTable]

# By a file's first bytes, since its name may mislead.
_READERS: dict[bytes, Reader] = {
    rb"\xd0\xcf\x11\xe0": read_workbook,
    rb"PAR1": read_parquet,
    rb"ARROW1\0": read_feather,
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01": read_stata,
}


def _reader(path: Path) -> Reader:
    """`find_places` leaves no folder of tables whole, except one of Parquet."""
    if path.is_dir():
        return read_parquet
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"PK\x03\x04") and is_workbook(path):
        return read_workbook
    return next((one for mark, one in _READERS.items() if re.match(mark, start)), read_text)


def _read_gridded(places: Sequence[Place], request: Request) -> RawTable:
    if len(places) == 1:
        with naming(places[0]), open_gridded(places[0]) as dataset:
            return from_dataset(dataset, request)
    with open_archive(places, request) as archive:
        table = from_dataset(archive.dataset, request)
    table.notes += archive.notes
    return table


def _read_tables(paths: Sequence[Path], request: Request) -> RawTable:
    if len(paths) == 1:
        with naming(paths[0]):
            return _reader(paths[0])(paths[0], request)
    with naming(described(paths)):
        kinds = {_reader(path): path for path in paths}
        if len(kinds) > 1:
            one, other, *_ = kinds.values()
            raise InputError(f"{one} and {other} are in different formats.")
        if read_parquet in kinds:
            return read_parquet(paths, request)
        if read_text not in kinds:
            raise InputError(
                "Several files are read as one only if they are NetCDF, Zarr, Parquet or "
                "delimited text. Join these with pandas.concat, and pass the frame."
            )
    return read_stacked(paths, request)


def _read(source: Any, request: Request) -> RawTable:
    if isinstance(source, pd.DataFrame):
        return from_frame(source, request.names)
    if isinstance(source, xr.Dataset):
        return from_dataset(source, request)
    if is_other_frame(source):
        return from_other_frame(source, request.names)
    if not names_files(source):
        raise InputError(
            "A table is a path, a list of paths, a DataFrame or a Dataset, not "
            f"{type(source).__name__}."
        )
    places = find_places(source)
    if is_gridded(places[0]):
        return _read_gridded(places, request)
    return _read_tables(cast("list[Path]", places), request)


def read_source(source: Any, request: Request) -> RawTable:
    return read_with_date_parts(functools.partial(_read, source), request)
