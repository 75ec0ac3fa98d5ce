"""The chance that some responses all lie in their ranges.

By Sklar's theorem, and inclusion and exclusion over the corners c of the box (low, high],

    P(a, b) = sum_c sign(c) C(F_1(c_1 | a), ..., F_k(c_k | a) | b)

with the margins at the point a and the copula at b. Where a stands for several rows, P is their
mean. The copula of a pair is then interpolated from one table, in place of a call for each row.

With many responses, or a copula whose cdf has no closed form, P is a share of simulated rows.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Streams
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.copulas.simulating import (
    SIMULATED_ROWS,
    Simulator,
    in_order_of,
    share_in_box,
    shares_in_boxes,
)
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.points import Points

# Chosen: the table's ranks, which crowd into the tails. At a tau of 0.6 it errs by 0.003 at most.
_TABULATED = np.sin(np.linspace(0, np.pi / 2, 41)) ** 2

# Chosen. Each further response doubles the corners.
MOST_BY_CORNERS = 6
_FIXED = Streams(0)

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
    distribution: Distribution,
    ranges: Sequence[Range],
    margins_at: Points,
    copula_at: Points,
    streams: Streams = _FIXED,
) -> Floats:
    """With the margins and the copula each taken at their own points."""
    if len(ranges) > 2:
        copula = distribution.copula([one.response for one in ranges])
        if copula.d > MOST_BY_CORNERS or not copula.has_exact_cdf:
            simulator = copula.simulator(SIMULATED_ROWS, streams)
            return _by_simulation(distribution, ranges, margins_at, copula_at, simulator)
    return _by_corners(distribution, ranges, margins_at, copula_at)


def _by_simulation(
    distribution: Distribution,
    ranges: Sequence[Range],
    margins_at: Points,
    copula_at: Points,
    simulator: Simulator,
) -> Floats:
    count = max(margins_at.size, copula_at.size)

    def boxes(at: Points, rows: int) -> tuple[Floats, Floats]:
        corners = _corners(distribution, ranges, at, rows)
        lows = [ends[1][0] if len(ends) == 2 else np.zeros(rows) for ends in corners]
        return np.column_stack(lows), np.column_stack([ends[0][0] for ends in corners])

    if margins_at.offsets is None:
        return shares_in_boxes(simulator, *boxes(margins_at, count), copula_at.v)
    out = np.empty(count)
    v = np.broadcast_to(copula_at.v, (len(copula_at.v), count))
    for k in in_order_of(v):
        low, high = boxes(margins_at.rows_of(k % margins_at.size), margins_at.rows_in_each)
        rows = simulator(v[:, [k]])
        out[k] = np.mean([share_in_box(rows, *box) for box in zip(low, high, strict=True)])
    return out


def _by_corners(
    distribution: Distribution, ranges: Sequence[Range], margins_at: Points, copula_at: Points
) -> Floats:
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
