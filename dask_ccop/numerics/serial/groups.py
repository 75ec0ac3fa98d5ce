"""Rows in groups, alone or as a panel, and all that makes rows worth fewer than they number.

For a feature e less its trend in the covariates, groups g multiply the variance of sum c_i e_i by

    f_groups = sum_g (sum_{i in g} c_i e_i)^2 / sum_i (c_i e_i)^2.

That is the long-run variance of `dependence`, with each group as a date that has no neighbours.
In a panel, rows of different groups may also move together at one time. With f_time from those
pairs alone, the factor is f_groups + f_time - 1. This is two-way clustering (statsmodels (n.d.)).

Under sampling weights w, the sum is of c_i w_i e_i. Even independent rows then have

    f_weights = sum_i (c_i w_i e_i)^2 / sum_i w_i (c_i e_i)^2

times the variance that n rows drawn evenly from the population would have. That is derived here.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted
from dask_ccop.numerics.serial.dependence import Inflation, SerialDependence, long_run_inflation
from dask_ccop.numerics.serial.timeline import Timeline
from dask_ccop.numerics.serial.trend import Trends

# Chosen: the degree of the weighted trend in each covariate.
_TREND_DEGREE = 4


def weighted_residuals(scores: Floats, covariates: Sequence[Ranks]) -> Floats:
    """(n, k) scores, less a polynomial in each covariate that is fitted under the weights."""
    weights = covariates[0].weights
    bends = (legendre.values(ranks.uniform(), _TREND_DEGREE + 1)[1:] for ranks in covariates)
    basis = np.vstack([np.ones(len(scores)), *bends])
    weighed = weighted(basis, weights)
    return scores - basis.T @ np.linalg.lstsq(weighed @ basis.T, weighed @ scores, rcond=1e-9)[0]


def weights_inflation(
    scores: Floats, covariates: Sequence[Ranks], contrasts: Iterable[Floats]
) -> float:
    """f_weights for (n,) or (n, k) scores, pooled over several c."""
    weights = covariates[0].weights
    if weights is None:
        return 1.0
    residuals = weighted_residuals(scores.reshape(len(scores), -1), covariates)
    shares = weights * (residuals**2).sum(axis=1) * sum(one**2 for one in contrasts)
    return float(shares @ weights / shares.sum()) if shares.any() else 1.0


class Dependence:
    """Between rows of one `group`, between rows that are near in time, or both.

    In a panel, `serial` is only what lies across the groups.
    """

    def __init__(
        self,
        group: Ints | None,
        serial: SerialDependence | None,
        covariates: Sequence[Ranks],
        cycles: Sequence[Ints],
    ) -> None:
        self.group = group
        self.serial = serial
        self._covariates = covariates
        self._trends = None if group is None else Trends.along(covariates, cycles)

    def inflation(self, scores: Floats, contrasts: Iterable[Floats]) -> Inflation:
        """Beyond f_weights, for (n,) or (n, k) scores, pooled over several c."""
        if (weights := self._covariates[0].weights) is not None:
            residuals = weighted_residuals(scores.reshape(len(scores), -1), self._covariates)
            scores = weights[:, None] * residuals
        if self.serial is None:
            return self._of_groups(scores, contrasts)
        if self.group is None:
            return self.serial.inflation(scores, contrasts)
        contrasts = list(contrasts)
        groups, time = self._of_groups(scores, contrasts), self.serial.inflation(scores, contrasts)
        factor = groups.factor + time.factor - 1
        # The two estimates' variances add, and each is its factor^2 over its degrees of freedom.
        noise = sum(one.factor**2 / one.degrees_of_freedom for one in (groups, time))
        return Inflation(factor, factor**2 / noise)

    def _of_groups(self, scores: Floats, contrasts: Iterable[Floats]) -> Inflation:
        assert self.group is not None
        assert self._trends is not None
        # An empty step lies between any two groups.
        dates = Timeline(2 * self.group, 2 * int(self.group.max()) + 1)
        columns = scores.reshape(len(scores), -1).T
        residuals = [self._trends.residuals(column, dates) for column in columns]
        return long_run_inflation(dates, 0, residuals, contrasts)

    def resampled_rows(self, rng: np.random.Generator) -> Ints:
        """One bootstrap replicate: of whole groups, of blocks of time, or of both crossed."""
        if self.group is None:
            assert self.serial is not None
            return self.serial.resampled_rows(rng)
        count = int(self.group.max()) + 1
        copies = np.bincount(rng.integers(count, size=count), minlength=count)[self.group]
        if self.serial is not None:
            copies = copies * np.bincount(self.serial.resampled_rows(rng), minlength=copies.size)
        return np.repeat(np.arange(copies.size), copies)

    def nearness(self) -> tuple[Ints, int]:
        """A place for each row, and the distance within which one row gives another away."""
        if self.group is not None:
            return self.group, 0
        assert self.serial is not None
        return self.serial.timeline.step, self.serial.reach

    def apart_from(self, rows: slice) -> Ints:
        """The rows that none of these would give away."""
        places, reach = self.nearness()
        held = np.unique(places[rows])
        first = np.searchsorted(held, places - reach, side="left")
        last = np.searchsorted(held, places + reach, side="right")
        return np.flatnonzero(first == last)
