"""Sums of observations over the slabs that the covariate's m cells cut.

Rows are sorted by the covariate, and `below` and `through` are its ranks. The weights of
each slab's members add up to 1.
"""

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled

_ROWS_PER_PRODUCT = 256


@compiled
def slab_members(below: Ints, through: Ints, m: int, k: int) -> tuple[int, int]:
    n = below.size
    return below[k * n // m], through[((k + 1) * n - 1) // m]


@compiled
def overlap(low: int, high: int, cell: int, n: int) -> int:
    """How much of low to high lies in the cell, in units that make a cell n long."""
    return min(high, (cell + 1) * n) - max(low, cell * n)


@compiled
def _weight(below: int, through: int, n: int, m: int, k: int) -> float:
    return overlap(below * m, through * m, k, n) / (n * (through - below))


@compiled
def _repeats_last(below: Ints, through: Ints, m: int, k: int) -> bool:
    """Whether slabs k - 1 and k lie inside one block of ties."""
    return through[(k - 1) * below.size // m] * m >= (k + 1) * below.size


@compiled
def slab_means(below: Ints, through: Ints, m: int, of_row: Ints, table: Floats) -> Floats:
    """The mean of table[of_row] in each slab, as (m, columns)."""
    out, mass = np.zeros((m, table.shape[1])), np.zeros(table.shape[0])
    for k in range(m):
        if k > 0 and _repeats_last(below, through, m, k):
            for j in range(table.shape[1]):
                out[k, j] = out[k - 1, j]
            continue
        first, stop = slab_members(below, through, m, k)
        for i in range(first, stop):
            mass[of_row[i]] += _weight(below[i], through[i], below.size, m, k)
        for i in range(first, stop):
            row, weight = of_row[i], mass[of_row[i]]
            if weight > 0:
                mass[row] = 0.0
                for j in range(table.shape[1]):
                    out[k, j] += weight * table[row, j]
    return out


@compiled
def slab_products(
    below: Ints,
    through: Ints,
    m: int,
    start: int,
    of_row: tuple[Ints, Ints],
    tables: tuple[Floats, Floats],
    row_weights: Floats,
    out: Floats,
) -> None:
    """Fill `out` with the mean outer product of two tables' rows in slabs `start` onward.

    Each product is multiplied by its row's weight, unless `row_weights` is empty.
    """
    width1, width2 = tables[0].shape[1], tables[1].shape[1]
    left, right = np.empty((_ROWS_PER_PRODUCT, width1)), np.empty((_ROWS_PER_PRODUCT, width2))
    more = np.empty(width1 * width2)
    for number in range(out.shape[0]):
        k, slab = start + number, out[number]
        if number > 0 and _repeats_last(below, through, m, k):
            for j in range(slab.size):
                slab[j] = out[number - 1, j]
            continue
        first, stop = slab_members(below, through, m, k)
        for begin in range(first, stop, _ROWS_PER_PRODUCT):
            size = min(_ROWS_PER_PRODUCT, stop - begin)
            for place in range(size):
                i = begin + place
                weight = _weight(below[i], through[i], below.size, m, k)
                if row_weights.size:
                    weight *= row_weights[i]
                row1, row2 = of_row[0][i], of_row[1][i]
                for j in range(width1):
                    left[place, j] = weight * tables[0][row1, j]
                for j in range(width2):
                    right[place, j] = tables[1][row2, j]
            target = slab if begin == first else more
            np.dot(left[:size].T, right[:size], target.reshape(width1, width2))
            if begin > first:
                for j in range(slab.size):
                    slab[j] += more[j]
