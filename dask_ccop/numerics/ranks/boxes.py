"""Product Bernstein weights over one or more covariates, whose strips cross to make boxes.

With share(i, k) as in `strips`, row i has at the point v a weight in proportion to

    (its sampling weight) * prod over covariates of sum_k share(i, k) m B(m - 1, k, v)

For one covariate this is Lu & Ghosh (2024), equation (20), taken row by row. For several it is
derived here, by differentiating their copula along each covariate. The sum over rows is then n
times the covariates' own copula density, and the weights are divided by it.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.basis import bernstein
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.strips import spans, sums_by
from dask_ccop.numerics.ranks.weighting import pick_members, weighted

# Chosen. It bounds the memory of a table of boxes and points.
_VALUES_PER_BATCH = 2**20


def row_weights(covariates: Sequence[Ranks], m: Sequence[int], v: Floats) -> Floats:
    """Each row's share of the conditional distribution at the (p, k) points, as (k, n)."""
    product = np.ones((v.shape[1], covariates[0].n))
    for ranks, degree, places in zip(covariates, m, v, strict=True):
        strips = spans(ranks, degree)
        table = strips.average(bernstein.beta_densities(degree, places.copy()))
        product *= table.T.take(strips.of_row, axis=1)
    product = weighted(product, covariates[0].weights)
    return product / product.sum(axis=1, keepdims=True)


def points_by_line(v: Floats) -> tuple[Floats, list[Ints]]:
    """The (p - 1, lines) places that the (p, k) points have on all axes but the last, and whose."""
    if not v.size:
        return v[:-1], []
    order = np.lexsort(v[:-1][::-1])
    leading = v[:-1, order]
    starts = np.flatnonzero((leading[:, 1:] != leading[:, :-1]).any(axis=0)) + 1
    return leading[:, np.append(0, starts)], np.split(order, starts)


def crossed(tables: Iterable[Floats]) -> Floats:
    """From a (strips, k) table for each axis, their products as (boxes, k)."""
    return functools.reduce(
        lambda left, right: (left[:, None] * right).reshape(-1, right.shape[1]), tables
    )


def box_weights(m: Sequence[int], v: Iterable[Floats]) -> Floats:
    """The weight of each box at each point, as (boxes, points)."""
    return crossed(bernstein.beta_densities(*axis) for axis in zip(m, v, strict=True))


class Groups:
    """Rows that spread over the boxes in the same way, so that they can be summed first.

    Their `sizes` and `sums` count each row by its sampling weight.
    """

    def __init__(self, columns: Sequence[Ranks], degrees: Sequence[int]) -> None:
        self.degrees = degrees
        strips = [spans(*axis) for axis in zip(columns, degrees, strict=True)]
        counts = [axis.start.size for axis in strips]
        if len(strips) == 1:
            found = np.arange(counts[0])
            self.of_row = strips[0].of_row
        else:
            keys = np.ravel_multi_index([axis.of_row for axis in strips], counts)
            found, self.of_row = np.unique(keys, return_inverse=True)
        self.weights = columns[0].weights
        self.sizes = np.bincount(self.of_row, self.weights)
        self._spans = list(zip(strips, np.unravel_index(found, counts), strict=True))
        # Each group's extent on each axis, in strips.
        self.extents = [(axis.start[span], axis.stop[span]) for axis, span in self._spans]

    def kernels(self, v: Floats) -> Floats:
        """The Bernstein weight of each group's rows at the (p, k) points, as (k, groups)."""
        out = np.ones((v.shape[1], self.sizes.size))
        for (axis, span), degree, places in zip(self._spans, self.degrees, v, strict=True):
            out *= axis.average(bernstein.beta_densities(degree, places.copy()))[span].T
        return out

    def sums(self, values: Floats) -> Floats:
        return sums_by(self.of_row, weighted(values, self.weights))

    def squared_sizes(self) -> np.ndarray:
        """The sum of each group's squared weights."""
        return self.sizes if self.weights is None else self.sums(self.weights)

    def centres(self) -> list[Floats]:
        axes = zip(self.extents, self.degrees, strict=True)
        return [(start + stop) / (2 * degree) for (start, stop), degree in axes]

    def shares(self, m: Sequence[int]) -> sparse.csr_array:
        """How each group's mass divides among the boxes of degrees m, as (groups, boxes).

        It is exact where each m divides the degree that made the groups.
        """
        count = self.sizes.size
        group = np.arange(count)
        box = np.zeros(count, np.int64)
        share = np.ones(count)
        for extent, fine, degree in zip(self.extents, self.degrees, m, strict=True):
            start, stop = (end[group] * degree / fine for end in extent)
            first = start.astype(np.int64)
            width = np.ceil(stop).astype(np.int64) - first
            entry = np.repeat(np.arange(group.size), width)
            strip = np.arange(entry.size) + (first + width - np.cumsum(width))[entry]
            inside = np.minimum(stop[entry], strip + 1) - np.maximum(start[entry], strip)
            group = group[entry]
            box = box[entry] * degree + strip
            share = (share / (stop - start))[entry] * inside
        return sparse.csr_array((share, (group, box)), shape=(count, math.prod(m)))


def box_sums(covariates: Sequence[Ranks], m: Sequence[int], of_row: Ints, table: Any) -> Any:
    """The sum of table[of_row] / n in each box, as (boxes, columns); sparse if the table is."""
    groups = Groups(covariates, m)
    each = weighted(np.full(of_row.size, 1 / of_row.size), groups.weights)
    mass = sparse.csr_array((each, (groups.of_row, of_row)))
    return (groups.shares(m).T @ mass) @ table


def pick_rows(
    covariates: Sequence[Ranks], m: Sequence[int], v: Floats, rng: np.random.Generator
) -> Ints:
    """For each of the (p, k) points a row, drawn with `row_weights`: a box, a group, a row."""
    groups = Groups(covariates, m)
    mass = (groups.shares(m) * groups.sizes[:, None]).tocsc()
    ends = np.append(0, mass.data.cumsum())
    box_mass = np.diff(ends[mass.indptr])
    box = np.empty(v.shape[1], np.int64)
    step = max(1, _VALUES_PER_BATCH // box_mass.size)
    for start in range(0, box.size, step):
        odds = (box_mass[:, None] * box_weights(m, v[:, start : start + step].copy())).cumsum(0)
        box[start : start + step] = (odds <= odds[-1] * rng.random(odds.shape[1])).sum(axis=0)
    place = ends[mass.indptr[box]] + box_mass[box] * rng.random(box.size)
    entry = np.minimum(np.searchsorted(ends, place, side="right"), mass.indptr[box + 1]) - 1
    return pick_members(groups.of_row, groups.weights, mass.indices[entry], rng)
