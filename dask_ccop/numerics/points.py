"""The covariate values at which a fit is asked something."""

from typing import NamedTuple

from dask_ccop.common.arrays import Floats, Ints


class Points(NamedTuple):
    """k rows of covariates. Each array has one of the table's columns in each of its rows.

    The copula's covariates are given twice, as (p, k): `v` on the rank scale, and `x` in their
    own units. A stage 1 by regression reads only the (q, k) `regressors`. If those were not all
    given, each point stands for several rows: its regressors plus each of the (q, b) `offsets`.
    A single point stands for any number of rows that share it.
    """

    v: Floats
    x: Floats
    regressors: Floats | None = None
    offsets: Floats | None = None

    @classmethod
    def of_ranks(cls, v: Floats) -> "Points":
        """For covariates that are their own ranks."""
        return cls(v, v)

    @property
    def size(self) -> int:
        return self.v.shape[1]

    def take(self, rows: Ints | slice) -> "Points":
        """The points that go with some of the rows."""
        if self.size == 1:
            return self
        regressors = None if self.regressors is None else self.regressors[:, rows]
        return Points(self.v[:, rows], self.x[:, rows], regressors, self.offsets)

    def rows_of(self, place: int) -> "Points":
        """One point, with the regressors of all the rows that it stands for."""
        point = self.take(slice(place, place + 1))
        if point.regressors is None or point.offsets is None:
            return point
        return Points(point.v, point.x, point.regressors + point.offsets)

    @property
    def rows_in_each(self) -> int:
        return 1 if self.offsets is None else self.offsets.shape[1]
