"""Stage-1 degrees by cross-validation."""

from collections.abc import Sequence

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop.degrees import ladder, search
from dask_ccop.ecbc import legendre
from dask_ccop.ecbc.ranks import Ranks
from dask_ccop.ecbc.sample import MarginDegrees, RankedSample

_MOST_RESPONSE_CELLS = 1024


def _shape_scores(response: Ranks) -> Floats:
    """Location, spread and skew of the ranks, weighted as in a Cramér-von Mises distance."""
    return legendre.values(response.uniform(), 4)[1:].T / np.arange(1, 4)


def _best_degrees(response: Ranks, covariates: Sequence[Ranks]) -> tuple[int, ...]:
    if len(covariates) == 1:
        return (_best_degree(response, covariates[0]),)
    error = search.leave_one_out(covariates, _shape_scores(response))
    return search.best_choice(error, response.n, len(covariates))


def _best_degree(response: Ranks, covariate: Ranks) -> int:
    n, scores = covariate.n, _shape_scores(response)
    bins = ladder.bin_count(n)
    means = ladder.bin_means(covariate, scores, bins)
    within = np.vdot(scores, scores) / n - np.vdot(means, means) / bins

    def error(m: int) -> float:
        smoother = ladder.smoother(m, bins)
        residual = means - smoother @ means
        return (within + np.vdot(residual, residual) / bins) / (1 - smoother.trace() / n) ** 2

    return min(ladder.rungs(n), key=error)


def tuned_margins(sample: RankedSample) -> MarginDegrees:
    """The margins share their degrees: their errors then move together, and blur tau less."""
    each = [_best_degrees(margin.response, sample.covariates) for margin in sample.margins]
    m = tuple(np.max(each, axis=0).tolist())
    return ((1 if max(m) == 1 else min(sample.n, _MOST_RESPONSE_CELLS), *m),) * sample.d
