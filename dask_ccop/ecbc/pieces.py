"""The checkerboard of a small sample, cell by cell. Rows are sorted by the covariate.

Below degree 20 the Legendre basis shortens nothing, and it pays to use the checkerboard's
sparsity: the cells cut n rows into little more than n pieces. Positions here are whole numbers,
in units that make a cell n long.
"""

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled, compiled_across_modules
from dask_ccop.ecbc import legendre
from dask_ccop.ecbc.slabs import overlap, slab_members

# Work grows with the square of the count. Beyond this, slabs in the Legendre basis cost less.
MOST_PIECES = 500

# Each piece's cell on the two responses' axes, its share of its slab, and where each slab starts.
Pieces = tuple[Ints, Ints, Floats, Ints]


def mean_signs(degree: int) -> Floats:
    """E sign(U - U'), where U has the Beta distribution of the row's cell and U' the column's."""
    table = legendre.linear_coefficients(degree)
    above = (table[:, 1:] * legendre.couplings(table.shape[1] - 1)) @ table[:, :-1].T
    return above - above.T


@compiled
def _cells(low: int, high: int, per_cell: float) -> range:
    """Integer division would take most of the time. The halves keep rounding off the borders."""
    return range(int((low + 0.5) * per_cell), int((high - 0.5) * per_cell) + 1)


@compiled_across_modules
def margin_masses(
    below: Ints, through: Ints, x_below: Ints, x_through: Ints, g: int, m: int
) -> Floats:
    """Stage 1's g x m checkerboard."""
    n, out = below.size, np.zeros((g, m))
    for i in range(n):
        low, high, left, right = below[i] * g, through[i] * g, x_below[i] * m, x_through[i] * m
        density = 1 / (n * (high - low) * (right - left))
        for a in _cells(low, high, 1 / n):
            height = density * overlap(low, high, a, n)
            for k in _cells(left, right, 1 / n):
                out[a, k] += height * overlap(left, right, k, n)
    return out


@compiled_across_modules
def cut(
    first: tuple[Ints, Ints],
    second: tuple[Ints, Ints],
    covariate: tuple[Ints, Ints],
    degrees: tuple[int, int, int],
) -> Pieces:
    """Stage 2's pieces, slab by slab, or none if there are too many."""
    (below, through), (l1, l2, m), n = covariate, degrees, covariate[0].size
    cell1, cell2 = np.empty(MOST_PIECES, np.int64), np.empty(MOST_PIECES, np.int64)
    share, starts, count = np.empty(MOST_PIECES), np.zeros(m + 1, np.int64), 0
    for k in range(m):
        start, stop = slab_members(below, through, m, k)
        for i in range(start, stop):
            low1, high1 = first[0][i] * l1, first[1][i] * l1
            low2, high2 = second[0][i] * l2, second[1][i] * l2
            volume = n * (through[i] - below[i]) * (high1 - low1) * (high2 - low2)
            density = overlap(below[i] * m, through[i] * m, k, n) / volume
            for a in _cells(low1, high1, 1 / n):
                for b in _cells(low2, high2, 1 / n):
                    if count == MOST_PIECES:
                        return cell1[:0], cell2[:0], share[:0], starts
                    area = overlap(low1, high1, a, n) * overlap(low2, high2, b, n)
                    cell1[count], cell2[count], share[count] = a, b, density * area
                    count += 1
        starts[k + 1] = count
    return cell1[:count], cell2[:count], share[:count], starts


@compiled
def _against_pieces(signs: Floats, cell: Ints) -> Floats:
    out = np.empty((signs.shape[0], cell.size))
    for a in range(signs.shape[0]):
        for piece in range(cell.size):
            out[a, piece] = signs[a, np.uint64(cell[piece])]
    return out


@compiled
def _slab_concordance(pieces: Pieces, signs1: Floats, signs2: Floats) -> Floats:
    """The lower triangular Q for which tau = w' Q w, where w holds the slabs' weights."""
    cell1, cell2, share, starts = pieces
    first, second = _against_pieces(signs1, cell1), _against_pieces(signs2, cell2)
    out, sums = np.zeros((starts.size - 1, starts.size - 1)), np.empty(share.size)
    for k in range(starts.size - 1):
        stop = starts[k + 1]
        for other in range(stop):
            sums[other] = 0.0
        for piece in range(starts[k], stop):
            a, b, weight = cell1[piece], cell2[piece], share[piece]
            for other in range(stop):
                sums[other] += weight * first[a, other] * second[b, other]
        for j in range(k + 1):
            total = 0.0
            for other in range(starts[j], starts[j + 1]):
                total += share[np.uint64(other)] * sums[np.uint64(other)]
            out[k, j] = total if j == k else 2 * total
    return out


@compiled
def _grades(cell: Ints, share: Floats, starts: Ints, signs: Floats, weights: Floats) -> Floats:
    """The mean of 2 F(U | v) - 1 in each cell, as (cells, nodes)."""
    mass = np.zeros((signs.shape[0], starts.size - 1))
    for k in range(starts.size - 1):
        for piece in range(starts[k], starts[k + 1]):
            mass[cell[piece], k] += share[piece]
    return np.dot(np.dot(signs, mass), weights)


@compiled
def measures_of_pieces(pieces: Pieces, signs1: Floats, signs2: Floats, weights: Floats) -> Floats:
    """tau and rho, as (2, nodes), from the slabs' (m, nodes) weights."""
    cell1, cell2, share, starts = pieces
    concordance = np.dot(_slab_concordance(pieces, signs1, signs2), weights)
    grades1 = _grades(cell1, share, starts, signs1, weights)
    grades2 = _grades(cell2, share, starts, signs2, weights)
    nodes = weights.shape[1]
    out, products = np.zeros((2, nodes)), np.zeros(nodes)
    for k in range(starts.size - 1):
        for piece in range(starts[k], starts[k + 1]):
            a, b, weight = cell1[piece], cell2[piece], share[piece]
            for node in range(nodes):
                products[node] += weight * grades1[a, node] * grades2[b, node]
        for node in range(nodes):
            out[0, node] += weights[k, node] * concordance[k, node]
            out[1, node] += 3 * weights[k, node] * products[node]
            products[node] = 0.0
    return out
