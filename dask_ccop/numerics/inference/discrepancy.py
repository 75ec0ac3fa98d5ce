"""How far the conditional ECBC lies from the simplified one, for any order of the rows.

The difference is taken to first order, with each margin ranked afresh at every covariate
value. It is then a weighted mean of one influence per row, which errors in stage 1 leave
unchanged, so permutations need not repeat that stage.

It is derived here. The ECBC at u is the mean of H_u(r_i) over the rows' pairs of ranks r_i, where
H_u is a product of two Beta cdfs. Row i adds its own term, and raises the ranks above it, so

    psi_i(u) = H_u(r_i) + sum_j mean_k [dH_u/dr_j (r_k) 1(r_kj > r_ij)] - (the mean of these),
    gap(u, v) = sum_i w_i(v; m) psi_i(u),

with j = 1, 2 and w the Bernstein weights of degree m. `STATISTICS` has the ways to total the
squared gaps, in which a point v counts by the rows about it. The pairs' totals are added.

Where the dependence may follow a cycle that is averaged over, psi_i loses the mean of its row's bin
of that cycle, less the mean of its level. A sampling weight multiplies w_i, and the row's part in
every mean.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled
from dask_ccop.numerics.basis import bernstein
from dask_ccop.numerics.inference.shuffles import shuffles
from dask_ccop.numerics.inference.sign_flips import Flips
from dask_ccop.numerics.ranks.boxes import Groups, box_weights, crossed
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted
from dask_ccop.numerics.smoothing.resolution import RESOLUTIONS

# All chosen. `benchmarks/inference.py test` measures the size and the power that they give.
RESPONSE_DEGREE = 16
U_GRID = (np.arange(5) + 0.5) / 5
_RANK_STRIPS = 256
# Chosen. It bounds the memory of the resamples that are totalled together.
_SUMS_AT_ONCE = 2**18

# Each takes the squared gaps as (resamples, points, U_GRID x U_GRID), the variance at each u, and
# the points' weights.
STATISTICS: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
    "cramer-von-mises": lambda squares, variance, weight: (weight @ squares).sum(axis=1),
    "anderson-darling": lambda squares, variance, weight: (weight @ squares / variance).sum(axis=1),
    "kolmogorov-smirnov": lambda squares, variance, weight: (squares.max(axis=2) * weight).max(1),
}

# Each row's group of covariates, and any multiplier of its influence.
_Resample = tuple[np.ndarray, Floats | None]


def influence(pair: Sequence[Ranks]) -> tuple[Ints, Floats]:
    """Each row's group, and each group's influence on the ECBC at U_GRID x U_GRID."""
    l = RESPONSE_DEGREE
    groups = Groups(pair, [_RANK_STRIPS] * 2)
    shares = groups.sizes / pair[0].n
    centres = groups.centres()
    # A row at rank u adds ramp(u) to the cdf at each u; ramps join the Beta cdfs of strips.
    cdfs = bernstein.beta_cdfs(l, U_GRID).T
    strips = (np.arange(l) + 0.5) / l

    def ramps(u: Floats) -> Floats:
        return np.array([np.interp(u, strips, row) for row in cdfs])

    heights = [ramps(u) for u in centres]
    total = crossed(heights)
    for j, u in enumerate(centres):
        # A row also raises the ranks of the rows above it.
        slope = (ramps(u + 0.5 / _RANK_STRIPS) - ramps(u - 0.5 / _RANK_STRIPS)) * _RANK_STRIPS
        change = crossed([slope, heights[1]] if j == 0 else [heights[0], slope]) * shares
        place = np.unique(u, return_inverse=True)[1]
        at = np.array([np.bincount(place, row) for row in change])
        total -= (at.cumsum(axis=1) - at / 2)[:, place]
    return groups.of_row, (total - (total @ shares)[:, None]).T.copy()


class _RowValues(NamedTuple):
    """Row rows[k] has the values table[entries[k]].

    The entries rise, so that a sum reads the table once from end to end.
    """

    rows: np.ndarray
    entries: np.ndarray
    table: Floats

    @classmethod
    def of(cls, entry_of_row: Ints, table: Floats) -> "_RowValues":
        rows = entry_of_row.argsort(kind="stable")
        return cls(rows.astype(np.uint32), entry_of_row[rows].astype(np.uint32), table)

    def add_to(self, sums: Floats, label: np.ndarray, multipliers: Floats | None) -> None:
        """Add row i's values, times multipliers[i], to sums[label[i]]."""
        _add_by_label(sums, label, multipliers, *self)


@compiled
def _add_by_label(
    sums: Floats,
    label: np.ndarray,
    multipliers: Floats | None,
    rows: np.ndarray,
    entries: np.ndarray,
    table: Floats,
) -> None:
    """The loop of `_RowValues.add_to`."""
    for k in range(rows.size):
        target, entry = label[rows[k]], entries[k]
        multiplier = 1.0 if multipliers is None else multipliers[rows[k]]
        for j in range(table.shape[1]):
            sums[target, j] += multiplier * table[entry, j]


def _compact(labels: Ints) -> np.ndarray:
    """In the fewest bytes, since they are read in no order."""
    return labels.astype(np.min_scalar_type(labels.max()))


