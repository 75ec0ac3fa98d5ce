"""Whether adjusted responses are uniform all along a covariate, as stage 2 assumes.

Two standardised scores measure a response's location and spread. With a_k and b_k their means over
the n_k rows in bin k of K, and f their inflation by the sampling,

    sum_k n_k (a_k^2 + b_k^2) / f

is compared with a chi-squared distribution on 2 (K - 1) degrees of freedom. That is derived here:
for uniform ranks the two scores are uncorrelated, and each mean has the variance f / n_k.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.weighting import weighted, weighted_mean
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.serial.polynomials import strip_of_rows

# All chosen. The false alarms are shared among all the responses and covariates.
_FALSE_ALARMS = 0.01
# In standard deviations. A large sample detects departures that are too small to matter.
_LEAST_DEPARTURE = 0.15
_ROWS_PER_BIN, _MOST_BINS = 25, 20


class Departure(NamedTuple):
    """Where a response is furthest from uniform: the covariate's number, and its value there."""

    response: int
    covariate: int
    value: float


def _location_and_spread(u: Floats, weights: Floats | None) -> Floats:
    """Two scores with mean 0 and variance 1, as (n, 2)."""
    scores = np.array([u, (u - weighted_mean(u, weights)) ** 2])
    scores -= weighted_mean(scores, weights)
    return (scores / np.maximum(np.sqrt(weighted_mean(scores**2, weights)), 1e-12)).T


def departures(sample: RankedSample, adjusted: Floats) -> Iterator[Departure]:
    """By a chi-squared test of the scores' means in bins of each covariate."""
    bins = int(np.clip(sample.n // _ROWS_PER_BIN, 2, _MOST_BINS))
    for response, u in enumerate(adjusted):
        scores = _location_and_spread(u, sample.weights)
        weighed = weighted(scores.T, sample.weights)
        for covariate, inflation in enumerate(sample.trend_inflations(scores)):
            strip = strip_of_rows(sample.covariates[covariate], bins)
            bin_of_row = np.unique(strip, return_inverse=True)[1]
            sizes = np.bincount(bin_of_row, sample.weights)
            means = np.array([np.bincount(bin_of_row, score) for score in weighed]) / sizes
            evidence = (sizes * means**2).sum(axis=0) / inflation
            pvalue = special.chdtrc(2 * (sizes.size - 1), evidence.sum())
            worst = evidence.argmax()
            is_clear = pvalue < _FALSE_ALARMS / (sample.d * sample.p)
            if is_clear and np.abs(means[:, worst]).max() > _LEAST_DEPARTURE:
                value = np.median(sample.x[covariate, bin_of_row == worst])
                yield Departure(response, covariate, float(value))
