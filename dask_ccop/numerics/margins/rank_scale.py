"""Margins that are a distribution of the response's rank, carried to its own units.

With G(w | v) the distribution of the rank, F(y | x) = G(#(Y <= y) / (n + 1) | v). The way back
inverts G, and takes the sample's quantile, so no value lies beyond the data.
"""

import functools
from abc import abstractmethod

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.margins.base import Margins
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.ranks import sample_quantile
from dask_ccop.numerics.ranks.weighting import from_weighted_scale, to_weighted_scale
from dask_ccop.numerics.sample import RankedSample


class RankScaleMargins(Margins):
    sample: RankedSample

    @abstractmethod
    def rank_cdf(self, response: int, w: Floats, v: Floats) -> Floats:
        """G(w | v)."""

    @abstractmethod
    def rank_quantile(self, response: int, p: Floats, v: Floats) -> Floats:
        """The inverse of `rank_cdf`."""

    @functools.cached_property
    def _ordered(self) -> Floats:
        return np.sort(self.sample.y)

    def cdf(self, response: int, y: Floats, at: Points) -> Floats:
        ordered = self._ordered[response]
        # The largest value leaves room above it, unless others tie with it.
        is_top = y >= ordered[-1] if ordered[-2] == ordered[-1] else y > ordered[-1]
        w = np.where(is_top, 1.0, np.searchsorted(ordered, y, side="right") / (ordered.size + 1))
        w = to_weighted_scale(w, self.sample.responses[response].weighting)
        return np.clip(self.rank_cdf(response, w, at.v), 0, 1)

    def quantile(self, response: int, p: Floats, at: Points) -> Floats:
        w = self.rank_quantile(response, p, at.v)
        w = from_weighted_scale(w, self.sample.responses[response].weighting)
        return sample_quantile(self._ordered[response], w)
