"""Data frames: of pandas, polars, Arrow and Dask, and in Stata's files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from dask_ccop.data.columns import library_of, to_pandas
from dask_ccop.data.tables.raw_table import RawTable, Request, find_column, require_few_rows, tidy

_STATA_CHUNK_ROWS = 100_000


def wanted_columns(header: Sequence[Any], names: Sequence[str]) -> list[Any]:
    """The header's own spelling of the names, each once."""
    return list(dict.fromkeys(header[find_column(header, name)] for name in names))


def from_frame(frame: pd.DataFrame, names: Sequence[str]) -> RawTable:
    require_few_rows(len(frame))
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    header = [*frame.columns, *levels]
    rows = pd.RangeIndex(1, len(frame) + 1)
    columns = []
    for place in (find_column(header, name) for name in names):
        if place < frame.shape[1]:
            values = frame.iloc[:, place].array
        else:
            values = frame.index.get_level_values(header[place]).array
        columns.append(pd.Series(values, rows, name=tidy(header[place])))
    return RawTable(columns)


def is_other_frame(source: Any) -> bool:
    return library_of(source) in ("polars", "pyarrow", "dask") and hasattr(type(source), "columns")


def from_other_frame(frame: Any, names: Sequence[str]) -> RawTable:
    """Only the wanted columns are computed, and only if there are not too many rows."""
    library = library_of(frame)
    if library == "dask":
        require_few_rows(len(frame))
        if frame.index.name is not None and frame.index.name not in frame.columns:
            frame = frame.reset_index()
        frame = frame[wanted_columns(list(frame.columns), names)]
    elif library == "polars":
        import polars

        lazy = frame.lazy()
        require_few_rows(lazy.select(polars.len()).collect().item())
        frame = lazy.select(wanted_columns(lazy.collect_schema().names(), names))
    else:
        frame = frame.select(wanted_columns(frame.column_names, names))
    return from_frame(to_pandas(frame), names)


def _stata_codes(path: Path, names: Sequence[str]) -> pd.DataFrame:
    chunks = []
    with pd.read_stata(path, convert_categoricals=False, chunksize=_STATA_CHUNK_ROWS) as reader:
        wanted = wanted_columns(list(reader.variable_labels()), names)
        for chunk in reader:
            chunks.append(chunk[wanted])
            require_few_rows(sum(map(len, chunks)))
    return pd.concat(chunks, ignore_index=True) if chunks else pd.DataFrame(columns=wanted)


def read_stata(path: Path, request: Request) -> RawTable:
    """A column whose values all have labels is an ordered categorical; others stay numbers."""
    frame = _stata_codes(path, request.names)
    labelled = pd.read_stata(path, columns=list(frame.columns), compression=None)
    notes = []
    for name, labels in labelled.select_dtypes("category").items():
        is_code = frame[name].map(tidy).isin(request.options.missing_texts)
        is_code |= (
            labels.astype(object).map(tidy).str.casefold().isin(request.options.missing_texts)
        )
        labels = labels.mask(is_code).cat.remove_unused_categories()
        words = [label for label in labels.cat.categories if isinstance(label, str)]
        if len(words) == len(labels.cat.categories):
            frame[name] = labels
            continue
        frame[name] = frame[name].mask(is_code)
        if words:
            meanings = (
                f"{tidy(frame[name][labels == word].iloc[0])} is {word!r}" for word in words
            )
            notes.append(
                f"Column {name!r} is read as numbers, of which {', '.join(meanings)}. If any "
                "means no value, name it with --missing."
            )
    table = from_frame(frame, request.names)
    table.notes += notes
    return table
