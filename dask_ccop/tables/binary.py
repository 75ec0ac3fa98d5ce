"""Workbooks, Parquet, NetCDF and Zarr, and pandas and xarray objects."""

import math
import zipfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from dask_ccop._checks import one_of
from dask_ccop.errors import InputError
from dask_ccop.tables.raw import RawTable, ReadOptions, find_column, require_rows, tidy
from dask_ccop.tables.sheets import HEAD_ROWS, extract, find_header

MOST_WORKBOOK_BYTES = 2 * 10**9


def read_workbook(path: Path, names: Sequence[str], options: ReadOptions) -> RawTable:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_WORKBOOK_BYTES:
                raise InputError(
                    "The workbook unpacks to over 2 GB, which is the limit. Save it as CSV."
                )
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    titles = book.sheet_names
    if options.sheet is not None:
        titles = [one_of("sheet", options.sheet, titles)]
    sheets = {title: book.get_sheet_by_name(title) for title in titles}
    headers = {
        title: find_header(
            enumerate(sheet.to_python(skip_empty_area=False, nrows=HEAD_ROWS), 1), names
        )
        for title, sheet in sheets.items()
    }
    fitting = [title for title, header in headers.items() if header.matches == len(names)]
    if len(fitting) > 1:
        raise InputError(
            f"The sheets {', '.join(map(repr, fitting))} all have these columns. "
            "Choose one with --sheet."
        )
    title = max(headers, key=lambda title: headers[title][:2])
    return extract(
        enumerate(sheets[title].to_python(skip_empty_area=False), 1), headers[title], names
    )


def from_frame(frame: pd.DataFrame, names: Sequence[str]) -> RawTable:
    require_rows(len(frame))
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    header, rows, columns = [*frame.columns, *levels], pd.RangeIndex(1, len(frame) + 1), []
    for place in (find_column(header, name) for name in names):
        if place < frame.shape[1]:
            values = frame.iloc[:, place].array
        else:
            values = frame.index.get_level_values(header[place]).array
        columns.append(pd.Series(values, rows, name=tidy(header[place])))
    return RawTable(columns)


def read_parquet(path: Path, names: Sequence[str], options: ReadOptions) -> RawTable:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        require_rows(file.metadata.num_rows)
        header = file.schema_arrow.names
        wanted = dict.fromkeys(header[find_column(header, name)] for name in names)
        return from_frame(file.read(list(wanted)).to_pandas(ignore_metadata=True), names)


def from_dataset(dataset: xr.Dataset, names: Sequence[str]) -> RawTable:
    """Each element of the first response is a row. A covariate may have fewer dimensions."""
    header = list(dataset.variables)
    keys = [header[find_column(header, name)] for name in names]
    sizes = dict(dataset.variables[keys[0]].sizes)
    require_rows(math.prod(sizes.values()))
    columns = {}
    for place, key in enumerate(keys):
        variable = dataset.variables[key]
        if not set(variable.dims) <= set(sizes) or (place == 1 and variable.ndim < len(sizes)):
            raise InputError(
                f"{key!r} has the dimensions {variable.dims}, and {keys[0]!r} has {tuple(sizes)}."
            )
        values = variable.set_dims(sizes).values.ravel()
        columns[key] = values.astype(str) if values.dtype.kind == "S" else values
    return from_frame(pd.DataFrame(columns), names)


def read_labelled(path: Path, names: Sequence[str], options: ReadOptions) -> RawTable:
    how = {"engine": "zarr", "consolidated": False} if path.is_dir() else {}
    with xr.open_dataset(path, decode_timedelta=False, **how) as dataset:  # type: ignore[arg-type]
        return from_dataset(dataset, names)
