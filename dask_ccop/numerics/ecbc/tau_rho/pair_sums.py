"""tau along one covariate as a sum over pairs of the checkerboard's pieces, for few rows.

The sum is that of `pieces`. Here a slab meets only the slabs and nodes that are near it, so m may
be large.
"""

import numpy as np

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.common.compiling import compiled, inner
from dask_ccop.numerics.basis.table_cache import cached_table
from dask_ccop.numerics.ecbc.tau_rho.pieces import Pieces, cut
from dask_ccop.numerics.ecbc.tau_rho.strip_tables import near_signs
from dask_ccop.numerics.ecbc.tau_rho.thin_slabs import thin_slabs
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks

# These were chosen, for speed and memory. They pick among routes that agree.
# Tables grow faster than the strips. Those by rank serve only one n, and so stay small.
_MOST_STRIPS = 2000
_MOST_RANKS = 600
_MOST_RANKS_PER_STRIP = 4
# Two slabs' product of weights is greatest where the weights are alike, so this is the root of a
# weight that is negligible alone.
_NEGLIGIBLE_IN_A_PAIR = 1e-6


def suits_ranks(n: int, l: tuple[int, int]) -> bool:
    """Whether tables by rank are small, and not much larger than those by strip."""
    is_small = n <= min(_MOST_RANKS, _MOST_RANKS_PER_STRIP * min(l))
    # A degree above n has still larger tables by strip.
    return is_small or n <= min(_MOST_STRIPS, *l)


def has_tables(n: int, l: tuple[int, int], m: int) -> bool:
    return m <= _MOST_STRIPS and (suits_ranks(n, l) or max(l) <= min(n, _MOST_STRIPS))


def tau_by_pairs(
    pair: RankPair, l: tuple[int, int], covariate: Ranks, degrees: tuple[int, ...], most_pieces: int
) -> list[Floats] | None:
    """For each m, the Chebyshev series in v; or None, if there are too many pieces."""
    n = covariate.n
    # An axis cut at every rank splits no untied row, and serves for any degree.
    strips = (n, n) if suits_ranks(n, l) else l
    thin = thin_slabs(degrees)
    pieces = cut(pair[0].counts, pair[1].counts, covariate.counts, strips, thin.edges, most_pieces)
    if not pieces[0].size:
        return None
    signs = near_signs(l[0], strips[0]), near_signs(l[1], strips[1])
    steps = np.tile(np.repeat([1.0, -1.0], max(strips)), (4, 1))
    return thin.series(_tau(pieces, signs, steps, _weights(degrees), _reach(degrees)))


@cached_table
def _weights(degrees: tuple[int, ...]) -> Floats:
    thin = thin_slabs(degrees)
    return thin.weights(0, thin.size)


@cached_table
def _reach(degrees: tuple[int, ...]) -> Ints:
    """For each slab: the start and stop of the nodes it weighs on, and the first slab it meets."""
    weights = _weights(degrees)
    if len(degrees) > 1:
        return np.tile([0, weights.shape[1], 0], (len(weights), 1))
    first, stop = _nodes_where(weights > _NEGLIGIBLE_IN_A_PAIR)
    return np.column_stack([*_nodes_where(weights > 0), np.searchsorted(stop, first)])


def _nodes_where(is_reached: Bools) -> tuple[Ints, Ints]:
    return is_reached.argmax(axis=1), is_reached.shape[1] - is_reached[:, ::-1].argmax(axis=1)


@inner
def _between(start: int, stop: int) -> range:
    """The range, unsigned. That spares a loop its checks for negative indices, so it vectorises."""
    return range(np.uint64(start), np.uint64(stop))


@inner
def _row(signs: Floats, strip: int, step: Floats) -> Floats:
    """The strip's mean sign against every strip, as a view of `step`.

    That is 1 up to its middle and then -1, and the strip's `near_signs` are copied over the middle.
    """
    far = signs.shape[1] // 2
    row = step[step.size // 2 - strip :]
    for other in _between(max(strip - far, 0), min(strip + far + 1, len(signs))):
        row[other] = signs[strip, other + np.uint64(far) - np.uint64(strip)]
    return row


@compiled
def _tau(
    pieces: Pieces, signs: tuple[Floats, Floats], steps: Floats, weights: Floats, reach: Ints
) -> Floats:
    """tau at each node, from the pairs of pieces whose slabs are near each other.

    `steps` is space for four of `_row` to work in.
    """
    strip1, strip2, share, starts = pieces
    out = np.zeros(weights.shape[1])
    met = np.zeros(out.size)
    sums = np.zeros(share.size)
    for k in range(starts.size - 1):
        first_node, stop_node, earliest = reach[k, 0], reach[k, 1], reach[k, 2]
        # Two pieces to a pass, since reading the others takes longer than the arithmetic.
        for piece in range(starts[k], starts[k + 1], 2):
            twin = min(piece + 1, starts[k + 1] - 1)
            a1 = _row(signs[0], strip1[piece], steps[0])
            b1 = _row(signs[1], strip2[piece], steps[1])
            a2 = _row(signs[0], strip1[twin], steps[2])
            b2 = _row(signs[1], strip2[twin], steps[3])
            weight1, weight2 = share[piece], share[twin] if twin > piece else 0.0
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
                met[node] += concordance * weights[other, node]
        for node in _between(first_node, stop_node):
            out[node] += weights[k, node] * met[node]
            met[node] = 0.0
    return out
