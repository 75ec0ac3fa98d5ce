"""Rank intervals: tied values share their whole block's interval.

Of n values, let `below` be less than a row's own, and `through` be no greater. The row has

    the interval (below / n, through / n],      the point (below + through + 1) / (2 (n + 1))

Without ties, the intervals make the empirical checkerboard copula of Lu & Ghosh (2024), equation
(7), and the point is their rank / (n + 1). The rule for ties is ours. It keeps every margin
uniform, whatever the order of the rows. Under sampling weights, `below` and `through` in these
formulas are sums of weights, as `weighting` has them.
"""

from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled
from dask_ccop.numerics.ranks.weighting import Weighting

# Chosen, at the accuracy to which stage 1 is computed.
_ROUNDING = 1e-12


class Ranks(NamedTuple):
    """Observation i occupies (below[i] / n, through[i] / n], unless a `weighting` moves those."""

    below: Ints
    through: Ints
    weighting: Weighting | None = None

    @property
    def n(self) -> int:
        return self.below.size

    @property
    def weights(self) -> Floats | None:
        return None if self.weighting is None else self.weighting.rows

    @property
    def counts(self) -> tuple[Ints, Ints]:
        """For compiled code, which takes no weighting."""
        return self.below, self.through

    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each row's interval, from 0 to n. They are whole numbers unless it is weighted."""
        if self.weighting is None:
            return self.counts
        return self.weighting.borders[self.below], self.weighting.borders[self.through]

    def uniform(self) -> Floats:
        """Mid-ranks divided by n + 1."""
        low, high = self.ends()
        return (low + high + 1) / (2 * (self.n + 1))

    def is_untied(self) -> bool:
        return bool((self.through - self.below).max() == 1)

    def is_plain(self) -> bool:
        """Whether every row's interval has the length 1, as the fast routes need."""
        return self.weighting is None and self.is_untied()

    def with_weights(self, weights: Floats | None) -> "Ranks":
        """They have a mean of 1."""
        return Ranks(*self.counts, None if weights is None else Weighting.of(self.below, weights))

    def take(self, rows: Ints) -> "Ranks":
        weighting = self.weighting and self.weighting._replace(rows=self.weighting.rows[rows])
        return Ranks(self.below[rows], self.through[rows], weighting)


RankPair = tuple[Ranks, Ranks]


def has_ties(values: Floats) -> bool:
    """Quicker than ranking them."""
    return not np.diff(np.sort(values)).all()


def rank(values: Floats, weights: Floats | None = None) -> Ranks:
    return Ranks(*_tie_blocks(values, values.argsort(), 0.0)).with_weights(weights)


def rank_adjusted(u: Floats, weights: Floats | None = None) -> Ranks:
    """Rank values in [0, 1]. Those that only rounding tells apart stay tied."""
    return Ranks(*_tie_blocks(u, u.argsort(), _ROUNDING)).with_weights(weights)


@compiled
def rank_by_buckets(u: Floats) -> tuple[Ints, Ints]:
    """The `below` and `through` of `rank_adjusted`, in compiled code.

    The values are nearly uniform, so counting them into 2n buckets leaves little to sort.
    """
    n = u.size
    place = np.zeros(2 * n + 2, np.int64)
    order = np.empty(n, np.int64)
    for i in range(n):
        order[i] = min(max(int(2 * n * u[i]), 0), 2 * n - 1)
        place[order[i] + 1] += 1
    for k in range(2 * n):
        place[k + 1] += place[k]
    bucket = order.copy()
    for i in range(n):
        order[place[bucket[i]]] = i
        place[bucket[i]] += 1
    for k in range(1, n):
        row = order[k]
        j = k
        while j > 0 and u[order[j - 1]] > u[row]:
            order[j] = order[j - 1]
            j -= 1
        order[j] = row
    return _tie_blocks(u, order, _ROUNDING)


@compiled
def _tie_blocks(values: Floats, order: Ints, tolerance: float) -> tuple[Ints, Ints]:
    """Each row's `below` and `through`. Neighbours in `order` tie if within the tolerance."""
    n = order.size
    ordered = np.empty(n)
    for place in range(n):
        ordered[place] = values[order[place]]
    below, through = np.empty(n, np.int64), np.empty(n, np.int64)
    start = 0
    for stop in range(1, n + 1):
        if stop == n or ordered[stop] - ordered[stop - 1] > tolerance:
            for place in range(start, stop):
                below[order[place]] = start
                through[order[place]] = stop
            start = stop
    return below, through


def to_rank_scale(ordered: Floats, values: Floats) -> Floats:
    """#(X <= x) / (n + 1), or the mid-rank / (n + 1) of a value that was observed."""
    below = np.searchsorted(ordered, values, side="left")
    through = np.searchsorted(ordered, values, side="right")
    return np.where(through > below, (below + through + 1) / 2, through) / (ordered.size + 1)


def from_rank_scale(ordered: Floats, v: Floats) -> Floats:
    """The sample quantile that puts the k-th smallest value at v = k / (n + 1)."""
    place = np.clip(v * (ordered.size + 1) - 1, 0, ordered.size - 1)
    left = np.minimum(place.astype(np.int64), ordered.size - 2)
    below, above = ordered[left], ordered[left + 1]
    return np.minimum(below + (place - left) * (above - below), above)


def sample_quantile(ordered: Floats, w: Floats) -> Floats:
    """As `from_rank_scale`, but nothing is interpolated beside a tie, so counts stay whole."""
    value = from_rank_scale(ordered, w)
    above = np.clip(np.searchsorted(ordered, value), 1, ordered.size - 1)
    repeats = np.diff(ordered, prepend=np.nan, append=np.nan) == 0
    is_beside_tie = repeats[above - 1] | repeats[above + 1]
    low, high = ordered[above - 1], ordered[above]
    return np.where(is_beside_tie, np.where(value - low < high - value, low, high), value)
