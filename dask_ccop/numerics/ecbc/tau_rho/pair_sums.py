"""Stage 2 as a sum over pairs of the checkerboard's pieces, for few rows or very many slabs.

The sums are those of `pieces`. Here a slab meets only the slabs and nodes that are near it, and
the grades come from the margins' Legendre coefficients, so m may be large.

A response may be cut into n strips, one for each rank, in place of its l. Each then stands for the
mean of the Beta distributions that it overlaps, which changes no value.
"""

import functools

import numpy as np

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.common.compiling import compiled, fused, inner
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.basis.table_cache import cached_table
from dask_ccop.numerics.ecbc.tau_rho.pieces import Pieces, cut
from dask_ccop.numerics.ecbc.tau_rho.thin_slabs import ThinSlabs
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks
from dask_ccop.numerics.ranks.slabs import slab_means

# These were chosen, for speed and memory. They pick among routes that agree.
# Tables grow with the square of the strips. Those by rank serve only one n, and so stay small.
_MOST_STRIPS = 2000
_MOST_RANKS = 600
_MOST_RANKS_PER_STRIP = 4
# A degree above n has still larger tables by strip.
_MOST_RANKS_BELOW_DEGREE = 1600
# A slab's weight at a node. Chosen.
_NEGLIGIBLE = 1e-12
# Two slabs' product of weights is greatest where the weights are alike, so this is the root.
_NEGLIGIBLE_IN_A_PAIR = 1e-6


def suits_ranks(n: int, l: tuple[int, int]) -> bool:
    """Whether tables by rank are small, and not much larger than those by strip."""
    is_small = n <= min(_MOST_RANKS, _MOST_RANKS_PER_STRIP * min(l))
    return is_small or n <= min(_MOST_RANKS_BELOW_DEGREE, *l)


def has_tables(n: int, l: tuple[int, int], m: int) -> bool:
    return m <= _MOST_STRIPS and (suits_ranks(n, l) or max(l) <= min(n, _MOST_STRIPS))


def series_by_pairs(
    pair: RankPair, l: tuple[int, int], covariate: Ranks, degrees: tuple[int, ...], most_pieces: int
) -> list[Floats] | None:
    """For each m, the Chebyshev series of tau and rho; or None, if there are too many pieces."""
    n = covariate.n
    # An axis cut at every rank splits no untied row, and serves for any degree.
    strips = (n, n) if suits_ranks(n, l) else l
    thin = _thin_slabs(degrees)
    pieces = cut(pair[0].counts, pair[1].counts, covariate.counts, strips, thin.edges, most_pieces)
    if not pieces[0].size:
        return None
    weights, reach = _weights(degrees), _reach(degrees)
    grades = []
    for degree, count, strip in zip(l, strips, pieces[:2], strict=True):
        # The mean of 2 F(U | v) - 1 in each strip, negated, as (strips, nodes).
        table, signed = _coefficients(degree, count)
        margins = _means_of_slabs(table, strip, *pieces[2:])
        grades.append(np.linalg.multi_dot([signed, margins.T, weights]))
    signs = mean_signs_of_strips(l[0], strips[0]), mean_signs_of_strips(l[1], strips[1])
    tau = _tau(pieces, signs, weights, reach)
    return thin.series(np.array([tau, _rho(pieces, (grades[0], grades[1]), weights, reach)]))


_thin_slabs = functools.lru_cache(_MOST_STRIPS)(ThinSlabs)


@cached_table
def _weights(degrees: tuple[int, ...]) -> Floats:
    thin = _thin_slabs(degrees)
    return thin.weights(0, thin.count)


@cached_table
def _reach(degrees: tuple[int, ...]) -> Ints:
    """For each slab: the start and stop of the nodes it weighs on, and the first slab it meets."""
    weights = _weights(degrees)
    if len(degrees) > 1:
        return np.tile([0, weights.shape[1], 0], (len(weights), 1))
    first, stop = _nodes_where(weights > _NEGLIGIBLE_IN_A_PAIR)
    return np.column_stack([*_nodes_where(weights > _NEGLIGIBLE), np.searchsorted(stop, first)])


