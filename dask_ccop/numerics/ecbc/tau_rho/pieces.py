"""The checkerboard of a small sample, piece by piece. Rows are sorted by the covariate.

A piece is the part of one row's rank box that lies in one cell. Piece i has the weight
w_i = (its share of its slab k) B(m - 1, k, v), and S holds the mean signs between strips. Then

    tau = sum_ij w_i w_j S1(i, j) S2(i, j)
    rho = 3 sum_i w_i (sum_j w_j S1(i, j)) (sum_j w_j S2(i, j))

are Lu & Ghosh (2024), equations (24) and (25), summed here over the filled cells only.

Below degree 20 the Legendre basis shortens nothing, and it pays to use the checkerboard's
sparsity: the strips cut n rows into little more than n pieces. Positions here are whole numbers,
in units that make a strip n long.
"""

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled, compiled_across_modules, fused
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.ranks.slabs import overlap, sole_strip, strips_between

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
    l: tuple[int, int],
    edges: Ints,
    most: int,
) -> Pieces:
    """Stage 2's pieces, slab by slab, or none if there are more than `most`.

    The slabs run between the `edges`, which count strips of the degree edges[-1].
    """
    below, through = covariate
    l1, l2 = l
    m = edges[-1]
    n = covariate[0].size
    strip1 = np.empty(most, np.int64)
    strip2 = np.empty(most, np.int64)
    share = np.empty(most)
    starts = np.zeros(edges.size, np.int64)
    count = 0
    for k in range(edges.size - 1):
        left, right = edges[k] * n, edges[k + 1] * n
        start, stop = below[left // m], through[(right - 1) // m]
        for i in range(np.uint64(start), np.uint64(stop)):
            low1 = first[0][i] * l1
            high1 = first[1][i] * l1
            low2 = second[0][i] * l2
            high2 = second[1][i] * l2
            inside = min(through[i] * m, right) - max(below[i] * m, left)
            length = float(right - left) * (through[i] - below[i])
            a, b = sole_strip(low1, high1, n), sole_strip(low2, high2, n)
            if a >= 0 and b >= 0 and count < most:
                strip1[count] = a
                strip2[count] = b
                share[count] = inside / length
                count += 1
                continue
            density = inside / (length * (high1 - low1) * (high2 - low2))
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
    """The mean sign between each strip and each piece, as (strips, pieces)."""
    out = np.empty((signs.shape[0], strip.size))
    for a in range(signs.shape[0]):
        for piece in range(strip.size):
            out[a, piece] = signs[a, np.uint64(strip[piece])]
    return out


@fused
def _slab_sums(pieces: Pieces, first: Floats, second: Floats, stops: Ints) -> Floats:
    """Each slab's mean product of its pieces' rows in two tables, up to the slab's own stop."""
    strip1, strip2, share, starts = pieces
    out = np.zeros((stops.size, first.shape[1]))
    for k in range(stops.size):
        last = starts[k + 1] - 1
        # Four pieces to a pass, since storing the sums takes longer than the arithmetic.
        for p in range(starts[k], last + 1, 4):
            q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
            a0, a1, a2, a3 = strip1[p], strip1[q], strip1[r], strip1[s]
            b0, b1, b2, b3 = strip2[p], strip2[q], strip2[r], strip2[s]
            w0, w1, w2, w3 = share[p], share[q] * (q - p), share[r] * (r - q), share[s] * (s - r)
            for i in range(stops[k]):
                total = out[k, i]
                total += w0 * first[a0, i] * second[b0, i]
                total += w1 * first[a1, i] * second[b1, i]
                total += w2 * first[a2, i] * second[b2, i]
                total += w3 * first[a3, i] * second[b3, i]
                out[k, i] = total
    return out


@compiled
def _fill_concordance(pieces: Pieces, signs1: Floats, signs2: Floats, out: Floats) -> None:
    """Fill `out` with the lower triangular Q for which tau = w' Q w, for slabs' weights w."""
    strip1, strip2, share, starts = pieces
    first, second = _against_pieces(signs1, strip1), _against_pieces(signs2, strip2)
    sums = _slab_sums(pieces, first, second, starts[1:])
    for j in range(len(sums)):
        for k in range(j, len(sums)):
            total = 0.0
            for other in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
                total += share[other] * sums[k, other]
            out[k, j] = total if j == k else 2 * total


@compiled
def _fill_grades(strip: Ints, share: Floats, starts: Ints, signs: Floats, out: Floats) -> None:
    """Fill `out` with what each slab adds to each strip's grade, as (strips, slabs)."""
    mass = np.zeros(out.shape)
    for k in range(starts.size - 1):
        for piece in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            mass[np.uint64(strip[piece]), k] += share[piece]
    np.dot(signs, mass, out)


@compiled
def measures_of_pieces(pieces: Pieces, signs1: Floats, signs2: Floats, weights: Floats) -> Floats:
    """tau and rho, as (2, nodes), from the slabs' (m, nodes) weights."""
    strip1, strip2, share, starts = pieces
    m, nodes = weights.shape
    # Three small matrices share one product with the weights.
    middle = m + len(signs1)
    by_slab = np.zeros((middle + len(signs2), m))
    _fill_concordance(pieces, signs1, signs2, by_slab[:m])
    _fill_grades(strip1, share, starts, signs1, by_slab[m:middle])
    _fill_grades(strip2, share, starts, signs2, by_slab[middle:])
    by_node = np.dot(by_slab, weights)
    products = _slab_sums(pieces, by_node[m:middle], by_node[middle:], np.full(m, nodes))
    out = np.zeros((2, nodes))
    for k in range(m):
        for node in range(nodes):
            out[0, node] += weights[k, node] * by_node[k, node]
            out[1, node] += 3 * weights[k, node] * products[k, node]
    return out
