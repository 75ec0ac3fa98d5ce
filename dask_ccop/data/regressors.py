"""What a stage 1 by regression holds fixed: covariates, adjusters, and their dates' seasons."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.data.clocks import Clock
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Column, Schema
from dask_ccop.data.seasons import Season, shown_seasons, spanned_cycles
from dask_ccop.numerics.ranks.weighting import evenly_spaced, weights_of
from dask_ccop.numerics.regression.columns import Kind

# Chosen: a measure is averaged over at most so many of the observed rows.
_MOST_AVERAGED_ROWS = 512


@dataclass(frozen=True)
class Regressors:
    """The schema's `explaining` columns, and then the `seasons`. `shown` are those that rows show.

    `periods` is by the columns' names.
    """

    schema: Schema
    periods: Mapping[str, float]
    seasons: tuple[Season, ...] = ()
    shown: tuple[Season, ...] = ()

    @classmethod
    def with_seasons(cls, data: Observations, periods: Mapping[str, float]) -> "Regressors":
        spanned = [
            (Season(column.name, cycle), turns)
            for column, values in zip(data.schema.explaining, data.explaining(), strict=True)
            if column.clock
            for cycle, turns in spanned_cycles(values, column.clock).items()
        ]
        shown = shown_seasons(data.y, spanned)
        return cls(data.schema, periods, tuple(season for season, _ in spanned), tuple(shown))

    def _kind(self, column: Column) -> Kind:
        return Kind(self.periods.get(column.name), len(column.categories or ()))

    @property
    def kinds(self) -> list[Kind]:
        return [*map(self._kind, self.schema.explaining), *(one.kind for one in self.seasons)]

    def of_rows(self, data: Observations) -> Floats:
        named = data.by_name()
        return self.at(named, named, data.n)

    def at(self, named: Mapping[str, Floats], dates: Mapping[str, Floats], count: int) -> Floats:
        """(q, count), with NaN for what is not given. Seasons are read from `dates`."""
        columns = [named.get(column.name, np.nan) for column in self.schema.explaining]
        for season in self.seasons:
            clock = self.schema.clock(season.column) or Clock()
            is_given = season.column in dates
            columns.append(season.values(dates[season.column], clock) if is_given else np.nan)
        return np.array([np.broadcast_to(column, count) for column in columns], float)

    def averaged_rows(self, data: Observations, observed: Floats) -> Ints:
        """Rows spread evenly, by weight, over the first season or else the first response."""
        first = [observed[len(self.schema.explaining)]] if self.seasons else []
        order = np.lexsort([*observed, *data.y[::-1], *first])
        weights = weights_of(data.weight, order)
        count = min(data.n, _MOST_AVERAGED_ROWS) if weights is None else _MOST_AVERAGED_ROWS
        return order[evenly_spaced(data.n, count, weights)]

    def to_plain(self) -> dict[str, Any]:
        return {"seasons": list(map(tuple, self.seasons)), "shown": list(map(tuple, self.shown))}

    @classmethod
    def from_plain(
        cls, plain: Mapping[str, Any], schema: Schema, periods: Mapping[str, float]
    ) -> "Regressors":
        seasons, shown = (tuple(Season(*one) for one in plain[key]) for key in ("seasons", "shown"))
        return cls(schema, periods, seasons, shown)
