"""From a file or an object to complete rows, with a note of everything that was done to them."""

import codecs
import dataclasses
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop._checks import known_keys, one_of
from dask_ccop.errors import DataWarning, InputError
from dask_ccop.tables import binary
from dask_ccop.tables.cells import parse_column
from dask_ccop.tables.raw import RawTable, ReadOptions, folded
from dask_ccop.tables.text import read_text

READ_OPTIONS = tuple(field.name for field in dataclasses.fields(ReadOptions))
MOST_TEXT_BYTES = 4 * 10**9

Reader = Callable[[Path, Sequence[str], ReadOptions], RawTable]

# By a file's first bytes, since its name may mislead.
_READERS: dict[bytes, Reader] = {
    b"PK\x03\x04": binary.read_workbook,
    b"\xd0\xcf\x11\xe0": binary.read_workbook,
    b"PAR1": binary.read_parquet,
    b"\x89HDF": binary.read_labelled,
    b"CDF\x01": binary.read_labelled,
    b"CDF\x02": binary.read_labelled,
}
_LIKELY_CODES = (-9999, -999.9, -999, -200, -99, 999, 9999, 99999)


class Table(NamedTuple):
    y: pd.DataFrame
    x: pd.DataFrame
    dropped: int
    notes: list[str]


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple | pd.Index | np.ndarray) else [values]


def _options(given: dict[str, Any]) -> ReadOptions:
    given = {
        k: v
        for k, v in known_keys("the table's options", given, READ_OPTIONS).items()
        if v is not None
    }
    for key, value in given.items():
        given[key] = _listed(value) if key in ("categorical", "missing") else str(value)
    if "decimal" in given:
        one_of("decimal mark", given["decimal"], (".", ","))
    if given.get("delimiter") in ("tab", "\\t"):
        given["delimiter"] = "\t"
    if len(given.get("delimiter", ",")) != 1 or given.get("delimiter") in ('"', "\n", "\r"):
        raise InputError("The delimiter must be one character, or the word tab.")
    try:
        codecs.getincrementaldecoder(given.get("encoding", "utf-8"))
        b"a".decode(given.get("encoding", "utf-8"), "replace")
    except LookupError:
        raise InputError(f"Unknown encoding {given['encoding']!r}. Try utf-8 or cp1252.") from None
    return ReadOptions(**given)


def _read_path(path: Path, names: Sequence[str], options: ReadOptions) -> RawTable:
    if path.is_dir():
        return binary.read_labelled(path, names, options)
    with path.open("rb") as file:
        reader = _READERS.get(file.read(4), read_text)
    if reader is read_text and path.stat().st_size > MOST_TEXT_BYTES:
        raise InputError("The file is over 4 GB, which is the limit for text. Save it as Parquet.")
    return reader(path, names, options)


def _read(source: Any, names: Sequence[str], options: ReadOptions) -> RawTable:
    if isinstance(source, pd.DataFrame):
        return binary.from_frame(source, names)
    if isinstance(source, xr.Dataset):
        return binary.from_dataset(source, names)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A table is a path, a DataFrame or a Dataset, not {type(source).__name__}."
        )
    try:
        return _read_path(Path(source).expanduser(), names, options)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # each library has errors of its own for a broken file
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"Cannot read {source}: {reason}") from None


def _cautions(column: pd.Series) -> Iterator[str]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        yield f"Column {column.name!r} is categorical: its {column.nunique()} levels are fit apart."
        return
    counts, n = column.value_counts(), len(column)
    if column.dtype.kind == "f" and len(counts) > 2:
        low, above, *_, below, high = counts.index.sort_values()[[0, 1, -2, -1]]
        for value, gap in (low, above - low), (high, high - below):
            if value in _LIKELY_CODES and gap > 0.05 * (below - above):
                yield (
                    f"Column {column.name!r} holds {value:g} in {counts[value]:,} row(s). "
                    f"If that means no value, use --missing {value:g}."
                )
    if len(counts) < n / 2 and ((counts / n) ** 2).sum() > 0.002:
        yield (
            f"Column {column.name!r} has heavy ties: {len(counts):,} distinct values in {n:,} "
            "rows. The theory assumes continuous data, and ties pull tau and rho towards 0."
        )


def load_table(source: Any, responses: Any, covariates: Any, **options: Any) -> Table:
    settings = _options(options)
    responses, factors = list(map(str, _listed(responses))), list(map(folded, settings.categorical))
    covariates = list(map(str, _listed(covariates)))
    covariates += [
        str(name) for name in settings.categorical if folded(name) not in map(folded, covariates)
    ]
    if len(responses) < 2 or not covariates:
        raise InputError("Name at least two responses and one covariate.")
    names = responses + covariates
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Column {name!r} is given twice. Each column plays one part.")
    raw = _read(source, names, settings)
    roles = ["response"] * len(responses)
    roles += ["categorical" if folded(name) in factors else "covariate" for name in covariates]
    parsed = [
        parse_column(column, role, raw, settings)
        for column, role in zip(raw.columns, roles, strict=True)
    ]
    frame, notes = pd.concat(parsed, axis=1), raw.notes
    complete = frame.dropna().reset_index(drop=True)
    if dropped := len(frame) - len(complete):
        lacking = ", ".join(
            f"{name}: {count:,}" for name, count in frame.isna().sum().items() if count
        )
        notes.append(f"Dropped {dropped:,} of {len(frame):,} rows with missing values ({lacking}).")
        if complete.empty:
            raise InputError(f"No row is complete. {notes[-1]}")
    notes += [note for _, column in complete.items() for note in _cautions(column)]
    return Table(
        complete.iloc[:, : len(responses)], complete.iloc[:, len(responses) :], dropped, notes
    )


def read_table(
    source: Any, responses: Sequence[str], covariates: str | Sequence[str], **options: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read (y, x) for `fit`. Incomplete rows are dropped, and counted in a `DataWarning`.

    Parameters
    ----------
    source : path, DataFrame or Dataset
        CSV, TSV, a workbook, Parquet, NetCDF or Zarr.
    responses, covariates : column names
    **options
        `missing` (codes for no value), `categorical` (columns), `sheet`, `encoding`,
        `delimiter`, `decimal` and `date_format`. All are detected where the file allows.
    """
    table = load_table(source, responses, covariates, **options)
    for note in table.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return table.y, table.x
