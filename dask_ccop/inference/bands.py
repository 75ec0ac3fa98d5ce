"""Confidence bands for tau and rho.

A smoother's bias is as large as its standard error, so a band around the estimate itself
covers too seldom. These bands are centred on 2 * fit(2m) - fit(m), which cancels the bias of
order 1 / m. Their width is that combination's own standard error, on the Fisher scale.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop._arrays import Floats
from dask_ccop._streams import Purpose, Streams
from dask_ccop.degrees.scores import Neighbourhoods
from dask_ccop.degrees.tuned import response_degree
from dask_ccop.ecbc import chebyshev, support, surface
from dask_ccop.ecbc.measures import measure_series
from dask_ccop.ecbc.ranks import Ranks
from dask_ccop.ecbc.weights import Groups, box_weights

_SIMULATIONS = 2000
_SURVEY_POINTS = {1: 201, 2: 21, 3: 9}
_POINTS_PER_BATCH = 256


class Band(NamedTuple):
    """The centre and standard error of tau and rho on the Fisher scale, as (2, points)."""

    centre: Floats
    error: Floats

    def limits(self, multiple: Floats, estimate: Floats) -> tuple[Floats, Floats]:
        """The band, stretched where need be to hold the estimate."""
        reach = multiple[:, None] * self.error
        lower, upper = np.tanh(self.centre - reach), np.tanh(self.centre + reach)
        return np.minimum(lower, estimate), np.maximum(upper, estimate)


def _least_degree(n: int, p: int) -> int:
    """Tuning can mistake a slope for noise, so a band never smooths more than this."""
    return max(2, round(0.5 * n**0.4)) if p == 1 else 2


class PairBands:
    """Bands for one pair of adjusted responses. `m` is what tuning chose for the covariates."""

    def __init__(
        self, pair: tuple[Ranks, Ranks], covariates: Sequence[Ranks], m: Sequence[int]
    ) -> None:
        n, p = covariates[0].n, len(covariates)
        coarse = [max(degree, _least_degree(n, p)) for degree in m]
        self._covariates, self._degrees = covariates, (coarse, [2 * degree for degree in coarse])
        self._pair, self._l = pair, (response_degree(n, p),) * 2
        self._series = [
            measure_series(pair, self._l, covariates[0], m[0]) for m in self._degrees if p == 1
        ]
        self._groups = Groups(covariates, self._degrees[1])
        self._shares = [self._groups.shares(m) for m in self._degrees]
        near = Neighbourhoods(covariates)
        scores = near.tau_scores(pair), near.rho_scores(pair)
        self._variance = np.array([self._groups.sums(_local_variance(near, s)) for s in scores])

    def _weights(self, v: Floats) -> list[Floats]:
        """For the coarse and the fine fit, the weight of a group's rows, as (points, groups)."""
        parts = zip(self._shares, self._degrees, strict=True)
        tables = [np.ascontiguousarray((shares @ box_weights(m, v)).T) for shares, m in parts]
        return [table / np.maximum(self._total(table), 1e-300)[:, None] for table in tables]

    def _total(self, per_row: Floats) -> Floats:
        # No matrix products here or in `at`: their rounding would depend on the other points.
        return (per_row * self._groups.sizes).sum(axis=1)

    def _curves(self, v: Floats) -> list[Floats]:
        if self._series:
            return [chebyshev.evaluate(series, v[0]) for series in self._series]
        return [surface.surface(self._pair, self._l, self._covariates, m, v) for m in self._degrees]

    def at(self, v: Floats) -> Band:
        """The band at the (p, k) points."""
        own, variance = np.empty((2, 2, v.shape[1]))
        for start in range(0, v.shape[1], _POINTS_PER_BATCH):
            batch = slice(start, start + _POINTS_PER_BATCH)
            coarse, fine = self._weights(v[:, batch].copy())
            own[:, batch] = self._total(coarse**2), self._total(fine**2)
            squares = (2 * fine - coarse) ** 2
            # With few effective rows, the estimated variance is both low and uncertain.
            widening = 1 + 4 * self._total(squares)
            variance[:, batch] = (squares * self._variance[:, None]).sum(axis=2) * widening
        coarse, fine = map(_without_self_pairs, self._curves(v), own)
        return Band(2 * fine - coarse, np.sqrt(variance))

    @functools.cached_property
    def _survey(self) -> Floats:
        """Points that stand for every supported value of the covariates."""
        p, n = len(self._covariates), self._covariates[0].n
        axes = [np.sin(np.linspace(0, np.pi / 2, _SURVEY_POINTS[p])) ** 2] * p
        v = np.array([axis.ravel() for axis in np.meshgrid(*axes)])
        if p == 1:
            return v
        size = support.effective_sample_size(self._covariates, self._degrees[0], v)
        return v[:, size >= min(support.least_support(n), size.max())].copy()

    def multiple(self, level: float, simultaneous: bool, streams: Streams) -> Floats:
        """How many standard errors the bands of tau and rho reach to each side."""
        pointwise = special.ndtri((1 + level) / 2)
        if not simultaneous:
            return np.full(2, pointwise)
        coarse, fine = self._weights(self._survey)
        noise = streams.generator(Purpose.BAND).standard_normal((_SIMULATIONS, len(fine)))
        out = []
        for variance in self._variance:
            loadings = np.sqrt(variance)[:, None] * (2 * fine - coarse).T
            root = np.linalg.qr(loadings / np.linalg.norm(loadings, axis=0), mode="r")
            out.append(np.quantile(np.abs(noise[:, : len(root)] @ root).max(axis=1), level))
        return np.maximum(out, pointwise)


def _local_variance(near: Neighbourhoods, scores: Floats) -> Floats:
    """The variance of each row's influence, on the Fisher scale."""
    local = near.mean(scores)
    slope = 1 / (1 - np.minimum(local**2, 0.995**2))
    return near.mean(((scores - local) * slope) ** 2) + 1e-6


def _without_self_pairs(measures: Floats, own: Floats) -> Floats:
    """Fisher's z of tau and rho, less the pull towards 0 of pairing each row with itself."""
    q = np.minimum(own, 0.25)
    tau = measures[0] / (1 - q)
    rho = (measures[1] - 3 * q * (1 - q) * tau) / ((1 - q) * (1 - 2 * q))
    return np.arctanh(np.clip([tau, rho], -0.9995, 0.9995))
