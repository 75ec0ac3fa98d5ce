"""Where a tied row lies in the latent copula: between F(y- | x) and F(y | x) on each axis.

F(y | x) is the share of rows at or below y, under Bernstein weights along the covariate. A row
with the intervals [a1, b1] and [a2, b2] has as its likelihood the copula's mean density there,

    (C(b1, b2) - C(a1, b2) - C(b1, a2) + C(a1, a2)) / ((b1 - a1) (b2 - a2)).

Where the first interval is a point u, this passes to (h(b2 | u) - h(a2 | u)) / (b2 - a2), with
h = dC/du1. Where both are points it is the density. All this is derived here.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.numerics.basis import bernstein
from dask_ccop.numerics.blend.guides import Guide, RowLogLikelihoods, reflect
from dask_ccop.numerics.families.base import Family
from dask_ccop.numerics.ranks.boxes import Groups
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted

# All these were chosen. F is tabulated at these cuts and knots, and interpolated between them.
_RESPONSE_CUTS = 512
_COVARIATE_KNOTS = np.sin(np.linspace(0, np.pi / 2, 513)) ** 2
# The mass of a narrower interval would be lost in rounding, so it counts as a point.
_NARROWEST = 1e-4
_EDGE = 1e-10


class Intervals(NamedTuple):
    """A row that ties with no other is a point, whose two ends are equal."""

    low: Floats
    high: Floats

    @classmethod
    def between(cls, low: Floats, high: Floats, response: Ranks) -> "Intervals":
        """From a stage 1's F(y- | x) and F(y | x) at the rows of this response."""
        is_point = (response.through - response.below == 1) | (high - low < _NARROWEST)
        middle = np.clip((low + high) / 2, 0.5 / response.n, 1 - 0.5 / response.n)
        return cls(np.where(is_point, middle, low), np.where(is_point, middle, high))

    @classmethod
    def of_ends(cls, low: Floats, high: Floats) -> "Intervals":
        """From ends that rounding may have crossed."""
        is_point = high - low < _NARROWEST
        middle = _inside((low + high) / 2)
        return cls(np.where(is_point, middle, low), np.where(is_point, middle, high))

    def take(self, rows: Ints | Bools | slice) -> "Intervals":
        return Intervals(self.low[rows], self.high[rows])


def intervals(response: Ranks, covariate: Ranks, m: int) -> Intervals:
    """Stage 1 at both ends of each block of ties, with no smoothing across the response."""
    from scipy.interpolate import RegularGridInterpolator  # late: it slows every start

    n = response.n
    order = response.below.argsort()
    places = np.arange(_RESPONSE_CUTS // 2 + 1) * (n - 1) // _RESPONSE_CUTS
    cutting = order[np.concatenate([places, n - 1 - places])]
    starts, stops = response.ends()
    cuts = np.union1d(starts[cutting], stops[cutting])
    after_cut = np.searchsorted(cuts, starts, side="right") - 1
    groups = Groups([covariate], [m])
    each = weighted(np.ones(n), response.weights)
    counts = groups.shares([m]).T @ sparse.csr_array((each, (groups.of_row, after_cut)))
    mass = counts.T @ bernstein.beta_densities(m, _COVARIATE_KNOTS) / n
    table = np.vstack([np.zeros(_COVARIATE_KNOTS.size), mass.cumsum(axis=0)])
    cdf = RegularGridInterpolator((cuts, _COVARIATE_KNOTS), table / table[-1])
    low, high = (cdf((end, covariate.uniform())) for end in (starts, stops))
    return Intervals.between(low, high, response)


def _inside(u: Floats) -> Floats:
    return np.clip(u, _EDGE, 1 - _EDGE)


def _points(family: Family, first: Intervals, second: Intervals) -> RowLogLikelihoods:
    return family.likelihood(first.low, second.low)


def _log_ratio(mass: Floats, size: Floats) -> Floats:
    return np.log(np.maximum(mass, 1e-300) / size)


def _segments(family: Family, point: Intervals, wide: Intervals) -> RowLogLikelihoods:
    def at_theta(theta: Floats) -> Floats:
        low, high = (family.conditional_cdf(point.low, _inside(end), theta) for end in wide)
        return _log_ratio(high - low, wide.high - wide.low)

    return at_theta


def _rectangles(family: Family, first: Intervals, second: Intervals) -> RowLogLikelihoods:
    corners = [family.distribution(_inside(a), _inside(b)) for a in first for b in second]
    area = (first.high - first.low) * (second.high - second.low)

    def at_theta(theta: Floats) -> Floats:
        lowest, left, right, highest = (corner(theta) for corner in corners)
        return _log_ratio(highest - left - right + lowest, area)

    return at_theta


def _unrotated(family: Family, first: Intervals, second: Intervals) -> RowLogLikelihoods:
    """As a function of theta, which is (..., rows)."""
    wide1 = first.high > first.low
    wide2 = second.high > second.low
    kinds = [
        (~wide1 & ~wide2, _points, first, second),
        (~wide1 & wide2, _segments, first, second),
        (wide1 & ~wide2, _segments, second, first),
        (wide1 & wide2, _rectangles, first, second),
    ]
    by_kind = [(rows, make(family, a.take(rows), b.take(rows))) for rows, make, a, b in kinds]

    def at_theta(theta: Floats) -> Floats:
        out = np.empty(theta.shape)
        for rows, likelihood in by_kind:
            out[..., rows] = likelihood(theta[..., rows])
        return out

    return at_theta


def rectangle_likelihood(guide: Guide, first: Intervals, second: Intervals) -> RowLogLikelihoods:
    """The log of the copula's mean density over each row's rectangle."""
    if not guide.rotations:
        at_theta = _unrotated(guide.family, first, second)
        return lambda tau: at_theta(guide.theta(tau))

    def at_tau(tau: Floats) -> Floats:
        sides = []
        for ends, where in zip((first, second), guide.reflections(tau), strict=True):
            low, high = (reflect(end, where).ravel() for end in ends)
            sides.append(Intervals(np.minimum(low, high), np.maximum(low, high)))
        return _unrotated(guide.family, *sides)(guide.theta(tau).ravel()).reshape(tau.shape)

    return at_tau
