"""A gridded variable's values as numbers, with what a table's reader would say of each site's."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.data.columns import to_seconds
from dask_ccop.data.tables.entries import without_codes
from dask_ccop.data.tables.gridded import decoded_column, gaps
from dask_ccop.data.tables.raw_table import Request


class SiteColumn(NamedTuple):
    """Every row of one site."""

    values: np.ndarray
    notes: list[str]
    # False for dates and durations, which are in seconds.
    is_plain: bool


class FieldValues:
    def __init__(self, name: str, stored: xr.Variable, request: Request, dtype: np.dtype) -> None:
        self._name = name
        self._stored = stored
        self._request = request
        self._notes: list[str] = []
        values = decoded_column(name, stored, request, self._notes).values
        self._is_plain = values.dtype.kind not in "MOm"
        if values.dtype.kind in "MO":
            values = to_seconds(values.ravel()).reshape(values.shape)
        elif values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        elif request.options.missing:
            column = pd.Series(values.ravel(), dtype=float)
            values = without_codes(column, request.options).to_numpy().reshape(values.shape)
        # With NaN for every kind of gap.
        self.numbers = np.ascontiguousarray(values, dtype)

    @functools.cached_property
    def _gaps(self) -> list[tuple[np.ndarray, str]]:
        found = gaps(self._stored, self._request.options.kept_texts) if self._notes else ()
        return [(where.values, reason) for where, reason in found]

    def at(self, place: tuple[int, ...]) -> SiteColumn:
        """Along a dimension that the variable lacks, any place will do."""
        place = tuple(k % size for k, size in zip(place, self.numbers.shape, strict=False))
        values = self.numbers[place]
        lacks_dates = self._is_plain and " since " in str(self._stored.attrs.get("units"))
        if self._notes and lacks_dates and not np.isnan(values).all():
            # One value that is no date may be the cause, and it may be another site's.
            own = FieldValues(self._name, self._stored[place], self._request, values.dtype)
            return SiteColumn(own.numbers, own._notes, own._is_plain)
        notes = [
            f"In {self._name!r}, {count:,} value(s) {reason}, and are taken as missing."
            for where, reason in self._gaps
            if (count := np.count_nonzero(where[place]))
        ]
        return SiteColumn(values, notes, self._is_plain)
