"""One regression, as a sample sees it that has some of its rows and responses in another order.

The opened copies of a cycle, and a value that is fitted alone, all share their level's regression.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.regression.fitting import Regression
from dask_ccop.numerics.regression.latent import placed
from dask_ccop.numerics.regression.margin import Margin


class SharedRegression(NamedTuple):
    """`rows` and `responses` are the sample's own, by their numbers in the `whole`."""

    whole: Regression
    rows: Ints
    responses: Sequence[int]

    @classmethod
    def of(cls, whole: Regression) -> "SharedRegression":
        d, n = whole.y.shape
        return cls(whole, np.arange(n), range(d))

    def take(self, rows: Ints | slice) -> "SharedRegression":
        return self._replace(rows=self.rows[rows])

    def with_responses(self, chosen: Sequence[int]) -> "SharedRegression":
        return self._replace(responses=[self.responses[j] for j in chosen])

    @property
    def regressors(self) -> Floats:
        return self.whole.regressors[:, self.rows]

    def margin(self, response: int) -> Margin:
        return self.whole.fitted().margins[self.responses[response]]

    def blur(self, response: int) -> float:
        return float(self.whole.fitted().blur[self.responses[response]])

    def ends(self, response: int) -> tuple[Floats, Floats]:
        """Of each row's standard residual, which is an interval if the row is tied."""
        fitted, own = self.whole.fitted(), self.responses[response]
        return fitted.low[own, self.rows], fitted.high[own, self.rows]

    def residuals(self, response: int, shares: Floats | float = 0.5) -> Floats:
        """Each tied row at its share of the way through its interval."""
        low, high = self.ends(response)
        return placed(low, high, np.broadcast_to(shares, low.shape))
