"""The ECBC's stage 1: each response against the copula's covariates, at degrees (g, m).

With C the ECBC of a response and the covariate, and (w_i, v_i) a row's ranks / (n + 1),

    G(w | v) = dC(w, v) / dv,      U_i = G(w_i | v_i)

as in Lu & Ghosh (2024), equations (8), (11) and (5). `at_rows` computes the U_i, and
`conditional_ranks` computes G anywhere else.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.copulas.base import solve_rising, values_of_rows
from dask_ccop.numerics.margins.at_rows import MarginAtRows
from dask_ccop.numerics.margins.base import MarginDegrees, StageOne
from dask_ccop.numerics.margins.conditional_ranks import ConditionalRanks
from dask_ccop.numerics.margins.rank_scale import RankScaleMargins
from dask_ccop.numerics.margins.tuning import tuned_degrees
from dask_ccop.numerics.ranks.ranks import Ranks, rank_adjusted
from dask_ccop.numerics.sample import RankedSample


class _SharedWork:
    """What the stage 1s of one sample share, whatever their degrees. Keys are (breaking, response).

    Only the latest ranks are kept, so a hundred draws need the memory of one.
    """

    def __init__(self, sample: RankedSample) -> None:
        self._sample = sample
        self._margins: dict[tuple[int, int], MarginAtRows] = {}
        self._latest: dict[tuple[int, int], tuple[tuple[int, ...], Ranks]] = {}

    def adjusted(self, response: int, breaking: int, degrees: tuple[int, ...]) -> Floats:
        key = self._sample.first_alike(response, breaking), response
        if key not in self._margins:
            ranks = self._sample.breakings[breaking][response]
            self._margins[key] = MarginAtRows(ranks, self._sample.covariates)
        return self._margins[key].adjusted(*degrees)

    def ranks(self, response: int, breaking: int, degrees: tuple[int, ...]) -> Ranks:
        key = self._sample.first_alike(response, breaking), response
        latest = self._latest.get(key)
        if latest is None or latest[0] != degrees:
            adjusted = self.adjusted(response, breaking, degrees)
            latest = degrees, rank_adjusted(adjusted, self._sample.weights)
            self._latest[key] = latest
        return latest[1]


class EcbcStageOne(RankScaleMargins, StageOne):
    """Its choices are its degrees. Nothing is computed until it is asked for."""

    def __init__(self, sample: RankedSample, degrees: MarginDegrees, shared: _SharedWork) -> None:
        self.sample = sample
        self.degrees = degrees
        self._shared = shared
        self._conditionals: dict[int, ConditionalRanks] = {}

    @classmethod
    def fit(cls, sample: RankedSample, choices: Any = None) -> Self:
        shared = _SharedWork(sample)

        def adjusted_ranks(degrees: MarginDegrees) -> list[Ranks]:
            return in_threads(lambda j: shared.ranks(j, 0, degrees[j]), range(sample.d))

        if choices is None:
            choices = tuned_degrees(sample, adjusted_ranks)
        return cls(sample, tuple(map(tuple, choices)), shared)

    @classmethod
    def fit_each(cls, sample: RankedSample, choices: Sequence[MarginDegrees]) -> list[Self]:
        """Draws may differ in their degrees. Those that agree get the same object."""
        shared = _SharedWork(sample)
        distinct = {degrees: cls(sample, degrees, shared) for degrees in choices}
        return list(map(distinct.__getitem__, choices))

    def choices(self) -> MarginDegrees:
        return self.degrees

    def pseudo_observations(self, response: int, breaking: int = 0) -> Floats:
        return self._shared.adjusted(response, breaking, self.degrees[response])

    def ranks(self, response: int, breaking: int = 0) -> Ranks:
        return self._shared.ranks(response, breaking, self.degrees[response])

    def _conditional(self, response: int) -> ConditionalRanks:
        if response not in self._conditionals:
            self._conditionals[response] = _conditional(self.sample, response, self.degrees)
        return self._conditionals[response]

    def rank_cdf(self, response: int, w: Floats, v: Floats) -> Floats:
        return self._conditional(response).cdf(w, v)

    def rank_quantile(self, response: int, p: Floats, v: Floats) -> Floats:
        return self._conditional(response).quantile(p, v)


class MeanEcbcMargins(RankScaleMargins):
    """The weighted mean of the distributions that several sets of degrees give."""

    def __init__(self, sample: RankedSample, weights: Mapping[MarginDegrees, float]) -> None:
        self.sample = sample
        self._weights = weights

    def rank_cdf(self, response: int, w: Floats, v: Floats) -> Floats:
        total = np.zeros(w.size)
        for degrees, weight in self._weights.items():
            total += weight * _conditional(self.sample, response, degrees).cdf(w, v)
        return total

    def rank_quantile(self, response: int, p: Floats, v: Floats) -> Floats:
        components = [_conditional(self.sample, response, degrees) for degrees in self._weights]
        if len(components) == 1:
            return components[0].quantile(p, v)

        def cdf(w: Floats, rows: Ints) -> Floats:
            values = values_of_rows(v, rows)
            weighted = zip(components, self._weights.values(), strict=True)
            return np.sum([weight * one.cdf(w, values) for one, weight in weighted], axis=0)

        return solve_rising(cdf, p)


def _conditional(sample: RankedSample, response: int, degrees: MarginDegrees) -> ConditionalRanks:
    g, *m = degrees[response]
    return ConditionalRanks(sample.responses[response], g, sample.covariates, m)
