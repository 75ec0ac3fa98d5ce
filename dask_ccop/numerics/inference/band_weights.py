"""The weights behind every band: 2 * fit(2m) - fit(m), which cancels the bias of order 1 / m.

At degree m, row i in strip k of the covariate has the weight

    w_i(v; m) proportional to B(m - 1, k, v),        sum_i w_i(v; m) = 1,

with B the Bernstein basis, and a product of such terms for several covariates. A band uses

    W_i(v) = 2 w_i(v; 2m) - w_i(v; m).

This is Richardson's extrapolation, derived here: a bias b(v) / m becomes 2 b / 2m - b / m = 0.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.boxes import Groups, box_weights
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.smoothing import support
from dask_ccop.numerics.smoothing.resolution import RESOLUTIONS

# Chosen, to bound the memory of the tables.
_POINTS_PER_BATCH = 256
# Chosen, not fitted; `benchmarks/band_constants.py` shows what it does to coverage. It multiplies
# n^0.4, the rate at which the best degree grows.
_LEAST_DEGREE_FACTOR = 0.5


def _least_degree(n: int, p: int) -> int:
    """Tuning can mistake a slope for noise, so a band never smooths more than this."""
    return max(2, round(_LEAST_DEGREE_FACTOR * n**0.4)) if p == 1 else 2


class BandWeights:
    """`m` is what tuning chose. Tables give the weight of a group's rows, as (points, groups).

    A row's sampling weight multiplies that.
    """

    def __init__(self, covariates: Sequence[Ranks], m: Sequence[int]) -> None:
        self.covariates = covariates
        coarse = [max(degree, _least_degree(covariates[0].n, len(m))) for degree in m]
        self.degrees = (coarse, [2 * degree for degree in coarse])
        self.groups = Groups(covariates, self.degrees[1])
        self._squared_sizes = self.groups.squared_sizes()
        self._shares = [self.groups.shares(m) for m in self.degrees]

    def coarse_and_fine(self, v: Floats) -> list[Floats]:
        fits = zip(self._shares, self.degrees, strict=True)
        tables = [np.ascontiguousarray((shares @ box_weights(m, v)).T) for shares, m in fits]
        return [table / np.maximum(self.total(table), 1e-300)[:, None] for table in tables]

    def batches(self, v: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Runs of the points, each with its coarse and fine weights."""
        for start in range(0, v.shape[1], _POINTS_PER_BATCH):
            batch = slice(start, start + _POINTS_PER_BATCH)
            coarse, fine = self.coarse_and_fine(v[:, batch].copy())
            yield batch, coarse, fine

    def total(self, per_row: Floats) -> Floats:
        # No matrix product: its rounding would depend on the other points.
        return (per_row * self.groups.sizes).sum(axis=1)

    def total_of_squares(self, squares: Floats) -> Floats:
        """The sum over rows of W^2, from a table's squares."""
        return (squares * self._squared_sizes).sum(axis=1)

    def supported(self, axis: Floats) -> Floats:
        """The points of a grid with this axis for each covariate, less those with too few rows."""
        p = len(self.covariates)
        v = np.array([one.ravel() for one in np.meshgrid(*[axis] * p)])
        if p == 1:
            return v
        size = support.effective_sample_size(self.covariates, self.degrees[0], v)
        return v[:, size >= min(support.least_support(self.covariates[0].n), size.max())].copy()

    def typical_rows(self) -> Iterator[Floats]:
        """Each row's weight, scaled to length 1, at a few points that stand for all."""
        count = RESOLUTIONS[len(self.covariates)].pooled_points
        coarse, fine = self.coarse_and_fine(self.supported((np.arange(count) + 0.5) / count))
        weights = 2 * fine - coarse
        weights /= np.sqrt(self.total_of_squares(weights**2))[:, None]
        return (row[self.groups.of_row] for row in weights)
