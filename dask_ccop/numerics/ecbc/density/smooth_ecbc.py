"""An ECBC of modest degrees, whose density is quick to take at a different v for each point.

It is the copula of `ecbc.beta_mixture`: Lu & Ghosh (2024), equation (16). With w_i the rows'
weights at v, and k_ij their Beta densities along response j, its density is

    c(u | v) = sum_i w_i prod_j k_ij(z_j) / prod_j sum_i w_i k_ij(z_j)

where margin j reaches u_j at z_j. The held-out density is derived here. It takes z at a row's own
ranks, drops the withheld rows from every sum, and scales the other weights to add up to 1.

With M the l by l checkerboard at v, and S_ab the mean sign of the difference between the Beta
variables of strips a and b, Kendall's tau is the sum of M * (S M S'). That is quadratic in the
weights, so it is computed for a basis of them.
"""

import functools
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.ecbc.density import kernels
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.strips import Spans, spans
from dask_ccop.numerics.ranks.weighting import pick_members, weighted

# The constants here were all chosen.
# On the edge of the square a margin's density can vanish, so derivatives are taken just inside.
_EDGE = 1e-12
# A batch's tables of strips and points stay in the processor's cache.
_VALUES_PER_TABLE = 2**14
_MOST_POINTS_PER_BATCH = 512
# A seed's draws depend on this.
_DRAWS_PER_BATCH = 512
# What is left of a sum once some rows are taken out is only rounding, below this share of it.
_ROUNDING = 1e-9
# Far below any weight or density that counts, and far above underflow.
_TINY = 1e-200


