"""Confidence bands for tau and rho.

A smoother's bias is as large as its standard error, so a band around the estimate itself covers
too seldom. Let z(v; m) be arctanh of the fit at degree m, W the weights in `band_weights`, and
s_i^2 the local variance of row i's influence on z, from `smoothing.scores`. Then

    centre   = 2 z(v; 2m) - z(v; m),
    variance = sum_i W_i^2 s_i^2 * (1 + 4 q),        q = sum_i W_i^2,
    band     = tanh(centre +- c sqrt(variance)).

Sampling weights are a factor of W, and of each squared influence in its local mean. Groups and
serial dependence inflate both s^2 and q. For one point, c is a normal quantile. For the whole
range it is a simulated quantile of the largest |Z(v)|, where Z is the standardised Gaussian process
sum_i W_i(v) s_i N_i. For the whole range, rho's variance also gains

    3 q variance + 0.4 (z(v; 2m) - z(v; m))^2 + z'(v)^2 v (1 - v) / n.

The paper has no such bands. They are derived here, by the delta method, but for the three factors.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.common.threads import in_threads, side_by_side
from dask_ccop.numerics.basis import chebyshev
from dask_ccop.numerics.degrees.tuned import response_degree
from dask_ccop.numerics.ecbc.tau_rho import surface
from dask_ccop.numerics.ecbc.tau_rho.series import pair_series
from dask_ccop.numerics.ecbc.tau_rho.strong_dependence import Unsmoothed, limit_share
from dask_ccop.numerics.inference.band_weights import BandWeights
from dask_ccop.numerics.inference.neighbour_pairs import neighbour_concordance
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks
from dask_ccop.numerics.ranks.weighting import rows_worth_one
from dask_ccop.numerics.serial.groups import Dependence
from dask_ccop.numerics.smoothing.resolution import RESOLUTIONS
from dask_ccop.numerics.smoothing.scores import Neighbourhoods

# The three factors were chosen: no derivation or fit lies behind them on record. The coverage that
# they give is measured by benchmarks/inference.py, and benchmarks/band_constants.py varies each.
# With few effective rows, the estimated variance is both low and uncertain.
_WIDENING_FOR_FEW_ROWS = 4
# A maximum over the range finds rho's weakest points: those with few rows, where its error has
# heavy tails, and those where the two fits disagree, so that bias is left.
_ALLOWANCE_FOR_FEW_ROWS = 3
_ALLOWANCE_FOR_BIAS = 0.4

# Chosen: a local variance rests on about one in so many of the rows.
# `benchmarks/sampling.py weights` measures the coverage.
_NEIGHBOURHOODS = 3
# Chosen: the curves simulated for a simultaneous band, and the half step of a curve's slope.
_SIMULATIONS = 2000
_SLOPE_STEP = 0.01
# Chosen, so that a batch's curves stay in the processor's cache.
_SIMULATIONS_PER_BATCH = 200
# Chosen, to keep the band finite and of some width where tau nears 1 or one row has all the weight.
_LEAST_VARIANCE = 1e-6
_MOST_FOR_SLOPE = 0.995
_MOST_FOR_FISHER = 0.9995
_MOST_SELF_PAIRS = 0.25
# Near 1, 1 - rho goes like the square of 1 - tau, which on the Fisher scale doubles its error.
_RHO_OVER_TAU = 2.0


class Band(NamedTuple):
    """The centre and standard error of tau and rho on the Fisher scale: (measures, points)."""

    centre: Floats
    error: Floats
    # Variance that only a simultaneous band allows for.
    allowance: Floats | float = 0.0
    # What stage 1 may have taken from the centre. Only the edge on that side moves.
    loss: Floats | float = 0.0

    def for_whole_range(self) -> "Band":
        """The band whose errors a simultaneous multiple applies to."""
        return self._replace(error=np.hypot(self.error, np.sqrt(self.allowance)), allowance=0.0)

    def limits(self, multiple: Floats, estimate: Floats) -> tuple[Floats, Floats]:
        """The band, stretched where need be to hold the estimate."""
        reach = multiple[:, None] * self.error
        lower = np.tanh(self.centre - reach + np.minimum(self.loss, 0))
        upper = np.tanh(self.centre + reach + np.maximum(self.loss, 0))
        return np.minimum(lower, estimate), np.maximum(upper, estimate)


class PairBands:
    """Bands for one pair of adjusted responses, given under each breaking of its ties.

    `m` is what tuning chose for the covariates. `measures` is 2 for tau and rho, or 1 for tau.
    """

    def __init__(
        self,
        breakings: Sequence[RankPair],
        covariates: Sequence[Ranks],
        m: Sequence[int],
        dependence: Dependence | None = None,
        measures: int = 2,
    ) -> None:
        self._measures = measures
        self._covariates = covariates
        self._breakings = breakings
        self._weights = BandWeights(covariates, m)
        self._l = (response_degree(covariates[0].n, len(m)),) * 2
        self._series, influences = side_by_side(self._mean_series, self._influences)
        scores, self._variance = influences
        self._inflation = np.ones((measures, 1))
        if dependence is not None:
            self._allow_for(dependence, scores)

    def _mean_series(self) -> list[Floats]:
        """Along one covariate, of the coarse fit and the fine one, as (measures, terms)."""
        if len(self._covariates) > 1:
            return []
        degrees = [degree for (degree,) in self._weights.degrees]
        arguments = self._l, self._covariates[0], degrees, range(self._measures)
        each = in_threads(lambda pair: pair_series(pair, *arguments), self._breakings)
        return [np.mean(of_fit, axis=0) for of_fit in zip(*each, strict=True)]

    def _influences(self) -> tuple[list[Floats], Floats]:
        """Each measure's scores, and its s^2 summed in the groups of rows that share a weight."""
        near, breakings = Neighbourhoods(self._covariates), self._breakings
        scores = [near.mean_tau_scores(breakings)]
        if self._measures == 2:
            scores.append(np.mean(in_threads(near.rho_scores, breakings), 0))
        weights = self._covariates[0].weights
        variance = np.array([_local_variance(near, one, weights) for one in scores])
        if len(breakings) > 1:
            variance = _steadied(variance, near, breakings, scores[0])
        return scores, np.array(list(map(self._weights.groups.sums, variance)))

    def _allow_for(self, dependence: Dependence, scores: Sequence[Floats]) -> None:
        """Inflate each variance by one factor, pooled over points because it is noisy at each."""
        for measure, score in enumerate(scores):
            inflation = dependence.inflation(score, self._weights.typical_rows())
            self._inflation[measure] = inflation.factor
            self._variance[measure] *= inflation.for_bands

    def _curves(self, v: Floats) -> list[Floats]:
        if self._series:
            return [chebyshev.evaluate(series, v[0]) for series in self._series]

        def mean_surface(m: Sequence[int]) -> Floats:
            arguments = self._l, self._covariates, m, v
            each = in_threads(lambda pair: surface.surface(pair, *arguments), self._breakings)
            return np.mean(each, axis=0)[: self._measures]

        return in_threads(mean_surface, self._weights.degrees)

    def at(self, v: Floats) -> Band:
        """The band at the (p, k) points."""
        own = np.empty((2, v.shape[1]))
        variance, sparseness = np.empty((2, self._measures, v.shape[1]))
        total = self._weights.total_of_squares
        for batch, coarse, fine in self._weights.batches(v):
            own[:, batch] = total(coarse**2), total(fine**2)
            squares = (2 * fine - coarse) ** 2
            sparseness[:, batch] = self._inflation * total(squares)
            widening = 1 + _WIDENING_FOR_FEW_ROWS * sparseness[:, batch]
            variance[:, batch] = (squares * self._variance[:, None]).sum(axis=2) * widening
        curves = self._curves(v)
        coarse, fine = map(_without_self_pairs, curves, own)
        share = limit_share(curves[0][0], self._l[0], self._covariates[0].n)
        loss = np.zeros(coarse.shape)
        if (strong := np.flatnonzero(share > 0)).size:
            limits = self._limits(v[:, strong])
            for fisher, limit in zip((coarse, fine), limits, strict=True):
                fisher[:, strong] += share[strong] * (limit[: self._measures] - fisher[:, strong])
            loss[0, strong] = share[strong] * self._loss(v[:, strong], limits[0][0])
            loss[1:] = _RHO_OVER_TAU * loss[0]
            # Coarse ranks cannot resolve rho's own variance here.
            variance[1:] += share * (_RHO_OVER_TAU**2 * variance[0] - variance[1:])
        allowance = (
            _ALLOWANCE_FOR_FEW_ROWS * sparseness * variance
            + _ALLOWANCE_FOR_BIAS * (fine - coarse) ** 2
            + self._rank_noise(v)
        )
        allowance[0] = 0
        return Band(2 * fine - coarse, np.sqrt(variance), allowance, loss)

    def _limits(self, v: Floats) -> list[Floats]:
        """For very strong dependence: the two fits with no smoothing of the responses."""
        most = _most_resolved(self._covariates[0].n)
        limits = (
            np.mean([Unsmoothed(pair, self._covariates, m).at(v) for pair in self._breakings], 0)
            for m in self._weights.degrees
        )
        return [np.arctanh(np.clip(limit, -most, most)) for limit in limits]

    def _loss(self, v: Floats, limit: Floats) -> Floats | float:
        """How far beyond the coarse fit's tau that of neighbouring rows lies, on the Fisher scale.

        With several covariates, no rows are near enough to tell.
        """
        if len(v) > 1:
            return 0.0
        covariate = self._covariates[0]
        by_row = np.mean([neighbour_concordance(pair, covariate) for pair in self._breakings], 0)
        sums = self._weights.groups.sums(by_row)
        tau = np.concatenate(
            [(table * sums).sum(axis=1) for _, table, _ in self._weights.batches(v)]
        )
        most = _most_resolved(covariate.n)[0]
        gap = np.arctanh(np.clip(tau, -most, most)) - limit
        return np.where(gap * limit > 0, gap, 0)

    def _rank_noise(self, v: Floats) -> Floats | float:
        """The variance that a steep curve gains because the covariate's v-quantile is estimated.

        With several covariates the other errors dwarf it.
        """
        if not self._series:
            return 0.0
        left, right = np.maximum(v[0] - _SLOPE_STEP, 0), np.minimum(v[0] + _SLOPE_STEP, 1)
        before, after = (_fisher(chebyshev.evaluate(self._series[0], at)) for at in (left, right))
        worth = self._covariates[0].n / rows_worth_one(self._covariates[0].weights)
        return ((after - before) / (right - left)) ** 2 * v[0] * (1 - v[0]) / worth

    @functools.cached_property
    def _survey(self) -> Floats:
        """Points that stand for every supported value of the covariates."""
        count = RESOLUTIONS[len(self._covariates)].survey_points
        return self._weights.supported(np.sin(np.linspace(0, np.pi / 2, count)) ** 2)

    def multiple(self, confidence: float, simultaneous: bool, streams: Streams) -> Floats:
        """How many standard errors the bands of tau and rho reach to each side."""
        pointwise = special.ndtri((1 + confidence) / 2)
        if not simultaneous:
            return np.full(self._measures, pointwise)
        coarse, fine = self._weights.coarse_and_fine(self._survey)
        roots = []
        for variance in self._variance:
            loadings = np.sqrt(variance)[:, None] * (2 * fine - coarse).T
            roots.append(np.linalg.qr(loadings / np.linalg.norm(loadings, axis=0), mode="r"))
        rng = streams.generator(Purpose.BAND)
        largest = []
        for _ in range(_SIMULATIONS // _SIMULATIONS_PER_BATCH):
            noise = rng.standard_normal((_SIMULATIONS_PER_BATCH, len(fine)))
            largest.append([np.abs(noise[:, : len(root)] @ root).max(axis=1) for root in roots])
        return np.maximum(np.quantile(np.hstack(largest), confidence, axis=1), pointwise)


def _most_resolved(n: int) -> Floats:
    """The largest tau and rho that n rows are trusted to tell from 1. Both were chosen."""
    return 1 - np.array([[1.0], [1.0 / n]]) / n


def _influence(near: Neighbourhoods, scores: Floats) -> Floats:
    """Each row's influence, on the Fisher scale."""
    local = near.mean(scores)
    slope = 1 / (1 - np.minimum(local**2, _MOST_FOR_SLOPE**2))
    return (scores - local) * slope


def _local_variance(near: Neighbourhoods, scores: Floats, weights: Floats | None) -> Floats:
    """s^2. It is widened where sampling weights leave it to rest on a few heavy rows.

    A sum of terms a has about df = (sum a)^2 / sum a^2 degrees of freedom, and Student's t has a
    variance near 1 + 2 / df. Only what the weights add to that counts here.
    """
    squares = _influence(near, scores) ** 2
    if weights is None:
        return near.mean(squares) + _LEAST_VARIANCE
    uneven, even = (a @ a / max(a.sum() ** 2, 1e-100) for a in (weights**2 * squares, squares))
    widening = 1 + 2 * _NEIGHBOURHOODS * max(float(uneven - even), 0)
    return widening * near.mean(weights * squares) + _LEAST_VARIANCE


def _steadied(
    variance: Floats, near: Neighbourhoods, breakings: Sequence[RankPair], tau_scores: Floats
) -> Floats:
    """Under heavy ties a few rows carry all of the variance, and none of them may lie near.

    So it is kept above what the ties alone imply: for independent responses, 4 (tau) and 9 (rho)
    times the product of their spreads. The factor by which dependence lowers that was chosen.
    """
    first, second = (near.spread(ranks) for ranks in zip(*breakings, strict=True))
    independent = np.array([[4.0], [9.0]])[: len(variance)] * first * second
    if (weights := breakings[0][0].weights) is not None:
        independent *= near.mean(weights)
    strength = np.minimum(near.mean(tau_scores) ** 2 / np.maximum(9 * first * second, 1e-12), 1)
    return np.maximum(variance, independent * (1 - strength) ** 2)


def _without_self_pairs(measures: Floats, own: Floats) -> Floats:
    """Fisher's z of tau and rho, less the pull towards 0 of pairing each row with itself.

    With q the sum of the squared weights, the fits' means are (1 - q) tau and
    (1 - q) (1 - 2q) rho + 3q (1 - q) tau. That counts the pairs and triples in which a row
    repeats, and is exact for equal weights.
    """
    q = np.minimum(own, _MOST_SELF_PAIRS)
    tau = measures[0] / (1 - q)
    rho = (measures[1:] - 3 * q * (1 - q) * tau) / ((1 - q) * (1 - 2 * q))
    return _fisher(np.vstack([tau, rho]))


def _fisher(measures: Floats) -> Floats:
    return np.arctanh(np.clip(measures, -_MOST_FOR_FISHER, _MOST_FOR_FISHER))
