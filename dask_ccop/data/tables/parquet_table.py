"""Parquet files as one table, of which any runs of rows can be read in bounded memory."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from dask_ccop.common.arrays import Ints
from dask_ccop.data.tables.arrow import from_bytes, open_dataset, to_bytes
from dask_ccop.data.tables.date_parts import date_part, source_name
from dask_ccop.data.tables.frames import wanted_columns
from dask_ccop.data.tables.raw_table import find_column, tidy
from dask_ccop.errors import InputError, MachineError

# Chosen: a batch is complete at either size, where the overhead of each has ceased to count.
_BATCH_ROWS = 2**18
_BATCH_BYTES = 2**24
# Without a buffer, Arrow reads all that a row group holds of a column at once.
_BUFFER_BYTES = 2**20

# Arrow cannot filter or look up these types. The others hold the same values.
_WORKING_TYPES = {
    pa.string_view(): pa.large_string(),
    pa.binary_view(): pa.large_binary(),
    pa.float16(): pa.float32(),
}


class NeedsWholeColumn(InputError):
    """A column cannot be read in batches. The message says why."""


class Batch(NamedTuple):
    # The numbers of its rows in the whole table, from 0.
    rows: Ints
    columns: Any


class _File(NamedTuple):
    path: str
    # The values that its folders' names give to all of its rows.
    keys: dict[str, Any]
    # The number of its first row group among all files'.
    first_group: int


def input_changed(how: str) -> MachineError:
    return MachineError(
        f"The input has changed since this study was built: {how}. Build the study again."
    )


def is_dated(kind: Any) -> bool:
    is_period = getattr(kind, "extension_name", None) == "pandas.period"
    return is_period or pa.types.is_timestamp(kind) or pa.types.is_date(kind)


def _date_parts(header: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Those of the names that are such as time.month, each with the column of its dates."""
    found = {}
    for name in names:
        if (source := source_name(header, name)) != name:
            field = header[find_column(header, source)]
            found[f"{tidy(field)}.{name.rpartition('.')[2].lower()}"] = field
    return found


def _type_of_part(name: str) -> Any:
    return pa.string() if name.endswith(".season") else pa.float64()


def _part_of_dates(name: str, dates: Any) -> Any:
    if not is_dated(dates.type):
        raise NeedsWholeColumn(f"{name!r} is a part of a column that is not saved as dates.")
    part = date_part(name, dates.to_pandas(date_as_object=False))
    return pa.array(part, _type_of_part(name))


def _joined(batches: Sequence[Batch]) -> Batch:
    rows, columns = zip(*batches, strict=True)
    return Batch(np.concatenate(rows), pa.concat_tables(columns))


def _workable(field: Any) -> Any:
    # pandas' own types cannot be hashed.
    return next(
        (field.with_type(to) for of, to in _WORKING_TYPES.items() if field.type == of), field
    )


def _group_lengths(metadata: Any) -> list[int]:
    return [metadata.row_group(number).num_rows for number in range(metadata.num_row_groups)]


