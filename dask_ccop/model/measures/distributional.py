"""Measures that are read off a conditional distribution, whether a fit's or the true one."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import finite_number, one_of
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import Abilities
from dask_ccop.model.fitted.base import Named, PairFit, SingleFit, unsupported
from dask_ccop.model.measures.base import Measure, Query
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.inference.band_weights import BandWeights
from dask_ccop.numerics.inference.proportions import LocalShare, local_share
from dask_ccop.numerics.points import Points

# With fewer rows than this in a tail, an estimate gets a warning. The figure is chosen.
FEWEST_TAIL_ROWS = 10


def checked_share(name: str, value: object, most: float = 0.5) -> float:
    share = finite_number(name, value)
    if not 0 < share <= most or share == 1:
        raise InputError(
            f"{name} is a share between 0 and {most:g}, as in 0.05, not {value!r}. "
            "An upper tail is given by its size too."
        )
    return share


def response_number(schema: Schema, name: object) -> int:
    return schema.responses.index(one_of("response", name, schema.responses))


def thin_tail(q: float, n: int) -> Iterator[str]:
    if q * n < FEWEST_TAIL_ROWS:
        yield (
            f"A tail of q = {q:g} holds only {q * n:.3g} of the {n:,} rows, too few to estimate it "
            "from. Take a larger q, and read the band where there is one."
        )


@dataclass(frozen=True)
class Distributional(Measure):
    @abstractmethod
    def value(self, distribution: Distribution, schema: Schema, at: Points, pair: Pair) -> Floats:
        """One for each point."""

    def estimate(self, query: Query) -> Floats:
        schema = query.fit.level.data.schema
        fitted = query.fit.distribution()
        return self.where_supported(query, lambda at, pair: self.value(fitted, schema, at, pair))

    def where_supported(self, query: Query, compute: Callable[[Points, Pair], Floats]) -> Floats:
        """(pairs, points). A measure that names its responses is the same for every pair."""
        supported = ~unsupported(query.fit, query.points)
        out = np.full((len(query.pairs), supported.size), np.nan)
        if supported.any():
            pairs = query.pairs if self.is_pairwise else query.pairs[:1]
            at = query.points.take(np.flatnonzero(supported))
            out[:, supported] = [compute(at, pair) for pair in pairs]
        return out

    def true_value(self, truth: Distribution, schema: Schema, at: Points) -> Floats | None:
        return self.value(truth, schema, at, (0, 1))


@dataclass(frozen=True)
class OfEvent(Distributional):
    """A rising function of the share of some rows among others, which gives it a band."""

    @abstractmethod
    def events(self, fit: SingleFit, pair: Pair) -> Floats:
        """Each row's hit and trial, as (2, n)."""

    def from_share(self, share: Floats) -> Floats:
        return share

    def band_degrees(self, fit: SingleFit) -> Sequence[int]:
        return fit.tuned_draws.typical_m

    def band_edges(self, abilities: Abilities, wanted: bool) -> tuple[str, ...]:
        # Rows whose ties were broken at random say nothing of a latent copula's events.
        counts_rows = abilities.gives_tau_a or not self.is_pairwise
        return ("lower", "upper") if wanted and abilities.has_bands and counts_rows else ()

    def band(self, query: Query) -> Named:
        """After selection a point's v is estimated too, and the two errors add in squares."""
        assert query.confidence is not None
        estimate = query.estimate_of(self)
        band = self.band_at_known_places(query)
        lower, upper = np.fmin(band["lower"], estimate), np.fmax(band["upper"], estimate)
        if places := query.fit.plausible_places(query.points, query.confidence):
            moves = [self.estimate(Query(query.fit, at, query.pairs)) - estimate for at in places]
            down, up = np.min(moves, axis=0).clip(max=0), np.max(moves, axis=0).clip(min=0)
            lower = np.fmin(lower, estimate - np.hypot(estimate - lower, down))
            upper = np.fmax(upper, estimate + np.hypot(upper - estimate, up))
            lower, upper = np.clip([lower, upper], *self.bounds)
        return {"lower": lower, "upper": upper}

    def band_at_known_places(self, query: Query) -> Named:
        parts = [PairFit(query.fit, query.pairs[0], query.points)]
        if self.is_pairwise:
            parts = [query.fit.of_pair(pair, query.points) for pair in query.pairs]
        each = [
            fit.by_part(at, functools.partial(self._edges, pair=pair, query=query))
            for fit, pair, at in parts
        ]
        each *= len(query.pairs) // len(parts)
        return {edge: np.array([one[edge] for one in each]) for edge in each[0]}

    def local_share(self, fit: SingleFit, at: Points, pair: Pair) -> LocalShare:
        sample = fit.level.sample
        weights = BandWeights(sample.covariates, self.band_degrees(fit))
        hits, trials = self.events(fit, pair)
        # A fit that selects has more v than its sample, in which every row is near every point.
        return local_share(weights, hits, trials, at.v[: sample.p], sample.dependence)

    def _edges(self, fit: SingleFit, at: Points, pair: Pair, query: Query) -> Named:
        assert query.confidence is not None
        lower, upper = self.from_share(self.local_share(fit, at, pair).band(query.confidence))
        return {"lower": lower, "upper": upper}