def _distinct(columns: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Number the distinct combinations of labels. Returns each row's number, and a row of each."""
    number = np.zeros(columns[0].size, np.int64)
    for column in columns:
        keys = number * (column.max() + 1) + column
        number = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
    example = np.empty(number.max() + 1, np.int64)
    example[number] = np.arange(number.size)
    return number, example


def _batches(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


@functools.cache
def _binomials(degree: int) -> Floats:
    return np.array([float(math.comb(degree - 1, a)) for a in range(degree)])


def _beta_densities(degree: int, points: Floats) -> Floats:
    return kernels.beta_densities(_binomials(degree), np.array(points, float))


@functools.cache
def _order_of_strips(degree: int) -> Floats:
    """The mean sign of the difference between the Beta variables of two strips."""
    nodes, weights = np.polynomial.legendre.leggauss(degree)
    points = (nodes + 1) / 2
    densities = _beta_densities(degree, points)
    return (densities * weights) @ kernels.beta_cdfs(densities, points).T - 1


class SmoothEcbc(Copula):
    """The ECBC with degree `l`, up to a few hundred, for each response and `m` for the covariates.

    Rows that share their covariates' spans make a group. Only the checkerboard's filled cells
    are kept, so any number of responses fits in memory. Tables are (spans or groups, points).
    """

    def __init__(
        self, responses: Sequence[Ranks], covariates: Sequence[Ranks], l: int, m: Sequence[int]
    ) -> None:
        self.d = len(responses)
        self._l = l
        self._m = m
        self._points_per_batch = min(_VALUES_PER_TABLE // l, _MOST_POINTS_PER_BATCH)
        self._row_weights = covariates[0].weights
        self._responses = [spans(ranks, l) for ranks in responses]
        self._covariates = [spans(*axis) for axis in zip(covariates, m, strict=True)]
        self._group, self._group_example = _distinct([axis.of_row for axis in self._covariates])
        self._group_sizes = np.bincount(self._group, self._row_weights)
        self._strip_counts = [self._counts_by_strip(axis) for axis in self._responses]
        # A line is a run of the checkerboard's cells along the last response.
        leading = [self._group, *(axis.of_row for axis in self._responses[:-1])]
        line, example = _distinct(leading)
        offsets = np.cumsum([0] + [labels.max() + 1 for labels in leading[:-1]])
        self._line_factors = np.column_stack([labels[example] for labels in leading]) + offsets
        each = weighted(np.ones(line.size), self._row_weights)
        last, sizes = self._responses[-1], np.bincount(line)
        self._lines = kernels.counted_lines(line, last.of_row, each, sizes, last.start.size)

    def _counts_by_strip(self, axis: Spans) -> Floats:
        """As (groups, strips)."""
        groups, width = self._group_sizes.size, axis.start.size
        counts = np.bincount(self._group * width + axis.of_row, self._row_weights, groups * width)
        return counts.reshape(groups, width) @ axis.average(np.eye(self._l))

    def _group_weights(self, v: Floats) -> Floats:
        """The weight of an average row of each group. Over all rows they add up to 1."""
        weights = np.ones((self._group_sizes.size, v.shape[1]))
        for axis, degree, places in zip(self._covariates, self._m, v, strict=True):
            table = axis.average(_beta_densities(degree, places))
            weights *= table[axis.of_row[self._group_example]]
        # Far from every row, where several covariates leave a gap, all rows count alike.
        weights += _TINY
        return weights / kernels.weighted_sums(self._group_sizes[:, None].astype(float), weights)

    def _sum_over_rows(self, weights: Floats, tables: Sequence[Floats]) -> Floats:
        leading = np.vstack([weights, *tables[:-1]])
        return kernels.sum_over_lines(self._lines, tables[-1], self._line_factors, leading)

    def _table(self, response: int, u: Floats, weights: Floats, differentiated: bool) -> Floats:
        """Each span's cdf, or its density over the margin's, where the margin reaches u."""
        mass = kernels.weighted_sums(self._strip_counts[response], weights)
        targets = np.clip(u, _EDGE, 1 - _EDGE) if differentiated else u.copy()
        points = kernels.mixture_quantiles(mass, _binomials(self._l), targets)
        table = _beta_densities(self._l, points)
        if differentiated:
            table *= 1 / np.maximum(kernels.column_products(table, mass), _TINY)
        else:
            table = kernels.beta_cdfs(table, points)
        return self._responses[response].average(table)

    def derivative(self, u: Floats, v: Floats, along: Collection[int] = ()) -> Floats:
        v = np.broadcast_to(v, (len(v), len(u)))
        out = np.empty(len(u))
        for batch in _batches(len(u), self._points_per_batch):
            weights = self._group_weights(v[:, batch])
            tables = [self._table(j, u[batch, j], weights, j in along) for j in range(self.d)]
            out[batch] = self._sum_over_rows(weights, tables)
        return out

    def tau(self, v: Floats) -> Floats:
        """Kendall's tau of two responses, at a few points. Their rounding depends on each other."""
        weights = self._group_weights(v)
        # The weights at any number of points span no more dimensions than there are boxes.
        basis = np.linalg.svd(weights, full_matrices=False)[0][:, : math.prod(self._m)].copy()
        group, span = self._line_factors.T
        first, second = self._responses
        span = span - len(weights)
        boards = kernels.checkerboards(
            self._lines,
            (first.start[span], first.stop[span]),
            (second.start, second.stop),
            basis[group],
            self._l,
        )
        order = _order_of_strips(self._l)
        products = np.tensordot(boards, order @ boards @ order.T, ((1, 2), (1, 2)))
        mixes = basis.T @ weights
        return (mixes * (products @ mixes)).sum(axis=0)

    def held_out_density(self, w: Floats, v: Floats, withheld: Ints) -> Floats:
        """The copula's density where the responses' ranks are w, without some rows for each point.

        `withheld` is (rows, points), and is padded with -1.
        """
        out = np.empty(len(w))
        for batch in _batches(len(w), self._points_per_batch):
            out[batch] = self._held_out_batch(w[batch], v[:, batch], withheld[:, batch])
        return out

    def _held_out_batch(self, w: Floats, v: Floats, withheld: Ints) -> Floats:
        each = np.arange(len(w))
        weights = self._group_weights(v)
        lost = np.where(withheld >= 0, weights[self._group[withheld], each], 0)
        if self._row_weights is not None:
            lost *= self._row_weights[withheld]
        kept = np.maximum(1 - lost.sum(axis=0), _ROUNDING)
        tables = []
        joint_lost = lost
        for axis, counts, column in zip(self._responses, self._strip_counts, w.T, strict=True):
            densities = _beta_densities(self._l, column)
            table = axis.average(densities)
            whole = kernels.column_products(densities, kernels.weighted_sums(counts, weights))
            margin = whole - (lost * table[axis.of_row[withheld], each]).sum(axis=0)
            tables.append(table * kept / np.maximum(margin, _ROUNDING * whole))
            joint_lost = joint_lost * tables[-1][axis.of_row[withheld], each]
        whole = self._sum_over_rows(weights, tables)
        return np.maximum((1 - _ROUNDING) * whole - joint_lost.sum(axis=0), 0) / kept

    def sample(self, size: int, v: Floats, rng: np.random.Generator) -> Floats:
        v = np.broadcast_to(v, (len(v), size))
        out = np.empty((size, self.d))
        for batch in _batches(size, _DRAWS_PER_BATCH):
            weights = self._group_weights(v[:, batch])
            reached = np.cumsum(weights * self._group_sizes[:, None], axis=0)
            group = (reached[:-1] < rng.random(weights.shape[1])).sum(axis=0)
            rows = pick_members(self._group, self._row_weights, group, rng)
            for j in range(self.d):
                out[batch, j] = self._draw_near(j, rows, weights, rng)
        return out

    def _draw_near(
        self, response: int, rows: Ints, weights: Floats, rng: np.random.Generator
    ) -> Floats:
        axis = self._responses[response]
        place = rng.uniform(axis.start[axis.of_row[rows]], axis.stop[axis.of_row[rows]])
        strip = np.minimum(place.astype(np.int64), self._l - 1)
        points = rng.beta(strip + 1, self._l - strip)
        cdfs = kernels.beta_cdfs(_beta_densities(self._l, points), points)
        mass = kernels.weighted_sums(self._strip_counts[response], weights)
        return np.minimum(kernels.column_products(cdfs, mass), 1)
