"""Stage 1 by regression. `numerics.regression` does the work, and the sample holds that.

A row's pseudo-observation is the rank of its standard residual. A tied row lies as far through its
interval as the breaking of the ties has put it through its block.
"""

from typing import Any, Self

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.sample import RankedSample


class RegressionStageOne(StageOne):
    def __init__(self, sample: RankedSample) -> None:
        assert sample.regression is not None
        self.sample = sample
        self._regression = sample.regression
        self._ranks: dict[tuple[int, int], Ranks] = {}

    @classmethod
    def fit(cls, sample: RankedSample, choices: Any = None) -> Self:
        stage_one = cls(sample)
        stage_one._regression.whole.fitted(choices)
        return stage_one

    def choices(self) -> Any:
        return self._regression.whole.fitted().choices

    def ranks(self, response: int, breaking: int = 0) -> Ranks:
        breaking = self.sample.first_alike(response, breaking)
        if (response, breaking) not in self._ranks:
            block, own = self.sample.responses[response], self.sample.breakings[breaking][response]
            low, high = block.ends()
            shares = (np.add(*own.ends()) / 2 - low) / (high - low)
            residuals = self._regression.residuals(response, shares)
            self._ranks[response, breaking] = self.sample.rank(residuals)
        return self._ranks[response, breaking]

    def pseudo_observations(self, response: int, breaking: int = 0) -> Floats:
        return self.ranks(response, breaking).uniform()

    def intervals(self, response: int) -> tuple[Floats, Floats]:
        """F(y- | x) and F(y | x) at each row, which are the same unless it is tied."""
        low, high = map(
            self._regression.margin(response).error_cdf, self._regression.ends(response)
        )
        return low, high

    def cdf(self, response: int, y: Floats, at: Points) -> Floats:
        return self._regression.margin(response).cdf(y, _regressors(at))

    def quantile(self, response: int, p: Floats, at: Points) -> Floats:
        return self._regression.margin(response).quantile(p, _regressors(at))

    def effective_rows(self, response: int, at: Points) -> Floats:
        """How many rows would fix the response's mean location at each point as closely."""
        margin = self._regression.margin(response)
        return np.array([margin.effective_rows(_regressors(at.rows_of(k))) for k in range(at.size)])


def _regressors(at: Points) -> Floats:
    assert at.regressors is not None
    assert at.offsets is None, "a point that stands for several rows has no one margin"
    return at.regressors