@dataclass(frozen=True, eq=False)
class ParquetTable:
    """It holds no file open, so it can be sent to workers."""

    # Of the wanted columns, which include the `date_parts` and the columns of their dates.
    schema: Any
    date_parts: Mapping[str, str]
    files: Sequence[_File]
    # The first row of each row group, and then the number of rows.
    edges: Ints

    @classmethod
    def open(cls, source: Path | Sequence[Path], names: Sequence[str]) -> Self:
        from pyarrow import dataset, parquet

        found = open_dataset(source if isinstance(source, Path) else source[0], "parquet", ())
        header = found.schema.names
        stored = [source_name(header, name) for name in names]
        if not isinstance(source, Path):
            found = open_dataset(source, "parquet", stored)
        fields = map(found.schema.field, wanted_columns(header, stored))
        parts = _date_parts(header, names)
        derived = ((name, _type_of_part(name)) for name in parts)
        schema = pa.schema([*map(_workable, fields), *derived], found.schema.metadata)
        files = []
        lengths: list[int] = []
        for fragment in found.get_fragments():
            keys = dataset.get_partition_keys(fragment.partition_expression)
            files.append(_File(str(Path(fragment.path).absolute()), keys, len(lengths)))
            lengths += _group_lengths(parquet.read_metadata(fragment.path))
        return cls(schema, parts, files, np.cumsum([0, *lengths]))

    def __len__(self) -> int:
        return int(self.edges[-1])

    def row_group_of(self, rows: Any) -> Any:
        return np.searchsorted(self.edges, rows, "right") - 1

    def batches(self, names: Iterable[str], runs: Iterable[range] | None = None) -> Iterator[Batch]:
        """These runs of rows in order, or all."""
        sources = {name: self.date_parts.get(name, name) for name in names}
        schema = pa.schema(map(self.schema.field, dict.fromkeys(sources.values())))
        for rows, stored in self._stored(schema, [range(len(self))] if runs is None else runs):
            columns = {
                name: stored[name] if name == source else _part_of_dates(name, stored[source])
                for name, source in sources.items()
            }
            yield Batch(rows, pa.table(columns))

    def _stored(self, schema: Any, runs: Iterable[range]) -> Iterator[Batch]:
        """Small files and row groups are joined."""
        held: list[Batch] = []
        rows = size = 0
        for batch in self._pieces(schema, runs):
            held.append(batch)
            rows += len(batch.rows)
            size += batch.columns.get_total_buffer_size()
            if rows >= _BATCH_ROWS or size >= _BATCH_BYTES:
                yield _joined(held)
                held, rows, size = [], 0, 0
        if held:
            yield _joined(held)

    def _pieces(self, schema: Any, runs: Iterable[range]) -> Iterator[Batch]:
        firsts = np.array([file.first_group for file in self.files])
        steps = (
            (group, run)
            for run in runs
            for group in range(self.row_group_of(run[0]), self.row_group_of(run[-1]) + 1)
        )
        for after, own in itertools.groupby(
            steps, lambda one: firsts.searchsorted(one[0], "right")
        ):
            file = self.files[after - 1]
            try:
                yield from self._of_file(file, schema, own)
            except MemoryError:  # of which Arrow's own is an ArrowException too
                raise
            except (OSError, pa.ArrowException) as error:
                # A failure is never a site's own, and so is never stored.
                raise MachineError(f"Cannot read {file.path}: {error}") from error

    def _of_file(
        self, file: _File, schema: Any, steps: Iterable[tuple[int, range]]
    ) -> Iterator[Batch]:
        from pyarrow import parquet

        with parquet.ParquetFile(file.path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as opened:
            held = opened.schema_arrow.names
            names = [name for name in schema.names if name in held and name not in file.keys]
            for group, run in steps:
                start, stop = self.edges[group : group + 2].tolist()
                own = group - file.first_group
                is_there = own < opened.num_row_groups
                if not is_there or opened.metadata.row_group(own).num_rows != stop - start:
                    raise input_changed(f"{file.path} has other rows")
                # A row group can only be decoded from its start.
                for piece in opened.iter_batches(_BATCH_ROWS, [own], names, use_threads=False):
                    rows = range(max(start, run.start), min(start + len(piece), run.stop))
                    if rows:
                        kept = piece.slice(rows.start - start, len(rows))
                        yield Batch(np.arange(rows.start, rows.stop), _whole(kept, file, schema))
                    start += len(piece)
                    if start >= run.stop:
                        break

    def to_plain(self) -> dict[str, Any]:
        return {
            "schema": to_bytes(self.schema.empty_table()),
            "date_parts": self.date_parts,
            "files": list(map(tuple, self.files)),
            "edges": self.edges,
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        files = list(itertools.starmap(_File, plain["files"]))
        return cls(from_bytes(plain["schema"]).schema, plain["date_parts"], files, plain["edges"])


def _whole(piece: Any, file: _File, schema: Any) -> Any:
    """As Arrow's datasets give it: with the folders' keys, and in the types of the whole table."""
    columns = []
    for field in schema:
        if field.name in piece.schema.names:
            column = piece[field.name]
        else:
            column = pa.repeat(file.keys.get(field.name), len(piece))
        columns.append(column if column.type == field.type else column.cast(field.type))
    return pa.table(columns, schema.names)
