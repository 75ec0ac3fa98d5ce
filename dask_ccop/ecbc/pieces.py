"""The checkerboard of a small sample, strip by strip. Rows are sorted by the covariate.

Below degree 20 the Legendre basis shortens nothing, and it pays to use the checkerboard's
sparsity: the strips cut n rows into little more than n pieces. Positions here are whole numbers,
in units that make a strip n long.
"""

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled, compiled_across_modules
from dask_ccop.basis import legendre
from dask_ccop.ranked.slabs import overlap, slab_members, strips_between

# Each piece's strip on the two responses' axes, its share of its slab, and where each slab starts.
Pieces = tuple[Ints, Ints, Floats, Ints]


def mean_signs(degree: int) -> Floats:
    """E sign(U - U'), where U has the Beta distribution of the row's strip and U' the column's."""
    table = legendre.linear_coefficients(degree)
    return table @ legendre.signed(table).T


@compiled_across_modules
def cut(
    first: tuple[Ints, Ints],
    second: tuple[Ints, Ints],
    covariate: tuple[Ints, Ints],
    degrees: tuple[int, int, int],
    most: int,
) -> Pieces:
    """Stage 2's pieces, slab by slab, or none if there are more than `most`."""
    below, through = covariate
    l1, l2, m = degrees
    n = covariate[0].size
    strip1 = np.empty(most, np.int64)
    strip2 = np.empty(most, np.int64)
    share = np.empty(most)
    starts = np.zeros(m + 1, np.int64)
    count = 0
    for k in range(m):
        start, stop = slab_members(below, through, m, k)
        for i in range(start, stop):
            low1 = first[0][i] * l1
            high1 = first[1][i] * l1
            low2 = second[0][i] * l2
            high2 = second[1][i] * l2
            volume = n * (through[i] - below[i]) * (high1 - low1) * (high2 - low2)
            density = overlap(below[i] * m, through[i] * m, k, n) / volume
            for a in strips_between(low1, high1, 1 / n):
                for b in strips_between(low2, high2, 1 / n):
                    if count == most:
                        return strip1[:0], strip2[:0], share[:0], starts
                    area = overlap(low1, high1, a, n) * overlap(low2, high2, b, n)
                    strip1[count] = a
                    strip2[count] = b
                    share[count] = density * area
                    count += 1
        starts[k + 1] = count
    return strip1[:count], strip2[:count], share[:count], starts


@compiled
def _against_pieces(signs: Floats, strip: Ints) -> Floats:
    out = np.empty((signs.shape[0], strip.size))
    for a in range(signs.shape[0]):
        for piece in range(strip.size):
            out[a, piece] = signs[a, np.uint64(strip[piece])]
    return out


@compiled
def _slab_concordance(pieces: Pieces, signs1: Floats, signs2: Floats) -> Floats:
    """The lower triangular Q for which tau = w' Q w, where w holds the slabs' weights."""
    strip1, strip2, share, starts = pieces
    first, second = _against_pieces(signs1, strip1), _against_pieces(signs2, strip2)
    out = np.zeros((starts.size - 1, starts.size - 1))
    sums = np.empty(share.size)
    for k in range(starts.size - 1):
        stop = starts[k + 1]
        for other in range(stop):
            sums[other] = 0.0
        for piece in range(starts[k], stop):
            a = strip1[piece]
            b = strip2[piece]
            weight = share[piece]
            for other in range(stop):
                sums[other] += weight * first[a, other] * second[b, other]
        for j in range(k + 1):
            total = 0.0
            for other in range(starts[j], starts[j + 1]):
                total += share[np.uint64(other)] * sums[np.uint64(other)]
            out[k, j] = total if j == k else 2 * total
    return out


@compiled
def _grades(strip: Ints, share: Floats, starts: Ints, signs: Floats, weights: Floats) -> Floats:
    """The mean of 2 F(U | v) - 1 in each strip, as (strips, nodes)."""
    mass = np.zeros((signs.shape[0], starts.size - 1))
    for k in range(starts.size - 1):
        for piece in range(starts[k], starts[k + 1]):
            mass[strip[piece], k] += share[piece]
    return np.dot(np.dot(signs, mass), weights)


@compiled
def measures_of_pieces(pieces: Pieces, signs1: Floats, signs2: Floats, weights: Floats) -> Floats:
    """tau and rho, as (2, nodes), from the slabs' (m, nodes) weights."""
    strip1, strip2, share, starts = pieces
    concordance = np.dot(_slab_concordance(pieces, signs1, signs2), weights)
    grades1 = _grades(strip1, share, starts, signs1, weights)
    grades2 = _grades(strip2, share, starts, signs2, weights)
    nodes = weights.shape[1]
    out = np.zeros((2, nodes))
    products = np.zeros(nodes)
    for k in range(starts.size - 1):
        for piece in range(starts[k], starts[k + 1]):
            a = strip1[piece]
            b = strip2[piece]
            weight = share[piece]
            for node in range(nodes):
                products[node] += weight * grades1[a, node] * grades2[b, node]
        for node in range(nodes):
            out[0, node] += weights[k, node] * concordance[k, node]
            out[1, node] += 3 * weights[k, node] * products[node]
            products[node] = 0.0
    return out
