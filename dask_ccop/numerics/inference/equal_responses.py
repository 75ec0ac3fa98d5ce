"""Two finely measured responses that are often equal in a row, as under shared censoring.

Censoring puts a spike at 0 in their difference, and leaves the other rows far apart. Rounding and
strong dependence make rows equal too, but then many others miss by only a step or two.

A row's window runs from two distinct values below its second response to two above. Of the rows
whose first response lies in the window, E are equal and N are not. If the dependence is about even
across a window, a row is equal with the chance p: its own value's share of the window's rows. So

    odds ratio = (E / (N + 1)) / (p / (1 - p)),        with p the mean over those rows,

is about 1 without a spike. The rule is ours.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats

# All are chosen. Shared censoring adds about the share of equal rows to tau.
_LEAST_SHARE = 0.03
_LEAST_ODDS_RATIO = 5
_STEPS = 2
# Where more of the unequal rows than this lie within the window, the responses are just close.
_MOST_NEAR = 0.25
# A value with more of the rows than this is no fine measurement: a dry day, a grade or a cap.
_COARSE_SHARE = 0.05
# The equal rows must have this many values, so that a few piles cannot explain them.
_FEWEST_VALUES = 8
# These give a share to within 0.01, and bound the cost of comparing every two responses.
_MOST_ROWS = 4000


class EqualPair(NamedTuple):
    first: int
    second: int
    # Of all rows, those in which the two are equal.
    share: float


class _Windows(NamedTuple):
    """For each row of one response."""

    low: Floats
    high: Floats
    chance: Floats
    is_fine: np.ndarray

    @classmethod
    def of(cls, column: Floats) -> "_Windows":
        values, place, counts = np.unique(column, return_inverse=True, return_counts=True)
        low, high = np.maximum(place - _STEPS, 0), np.minimum(place + _STEPS, values.size - 1)
        through = np.append(0, counts.cumsum())
        own = counts[place]
        # In a small sample, even two rows are a large share.
        is_fine = own <= max(2, _COARSE_SHARE * column.size)
        return cls(values[low], values[high], own / (through[high + 1] - through[low]), is_fine)


def _has_spike(first: Floats, second: Floats, windows: _Windows, least: float) -> bool:
    is_equal = (first == second) & windows.is_fine
    equal = np.count_nonzero(is_equal)
    if equal < least:
        return False
    is_within = (windows.low <= first) & (first <= windows.high) & windows.is_fine
    near = np.count_nonzero(is_within) - equal
    if near + 1 > _MOST_NEAR * (np.count_nonzero(windows.is_fine) - equal):
        return False
    chance = windows.chance[is_within].mean()
    if equal * (1 - chance) < _LEAST_ODDS_RATIO * (near + 1) * chance:
        return False
    return np.unique(second[is_equal]).size >= _FEWEST_VALUES


def often_equal(y: Floats) -> Iterator[EqualPair]:
    """Among the (d, n) responses."""
    d, n = y.shape
    some = y if n <= _MOST_ROWS else y[:, np.linspace(0, n - 1, _MOST_ROWS).astype(int)]
    some = np.ascontiguousarray(some)
    least = max(_FEWEST_VALUES, _LEAST_SHARE * some.shape[1])
    for second in range(1, d):
        candidates = np.flatnonzero((some[:second] == some[second]).sum(axis=1) >= least)
        if not candidates.size:
            continue
        windows = _Windows.of(some[second])
        for first in candidates:
            if _has_spike(some[first], some[second], windows, least):
                share = float(np.mean(some[first] == some[second]))
                yield EqualPair(int(first), second, share)
