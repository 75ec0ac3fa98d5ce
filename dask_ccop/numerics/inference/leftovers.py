"""What still predicts two adjusted responses, and how far that could move their tau.

Put the n rows in B groups. With m_b the means of the standard scores over the n_b rows of group b,
and R the scores' correlation matrix, the groups explain the covariance

    C = sum_b n_b m_b m_b' / n - (B - 1) R / n,

where the second term is what chance alone would. Holding the groups fixed would leave R - C. Both
correlations become a tau as for normal scores, by 2 arcsin(r) / pi, and the shift is their gap.

A response follows the groups if sum_b n_b m_b^2, over its inflation by the sampling, is large
for a chi-squared variable on B - 1 degrees of freedom. A cycle is judged by `serial.cycles`,
since it would itself pass for serial dependence. Sampling weights weigh every sum, and so
raise what chance explains. All is derived here.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted, weighted_mean, weights_of
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.serial.cycles import bin_of_turn, common_period, cycle_pvalues

# All chosen. `benchmarks/leftovers.py` counts what they find, on clean data and on other.
LEAST_SHIFT = 0.03
# For each kind of search, among all that it tries.
_FALSE_ALARMS = 0.01
_BIN_COUNTS = (6, 24, 96)
_ROWS_PER_BIN = 25
_ROWS_FOR_EDGES = 4096
# An end holds one of these shares of the rows. Its groups double in size, from so many at the tip.
_END_SHARES = (0.2, 0.04)
_ROWS_AT_THE_TIP = 8
_BINS_OF_A_WAVE = 16
_FEWEST_TURNS = 3
_PERIODS_PER_ROW = 3
# A wave with less of the variance cannot move tau enough, even with its harmonics.
_LEAST_SHARE_OF_A_WAVE = 0.015
_MOST_ROWS_FOR_A_WAVE = 2**16


class Leftover(NamedTuple):
    """The pair of responses whose tau it could move most, and the size of that."""

    shift: float
    pair: tuple[int, int]


class Wave(NamedTuple):
    leftover: Leftover
    # Its period.
    rows: float


def _standard_scores(adjusted: Floats, weights: Floats | None) -> Floats:
    centred = adjusted - weighted_mean(adjusted, weights)
    return centred / np.maximum(np.sqrt(weighted_mean(centred**2, weights)), 1e-12)


class _Groups:
    """Of (d, n) standard scores, by each row's number of a group."""

    def __init__(self, scores: Floats, group: Ints, weights: Floats | None) -> None:
        self._scores = scores
        self._weighed = weighed = weighted(scores, weights)
        sizes = np.bincount(group, weights)
        sums = np.array([np.bincount(group, one) for one in weighed])
        self._explained = (sums / np.where(sizes, sizes, 1)) @ sums.T
        self._freedom = int(np.count_nonzero(sizes)) - 1
        # The mean over the groups of how many rows are worth one.
        self._noise = 1.0
        if weights is not None:
            self._noise = float(np.sum(weights**2 / sizes[group])) / (self._freedom + 1)

    def pvalues(self, inflations: Floats | float = 1.0) -> Floats:
        return special.chdtrc(max(self._freedom, 1), self._explained.diagonal() / inflations)

    def leftover(self, follows: Bools) -> Leftover | None:
        """Among the responses that follow the groups."""
        if follows.sum() < 2:
            return None
        n = self._scores.shape[1]
        whole = self._weighed @ self._scores.T / n
        rest = whole - (self._explained - self._noise * self._freedom * whole) / n
        spread = np.sqrt(np.maximum(rest.diagonal(), 1e-12))
        before, after = np.arcsin(np.clip([whole, rest / np.outer(spread, spread)], -1, 1))
        shifts = np.triu(2 / np.pi * np.abs(before - after) * np.outer(follows, follows), 1)
        first, second = map(int, np.unravel_index(shifts.argmax(), shifts.shape))
        shift = float(shifts[first, second])
        return Leftover(shift, (first, second)) if shift >= LEAST_SHIFT else None


def _largest(found: list[Leftover | None]) -> Leftover | None:
    return max(filter(None, found), default=None)


