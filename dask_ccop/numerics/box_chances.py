"""The chance that some responses all lie in their ranges.

By Sklar's theorem, and inclusion and exclusion over the corners c of the box (low, high],

    P(a, b) = sum_c sign(c) C(F_1(c_1 | a), ..., F_k(c_k | a) | b)

with the margins at the point a and the copula at b. Where a stands for several rows, P is their
mean. The copula of a pair is then interpolated from one table, in place of a call for each row.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.points import Points

# Chosen: the table's ranks, which crowd into the tails. At a tau of 0.6 it errs by 0.003 at most.
_TABULATED = np.sin(np.linspace(0, np.pi / 2, 41)) ** 2

# For each response, the ranks of the bounds that count, each with its sign.
_Corners = Sequence[Sequence[tuple[Floats, int]]]
_Cdf = Callable[[Floats], Floats]


class Range(NamedTuple):
    """The event low < response <= high."""

    response: int
    low: float
    high: float

    def holds(self, y: Floats) -> Any:
        return (self.low < y[self.response]) & (y[self.response] <= self.high)

    def ends(self) -> list[tuple[float, int]]:
        """Its terms in inclusion and exclusion: each bound that counts, with its sign."""
        return [(self.high, 1)] if self.low == -np.inf else [(self.high, 1), (self.low, -1)]


def chance(
    distribution: Distribution, ranges: Sequence[Range], margins_at: Points, copula_at: Points
) -> Floats:
    """With the margins and the copula each taken at their own points."""
    count = max(margins_at.size, copula_at.size)
    responses = [one.response for one in ranges]

    def copula_cdf(v: Floats, is_tabulated: bool) -> _Cdf:
        if len(ranges) == 1:
            return np.ravel
        copula = distribution.copula(responses)
        return _tabulated(copula, v) if is_tabulated else functools.partial(copula.derivative, v=v)

    if margins_at.offsets is None:
        # One value for each row, so that the route taken is the same for any number of points.
        v = np.broadcast_to(copula_at.v, (len(copula_at.v), count)).copy()
        return _of_box(copula_cdf(v, False), _corners(distribution, ranges, margins_at, count))

    @functools.lru_cache(1)
    def box(place: int) -> _Corners:
        return _corners(distribution, ranges, margins_at.rows_of(place), margins_at.rows_in_each)

    @functools.lru_cache(1)
    def cdf(place: int) -> _Cdf:
        return copula_cdf(copula_at.v[:, [place]], len(ranges) == 2)

    places = ((k % copula_at.size, k % margins_at.size) for k in range(count))
    return np.array([_of_box(cdf(b), box(a)).mean() for b, a in places])


def _tabulated(copula: Copula, v: Floats) -> _Cdf:
    from scipy.interpolate import RegularGridInterpolator  # late: it slows every start

    return RegularGridInterpolator((_TABULATED, _TABULATED), copula.cdf_grid(_TABULATED, v))


def _corners(
    distribution: Distribution, ranges: Sequence[Range], at: Points, count: int
) -> _Corners:
    margins = distribution.margins()

    def rank(one: Range, bound: float) -> Floats:
        if bound == np.inf:
            return np.ones(count)
        return margins.cdf(one.response, np.full(count, bound), at)

    return [[(rank(one, bound), sign) for bound, sign in one.ends()] for one in ranges]


def _of_box(cdf: _Cdf, corners: _Corners) -> Floats:
    total = np.zeros(corners[0][0][0].size)
    for corner in itertools.product(*corners):
        u, signs = zip(*corner, strict=True)
        total += np.prod(signs) * cdf(np.column_stack(u))
    return np.clip(total, 0, 1)
