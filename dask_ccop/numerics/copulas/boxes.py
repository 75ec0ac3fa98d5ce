"""A copula at rows whose ranks are known only to lie in a box, as those of tied values are.

Each side is an interval [a_j, b_j], or a point where a_j = b_j. The row's likelihood, against
independence, is the copula's mean density over its box. With W the sides that are intervals, and
D the cdf differentiated along all the others, that is

    sum over the corners u of (-1)^(number of a_j in u, for j in W) D(u) / prod_W (b_j - a_j).

A further response is below t, given the box, with the chance M(t) / M(1), where M(t) is the same
sum with t as that response's rank. All this is derived here. `box_sampling` integrates the density
instead where there is no exact cdf, the corners are too many, or their sum is lost in rounding.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.numerics.copulas import box_sampling
from dask_ccop.numerics.copulas.base import Copula, solve_rising, values_of_rows
from dask_ccop.numerics.copulas.conditioning import last_given_others

# Chosen: beyond 32 corners, integrating the density is as quick.
_MOST_INTERVALS = 5
# Chosen, a hundred times the error of an interpolated cdf.
_LEAST_MASS = 1e-7


class Boxes(NamedTuple):
    """The lower and upper corners, as (k, sides), and a v for each box or one for all."""

    low: Floats
    high: Floats
    v: Floats

    def take(self, rows: Ints) -> "Boxes":
        return Boxes(self.low[rows], self.high[rows], values_of_rows(self.v, rows))

    def kinds(self) -> Iterator[tuple[Ints, Bools]]:
        """The rows that have the same sides as intervals, and which those are."""
        patterns, kind = np.unique(self.high > self.low, axis=0, return_inverse=True)
        for number, is_wide in enumerate(patterns):
            yield np.flatnonzero(kind.ravel() == number), is_wide

    def without_narrow_sides(self) -> "Boxes":
        """Those along which the density hardly changes become points, which saves integrating."""
        middle = (self.low + self.high) / 2
        is_narrow = box_sampling.is_narrow(self.low, self.high)
        low, high = (np.where(is_narrow, middle, end) for end in (self.low, self.high))
        return Boxes(low, high, self.v)


def _mass(copula: Copula, boxes: Boxes, is_wide: Bools, last: Floats | None = None) -> Floats:
    """The sum over the corners. `last` is the rank of a further response."""
    wide, along = np.flatnonzero(is_wide), np.flatnonzero(~is_wide).tolist()
    total = np.zeros(len(boxes.low))
    for is_low in itertools.product((False, True), repeat=wide.size):
        corner = boxes.high.copy()
        lowered = wide[np.array(is_low, bool)]
        corner[:, lowered] = boxes.low[:, lowered]
        u = corner if last is None else np.column_stack([corner, last])
        total += (-1) ** lowered.size * copula.derivative(u, boxes.v, along)
    return total


def _has_corners(copula: Copula, is_wide: Bools) -> bool:
    return copula.has_exact_cdf and 0 < is_wide.sum() <= _MOST_INTERVALS


def mean_densities(copula: Copula, boxes: Boxes) -> Floats:
    """Over each box. That of a point is the density there."""
    out = np.full(len(boxes.low), np.nan)
    for rows, is_wide in boxes.kinds():
        if _has_corners(copula, is_wide):
            own = boxes.take(rows)
            mass = _mass(copula, own, is_wide)
            size = (own.high - own.low)[:, is_wide].prod(axis=1)
            out[rows] = np.where(mass > _LEAST_MASS, mass / size, np.nan)
    left = np.flatnonzero(np.isnan(out))
    rest = boxes.take(left).without_narrow_sides()
    for rows, is_wide in rest.kinds():
        own = rest.take(rows)
        if is_wide.any():
            out[left[rows]] = box_sampling.mean_densities(copula, *own)
        else:
            out[left[rows]] = copula.derivative(own.low, own.v, range(copula.d))
    return out


def last_given_boxes(copula: Copula, boxes: Boxes, chances: Floats) -> Floats:
    """The last response's ranks, as (k, chances), given that the others lie in the boxes."""
    out = np.full((len(boxes.low), chances.size), np.nan)
    for rows, is_wide in boxes.kinds():
        if _has_corners(copula, is_wide):
            whole = _mass(copula, boxes.take(rows), is_wide, np.ones(rows.size))
            if (sure := rows[whole > _LEAST_MASS]).size:
                out[sure] = _solved(copula, boxes.take(sure), is_wide, chances)
    left = np.flatnonzero(np.isnan(out[:, 0]))
    rest = boxes.take(left).without_narrow_sides()
    for rows, is_wide in rest.kinds():
        own = rest.take(rows)
        if is_wide.any():
            out[left[rows]] = box_sampling.last_given_boxes(copula, *own, chances)
        elif copula.has_exact_cdf:
            out[left[rows]] = _solved(copula, own, is_wide, chances)
        else:
            out[left[rows]] = last_given_others(copula, own.low, own.v, chances)
    return out


def _solved(copula: Copula, boxes: Boxes, is_wide: Bools, chances: Floats) -> Floats:
    """Where M(t) / M(1) reaches each chance."""
    count = len(boxes.low)
    targets = [np.full(count, chance) for chance in chances]
    if copula.d == 2 and not is_wide.any():
        each = (np.column_stack([boxes.low, p]) for p in targets)
        return np.column_stack([copula.inverse_h(u, boxes.v, 0) for u in each])
    whole = np.maximum(_mass(copula, boxes, is_wide, np.ones(count)), 1e-300)

    def chance_below(last: Floats, rows: Ints) -> Floats:
        return _mass(copula, boxes.take(rows), is_wide, last) / whole[rows]

    return np.column_stack([solve_rising(chance_below, p) for p in targets])
