"""A portfolio's value at risk and expected shortfall: the tail of a weighted sum of responses.

`numerics.weighted_sums` has the formulas. Whatever else moves the margins and was not given is
drawn from its observed values, so that a share q of such rows pass the quantile.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import finite_number, one_of
from dask_ccop.common.streams import Streams
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import Abilities
from dask_ccop.model.fitted.base import Named, unsupported
from dask_ccop.model.measures.base import Measure, Query
from dask_ccop.model.measures.distributional import FEWEST_TAIL_ROWS, checked_share, response_number
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.weighted_sums import Tail, lower_tails

# A true value is simulated too. The seed was chosen.
_STREAMS_OF_THE_TRUTH = Streams(2**31)


def _plain_weights(weights: Any) -> dict[str, float] | list[float]:
    if hasattr(weights, "items"):
        if len(dict(weights.items())) < len(weights):
            raise InputError("weights names a response twice.")
        return {name: finite_number(f"The weight of {name!r}", w) for name, w in weights.items()}
    if not isinstance(weights, list | tuple | np.ndarray) or not np.iterable(weights):
        raise InputError(
            "weights must map responses to numbers, as in {'oil': 0.4, 'gold': 0.6}, or list one "
            f"for each response; not {weights!r}."
        )
    return [finite_number("Each weight", weight) for weight in weights]


@dataclass(frozen=True)
class SumQuantile(Measure):
    """The value that the sum passes with chance q. Without `weights`, each response counts once."""

    weights: Mapping[str, float] | Sequence[float] | None = None
    q: float = 0.05
    tail: str = "lower"

    kind = "sum_quantile"
    title = "Quantile of the sum"
    bounds = (-np.inf, np.inf)
    is_pairwise = False
    companions = ("expected_shortfall", "simulation_error", "expected_shortfall_error")

    def __post_init__(self) -> None:
        checked_share("q", self.q)
        one_of("tail", self.tail, ("lower", "upper"))
        if self.weights is not None:
            object.__setattr__(self, "weights", _plain_weights(self.weights))

    def _by_response(self, schema: Schema) -> dict[int, float]:
        """Those that are not 0, in the responses' order."""
        d = len(schema.responses)
        weights = [1.0] * d if self.weights is None else self.weights
        if isinstance(weights, Mapping):
            numbered = sorted((response_number(schema, name), w) for name, w in weights.items())
        elif len(weights) == d:
            numbered = list(enumerate(weights))
        else:
            raise InputError(f"Give a weight for each of the {d} responses, not {len(weights)}.")
        return {response: weight for response, weight in numbered if weight}

    def check(self, schema: Schema) -> None:
        if not self._by_response(schema):
            raise InputError("Give at least one response a weight other than 0.")

    def attributes(self) -> dict[str, Any]:
        title = f"{self.title}, {self.tail} tail, q = {self.q:g}"
        return super().attributes() | {"long_name": title}

    def is_simulated(self, abilities: Abilities) -> bool:
        return True

    def _tail(self, source: Distribution, schema: Schema, at: Points, streams: Streams) -> Tail:
        sign = 1 if self.tail == "lower" else -1
        weights = {j: sign * weight for j, weight in self._by_response(schema).items()}
        tail = lower_tails(source, weights, self.q, at, streams)
        return tail._replace(quantile=sign * tail.quantile, mean_beyond=sign * tail.mean_beyond)

    def _figures(self, query: Query) -> Floats:
        """The fields of a `Tail`, as (fields, pairs, points). They are the same for every pair."""
        level = query.fit.level
        supported = np.flatnonzero(~unsupported(query.fit, query.points))
        out = np.full((len(Tail._fields), 1, query.points.size), np.nan)
        if supported.size:
            at = query.points.take(supported)
            fitted = query.fit.distribution()
            out[:, 0, supported] = self._tail(fitted, level.data.schema, at, level.streams)
        return out.repeat(len(query.pairs), axis=1)

    def _once(self, query: Query) -> Floats:
        return query.once(f"figures of {self!r}", lambda: self._figures(query))

    def estimate(self, query: Query) -> Floats:
        return self._once(query)[0]

    def companion_values(self, query: Query) -> Named:
        return dict(zip(self.companions, self._once(query)[1:], strict=True))

    def true_value(self, truth: Distribution, schema: Schema, at: Points) -> Floats | None:
        return self._tail(truth, schema, at, _STREAMS_OF_THE_TRUTH).quantile

    def cautions(self, level: Level) -> Iterator[str]:
        n = level.data.n
        if self.q * n < FEWEST_TAIL_ROWS / 2:
            fault = "No margin passes the data's extremes, so it may understate the risk"
            if level.regressors is not None:
                fault = "It rests on an extrapolation"
            yield (
                f"Only about {self.q * n:.2g} of the {n:,} rows lie beyond this quantile of the "
                f"sum. {fault}. Take a larger q."
            )
