"""Between covariates in their own units, x, and their ranks, v."""

from collections.abc import Mapping, Sequence

import numpy as np

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.data.grid import Grid
from dask_ccop.data.observations import Observations
from dask_ccop.data.projection import Projection
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.circle import Circle
from dask_ccop.numerics.ranks.ranks import from_rank_scale, rank, to_rank_scale
from dask_ccop.numerics.ranks.weighting import (
    Weighting,
    from_weighted_scale,
    relative_weights,
    to_weighted_scale,
)

# Chosen, as a share of a column's range. Among many columns, some new value is always just outside.
_LEEWAY = 0.1


class CovariateScale:
    """Between a level's covariates in their own units, and their ranks.

    For the (p, n) covariates of a ranked sample, whose last one is already sorted. Under sampling
    weights each has one of `weightings`, and its ranks are those of the population.
    """

    def __init__(
        self,
        x: Floats,
        projection: Projection | None,
        periods: Mapping[int, float] | None = None,
        weightings: Sequence[Weighting | None] = (),
    ) -> None:
        self._weightings = weightings or [None] * len(x)
        self.circles = {
            axis: Circle(x[axis], one, self._weightings[axis])
            for axis, one in (periods or {}).items()
        }
        self._ordered = [*np.sort(x[:-1]), x[-1]]
        self._projection = projection

    def locate(self, grid: Grid) -> Points:
        given = grid.flat()
        if not len(given):
            return Points(np.full((1, given.shape[1]), 0.5), np.zeros((1, given.shape[1])))
        if grid.scale == "v":
            plain = map(from_weighted_scale, given, self._weightings)
            x = np.array(list(map(from_rank_scale, self._ordered, plain)))
            for axis, circle in self.circles.items():
                x[axis] = circle.value_at(given[axis])
            return Points(given, x)
        x = given if self._projection is None else self._projection(given)
        plain = map(to_rank_scale, self._ordered, x)
        v = np.array(list(map(to_weighted_scale, plain, self._weightings)))
        for axis, circle in self.circles.items():
            v[axis] = circle.rank_at(x[axis])
        return Points(v, x)

    def _ends(self) -> Floats:
        ends = np.array([(column[0], column[-1]) for column in self._ordered])
        ends[list(self.circles)] = -np.inf, np.inf
        return ends

    def beyond_range(self, points: Points) -> Bools:
        ends = self._ends()
        return np.asarray(((points.x < ends[:, :1]) | (points.x > ends[:, 1:])).any(axis=0))


class SelectionScale(CovariateScale):
    """For covariates that are selected among. A category's values divide v evenly among them."""

    def __init__(self, data: Observations, periods: Mapping[int, float] | None) -> None:
        weights = relative_weights(data.weight)
        weightings = [] if weights is None else [rank(one, weights).weighting for one in data.x]
        super().__init__(np.sort(data.x), None, periods, weightings)
        columns = enumerate(data.schema.covariate_columns)
        self._counts = {axis: len(one.categories) for axis, one in columns if one.categories}

    def locate(self, grid: Grid) -> Points:
        points = super().locate(grid)
        for axis, count in self._counts.items():
            if grid.scale == "v":
                points.x[axis] = category_at(points.v[axis], count)
            else:
                points.v[axis] = rank_of_category(points.x[axis], count)
        return points

    def _ends(self) -> Floats:
        ends = super()._ends()
        ends[list(self._counts)] = -np.inf, np.inf
        return ends + _LEEWAY * np.diff(ends) * [-1, 1]

    def unseen(self, points: Points) -> dict[int, int]:
        """For each category, how many of the points have a value that no row has."""
        return {
            axis: int(np.count_nonzero(~np.isin(points.x[axis], self._ordered[axis])))
            for axis in self._counts
        }


def category_at(v: Floats, count: int) -> Floats:
    return np.minimum(np.floor(v * count), count - 1)


def rank_of_category(codes: Floats, count: int) -> Floats:
    return np.where(codes < 0, np.nan, (codes + 0.5) / count)
