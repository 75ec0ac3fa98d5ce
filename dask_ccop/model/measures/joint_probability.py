"""The chance that several responses pass their thresholds together, in the user's units.

Let P(a, b) be the chance of `numerics.box_chances`, with the margins at the point a and the copula
at b. The estimate is P(x, x). Its change from the grid's first point o is split by averaging the
two orders of making it:

    from the margins = (P(x, x) - P(o, x) + P(x, o) - P(o, o)) / 2

and the rest is from the dependence. P is averaged over whatever else moves the margins and was not
given, such as the seasons.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import finite_number
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import Abilities
from dask_ccop.model.fitted.base import Named, SingleFit, unsupported
from dask_ccop.model.measures.base import Query
from dask_ccop.model.measures.distributional import FEWEST_TAIL_ROWS, OfEvent, response_number
from dask_ccop.numerics.box_chances import MOST_BY_CORNERS, Range, chance
from dask_ccop.numerics.copulas.simulating import error_of_share
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.inference.proportions import LocalShare
from dask_ccop.numerics.margins.regression import RegressionStageOne
from dask_ccop.numerics.points import Points


@dataclass(frozen=True)
class JointProbability(OfEvent):
    """P(each response of `above` > its value, and each of `below` <= its value)."""

    above: Mapping[str, float] | None = None
    below: Mapping[str, float] | None = None

    kind = "joint_probability"
    title = "Joint probability"
    bounds = (0.0, 1.0)
    is_pairwise = False
    may_be_undefined = True
    companions = (
        "return_period",
        "change_from_margins",
        "change_from_dependence",
        "simulation_error",
    )

    def __post_init__(self) -> None:
        for side, table in ("above", self.above), ("below", self.below):
            if not isinstance(table, Mapping | None):
                raise InputError(f"{side} must map responses to values, as in {{'heat': 35}}.")
            for name, value in (table or {}).items():
                finite_number(f"The threshold of {name!r}", value)
        if not self.above and not self.below:
            raise InputError("Name at least one response in `above` or `below`.")

    def is_simulated(self, abilities: Abilities) -> bool:
        count = len({*(self.above or ()), *(self.below or ())})
        return count > (2 if abilities.has_vine else MOST_BY_CORNERS)

    def _ranges(self, schema: Schema) -> list[Range]:
        low, high = self.above or {}, self.below or {}
        return sorted(
            Range(response_number(schema, name), low.get(name, -np.inf), high.get(name, np.inf))
            for name in {*low, *high}
        )

    def check(self, schema: Schema) -> None:
        for one in self._ranges(schema):
            if one.low >= one.high:
                name = schema.responses[one.response]
                raise InputError(f"{name!r} cannot be above {one.low:g} and below {one.high:g}.")

    def attributes(self) -> dict[str, Any]:
        terms = [f"{name} > {value:g}" for name, value in (self.above or {}).items()]
        terms += [f"{name} ≤ {value:g}" for name, value in (self.below or {}).items()]
        return super().attributes() | {"long_name": f"P({', '.join(terms)})"}

    def value(self, distribution: Distribution, schema: Schema, at: Points, pair: Pair) -> Floats:
        return chance(distribution, self._ranges(schema), at, at)

    def true_value(self, truth: Distribution, schema: Schema, at: Points) -> Floats | None:
        """A simulation knows the copula of each pair only."""
        return None if len(self._ranges(schema)) > 2 else super().true_value(truth, schema, at)

    def _unseen(self, level: Level) -> list[Range]:
        return [one for one in self._ranges(level.data.schema) if not one.holds(level.data.y).any()]

    def estimate(self, query: Query) -> Floats:
        if self._unseen(query.fit.level):
            return np.full((len(query.pairs), query.points.size), np.nan)
        chance_of = self._chances(query)
        return self.where_supported(query, lambda at, _: chance_of(at, at))

    def _chances(self, query: Query) -> Callable[[Points, Points], Floats]:
        """From the margins' points and the copula's."""
        fit = query.fit
        ranges = self._ranges(fit.level.data.schema)
        return functools.partial(chance, fit.distribution(), ranges, streams=fit.level.streams)

    def companion_values(self, query: Query) -> Named:
        """The change from the first point, split evenly over the two orders of making it."""
        now = query.estimate_of(self)
        chance_of = self._chances(query)
        origin = query.reference
        at_origin = np.nan
        if not unsupported(query.fit, origin).any():
            at_origin = chance_of(origin, origin).item()

        def margins_lead(at: Points, _: Pair) -> Floats:
            return chance_of(at, origin) - chance_of(origin, at)

        change = now - at_origin
        lead = change if np.isnan(change).all() else self.where_supported(query, margins_lead)
        with np.errstate(divide="ignore"):
            values = 1 / now, (change + lead) / 2, (change - lead) / 2, error_of_share(now)
        return dict(zip(self.companions, values, strict=True))

    def _happened(self, schema: Schema, y: Floats) -> Any:
        return np.all([one.holds(y) for one in self._ranges(schema)], axis=0)

    def events(self, fit: SingleFit, pair: Pair) -> Floats:
        level = fit.level
        return np.array([self._happened(level.data.schema, level.sample.y), np.ones(level.data.n)])

    def band_degrees(self, fit: SingleFit) -> Sequence[int]:
        """The chance moves with the margins as well as with the copula."""
        margins = fit.tuned_draws.stage_one.degrees
        return np.max([fit.tuned_draws.typical_m, *(own[1:] for own in margins)], axis=0).tolist()

    def band_at_known_places(self, query: Query) -> Named:
        """After a regression or a selection, the rows near a point differ from it in other ways.

        So they give only the band's width, which also allows for the error in each location.
        """
        level = query.fit.level
        are_alike = query.points.regressors is None and not level.data.schema.selects
        if are_alike or self._unseen(level):
            return super().band_at_known_places(query)
        assert query.confidence is not None
        size = 1 / query.fit.by_part(query.points, self._variance_per_row)["variance"]
        edges = LocalShare(query.estimate_of(self), size, 1).band(query.confidence)
        return dict(zip(("lower", "upper"), edges, strict=True))

    def _variance_per_row(self, fit: SingleFit, at: Points) -> Named:
        near = self.local_share(fit, at, (0, 1))
        if at.regressors is None:
            return {"variance": 1 / near.size}
        stage_one = RegressionStageOne(fit.level.sample)
        ranges = self._ranges(fit.level.data.schema)
        of_margins = sum(1 / stage_one.effective_rows(one.response, at) for one in ranges)
        return {"variance": 1 / near.size + near.inflation * of_margins}

    def cautions(self, level: Level) -> Iterator[str]:
        data = level.data
        for one in self._unseen(level):
            column = data.y[one.response]
            yield (
                f"No row of {data.schema.responses[one.response]!r} passes its threshold: the data "
                f"run from {column.min():g} to {column.max():g}. The probability cannot be "
                "estimated and is NaN; its band gives an upper limit."
            )
            return
        if (count := self._happened(data.schema, data.y).sum()) < FEWEST_TAIL_ROWS:
            yield (
                f"The joint event happens in only {count} of the {data.n:,} rows, too few to "
                "estimate its probability from. Read the band, and not the estimate."
            )