class Leftovers:
    """For one sample's (d, n) adjusted responses. `tries` is how many such questions are put."""

    def __init__(self, adjusted: Floats, sample: RankedSample) -> None:
        self._scores = _standard_scores(adjusted, sample.weights)
        self._sample = sample
        self._n = adjusted.shape[1]

    def _level(self, tries: int) -> float:
        """Two of the responses must pass it, so each of the others is one more try."""
        return _FALSE_ALARMS / (tries * (len(self._scores) - 1))

    def in_groups(self, group: Ints, tries: int, rows: Ints | None = None) -> Leftover | None:
        """With `rows`, among those alone."""
        scores, weights = self._scores, self._sample.weights
        if rows is not None:
            weights = weights_of(weights, rows)
            scores = _standard_scores(scores[:, rows], weights)
        groups = _Groups(scores, group, weights)
        found = groups.leftover(groups.pvalues() < self._level(tries))
        if found is None or self._sample.is_simple:
            return found
        of_row = group
        if rows is not None:
            of_row = np.full(self._n, -1)
            of_row[rows] = group
        typical = np.unique(group[:: max(1, group.size // _BIN_COUNTS[1])])
        members = [(of_row == one).astype(float) for one in typical]
        inflations = [self._sample.inflation(one, members).for_bands for one in self._scores]
        return groups.leftover(groups.pvalues(np.array(inflations)) < self._level(tries))

    def along(self, values: Floats, tries: int) -> Leftover | None:
        """In bins of a column of numbers, coarse and fine."""
        counts = [k for k in _BIN_COUNTS if k * _ROWS_PER_BIN <= self._n] or _BIN_COUNTS[:1]
        some = np.sort(values[:: max(1, self._n // _ROWS_FOR_EDGES)])
        edges = some[np.arange(1, counts[-1]) * some.size // counts[-1]]
        finest = edges.searchsorted(values, "right")
        tries *= len(counts)
        return _largest([self.in_groups(finest // (counts[-1] // k), tries) for k in counts])

    def at_end(self, covariate: Ranks, is_top: bool, tries: int) -> Leftover | None:
        """Among the rows at one end of a covariate, which make the estimate there."""
        depth = self._n - covariate.through if is_top else covariate.below
        found = []
        for share in _END_SHARES:
            rows = np.flatnonzero(depth < share * self._n)
            if rows.size >= _ROWS_PER_BIN:
                group = np.log2(1 + depth[rows] / _ROWS_AT_THE_TIP).astype(np.int64)
                found.append(self.in_groups(group, tries * len(_END_SHARES), rows))
        return _largest(found)

    def in_cycle(self, turns: Floats, bins: int, tries: int) -> Leftover | None:
        found = _in_cycle(self._scores, self._sample.weights, turns, bins, self._level(tries))
        return found if found and self._outlasts_groups(turns, bins, tries) else None

    def _outlasts_groups(
        self, turns: Floats, bins: int, tries: int, rows: Ints | None = None
    ) -> bool:
        """A panel that is listed visit by visit has a cycle which is only its groups again."""
        if self._sample.group is None:
            return True
        return self.in_groups(bin_of_turn(turns, bins) % bins, tries, rows) is not None

    def wave(self, order: Ints, tries: int) -> Wave | None:
        """A cycle of any length in the rows taken in this order."""
        start = max(0, (self._n - _MOST_ROWS_FOR_A_WAVE) // 2)
        rows = order[start : start + _MOST_ROWS_FOR_A_WAVE]
        scores, weights = self._scores[:, rows], weights_of(self._sample.weights, rows)
        n = scores.shape[1]
        # A search over all periods is worth a few tries for each row.
        level = self._level(tries * _PERIODS_PER_ROW * n)
        # Chance alone gives some wave about this share, and most searches end here.
        by_chance = np.log(1 / level) / n
        least = max(_LEAST_SHARE_OF_A_WAVE, by_chance)
        period = common_period(weighted(scores, weights), _FEWEST_TURNS, least)
        if period is None:
            return None
        turns = np.arange(n) / period
        found = _in_cycle(scores, weights, turns, _BINS_OF_A_WAVE, level)
        if found and self._outlasts_groups(turns, _BINS_OF_A_WAVE, tries * n, rows):
            return Wave(found, period)
        return None

    def wave_along(self, covariate: Ranks, tries: int) -> Wave | None:
        if covariate.is_untied():
            return self.wave(covariate.below.argsort(), tries)
        # Rows that share a value are sorted by their responses, so they are mixed first.
        mixed = Streams(0).generator(Purpose.PERMUTATION).permutation(self._n)
        return self.wave(np.lexsort((mixed, covariate.below)), tries)


def _in_cycle(
    scores: Floats, weights: Floats | None, turns: Floats, bins: int, level: float
) -> Leftover | None:
    groups = _Groups(_standard_scores(scores, weights), bin_of_turn(turns, bins) % bins, weights)
    if groups.leftover(np.ones(len(scores), bool)) is None:
        return None
    return groups.leftover(cycle_pvalues(weighted(scores, weights), turns, bins) < level)
