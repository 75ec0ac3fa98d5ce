"""The schema of a long Parquet table, from as few of its rows as settle it."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.data.observations import FEWEST_ROWS, MOST_LEVELS
from dask_ccop.data.schema import Role, Schema
from dask_ccop.data.sites.parquet_rows import RowReader
from dask_ccop.data.sites.site_rows import notes_of_dropped_rows
from dask_ccop.data.tables.column_notes import column_notes
from dask_ccop.data.tables.requested_columns import RequestedColumns
from dask_ccop.errors import InputError

# Enough for numbers in random order never to have the same ranks, for which they would be refused.
_FEWEST_STAND_INS = 64


class Described(NamedTuple):
    schema: Schema
    # Each level's code in each of the schema's factors.
    levels: Ints
    # Some rows that are fitted.
    examples: Floats
    notes: list[str]


def _firsts(values: Floats, places: list[int]) -> Ints:
    """The first row with each combination of these columns' values."""
    return np.flatnonzero(~pd.DataFrame(values[:, places]).duplicated())


def _examples(reader: RowReader, labelled: list[int], factors: list[int]) -> Floats:
    """Fitted rows with every label that such rows have, and every level up to the limit.

    A label counts only if a complete row has it. Reading stops once all have been seen, which is
    commonly in the first batch.
    """
    lookups = {place: one.lookup for place, one in enumerate(reader.readings) if one.lookup}
    possible: dict[tuple[int, ...], int] = {
        (place,): pd.Series(lookups[place].numbers).nunique() for place in labelled
    }
    if len(factors) > 1:
        crossed = math.prod(possible[place,] for place in factors)
        possible[tuple(factors)] = min(crossed, MOST_LEVELS + 1)
    found = np.empty((0, len(reader.readings)))
    first_notes = None
    for rows in reader.read():
        found = np.concatenate([found, rows.values[reader.is_fitted(rows.values)]])
        if not len(found):
            first_notes = first_notes or notes_of_dropped_rows(reader, rows.values)
            continue
        firsts = {key: _firsts(found, list(key))[:most] for key, most in possible.items()}
        found = found[np.unique(np.concatenate([[0], *firsts.values()]))]
        if all(len(firsts[key]) == most for key, most in possible.items()):
            break
    if not len(found):
        raise InputError(f"No row is complete. In the first batch: {' '.join(first_notes or ())}")
    return found


def _stand_ins(reader: RowReader, examples: Floats) -> pd.DataFrame:
    """The examples' labels, with other values that give no cause to refuse the whole table.

    Each site is checked on its own values.
    """
    values = examples.repeat(FEWEST_ROWS, axis=0)
    rows = max(len(values), _FEWEST_STAND_INS + len(reader.readings))
    values = np.resize(values, (rows, values.shape[1]))
    numbers = np.arange(1.0, rows + 1, dtype=float)
    rng = np.random.default_rng(0)
    columns = (
        reading.as_parsed(rng.permutation(numbers) if reading.labels is None else own)
        for reading, own in zip(reader.readings, values.T, strict=True)
    )
    return pd.concat(columns, axis=1)


def described(reader: RowReader, asked: RequestedColumns) -> Described:
    labelled = [place for place, one in enumerate(reader.readings) if one.labels is not None]
    factors = [place for place in labelled if reader.readings[place].role is Role.COVARIATE]
    examples = _examples(reader, labelled, factors)
    frame = _stand_ins(reader, examples)
    schema = asked.observe(frame).schema
    notes = [
        note
        for place in labelled
        for note in column_notes(frame.iloc[:, place], reader.readings[place].role, schema.selects)
    ]
    levels = np.unique(examples[:, factors], axis=0) if schema.levels else np.empty((0, 0))
    return Described(schema, levels.astype(np.int64), examples, notes)
