"""Stage 1's degrees, by cross-validation. The method is ours.

A response's rank has three scores z: the Legendre functions 1 to 3, each over its number. Their
means along the covariate describe its conditional distribution. With one covariate, m minimises
the generalised cross-validation score, as in R package mlrv (n.d.):

    mean over rows of |z - smooth of z|^2 / (1 - inflation * trace(L_m) / n)^2

where L_m is the `ladder`'s smoother, and the inflation is 1 for independent rows. With several, the
degrees minimise the leave-one-out error of the same scores.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.margins.base import MarginDegrees
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.smoothing import cross_validation, ladder

# The constants here were all chosen. g is large, so that the response is hardly smoothed.
_MOST_RESPONSE_STRIPS = 1024
# A Spearman's rho that goes with a tau of about 0.9.
_VERY_STRONG = 0.985
# The multiples of m that are tried as well, under dependence that strong.
_FINER = (3, 9)
# It keeps the score finite for a smoother that spends every row.
_LEAST_UNSPENT = 1e-6


def _shape_scores(response: Ranks) -> Floats:
    """Location, spread and skew of the ranks, weighted as in a Cramér-von Mises distance."""
    return legendre.values(response.uniform(), 4)[1:].T / np.arange(1, 4)


def _best_degrees(sample: RankedSample) -> list[tuple[int, ...]]:
    """For each response."""
    scores = in_threads(_shape_scores, sample.responses)
    inflations = [sample.trend_inflations(one) for one in scores]
    if sample.p == 1:
        return _best_rungs(scores, sample.covariates[0], np.ravel(inflations))
    errors = map(
        functools.partial(cross_validation.leave_one_out, sample.covariates), scores, inflations
    )
    return [cross_validation.best_choice(error, sample.n, sample.p) for error in errors]


def _binned(covariate: Ranks, scores: Floats) -> tuple[Floats, Floats]:
    """The scores' (bins, 3) means, and their variances within the bins."""
    means = ladder.bin_means(covariate, scores, ladder.bin_count(covariate.n))
    squares = np.einsum("ji,ji->j", weighted(scores.T, covariate.weights), scores.T)
    return means, squares / covariate.n - (means**2).mean(axis=0)


def _best_rungs(
    scores: Sequence[Floats], covariate: Ranks, inflations: Floats
) -> list[tuple[int, ...]]:
    """For each response's scores, by generalised cross-validation."""
    n = covariate.n
    bins = ladder.bin_count(n)
    rungs = ladder.rungs(n)
    each = in_threads(functools.partial(_binned, covariate), scores)
    means, within = map(np.hstack, zip(*each, strict=True))
    residuals = np.array([ladder.smoothed(means, m) for m in rungs]) - means
    squares = within + np.einsum("rbj,rbj->rj", residuals, residuals) / bins
    spent = np.outer([ladder.parameters(m, bins) for m in rungs], inflations) / n
    unspent = np.maximum(1 - spent, _LEAST_UNSPENT)
    errors = squares.reshape(*spent.shape, -1).sum(axis=2) / unspent**2
    return [(rungs[place],) for place in errors.argmin(axis=0)]


def _shared(m: Sequence[int], sample: RankedSample) -> MarginDegrees:
    return ((1 if max(m) == 1 else min(sample.n, _MOST_RESPONSE_STRIPS), *m),) * sample.d


def _largest_rho(ranks: Sequence[Ranks]) -> float:
    """The largest size of Spearman's rho between two adjusted responses."""
    roots = None if ranks[0].weights is None else np.sqrt(ranks[0].weights)
    centred = [weighted(np.add(*one.ends()) - float(one.n), roots) for one in ranks]
    units = [column / math.sqrt(column @ column or 1) for column in centred]
    return max(abs(float(a @ b)) for a, b in itertools.combinations(units, 2))


def tuned_degrees(
    sample: RankedSample, adjusted_ranks: Callable[[MarginDegrees], Sequence[Ranks]]
) -> MarginDegrees:
    """The margins share their degrees: their errors then move together, and blur tau less."""
    m = np.max(_best_degrees(sample), axis=0).tolist()
    margins = _shared(m, sample)
    if sample.p > 1 or _largest_rho(adjusted_ranks(margins)) < _VERY_STRONG:
        return margins
    # Under very strong dependence only their biases differ, and a finer fit has less bias.
    finer = [_shared([min(k * m[0], ladder.rungs(sample.n)[-1])], sample) for k in _FINER]
    return max([margins, *finer], key=lambda one: round(_largest_rho(adjusted_ranks(one)), 12))
