"""Stage 2 for a few thousand untied rows at a large degree, as a correction to their own tau.

The mean sign between two rows' Beta distributions is the sign between their ranks, unless those
are near each other. Only such pairs need a table. With s the signs of the ranks, S the mean signs,
and w the pieces' weights, the tau of Lu & Ghosh (2024), equation (18), is written here as

    tau = sum_ij w_i w_j s1 s2 - sum_ij w_i w_j ((s1 - S1)(s2 + S2) + (s2 - S2)(s1 + S1)) / 2

The second sum takes only the pairs that are near in a response. s - S is called their blur.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.basis.table_cache import cached_table
from dask_ccop.numerics.ecbc.tau_rho.nodes import node_reach, node_weights
from dask_ccop.numerics.ecbc.tau_rho.pair_sums import rho_of_grades
from dask_ccop.numerics.ecbc.tau_rho.pieces import cut
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks
from dask_ccop.numerics.ranks.slabs import slab_means
from dask_ccop.numerics.ranks.strips import sums_by

# In standard deviations of the difference between two rows, on the arcsine scale, where one
# is 1 / sqrt(2l). Beyond it the blur is below the normal's two tails, which are 2e-9.
_REACH = 6.0
# Chosen.
_RANKS_PER_PRODUCT = 64

# Pieces in the order of one response: their ranks in it and in the other, shares and slabs.
_Sorted = tuple[Ints, Ints, Floats, Ints]
# Single precision halves the reads from memory. Its rounding averages out to about 1e-11.
_Blurs = NDArray[np.float32]


def measures_by_near_pairs(
    pair: RankPair, l: int, covariate: Ranks, degrees: Sequence[int]
) -> dict[int, Floats]:
    """tau and rho, as (2, nodes), for each m. Nothing, if ties cut the rows into too many pieces.

    All the degrees share one pass, over thin slabs that are cut wherever any of theirs is.
    """
    n = covariate.n
    finest = math.lcm(*degrees)
    *ranks, share, starts = cut(
        pair[0].counts, pair[1].counts, covariate.counts, (n, n, finest), 2 * n
    )
    if not share.size:
        return {}
    edges = np.unique(np.concatenate([np.arange(0, finest + 1, finest // m) for m in degrees]))
    concordance, places, grades = _over_thin_slabs(ranks, share, starts[edges], l, n)
    found = {}
    for m in degrees:
        # A slab's share of 1 is spread over finest / m of the finest ones.
        weights = node_weights(m) * (m / finest)
        thin = weights[edges[:-1] * m // finest]
        pieces = places[0], places[1], share, starts[:: finest // m].copy()
        rho = rho_of_grades(pieces, (grades[0] @ thin, grades[1] @ thin), weights, node_reach(m))
        found[m] = np.array([(thin * (concordance @ thin)).sum(axis=0), rho])
    return found


def _over_thin_slabs(
    ranks: Sequence[Ints], share: Floats, starts: Ints, l: int, n: int
) -> tuple[Floats, Ints, list[Floats]]:
    """tau's quadratic form, and for each response the pieces' places and their signs over slabs."""
    slab = np.repeat(np.arange(starts.size - 1), np.diff(starts))
    concordance = _plain_concordance(ranks[0].astype(float), ranks[1].astype(float), share, starts)
    places = np.empty((2, share.size), np.int64)
    grades = []
    for place, own, other in zip(places, ranks, ranks[::-1], strict=True):
        order = own.argsort()
        place[order] = np.arange(order.size)
        pieces = own[order], other[order], share[order], slab[order]
        balance = -sums_by(slab, share)
        grades.append(_correct(concordance, pieces, balance, _blurs(l, n), _farthest(l, n)))
    return concordance, places, grades


@cached_table
def _farthest(l: int, n: int) -> Ints:
    """For each rank, the highest one that is near it."""
    angle = np.arcsin(np.sqrt((np.arange(n) + 1) / n)) + _REACH / math.sqrt(2 * l)
    return np.ceil(n * np.sin(np.minimum(angle, np.pi / 2)) ** 2).astype(np.int64) + 1


@cached_table
def _blurs(l: int, n: int) -> _Blurs:
    """Row a holds, for ranks a - w to a + w, their sign over rank a less their mean sign."""
    strips = np.arange(l)
    table = slab_means(strips, strips + 1, n, strips, legendre.quadratic_coefficients(l))
    w = int((_farthest(l, n) - np.arange(n)).max()) + 1
    signed = legendre.signed(table)
    padded = np.pad(table, [(w, w), (0, 0)])
    signs = np.sign(np.arange(-w, w + 1))
    out = np.empty((n, 2 * w + 1), np.float32)
    for start in range(0, n, _RANKS_PER_PRODUCT):
        run = slice(start, start + _RANKS_PER_PRODUCT)
        block = signed[run] @ padded[start : run.stop + 2 * w].T
        out[run] = signs - sliding_window_view(block.ravel(), 2 * w + 1)[:: block.shape[1] + 1]
    out[:, [0, -1]] = 0
    return out


@compiled
def _plain_concordance(first: Floats, second: Floats, share: Floats, starts: Ints) -> Floats:
    """The Q for which w' Q w is the rows' own tau, where w holds the slabs' weights."""
    out = np.zeros((starts.size - 1, starts.size - 1))
    sums = np.zeros(share.size)
    for k in range(starts.size - 1):
        for piece in range(starts[k], starts[k + 1]):
            a = first[piece]
            b = second[piece]
            weight = share[piece]
            for i in range(starts[k + 1]):
                product = (a - first[i]) * (b - second[i])
                sums[i] += weight if product > 0 else -weight if product < 0 else 0.0
        for other in range(k + 1):
            total = 0.0
            for i in range(starts[other], starts[other + 1]):
                total += share[i] * sums[i]
                sums[i] = 0.0
            out[k, other] = total if other == k else 2 * total
    return out


@compiled
def _correct(
    concordance: Floats, pieces: _Sorted, balance: Floats, blurs: _Blurs, farthest: Ints
) -> Floats:
    """Take one response's blur off Q. Returns each piece's signs, summed by slab: (pieces, m).

    `balance` is each slab's mass below the present rank, less its mass above it.
    """
    own, other, share, slab = pieces
    m = concordance.shape[0]
    w = blurs.shape[1] // 2
    grades = np.zeros((own.size, m))
    blur = np.zeros(m)
    lost = np.zeros(m)
    below = above = stop = 0
    for p in range(own.size):
        while own[below] < own[p]:
            balance[slab[below]] += share[below]
            below += 1
        while above < own.size and own[above] <= own[p]:
            balance[slab[above]] += share[above]
            above += 1
        while stop < own.size and own[stop] <= farthest[own[p]]:
            stop += 1
        a, b, weight, k = own[p], other[p], share[p], slab[p]
        for q in range(np.uint64(above), np.uint64(stop)):
            missing = np.float64(blurs[np.uint64(a), np.uint64(w + own[q] - a)])
            step = min(max(other[q] - b, -w), w)
            both = 2.0 * ((step > 0) - (step < 0)) - blurs[np.uint64(b), np.uint64(w + step)]
            grades[q, np.uint64(k)] -= weight * missing
            blur[np.uint64(slab[q])] += share[q] * missing
            lost[np.uint64(slab[q])] += share[q] * missing * both
        for j in range(m):
            grades[p, j] += balance[j] + blur[j]
            concordance[k, j] -= weight * lost[j]
            blur[j] = lost[j] = 0.0
    return grades
