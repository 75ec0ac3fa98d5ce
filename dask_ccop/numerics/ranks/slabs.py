"""Sums of rows over the slabs that the covariate's m strips cut.

With share(i, k) as in `strips`, the mean of any f in slab k is

    (m / n) sum_i share(i, k) f_i

and those weights add up to 1. It gives m times the differences along v of Lu & Ghosh (2024),
equations (9) and (13), without building the checkerboard.

Rows are sorted by the covariate, and `below` and `through` are its ranks. Positions are whole
numbers, in units that make a strip n long, so no rounding can move a border. The compiled code is
for equal weights. Sampling weights multiply each row's share, in `slab_rows` and `means_in_slabs`.
"""

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled, inner
from dask_ccop.numerics.ranks.boxes import box_sums
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted


@inner
def slab_members(below: Ints, through: Ints, m: int, k: int) -> tuple[int, int]:
    """The start and stop of the rows that have some mass in slab k."""
    n = below.size
    return below[k * n // m], through[((k + 1) * n - 1) // m]


@inner
def overlap(low: int, high: int, strip: int, n: int) -> int:
    """How much of low to high lies in the strip, in units that make a strip n long."""
    return min(high, (strip + 1) * n) - max(low, strip * n)


@inner
def _weight(below: int, through: int, n: int, m: int, k: int) -> float:
    """A member's weight in slab k."""
    return overlap(below * m, through * m, k, n) / (n * (through - below))


@inner
def repeats_last(below: Ints, through: Ints, m: int, k: int) -> bool:
    """Whether slabs k - 1 and k lie inside one block of ties."""
    return through[(k - 1) * below.size // m] * m >= (k + 1) * below.size


def slab_rows(covariate: Ranks, m: int, k: int) -> tuple[Ints, Floats]:
    """Slab k's members and their weights."""
    n = covariate.n
    if covariate.weighting is None:
        rows = np.arange(*slab_members(*covariate.counts, m, k))
    else:
        borders = covariate.weighting.borders
        first = borders.searchsorted(k * n / m, "right") - 1
        last = min(int(borders.searchsorted((k + 1) * n / m)), n) - 1
        rows = np.arange(covariate.below[first], covariate.through[last])
    members = covariate.take(rows)
    low, high = members.ends()
    inside = np.minimum(high * m, (k + 1) * n) - np.maximum(low * m, k * n)
    return rows, weighted(inside / (n * (high - low)), members.weights)


def means_in_slabs(covariate: Ranks, m: int, of_row: Ints, table: Floats) -> Floats:
    """The mean of table[of_row] in each slab, as (m, columns)."""
    if covariate.weighting is None:
        return slab_means(*covariate.counts, m, of_row, table)
    return m * box_sums([covariate], [m], of_row, table)


@inner
def strips_between(low: int, high: int, per_strip: float) -> range:
    """The strips that low to high reaches. `per_strip` is 1 / n.

    Integer division would take most of the time. The halves keep rounding off the borders.
    """
    return range(int((low + 0.5) * per_strip), int((high - 0.5) * per_strip) + 1)


@inner
def sole_strip(low: int, high: int, n: int) -> int:
    """The strip that holds all of low to high, as one does for most rows, or else -1."""
    strip = int((low + 0.5) * (1 / n))
    return strip if high <= (strip + 1) * n else -1


@compiled
def margin_masses(
    below: Ints, through: Ints, x_below: Ints, x_through: Ints, g: int, m: int
) -> Floats:
    """The g x m checkerboard of a response and the covariate."""
    n = below.size
    out = np.zeros((g, m))
    for i in range(n):
        low = below[i] * g
        high = through[i] * g
        left = x_below[i] * m
        right = x_through[i] * m
        a, k = sole_strip(low, high, n), sole_strip(left, right, n)
        if a >= 0 and k >= 0:
            out[a, k] += 1 / n
            continue
        density = 1 / (n * (high - low) * (right - left))
        for a in strips_between(low, high, 1 / n):
            height = density * overlap(low, high, a, n)
            for k in strips_between(left, right, 1 / n):
                out[a, k] += height * overlap(left, right, k, n)
    return out


@compiled
def slab_means(below: Ints, through: Ints, m: int, of_row: Ints, table: Floats) -> Floats:
    """`means_in_slabs` for equal weights."""
    out = np.zeros((m, table.shape[1]))
    mass = np.zeros(table.shape[0])
    for k in range(m):
        if k > 0 and repeats_last(below, through, m, k):
            for j in range(table.shape[1]):
                out[k, j] = out[k - 1, j]
            continue
        first, stop = slab_members(below, through, m, k)
        for i in range(first, stop):
            mass[of_row[i]] += _weight(below[i], through[i], below.size, m, k)
        for i in range(first, stop):
            row = of_row[i]
            weight = mass[of_row[i]]
            if weight > 0:
                mass[row] = 0.0
                for j in range(table.shape[1]):
                    out[k, j] += weight * table[row, j]
    return out
