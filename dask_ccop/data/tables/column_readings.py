"""Rules that turn any batch of a column into numbers, just as reading it whole would.

Numbers and dates of Arrow's own types need no knowledge of other rows. Any other column is parsed
once, by its distinct entries, which batches then look up.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dask_ccop.common.arrays import Floats
from dask_ccop.data.clocks import Clock
from dask_ccop.data.columns import is_date, to_numbers, to_seconds
from dask_ccop.data.schema import MAY_BE_CATEGORICAL, Role
from dask_ccop.data.tables.arrow import declared_categoricals, from_bytes, to_bytes
from dask_ccop.data.tables.entries import (
    ABSENT_OR_LABEL,
    labels_for_no_value,
    parse_column,
    without_codes,
)
from dask_ccop.data.tables.parquet_table import Batch, NeedsWholeColumn, input_changed, is_dated
from dask_ccop.data.tables.raw_table import RawTable, ReadOptions, tidy
from dask_ccop.data.tables.tallies import Tally, decoded
from dask_ccop.errors import InputError

# Without its top two bits, any word is a finite float.
_DROPPED_BITS = np.uint64(2)


class Lookup(NamedTuple):
    """The number for each entry that a column has."""

    entries: Any
    numbers: Floats

    def of(self, column: Any, name: str) -> Floats:
        places = pc.index_in(decoded(column), self.entries)
        if places.null_count:
            raise input_changed(f"column {name!r} has new entries")
        return self.numbers[places.to_numpy()]

    def to_plain(self) -> tuple[bytes, Floats]:
        return to_bytes(pa.table({"entries": self.entries})), self.numbers

    @classmethod
    def from_plain(cls, plain: tuple[bytes, Floats]) -> Self:
        return cls(from_bytes(plain[0])["entries"].combine_chunks(), plain[1])


def _is_declared(schema: Any, field: str) -> bool:
    return pa.types.is_dictionary(schema.field(field).type) or field in declared_categoricals(
        schema
    )


def is_looked_up(schema: Any, field: str, role: Role, options: ReadOptions) -> bool:
    """Whether `parse_column` does more with it than to take each value as it stands."""
    kind = schema.field(field).type
    if role is Role.GROUP:
        return False
    if _is_declared(schema, field) or (
        role in MAY_BE_CATEGORICAL and options.is_categorical(field)
    ):
        return True
    if is_dated(kind) or pa.types.is_duration(kind):
        return False
    may_be_dates = role not in (Role.RESPONSE, Role.WEIGHT) and options.date_format is not None
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    return may_be_dates or not is_number


def _typed_numbers(column: Any, options: ReadOptions) -> Floats:
    if pa.types.is_decimal(column.type):
        # The direct cast does not round to the nearest float.
        column = column.cast(pa.string()).cast(pa.float64())
    values = column.to_pandas(date_as_object=False)
    if is_dated(column.type):
        return to_seconds(values)
    if pa.types.is_duration(column.type):
        return values.dt.total_seconds().to_numpy(float)
    return without_codes(values.astype(float), options).to_numpy()


def _group_marks(column: Any, options: ReadOptions, is_declared: bool) -> Floats:
    """A hash of each label, since a table may have too many to list. Only equality counts."""
    column = decoded(column)
    distinct = pc.unique(column)
    distinct = distinct.filter(pc.invert(distinct.is_null(nan_is_null=True)))
    labels = np.array([tidy(one) for one in distinct.to_pandas().tolist()], object)
    marks = (pd.util.hash_array(labels, categorize=False) >> _DROPPED_BITS).view(float)
    absent = set.union(*labels_for_no_value(options, is_declared))
    marks[np.array([label.casefold() in absent for label in labels], bool)] = np.nan
    return np.append(marks, np.nan)[pc.index_in(column, distinct).fill_null(-1).to_numpy()]


def may_have_doubtful_groups(schema: Any, field: str) -> bool:
    kind = schema.field(field).type
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    return is_text and not _is_declared(schema, field)


def doubtful_rows(batch: Batch, field: str) -> Batch:
    """Those whose label, such as NA, may or may not mean no value."""
    bare = pc.replace_substring_regex(batch.columns[field], r"[\pZ\pC]", "")
    is_doubtful = pc.is_in(pc.utf8_lower(bare), pa.array(sorted(ABSENT_OR_LABEL), bare.type))
    return Batch(batch.rows[is_doubtful.to_numpy()], batch.columns.filter(is_doubtful))


@dataclass(frozen=True, eq=False)
class ColumnReading:
    """It gives NaN where there is no value, seconds for dates, and codes for `labels`."""

    # As the file spells it.
    field: str
    role: Role
    clock: Clock | None = None
    labels: tuple[str, ...] | None = None
    lookup: Lookup | None = None

    @classmethod
    def typed(cls, schema: Any, field: str, role: Role) -> Self:
        kind = schema.field(field).type
        if role is Role.GROUP or not is_dated(kind):
            return cls(field, role)
        is_stamp = pa.types.is_timestamp(kind)
        return cls(field, role, Clock.of(pa.array([0], kind).to_pandas()) if is_stamp else Clock())

    @classmethod
    def looked_up(cls, tally: Tally, raw: RawTable, role: Role, options: ReadOptions) -> Self:
        """`raw` is the tally's one column. It gains the notes of the parsing."""
        (field,) = tally.names
        try:
            parsed = parse_column(raw.columns[0], role, raw, options)
        except InputError as error:
            # Some rules go by how most rows are written, so the whole column has the last word.
            raise NeedsWholeColumn(str(error)) from None
        is_present = parsed.notna().to_numpy()
        numbers = np.full(len(parsed), np.nan)
        lookup = Lookup(tally.entries(field), numbers)
        if isinstance(parsed.dtype, pd.CategoricalDtype):
            numbers[is_present] = parsed.cat.codes[is_present]
            return cls(field, role, labels=tuple(parsed.cat.categories), lookup=lookup)
        numbers[is_present] = to_numbers(tidy(field), parsed[is_present])
        clock = Clock.of(parsed[is_present]) if is_date(parsed) else None
        return cls(field, role, clock, lookup=lookup)

    @property
    def name(self) -> str:
        return tidy(self.field)

    def numbers(self, columns: Any, schema: Any, options: ReadOptions) -> Floats:
        """Of a batch's `columns`, from the table that has this `schema`."""
        column = columns[self.field]
        if self.lookup is not None:
            return self.lookup.of(column, self.name)
        if self.role is Role.GROUP:
            return _group_marks(column, options, _is_declared(schema, self.field))
        return _typed_numbers(column, options)

    def as_parsed(self, numbers: Floats) -> pd.Series:
        """A column of the kind that `parse_column` would give."""
        values: Any = self.clock.column(numbers) if self.clock else numbers
        if self.labels is not None:
            values = pd.Categorical.from_codes(numbers.astype(int), list(self.labels))
        return pd.Series(values, name=self.name)

    def to_plain(self) -> dict[str, Any]:
        return {
            "field": self.field,
            "role": self.role.value,
            "clock": self.clock and self.clock.record(),
            "labels": self.labels,
            "lookup": self.lookup and self.lookup.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        clock = None if plain["clock"] is None else Clock.from_record(plain["clock"])
        lookup = plain["lookup"] and Lookup.from_plain(plain["lookup"])
        return cls(plain["field"], Role(plain["role"]), clock, plain["labels"], lookup)