class _Pair:
    """Two responses. A row's influence is the sum of its values in all the `terms`.

    The first is psi, and each further one takes out what is left of a cycle's pattern.
    """

    def __init__(self, pair: Sequence[Ranks], cycles: Sequence[Ints], level: Ints) -> None:
        group, table = influence(pair)
        self._weights = pair[0].weights
        self.variance = np.bincount(group, self._weights) @ table**2 / group.size + 1e-9
        self.terms = [_RowValues.of(group, table)]
        for bins in cycles:
            pattern = self._means(bins) - self._means(level)[_level_of_bins(bins, level)]
            self.terms.append(_RowValues.of(bins, -pattern))

    def _means(self, label: Ints) -> Floats:
        sizes = np.bincount(label, self._weights)
        sums = np.zeros((sizes.size, U_GRID.size**2))
        for term in self.terms:
            term.add_to(sums, _compact(label), self._weights)
        return sums / np.where(sizes, sizes, 1)[:, None]


def _level_of_bins(bins: Ints, level: Ints) -> Ints:
    out = np.zeros(bins.max() + 1, np.int64)
    out[bins] = level
    return out


def _bins_across_levels(cycles: Sequence[Sequence[Ints]], sizes: Sequence[int]) -> list[Ints]:
    """For each level's first cycle, then the second, ... A level that lacks it is one bin."""
    return [
        _numbered_in_turn(
            own[number] if number < len(own) else np.zeros(n, np.int64)
            for own, n in zip(cycles, sizes, strict=True)
        )
        for number in range(max(map(len, cycles), default=0))
    ]


def _numbered_in_turn(labels: Iterable[Ints]) -> Ints:
    """Join the levels' labels, so that no two levels share one."""
    each = list(labels)
    offsets = np.cumsum([0, *(own.max() + 1 for own in each[:-1])])
    return np.concatenate([own + offset for own, offset in zip(each, offsets, strict=True)])


class _Smoother:
    """Along one level's covariates. Each scale has (points, groups) `weights`.

    A point's `importance` is the number of rows about it.
    """

    def __init__(self, covariates: Sequence[Ranks], scales: Sequence[int]) -> None:
        p = len(covariates)
        self.groups = groups = Groups(covariates, [scales[-1]] * p)
        self.weights = []
        self.importance = []
        for m in scales:
            count = min(2 * m, RESOLUTIONS[p].most_compared_points)
            axes = np.meshgrid(*[(np.arange(count) + 0.5) / count] * p)
            table = (groups.shares([m] * p) @ box_weights([m] * p, map(np.ravel, axes))).T
            mass = table @ groups.sizes
            self.weights.append(table / np.maximum(mass, 1e-300)[:, None])
            self.importance.append(mass / count**p)


class Discrepancy:
    """The statistic at each scale. Rows are those of each level in turn.

    `cycles` has, for each level, its rows' bins of each cycle that is averaged over.
    """

    def __init__(
        self,
        responses: Sequence[Ranks],
        covariates: Sequence[Sequence[Ranks]],
        statistic: str,
        flips: Flips | None = None,
        cycles: Sequence[Sequence[Ints]] = (),
    ) -> None:
        self.flips = flips
        self.in_blocks = flips is not None and flips.in_blocks
        self._weights = responses[0].weights
        self._statistic = statistic
        scales = RESOLUTIONS[len(covariates[0])].scales
        levels = [_Smoother(own, scales) for own in covariates]
        self._group = _compact(_numbered_in_turn(one.groups.of_row for one in levels))
        self._sizes = np.concatenate([one.groups.sizes for one in levels])
        self._level_starts = np.cumsum([one.groups.sizes.size for one in levels[:-1]], dtype=int)
        self._scales = [
            ([one.weights[k] for one in levels], np.hstack([one.importance[k] for one in levels]))
            for k in range(len(scales))
        ]
        counts = [own[0].n for own in covariates]
        level = np.arange(len(counts)).repeat(counts)
        bins = _bins_across_levels(cycles, counts)
        self._pairs = [_Pair(pair, bins, level) for pair in itertools.combinations(responses, 2)]

    def observed(self) -> Floats:
        return self._of_each(iter([(self._group, self._weights)]), 1)[0]

    def resampled(self, rng: np.random.Generator, count: int) -> Floats:
        resamples = self._resamples(rng)
        step = max(_SUMS_AT_ONCE // (len(self._pairs) * self._sizes.size * U_GRID.size**2), 1)
        runs = [min(step, count - start) for start in range(0, count, step)]
        return np.vstack([self._of_each(resamples, run) for run in runs])

    def _resamples(self, rng: np.random.Generator) -> Iterator[_Resample]:
        """Under the null: the rows' covariates are permuted, or else their signs are flipped."""
        if self.flips is None:
            yield from ((group, None) for group in shuffles(self._group, rng))
        else:
            while True:
                yield self._group, weighted(self.flips.multipliers(rng), self._weights)

    def _of_each(self, resamples: Iterator[_Resample], count: int) -> Floats:
        """The statistics of the next `count`, as (count, scales)."""
        sums = np.zeros((len(self._pairs), count, self._sizes.size, U_GRID.size**2))
        for number, (group, multipliers) in enumerate(itertools.islice(resamples, count)):
            for place, pair in enumerate(self._pairs):
                for term in pair.terms:
                    term.add_to(sums[place, number], group, multipliers)
        return np.sum(list(map(self._totals, sums, self._pairs)), axis=0)

    def _totals(self, sums: Floats, pair: _Pair) -> Floats:
        """From the influences' sums as (resamples, groups, U_GRID x U_GRID)."""
        if self.flips is not None:
            # Multipliers move the influences' mean from 0.
            sums -= self._sizes[:, None] * sums.sum(axis=1, keepdims=True) / self._group.size
        by_level = np.split(sums, self._level_starts, axis=1)
        totals = []
        for weights, importance in self._scales:
            gaps = np.concatenate(list(map(np.matmul, weights, by_level)), axis=1)
            totals.append(STATISTICS[self._statistic](gaps**2, pair.variance, importance))
        return np.transpose(totals)
