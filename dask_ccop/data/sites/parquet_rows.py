"""The rows of a long Parquet table as numbers, each with the number of its site."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.data.schema import Role
from dask_ccop.data.sites.checksums import Words, terms
from dask_ccop.data.tables.column_readings import ColumnReading, Lookup
from dask_ccop.data.tables.parquet_table import ParquetTable
from dask_ccop.data.tables.raw_table import ReadOptions


class Rows(NamedTuple):
    """Complete or not. `values` has a row for each, and a column for each of the readings."""

    numbers: Ints
    sites: Ints
    values: Floats

    def terms(self) -> Words:
        """What each adds to its site's checksum. It goes by the row's place in the whole table."""
        added = np.zeros(len(self.numbers), np.uint64)
        for place, column in enumerate(self.values.T):
            added += terms(column, self.numbers, place)
        return added


@dataclass(frozen=True, eq=False)
class RowReader:
    table: ParquetTable
    # For each column of `by`: the places of its labels along their dimension, or NaN.
    by: Mapping[str, Lookup]
    shape: tuple[int, ...]
    # In the order of `RequestedColumns.columns`.
    readings: Sequence[ColumnReading]
    options: ReadOptions

    def place_of(self, role: Role) -> int | None:
        """For a role that only one column can have."""
        return next((place for place, one in enumerate(self.readings) if one.role is role), None)

    def _sites(self, columns: Any) -> Ints:
        """-1 for a row with no site."""
        flat = np.zeros(len(columns))
        for (name, lookup), size in zip(self.by.items(), self.shape, strict=True):
            flat = flat * size + lookup.of(columns[name], name)
        return np.nan_to_num(flat, nan=-1).astype(np.int64)

    def read(
        self, runs: Iterable[range] | None = None, wanted: Bools | None = None
    ) -> Iterator[Rows]:
        """Batch by batch, those in these runs whose sites are wanted. By default, all."""
        names = [*self.by, *(one.field for one in self.readings)]
        for numbers, columns in self.table.batches(names, runs):
            sites = self._sites(columns)
            is_kept = sites >= 0 if wanted is None else (sites >= 0) & wanted[sites]
            if is_kept.any():
                kept = columns if is_kept.all() else columns.filter(is_kept)
                own = [one.numbers(kept, self.table.schema, self.options) for one in self.readings]
                yield Rows(numbers[is_kept], sites[is_kept], np.array(own).T)

    def is_fitted(self, values: Floats) -> Bools:
        """A row that lacks only its weight stays, and its site is refused for it."""
        is_absent = np.isnan(values)
        if (place := self.place_of(Role.WEIGHT)) is not None:
            is_absent[:, place] = values[:, place] == 0
        return np.asarray(~is_absent.any(axis=1))

    def to_plain(self) -> dict[str, Any]:
        return {
            "table": self.table.to_plain(),
            "by": {name: lookup.to_plain() for name, lookup in self.by.items()},
            "shape": self.shape,
            "readings": [one.to_plain() for one in self.readings],
            "options": asdict(self.options),
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        return cls(
            ParquetTable.from_plain(plain["table"]),
            {name: Lookup.from_plain(one) for name, one in plain["by"].items()},
            plain["shape"],
            list(map(ColumnReading.from_plain, plain["readings"])),
            ReadOptions(**plain["options"]),
        )
