"""Product Bernstein weights over one or more covariates, whose cells cross to make boxes."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from dask_ccop._arrays import Floats, Ints
from dask_ccop.ecbc import bernstein
from dask_ccop.ecbc.cells import Spans, spans, sums_by
from dask_ccop.ecbc.ranks import Ranks


def kernel(cells: Spans, m: int, v: float) -> Floats:
    """Each row's Bernstein weight at v along one covariate. Its mean over the rows is 1."""
    return cells.average(bernstein.beta_densities(m, np.array([v])))[cells.of_row, 0]


def row_weights(covariates: Sequence[Ranks], m: Sequence[int], v: Floats) -> Floats:
    """Each row's share of the conditional distribution at the point v.

    Making them add up to 1 is the division by the covariates' own copula density.
    """
    product = np.ones(covariates[0].n)
    for ranks, degree, place in zip(covariates, m, v, strict=True):
        product *= kernel(spans(ranks, degree), degree, place)
    return product / product.sum()


def crossed(tables: Iterable[Floats]) -> Floats:
    """From a (cells, k) table for each axis, their products as (boxes, k)."""
    return functools.reduce(
        lambda left, right: (left[:, None] * right).reshape(-1, right.shape[1]), tables
    )


def box_weights(m: Sequence[int], v: Iterable[Floats]) -> Floats:
    """The weight of each box at each point, as (boxes, points)."""
    return crossed(bernstein.beta_densities(*axis) for axis in zip(m, v, strict=True))


class Groups:
    """Rows that spread over the boxes in the same way, so that they can be summed first."""

    def __init__(self, columns: Sequence[Ranks], degrees: Sequence[int]) -> None:
        self.degrees = degrees
        cells = [spans(*axis) for axis in zip(columns, degrees, strict=True)]
        counts = [axis.start.size for axis in cells]
        if len(cells) == 1:
            found, self.of_row = np.arange(counts[0]), cells[0].of_row
        else:
            keys = np.ravel_multi_index([axis.of_row for axis in cells], counts)
            found, self.of_row = np.unique(keys, return_inverse=True)
        self.sizes = np.bincount(self.of_row)
        # Each group's extent on each axis, in cells.
        self.extents = [
            (axis.start[span], axis.stop[span])
            for axis, span in zip(cells, np.unravel_index(found, counts), strict=True)
        ]

    def sums(self, values: Floats) -> Floats:
        return sums_by(self.of_row, values)

    def centres(self) -> list[Floats]:
        axes = zip(self.extents, self.degrees, strict=True)
        return [(start + stop) / (2 * degree) for (start, stop), degree in axes]

    def shares(self, m: Sequence[int]) -> sparse.csr_array:
        """How each group's mass divides among the boxes of degrees m, as (groups, boxes).

        It is exact where each m divides the degree that made the groups.
        """
        count = self.sizes.size
        group, box, share = np.arange(count), np.zeros(count, np.int64), np.ones(count)
        for extent, fine, degree in zip(self.extents, self.degrees, m, strict=True):
            start, stop = (end[group] * degree / fine for end in extent)
            first = start.astype(np.int64)
            width = np.ceil(stop).astype(np.int64) - first
            entry = np.repeat(np.arange(group.size), width)
            cell = np.arange(entry.size) + (first + width - np.cumsum(width))[entry]
            inside = np.minimum(stop[entry], cell + 1) - np.maximum(start[entry], cell)
            group, box = group[entry], box[entry] * degree + cell
            share = (share / (stop - start))[entry] * inside
        return sparse.csr_array((share, (group, box)), shape=(count, math.prod(m)))


def box_sums(covariates: Sequence[Ranks], m: Sequence[int], of_row: Ints, table: Floats) -> Floats:
    """The sum of table[of_row] / n in each box, as (boxes, columns)."""
    groups = Groups(covariates, m)
    mass = sparse.csr_array((np.full(of_row.size, 1 / of_row.size), (groups.of_row, of_row)))
    return (groups.shares(m).T @ mass) @ table
