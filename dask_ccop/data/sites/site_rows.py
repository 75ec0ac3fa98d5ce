"""One site's rows of a long Parquet table as observations, with what reading them would note."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import MAY_BE_CATEGORICAL, Column, Role, Schema
from dask_ccop.data.sites.parquet_rows import RowReader
from dask_ccop.data.tables.column_notes import (
    column_notes,
    likely_codes,
    likely_serial_dates,
    weightless_note,
)
from dask_ccop.data.tables.loading import complete_rows
from dask_ccop.data.tables.parquet_table import input_changed
from dask_ccop.errors import InputError


def _known(codes: Ints) -> Ints:
    if (codes < 0).any():
        raise input_changed("its complete rows have other categories")
    return codes.astype(np.int64)


def observations(
    reader: RowReader, schema: Schema, levels: Ints, time: str | bool | None, values: Floats
) -> Observations:
    """Of rows that are fitted. `levels` has each level's code in each of the schema's factors."""
    places = {
        one.name: place
        for place, one in enumerate(reader.readings)
        if one.role in (Role.RESPONSE, *MAY_BE_CATEGORICAL)
    }

    def of_column(column: Column) -> np.ndarray:
        own = values[:, places[column.name]]
        if column.categories is None:
            return own
        labels = list(reader.readings[places[column.name]].labels or ())
        return _known(pd.Index(column.categories).get_indexer(labels)[own.astype(int)])

    def of_columns(columns: list[Column]) -> Floats:
        return np.array(list(map(of_column, columns)), float).reshape(len(columns), len(values))

    def at(place: int | None) -> Floats | None:
        return None if place is None else values[:, place].copy()

    level = None
    if schema.levels:
        codes = [values[:, places[name]].astype(int) for name in schema.factors]
        known = pd.MultiIndex.from_arrays(list(levels.T))
        level = _known(known.get_indexer(pd.MultiIndex.from_arrays(codes)))
    times = np.arange(float(len(values))) if time is True else at(reader.place_of(Role.TIME))
    if time is None:
        times = at(min((places[name] for name in schema.explaining_dates), default=None))
    marks = at(reader.place_of(Role.GROUP))
    return Observations(
        schema,
        y=of_columns(schema.with_role(Role.RESPONSE)),
        x=of_columns(list(schema.covariate_columns)),
        level=level,
        time=times,
        adjusters=of_columns(schema.with_role(Role.ADJUSTER)) if schema.adjusters else None,
        group=None if marks is None else pd.factorize(marks.view(np.int64))[0].astype(np.int64),
        weight=at(reader.place_of(Role.WEIGHT)),
    )


def notes_of_dropped_rows(reader: RowReader, values: Floats) -> list[str]:
    notes = []
    if (place := reader.place_of(Role.WEIGHT)) is not None:
        if dropped := np.count_nonzero(values[:, place] == 0):
            notes.append(weightless_note(dropped, len(values)))
        values = values[values[:, place] != 0]
    # A site with no complete row has that for its reason.
    with contextlib.suppress(InputError):
        complete_rows(pd.DataFrame(values, columns=[one.name for one in reader.readings]), notes)
    return notes


def notes_of_columns(reader: RowReader, values: Floats) -> Iterator[str]:
    """Of rows that are fitted. Categories are noted for the whole table."""
    seen = set()
    for reading, own in zip(reader.readings, values.T, strict=True):
        if reading.role is Role.GROUP:
            marks = pd.Series(own.view(np.int64), name=reading.name)
            yield from column_notes(marks, reading.role, selects=False)
        elif reading.clock is None and reading.labels is None and reading.name not in seen:
            seen.add(reading.name)
            column = pd.Series(own, name=reading.name, copy=False)
            # A site's block looks for codes in the other columns.
            if reading.role in (Role.TIME, Role.WEIGHT):
                yield from likely_codes(column)
            yield from likely_serial_dates(column, reading.role)