def _nodes_where(is_reached: Bools) -> tuple[Ints, Ints]:
    return is_reached.argmax(axis=1), is_reached.shape[1] - is_reached[:, ::-1].argmax(axis=1)


@cached_table
def _coefficients(l: int, strips: int) -> Floats:
    """Mean Legendre coefficients in each of an axis's equal strips: plain, and signed."""
    table = legendre.quadratic_coefficients(l)
    if strips != l:
        own = np.arange(l)
        table = slab_means(own, own + 1, strips, own, table)
    return np.array([table, legendre.signed(table)])


@cached_table
def mean_signs_of_strips(l: int, strips: int) -> Floats:
    """E sign(U - U'), for U drawn from the row's strip of the axis and U' from the column's."""
    table, signed = _coefficients(l, strips)
    # Reflecting a strip negates its odd terms, so a quarter of the table gives the rest.
    half = (strips + 1) // 2
    even = table[:half, ::2].copy() @ signed[:half, ::2].copy().T
    odd = -even.T.copy()
    out = np.empty((strips, strips))
    np.add(even, odd, out=out[:half, :half])
    np.subtract(odd, even, out=out[:half, ::-1][:, :half])
    np.negative(out[: strips - half], out=out[::-1, ::-1][: strips - half])
    return out


@inner
def _between(start: int, stop: int) -> range:
    """The range, unsigned. That spares a loop its checks for negative indices, so it vectorises."""
    return range(np.uint64(start), np.uint64(stop))


@fused
def _means_of_slabs(table: Floats, strip: Ints, share: Floats, starts: Ints) -> Floats:
    """The Legendre coefficients of one response's density in each slab, as (slabs, terms)."""
    out = np.zeros((starts.size - 1, table.shape[1]))
    for k in range(starts.size - 1):
        for piece in range(starts[k], starts[k + 1]):
            weight, row = share[piece], table[strip[piece]]
            for j in range(row.size):
                out[k, j] += weight * row[j]
    return out


@compiled
def _tau(pieces: Pieces, signs: tuple[Floats, Floats], weights: Floats, reach: Ints) -> Floats:
    """tau at each node, from the pairs of pieces whose slabs are near each other."""
    strip1, strip2, share, starts = pieces
    out = np.zeros(weights.shape[1])
    inner = np.zeros(out.size)
    sums = np.zeros(share.size)
    for k in range(starts.size - 1):
        first_node, stop_node, earliest = reach[k, 0], reach[k, 1], reach[k, 2]
        # Two pieces to a pass, since reading the others takes longer than the arithmetic.
        for piece in range(starts[k], starts[k + 1], 2):
            twin = min(piece + 1, starts[k + 1] - 1)
            a1, b1, weight1 = signs[0][strip1[piece]], signs[1][strip2[piece]], share[piece]
            a2, b2 = signs[0][strip1[twin]], signs[1][strip2[twin]]
            weight2 = share[twin] if twin > piece else 0.0
            for i in _between(starts[earliest], starts[k + 1]):
                a = np.uint64(strip1[i])
                b = np.uint64(strip2[i])
                sums[i] += weight1 * a1[a] * b1[b] + weight2 * a2[a] * b2[b]
        for other in range(earliest, k + 1):
            concordance = 0.0
            for i in _between(starts[other], starts[other + 1]):
                concordance += share[i] * sums[i]
                sums[i] = 0.0
            if other < k:
                concordance *= 2
            for node in _between(first_node, reach[other, 1]):
                inner[node] += concordance * weights[other, node]
        for node in _between(first_node, stop_node):
            out[node] += weights[k, node] * inner[node]
            inner[node] = 0.0
    return out


@compiled
def _rho(pieces: Pieces, grades: tuple[Floats, Floats], weights: Floats, reach: Ints) -> Floats:
    """rho at each node, from each response's grades as (strips, nodes). Both may be negated."""
    strip1, strip2, share, starts = pieces
    out = np.zeros(weights.shape[1])
    for k in range(starts.size - 1):
        for piece in range(starts[k], starts[k + 1]):
            a = strip1[piece]
            b = strip2[piece]
            weight = 3 * share[piece]
            for node in _between(reach[k, 0], reach[k, 1]):
                out[node] += weight * weights[k, node] * grades[0][a, node] * grades[1][b, node]
    return out
