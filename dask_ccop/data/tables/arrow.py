"""Parquet files and folders, and Feather."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from dask_ccop.data.tables.frames import from_frame, wanted_columns
from dask_ccop.data.tables.places import natural_order
from dask_ccop.data.tables.raw_table import RawTable, Request, require_few_rows
from dask_ccop.errors import InputError


def _open_one(path: Path, kind: str) -> Any:
    from pyarrow import dataset

    found = dataset.dataset(path, format=kind, partitioning="hive")
    if not path.is_dir():
        return found
    # Keep the order of the rows: part.2 comes before part.10.
    files = sorted(found.files, key=natural_order)
    return dataset.dataset(files, format=kind, partitioning="hive", partition_base_dir=str(path))


def _open_several(paths: Sequence[Path], kind: str, names: Sequence[str]) -> Any:
    """Arrow would take the first file's types for all, and fill an absent column with nulls."""
    from pyarrow import dataset

    files, schemas = [], []
    for path in paths:
        try:
            one = _open_one(path, kind)
            wanted = wanted_columns(one.schema.names, names)
        except (InputError, pa.ArrowInvalid) as error:
            raise InputError(f"In {path}: {error}") from None
        files += one.files
        schemas.append(pa.schema(map(one.schema.field, wanted), one.schema.metadata))
    joined = dataset.dataset(files, format=kind, partitioning="hive")
    # A folder's name is read as a number only if all such names are numbers.
    in_files = next(joined.get_fragments()).physical_schema.names
    keys = {field.name: field for field in joined.schema if field.name not in in_files}
    schemas = [pa.schema([keys.get(one.name, one) for one in own], own.metadata) for own in schemas]
    schema = schemas[0]
    for path, own in zip(paths, schemas, strict=True):
        if own.names != schema.names:
            raise InputError(f"{path} spells its columns {own.names}, and not {schema.names}.")
        try:
            schema = pa.unify_schemas([schema, own], promote_options="permissive")
        except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
            raise InputError(f"The columns of {path} differ from those before: {error}") from None
    return dataset.dataset(files, schema, format=kind, partitioning="hive")


def register_pandas_types() -> None:
    """pandas does so on first use. Until then, periods read as integers."""
    pa.array(pd.array([], "period[D]"))


def open_dataset(source: Path | Sequence[Path], kind: str, names: Sequence[str]) -> Any:
    """Several files are read in the order given, and each must have the named columns."""
    register_pandas_types()
    return (
        _open_one(source, kind) if isinstance(source, Path) else _open_several(source, kind, names)
    )


def _has_one_order(column: Any) -> bool:
    """Whether the parts of an ordered column all list the same categories."""
    if not pa.types.is_dictionary(column.type):
        return True
    lists = [chunk.dictionary for chunk in column.chunks if len(chunk)]
    return all(one.equals(lists[0]) for one in lists)


def declared_categoricals(schema: Any) -> dict[str, bool]:
    """The columns that pandas saved as categoricals, and whether each was ordered."""
    described = (schema.pandas_metadata or {}).get("columns", [])
    return {
        one["field_name"]: one["metadata"].get("ordered")
        for one in described
        if one["pandas_type"] == "categorical"
    }


def to_frame(
    table: Any, responses: Collection[str], disordered: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """With what the file kept of categoricals mended, and notes of what it lost.

    The parts of a `disordered` column list different categories.
    """
    frame = table.to_pandas(ignore_metadata=True, use_threads=False)
    declared = declared_categoricals(table.schema)
    notes = []
    for name in frame.columns:
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            if frame[name].cat.ordered and name in disordered:
                frame[name] = frame[name].cat.as_unordered()
                notes.append(f"The parts of column {name!r} order its categories differently.")
        elif name in declared:
            frame[name] = frame[name].astype("category")
            if declared[name] and name in responses:
                notes.append(
                    f"Column {name!r} was an ordered categorical of numbers, and Parquet does not "
                    "keep their order: they are ranked from small to large. For another order, "
                    "save them as text, or use Feather."
                )
    return frame, notes


def to_bytes(table: Any) -> bytes:
    """In Arrow's own format, which later versions read, as they need not read its pickles."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def from_bytes(content: bytes) -> Any:
    register_pandas_types()
    return pa.ipc.open_stream(content).read_all()


def _read(path: Path | Sequence[Path], kind: str, request: Request) -> RawTable:
    dataset = open_dataset(path, kind, request.names)
    wanted = wanted_columns(dataset.schema.names, request.names)
    require_few_rows(dataset.count_rows(use_threads=False))
    columns = dataset.to_table(wanted, use_threads=False)
    disordered = [name for name in wanted if not _has_one_order(columns[name])]
    frame, notes = to_frame(columns, wanted_columns(wanted, request.responses), disordered)
    table = from_frame(frame, request.names)
    table.notes += notes
    return table


def read_parquet(path: Path | Sequence[Path], request: Request) -> RawTable:
    return _read(path, "parquet", request)


def read_feather(path: Path, request: Request) -> RawTable:
    return _read(path, "feather", request)
