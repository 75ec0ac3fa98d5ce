"""The rows of one pair of responses, and each guide's log likelihood on them.

With l_i(z) the log likelihood of row i at tau = tanh(z), the guides are fitted to

    L_i(z) = log(exp(l_i(z)) + 0.2 / n),

whose slope s_i = L_i' and bend b_i = -L_i'' are taken by central differences.

In a large sample the guides are first screened on a few rows. Shifting the starting curve by the
best constant, which is one Newton step, raises the sum of L_i over those rows to about

    sum L_i + (sum s_i)^2 / (2 sum b_i).

A guide is not fitted if that leaves it far behind the best. All this is derived here.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.blend.curve_priors import Curve
from dask_ccop.numerics.blend.guide_fits import HOPELESS
from dask_ccop.numerics.blend.guides import (
    EVERY_GUIDE,
    LARGEST_Z,
    Guide,
    GuidePriors,
    RowLogLikelihoods,
)
from dask_ccop.numerics.ecbc.density.mixture import spread_rows
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted, weights_of
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.smoothing.scores import Neighbourhoods

# All these were chosen.
_SCREENED_ROWS = 1000
# The weight of the independence copula, in rows. It keeps one outlier from ruling the curve.
_OUTLIERS = 0.2
# The differences reach this far times 1 / sqrt(n), up to a limit. That is about the curve's own
# error, and it smooths the kink that a rotated family has at tau = 0.
_DIFFERENCE_REACH = 1.4
_WIDEST_DIFFERENCE = 0.1


class Expansion(NamedTuple):
    """The log likelihood to second order about a curve, which is `z` at each row.

    Only the `total` counts the rows by their sampling weights.
    """

    z: Floats
    total: float
    slopes: Floats
    bends: Floats


class PairRows(ABC):
    """What has a value for each row, which a fitted curve need not keep.

    `responses` only help to pick the rows on which the guides are screened.
    """

    def __init__(self, sample: RankedSample, responses: Sequence[Ranks]) -> None:
        (self.covariate,) = sample.covariates
        self._sample = sample
        self._n = sample.n
        self._weights = sample.weights
        self._responses = responses
        self._v = self.covariate.uniform()
        self._neighbourhoods = Neighbourhoods(sample.covariates)
        self._likelihoods: dict[str, RowLogLikelihoods] = {}

    @abstractmethod
    def _likelihood(self, guide: Guide, rows: Ints | slice) -> RowLogLikelihoods:
        """The log likelihood of each of these rows, as a function of tau."""

    def expand(self, name: str, curve: Floats) -> Expansion:
        """The named guide's log likelihood on all rows, about the curve with these coefficients."""
        if name not in self._likelihoods:
            self._likelihoods[name] = self._likelihood(EVERY_GUIDE[name], slice(None))
        found = self._expansion(self._likelihoods[name], curve, self._v, self._weights)
        return found._replace(slopes=self._sample.without_cycles(found.slopes))

    def _expansion(
        self, likelihood: RowLogLikelihoods, curve: Floats, v: Floats, weights: Floats | None
    ) -> Expansion:
        z = np.clip(Curve(curve)(v), -LARGEST_Z, LARGEST_Z)
        step = min(_WIDEST_DIFFERENCE, _DIFFERENCE_REACH / self._n**0.5)
        logs = likelihood(np.tanh(z + step * np.array([[-1], [0], [1]])))
        below, here, above = np.log(np.exp(logs) + _OUTLIERS / self._n)
        slopes = (above - below) / (2 * step)
        return Expansion(
            z, weighted(here, weights).sum(), slopes, (2 * here - below - above) / step**2
        )

    def hopeful_guides(self, priors: GuidePriors, start: Floats, inflation: float) -> GuidePriors:
        """The guides that are worth fitting to all rows."""
        if self._n <= _SCREENED_ROWS:
            return priors
        rows = spread_rows(self._responses, [self.covariate], _SCREENED_ROWS)
        weights = weights_of(self._weights, rows)
        evidence = {}
        for name in priors:
            likelihood = self._likelihood(EVERY_GUIDE[name], rows)
            _, total, slopes, bends = self._expansion(likelihood, start, self._v[rows], weights)
            weighed = weighted(slopes, weights)
            # Far from the peak the bends can add up to little or less than nothing.
            information = max(weighted(bends, weights).sum(), weighed @ slopes / 2, 1)
            evidence[name] = (total + weighed.sum() ** 2 / (2 * information)) / inflation
        least = max(evidence.values()) - 2 * HOPELESS
        return {name: prior for name, prior in priors.items() if evidence[name] > least}
