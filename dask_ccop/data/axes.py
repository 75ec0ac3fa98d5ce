"""How columns become the axes of a fit, and the regressors of its margins."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.checks import finite_number, known_keys
from dask_ccop.common.streams import Streams
from dask_ccop.data.levels import Level
from dask_ccop.data.observations import Observations
from dask_ccop.data.projection import principal_components
from dask_ccop.data.regressors import Regressors
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError

Period = float | Mapping[str, float]


class Regressing(Enum):
    """When stage 1 is by regression."""

    FOR_ADJUSTERS = auto()
    # For adjusters, principal components and selection, and for seasons that the rows show.
    WHERE_NEEDED = auto()
    ALWAYS = auto()


@dataclass(frozen=True)
class Axes:
    """The settings `components`, `period` and `seasons`, and what `margins` asks of the columns."""

    components: int | None
    period: Period | None
    seasons: bool = True
    regressing: Regressing = Regressing.FOR_ADJUSTERS

    def count(self, schema: Schema) -> int:
        """How many covariates a point of the fit has."""
        return self.components or len(schema.covariates)

    def titles(self, schema: Schema) -> tuple[str, ...]:
        if self.components:
            return tuple(f"PC{k + 1}" for k in range(self.components))
        return schema.covariates

    def periods(self, schema: Schema) -> dict[int, float]:
        """Those of the copula's covariates, by their numbers."""
        named = self.named_periods(schema)
        return {axis: named[name] for axis, name in enumerate(schema.covariates) if name in named}

    def named_periods(self, schema: Schema) -> dict[str, float]:
        """Those of adjusters too."""
        return _periods_by_name(self.period, schema) if self.period else {}

    def check(self, schema: Schema) -> None:
        if self.components and (isinstance(self.period, float) or self.periods(schema)):
            raise InputError("period cannot go with components, which would mix the cycle away.")
        self.periods(schema)  # refuses a period that suits no column
        if self.count(schema) > len(schema.covariates):
            p = len(schema.covariates)
            raise InputError(f"components = {self.components}, but there are {p} covariates.")

    def levels(self, data: Observations, streams: Streams) -> list[Level]:
        projection = None
        if self.components:
            with one_blas_thread():
                projection = principal_components(data.x, self.components)
        periods = self.periods(data.schema)
        parts = map(data.of_level, range(max(1, len(data.schema.levels))))
        return [
            Level(part, streams._replace(level=place), projection, periods, self.regressors(part))
            for place, part in enumerate(parts)
        ]

    def always_regresses(self, schema: Schema) -> bool:
        """Whether stage 1 is by regression, whatever seasons the rows show."""
        if self.regressing is Regressing.WHERE_NEEDED and (self.components or schema.selects):
            return True
        return bool(schema.explaining if self.regressing is Regressing.ALWAYS else schema.adjusters)

    def regressors(self, data: Observations) -> Regressors | None:
        """For one level. None, where its stage 1 is not by regression."""
        schema = data.schema
        is_certain = self.always_regresses(schema)
        if not (is_certain or (self.regressing is Regressing.WHERE_NEEDED and schema.dates)):
            return None
        found = Regressors(schema, self.named_periods(schema))
        if self.seasons:
            with one_blas_thread():
                found = Regressors.with_seasons(data, found.periods)
        return found if is_certain or found.shown else None


def checked_period(period: Any) -> Period:
    if not isinstance(period, Mapping):
        return finite_number("period", period, above=0)
    return {
        str(name): finite_number(f"The period of {name!r}", one, above=0)
        for name, one in period.items()
    }


def _periods_by_name(period: Period, schema: Schema) -> dict[str, float]:
    names = [column.name for column in schema.explaining if column.categories is None]
    if not names:
        raise InputError(
            "period needs a covariate of numbers, and there are only categorical ones."
        )
    if not isinstance(period, Mapping):
        if len(names) > 1:
            raise InputError(
                f"With several covariates, name the cycle: period={{{names[0]!r}: {period:g}}} "
                f"(--period {names[0]}={period:g})."
            )
        period = {names[0]: period}
    for name in known_keys("period", period, names):
        if schema.clock(name):
            raise InputError(
                f"{name!r} holds dates, so its period has no unit. Use a covariate of numbers, "
                "such as the day of the year or the hour, and pass the dates as time."
            )
    return dict(period)
