"""The default: hardly any smoothing in the responses, and the mixture of m nearest to a pilot.

To first order, the ECBC's tau at degree m is L_m t, where t holds the bin means of the rows' scores
and L_m is the `ladder`'s smoother. The rungs' weights are at least 0, add up to 1, and minimise

    |sum_m w_m L_m t - tanh(pilot)|^2

summed over the pairs of responses. With several covariates there is no pilot, and a choice of
degrees has a weight in proportion to error^(-n/2), where

    error = leave-one-out error * n^(covariates with m > 1 / (n sqrt(pairs)))

The method is ours. docs/method.md follows it step by step.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Streams
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.degrees.pilot import pilot_curve
from dask_ccop.numerics.degrees.strategy import Strategy, draw_seconds
from dask_ccop.numerics.ecbc.draws import Draw, Draws
from dask_ccop.numerics.margins import tuned_stage_one
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.ranks.ranks import RankPair
from dask_ccop.numerics.ranks.weighting import weighted_variance
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.smoothing import cross_validation, ladder
from dask_ccop.numerics.smoothing.scores import Neighbourhoods, without_marginal_noise

# The constants here were all chosen. The bias in tau falls like 1 / l while the work grows like l,
# and several covariates make a draw dearer.
_STRIPS_PER_ROW = 8
_MOST_STRIPS = 2048
_MOST_STRIPS_WITH_SEVERAL = 1024
# It makes the weights unique where several rungs give the same curve.
_RIDGE = 1e-5
# Weights that agree to so many digits count as equal, so that rounding does not rank them.
_WEIGHT_DIGITS = 9
# Beside the best choice's. A choice with less is not worth its draw.
_LEAST_ODDS = 0.01

# One pair's adjusted ranks under each breaking of the ties.
_Breakings = Sequence[RankPair]


def response_degree(n: int, p: int = 1) -> int:
    """Large, since the bias that is left in tau is of order 1 / l."""
    return min(_STRIPS_PER_ROW * n, _MOST_STRIPS if p == 1 else _MOST_STRIPS_WITH_SEVERAL)


def _means_and_pilot(
    sample: RankedSample, near: Neighbourhoods, breakings: _Breakings
) -> tuple[Floats, Floats]:
    """In each bin, a pair's mean score and its pilot's tau."""
    n = sample.n
    covariate = sample.covariates[0]
    bins = ladder.bin_count(n)
    scores = sample.without_cycles(near.mean_tau_scores(breakings))
    fisher = near.on_fisher_scale(scores)
    steady = np.mean(
        in_threads(lambda pair: without_marginal_noise(fisher, pair, covariate), breakings), axis=0
    )
    means = ladder.bin_means(covariate, np.column_stack([scores, steady]), bins)
    effective_rows = n / sample.trend_inflations(steady)[0]
    pilot = np.tanh(
        pilot_curve(means[:, 1], weighted_variance(steady, sample.weights), effective_rows)
    )
    return means[:, 0], pilot


def _gaps(pairs: Sequence[_Breakings], sample: RankedSample) -> Floats:
    """How far each rung's tau, to first order, lies from the pilot: (bins of all pairs, rungs)."""
    of_pair = functools.partial(_means_and_pilot, sample, Neighbourhoods(sample.covariates))
    means, pilots = map(np.column_stack, zip(*in_threads(of_pair, pairs), strict=True))
    gaps = [ladder.smoothed(means, m) - pilots for m in ladder.rungs(sample.n)]
    return np.column_stack([one.T.ravel() for one in gaps])


def _nearest_mixture(gaps: Floats) -> Floats:
    """Weights, at least 0 and adding up to 1, that make gaps @ weights shortest."""
    # The last row asks for a sum of 1. Missing it changes only the scale of the answer.
    size = gaps.shape[1]
    system = np.vstack([gaps, _RIDGE * np.eye(size), np.ones(size)])
    weights = nnls(system, np.append(np.zeros(len(system) - 1), 1.0), maxiter=100 * size)[0]
    return weights / weights.sum()


def _mixture_of_rungs(
    pairs: Sequence[_Breakings], sample: RankedSample, count: int
) -> tuple[list[cross_validation.Choice], Floats]:
    """With one covariate: the `count` heaviest rungs, and their weights when they stand alone."""
    gaps = _gaps(pairs, sample)
    kept = np.argsort(-_nearest_mixture(gaps).round(_WEIGHT_DIGITS), kind="stable")[:count]
    return [(ladder.rungs(sample.n)[rung],) for rung in kept], _nearest_mixture(gaps[:, kept])


def _cross_validated_choices(
    pairs: Sequence[_Breakings], sample: RankedSample, count: int
) -> tuple[list[cross_validation.Choice], Floats]:
    """With several covariates: the best few choices, weighted by their error^(-n/2)."""
    n = sample.n
    near = Neighbourhoods(sample.covariates)
    each = list(map(sample.without_cycles, in_threads(near.mean_tau_scores, pairs)))
    scores = np.column_stack(list(map(near.on_fisher_scale, each)))
    inflations = sample.trend_inflations(scores)
    held_out = cross_validation.leave_one_out(sample.covariates, scores, inflations)

    def error(choice: cross_validation.Choice) -> float:
        # Left to itself, cross-validation often keeps an irrelevant covariate by chance. So
        # each one that is kept pays BIC's price for a parameter, or less where the noise
        # averages out over several pairs.
        parameters = sum(cost for cost, m in zip(inflations, choice, strict=True) if m > 1)
        return held_out(choice) * n ** (parameters / n / len(pairs) ** 0.5)

    best = cross_validation.best_choice(error, n, sample.p)
    kept = sorted(cross_validation.neighbours(best, n), key=error)[:count]
    effective_rows = n / np.mean(inflations)
    odds = (np.array([error(choice) for choice in kept]) / error(kept[0])) ** (-effective_rows / 2)
    odds[odds < _LEAST_ODDS] = 0
    return kept, odds / odds.sum()


def _choose(
    sample: RankedSample, count: int, streams: Streams, stage_one: StageOne | None
) -> Draws:
    stage_one = stage_one or tuned_stage_one(sample)
    stage_one.prepare()
    pairs = [stage_one.pair_breakings(pair) for pair in itertools.combinations(range(sample.d), 2)]
    if sample.p == 1:
        choices, weights = _mixture_of_rungs(pairs, sample, count)
    else:
        choices, weights = _cross_validated_choices(pairs, sample, count)
    # Spare draws repeat the heaviest one, which costs nothing to evaluate again.
    weights = np.pad(weights, (0, count - weights.size))
    kept = np.where(weights > 0, np.arange(count), weights.argmax())
    l = (response_degree(sample.n, sample.p),) * sample.d
    return Draws([Draw(l, choices[place], stage_one) for place in kept], weights)


TUNED = Strategy(
    _choose,
    default_draws=4,
    most_draws=4,
    # Rough timings, which only size blocks of work.
    cost=lambda n: (3e-3 + 2e-6 * n, 0.6 * draw_seconds(n, response_degree(n), n**0.4)),
)
