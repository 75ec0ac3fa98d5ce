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
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled
from dask_ccop.numerics.basis import bernstein
from dask_ccop.numerics.inference.sign_flips import Flips
from dask_ccop.numerics.ranks.boxes import Groups, box_weights, crossed
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted
from dask_ccop.numerics.smoothing.resolution import RESOLUTIONS

# All chosen. `benchmarks/inference.py test` measures the size and the power that they give.
RESPONSE_DEGREE = 16
U_GRID = (np.arange(5) + 0.5) / 5
_RANK_STRIPS = 256

# Each takes the differences as (points, U_GRID x U_GRID), their variance, and the points' weights.
STATISTICS: dict[str, Callable[[Floats, Floats, Floats], Any]] = {
    "cramer-von-mises": lambda gap, variance, weight: weight @ (gap**2).sum(axis=1),
    "anderson-darling": lambda gap, variance, weight: weight @ gap**2 @ (1 / variance),
    "kolmogorov-smirnov": lambda gap, variance, weight: (weight[:, None] * gap**2).max(),
}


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


def _patterns(
    group: Ints,
    table: Floats,
    cycles: Sequence[Sequence[Ints]],
    starts: Ints,
    weights: Floats | None,
) -> list[tuple[Ints, Floats]]:
    """For the first cycle of every level, then the second, ...: each row's bin, and its means."""
    found: list[tuple[Ints, Floats]] = []
    for number in range(max(map(len, cycles), default=0)):
        # Bin 0 has no pattern, and takes the levels that lack this cycle.
        of_row = np.zeros(group.size, np.int64)
        means = [np.zeros((1, table.shape[1]))]
        for own, start, stop in zip(cycles, starts, starts[1:], strict=False):
            if number < len(own):
                w = None if weights is None else weights[start:stop]
                sizes = np.bincount(own[number], w)
                sums = _group_sums(own[number], sizes.size, group[start:stop], table, w)
                for bins, earlier in found:
                    sums -= _group_sums(own[number], sizes.size, bins[start:stop], earlier, w)
                of_row[start:stop] = own[number] + sum(map(len, means))
                means.append(sums / sizes[:, None] - sums.sum(axis=0) / sizes.sum())
        found.append((of_row, np.vstack(means)))
    return found


class _Design:
    """The boxes of one level's covariates, and their weights at each scale's points."""

    def __init__(self, covariates: Sequence[Ranks], scales: Sequence[int]) -> None:
        p = len(covariates)
        groups = Groups(covariates, [scales[-1]] * p)
        self.of_row = groups.of_row
        self.shares = groups.shares([scales[-1]] * p)
        self.weights = []
        self.importance = []
        for m in scales:
            count = min(2 * m, RESOLUTIONS[p].most_compared_points)
            axes = np.meshgrid(*[(np.arange(count) + 0.5) / count] * p)
            table = box_weights([m] * p, [axis.ravel() for axis in axes]).reshape(*[m] * p, -1)
            for axis in range(p):
                table = table.repeat(scales[-1] // m, axis=axis)
            table = table.reshape(-1, count**p).T
            mass = table @ (groups.sizes @ self.shares)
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
        self.n = responses[0].n
        self._statistic = statistic
        self.scales = RESOLUTIONS[len(covariates[0])].scales
        designs = [_Design(level, self.scales) for level in covariates]
        offsets = np.cumsum([0] + [design.shares.shape[0] for design in designs])
        of_row = np.concatenate([d.of_row + o for d, o in zip(designs, offsets, strict=False)])
        self._box_group = of_row
        self._sizes = np.bincount(of_row, self._weights)
        self._shares = sparse.block_diag([design.shares.T for design in designs], "csr")
        self._scales = [
            (
                linalg.block_diag(*(design.weights[scale] for design in designs)),
                np.concatenate([design.importance[scale] for design in designs]),
            )
            for scale in range(len(self.scales))
        ]
        self._pairs = [
            (group, table, np.bincount(group, self._weights) @ table**2 / self.n + 1e-9)
            for group, table in map(influence, itertools.combinations(responses, 2))
        ]
        starts = np.cumsum([0, *(level[0].n for level in covariates)])
        self._patterns = [
            _patterns(group, table, cycles, starts, self._weights)
            for group, table, _ in self._pairs
        ]

    def observed(self) -> Floats:
        return self(np.arange(self.n), self._weights)

    def resampled(self, rng: np.random.Generator) -> Floats:
        """One resample under the null: the rows are permuted, or else their signs are flipped."""
        if self.flips is None:
            return self(rng.permutation(self.n))
        return self(np.arange(self.n), weighted(self.flips.multipliers(rng), self._weights))

    def __call__(self, order: Ints, multipliers: Floats | None = None) -> Floats:
        """Give the responses of row order[i] to the covariates of row i.

        `multipliers` scale each row's influence, after which the influences are centred again.
        """
        measure = STATISTICS[self._statistic]
        total = np.zeros(len(self._scales))
        for (group, table, variance), patterns in zip(self._pairs, self._patterns, strict=True):
            sums = _group_sums(self._box_group, self._sizes.size, group[order], table, multipliers)
            for bins, means in patterns:
                sums -= _group_sums(
                    self._box_group, self._sizes.size, bins[order], means, multipliers
                )
            if multipliers is not None:
                sums -= np.outer(self._sizes, sums.sum(axis=0) / self.n)
            boxes = self._shares @ sums
            total += [measure(weights @ boxes, variance, size) for weights, size in self._scales]
        return total


@compiled
def _group_sums(
    group: Ints, count: int, of_row: Ints, table: Floats, multipliers: Floats | None
) -> Floats:
    """For each of `count` groups, the sum of its rows' multipliers[i] * table[of_row[i]]."""
    out = np.zeros((count, table.shape[1]))
    for i in range(group.size):
        total = out[group[i]]
        row = table[of_row[i]]
        multiplier = 1.0 if multipliers is None else multipliers[i]
        for j in range(row.size):
            total[j] += multiplier * row[j]
    return out
