"""The rows that a vine is fitted to, and the axes along which its edges may change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.sample import RankedSample


class Axis(NamedTuple):
    """A covariate or an index, which is row `place` of v. With no `place` it is constant.

    `order` takes the vine's rows to those of `sample`, which are sorted along it.
    """

    place: int | None
    sample: RankedSample
    order: Ints

    def ranks(self) -> Floats:
        """Each row's rank along it, in the vine's order of the rows."""
        ranks = np.empty(self.sample.n)
        ranks[self.order] = self.sample.covariates[0].uniform()
        return ranks


class VineRows(NamedTuple):
    """`constant` has the vine's own order of the rows. The likeliest of `axes` come first."""

    constant: Axis
    axes: Sequence[Axis]

    @classmethod
    def of(cls, sample: RankedSample, along: dict[int, RankedSample]) -> "VineRows":
        """`along` has, for each row of v, the same rows with that one covariate."""
        positions = sample.order.argsort()
        axes = [
            Axis(place, own, positions[own.order]) for place, own in along.items() if np.ptp(own.x)
        ]
        return cls(Axis(None, sample.without_covariates(), np.arange(sample.n)), axes)

    @property
    def n(self) -> int:
        return self.constant.sample.n

    def axis(self, place: int | None) -> Axis:
        """In a resample, an axis may have become constant."""
        return next((axis for axis in self.axes if axis.place == place), self.constant)

    def v(self) -> Floats:
        """Each row's rank along each axis, in that axis's place."""
        v = np.full((1 + max((axis.place or 0 for axis in self.axes), default=0), self.n), 0.5)
        for axis in self.axes:
            v[axis.place] = axis.ranks()
        return v
