"""Between h and a response's own units.

Between the sample's values h is interpolated, except beside a tie, so that counts stay whole. But
the outermost values are far apart and erratic, and a row with a wide sigma may pass them all. So in
a long tail, from its inner end (y0, h0) outwards, h follows the curve

    y - y0 = b (exp(c t) - 1) / c,        t = h - h0,

which is straight at c = 0 and a logarithm for a lognormal response. The gap between the j-th value
from the end and the next, times j, is nearly exponential, and so is that of h. So b and c solve

    sum_j j (gap of y_j exp(-c t_j) - b gap of h_j) (1, t_j) = 0.

A tail that is tied, or that clearly flattens (c < 0), may have a bound. It keeps the sample's
values, and nothing lies beyond them. All is derived here.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.numerics.ranks.ranks import rank, sample_quantile
from dask_ccop.numerics.regression.latent import Transformation

# All chosen. A tail has this many rows for each root of n, up to a share of them.
_TAIL_ROWS, _LARGEST_TAIL_SHARE = 5.0, 0.15
_FEWEST_TAIL_ROWS = 10
# A tail flattens if c is so many standard errors below 0.
_CLEARLY = 3.5
# The most that c times the standard deviation of t can be.
_STEEPEST = 8.0


class _Tail(NamedTuple):
    """An upper one."""

    y0: float
    h0: float
    b: float
    c: float

    def value(self, h: Floats) -> Floats:
        t = h - self.h0
        return self.y0 + self.b * (np.expm1(self.c * t) / self.c if self.c else t)

    def transformed(self, y: Floats) -> Floats:
        rise = (y - self.y0) / self.b
        return self.h0 + (np.log1p(self.c * rise) / self.c if self.c else rise)


def _upper_tail(ordered: Floats, h: Floats) -> _Tail | None:
    count = int(min(_TAIL_ROWS * ordered.size**0.5, _LARGEST_TAIL_SHARE * ordered.size))
    y, h = ordered[-count - 1 :], h[-count - 1 :]
    if count < _FEWEST_TAIL_ROWS or y[-1] == y[-3] or np.unique(y).size < count / 4:
        return None
    t = (h[1:] + h[:-1]) / 2 - h[0]
    of_y, of_h = (np.arange(count, 0, -1) * np.diff(one) for one in (y, h))
    middle = of_h @ t / of_h.sum()
    width = float(t.std())

    def imbalance(c: float) -> float:
        return float((of_y * np.exp(-c * (t - middle))) @ (t - middle))

    if imbalance(-_CLEARLY / (width * count**0.5)) < 0 or imbalance(_STEEPEST / width) > 0:
        return None
    c = optimize.brentq(imbalance, 0, _STEEPEST / width) if imbalance(0) > 0 else 0.0
    return _Tail(y[0], h[0], of_y @ np.exp(-c * t) / of_h.sum(), c)


class Units:
    def __init__(self, y: Floats, h: Transformation) -> None:
        self._ordered = ordered = np.sort(y)
        self._middles = h.middles
        self._values, first = np.unique(ordered, return_index=True)
        # h just below each distinct value, and at it.
        self._below, self._at = h.intervals(rank(ordered).take(first))
        # The lower tail is the upper one of the negated response.
        self._tails = {}
        for sign in 1, -1:
            if tail := _upper_tail(sign * ordered[::sign], sign * h.middles[::sign]):
                self._tails[sign] = tail
        self._is_whole = bool((self._values % 1 == 0).all())
        is_share = ordered[0] >= 0 and ordered[-1] <= 1
        self._limits = 0 if ordered[0] >= 0 else -np.inf, 1 if is_share else np.inf

    def is_in_a_tail(self, y: Floats) -> Bools:
        found = np.zeros(y.size, bool)
        for sign, tail in self._tails.items():
            found |= sign * y > tail.y0
        return found

    def transformed(self, y: Floats) -> Floats:
        """h(y). For a tied value, that is the top of its interval."""
        values, at = self._values, self._at
        out = np.select([y < values[0], y > values[-1]], [-np.inf, np.inf], at[-1])
        inside = np.flatnonzero((values[0] <= y) & (y < values[-1]))
        left = values.searchsorted(y[inside], "right") - 1
        share = (y[inside] - values[left]) / np.diff(values)[left]
        out[inside] = at[left] + share * (self._below[left + 1] - at[left])
        for sign, tail in self._tails.items():
            rows = sign * y > tail.y0
            out[rows] = sign * tail.transformed(sign * y[rows])
        return out

    def value(self, h: Floats) -> Floats:
        """The inverse of `transformed`. It keeps a response whole, positive or a share."""
        n = self._ordered.size
        shares = np.interp(h, self._middles, np.arange(1, n + 1) / (n + 1))
        out = sample_quantile(self._ordered, shares)
        for sign, tail in self._tails.items():
            rows = sign * h > tail.h0
            values = sign * tail.value(sign * h[rows])
            out[rows] = np.rint(values) if self._is_whole else values
        return np.clip(out, *self._limits)
