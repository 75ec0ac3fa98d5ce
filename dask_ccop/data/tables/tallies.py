"""The distinct entries of columns that are too long to hold, gathered batch by batch."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dask_ccop.common.arrays import Ints
from dask_ccop.data.tables.arrow import to_frame
from dask_ccop.data.tables.parquet_table import Batch, NeedsWholeColumn
from dask_ccop.data.tables.raw_table import RawTable, tidy


def decoded(column: Any) -> Any:
    """A categorical's entries themselves, since each part of a file has codes of its own."""
    return column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column


class _Categories:
    """Those that the parts of a categorical column list, in the order in which they first do."""

    def __init__(self) -> None:
        self.listed: Any = None
        self.has_one_order = True

    def add(self, column: Any) -> None:
        for own in (chunk.dictionary for chunk in column.chunks if len(chunk)):
            if self.listed is None:
                self.listed = own
            elif not own.equals(self.listed):
                self.has_one_order = False
                self.listed = pc.unique(pa.chunked_array([self.listed, own]))


class Tally:
    """Each combination of these columns' entries, with its first row, last row and count."""

    def __init__(self, schema: Any, names: Sequence[str], most: int) -> None:
        self.names = names
        self._schema = schema
        self._most = most
        # The columns may be called anything, so they go by their places.
        self._keys = [str(place) for place in range(len(names))]
        self._parts: list[Any] = []
        self._categories = {
            name: _Categories() for name in names if pa.types.is_dictionary(schema.field(name).type)
        }

    def add(self, batch: Batch) -> None:
        for name, categories in self._categories.items():
            categories.add(batch.columns[name])
        entries = [decoded(batch.columns[name]) for name in self.names]
        rows = pa.table([*entries, batch.rows], [*self._keys, "row"])
        self._parts.append(self._grouped(rows, [("row", "min"), ("row", "max"), ("row", "count")]))
        # Merging only when the work has doubled keeps the whole linear.
        if sum(map(len, self._parts)) >= 2 * len(self._parts[0]):
            self._merge()

    def _grouped(self, table: Any, figures: Sequence[tuple[str, str]]) -> Any:
        found = table.group_by(self._keys, use_threads=False).aggregate(figures)
        if len(found) > self._most:
            raise NeedsWholeColumn(
                f"Column {' with '.join(map(repr, self.names))} is read as text or labels, and has "
                f"more than {self._most:,} different entries."
            )
        found = found.select([*self._keys, *map("_".join, figures)])
        return found.rename_columns([*self._keys, "first", "last", "count"])

    def _merge(self) -> None:
        figures = [("first", "min"), ("last", "max"), ("count", "sum")]
        self._parts = [self._grouped(pa.concat_tables(self._parts), figures)]

    def finish(self) -> None:
        """The combinations come in the order of their first rows."""
        self._merge()
        self._parts = [self._parts[0].sort_by("first").combine_chunks()]

    def figure(self, name: str) -> Ints:
        """`first`, `last` or `count`."""
        return self._parts[0][name].to_numpy()

    def entries(self, name: str) -> Any:
        return self._parts[0][self._keys[self.names.index(name)]].chunk(0)

    def raw(self, name: str, responses: Collection[str] = ()) -> RawTable:
        """One column as a reader would give it, but only with each combination's first row."""
        entries = self.entries(name)
        disordered = []
        if categories := self._categories.get(name):
            codes = pc.index_in(entries, categories.listed, skip_nulls=True)
            is_ordered = self._schema.field(name).type.ordered
            entries = pa.DictionaryArray.from_arrays(codes, categories.listed, ordered=is_ordered)
            disordered = [] if categories.has_one_order else [name]
        table = pa.table([entries], [name], metadata=self._schema.metadata)
        frame, notes = to_frame(table, responses, disordered)
        rows = pd.Index(self.figure("first") + 1)
        column = pd.Series(frame[name].array, rows, name=tidy(name))
        return RawTable([column], notes=notes, repeats=pd.Series(self.figure("count"), rows))
