"""Each row's concordance with the rows near it in the covariate, in time linear in n."""

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled
from dask_ccop.ecbc.ranks import Ranks


def coarse_levels(ranks: Ranks) -> tuple[Ints, int]:
    """Ranks coarsened to a few hundred levels, and the number of levels."""
    half = 63 if ranks.n <= 1000 else 127
    # Rounded about the centre, so that negating a response mirrors its levels exactly.
    centred = np.rint((ranks.below + ranks.through - ranks.n) * (half / ranks.n))
    return centred.astype(np.int64) + half, 2 * half + 1


def local_concordance(
    pair: tuple[Ranks, Ranks], group: Ints, into: Floats, out_of: Floats
) -> Floats:
    """The weighted mean of sign(y1_i - y1_j) sign(y2_i - y2_j) over j, for every row i.

    Row j puts the mass into[group[j]] into each slab, and row i draws on the slabs with the
    weights out_of[group[i]].
    """
    (first, levels), (second, _) = map(coarse_levels, pair)
    return _local_concordance(first, second, levels, group, into, out_of)


@compiled
def _signed_sums(table: Floats) -> None:
    """Replace each row by the sum of the rows before it, less the sum of those after it."""
    balance = np.zeros(table.shape[1])
    for a in range(table.shape[0]):
        for k in range(table.shape[1]):
            balance[k] -= table[a, k]
    for a in range(table.shape[0]):
        for k in range(table.shape[1]):
            own = table[a, k]
            table[a, k] = balance[k] + own
            balance[k] += 2 * own


@compiled
def _local_concordance(
    first: Ints, second: Ints, levels: int, group: Ints, into: Floats, out_of: Floats
) -> Floats:
    slabs = into.shape[1]
    mass = np.zeros((levels, levels, slabs))
    for i in range(group.size):
        cell, shares = mass[first[i], second[i]], into[group[i]]
        for k in range(slabs):
            cell[k] += shares[k]
    _signed_sums(mass.reshape(levels, levels * slabs))
    for a in range(levels):
        _signed_sums(mass[a])
    out = np.empty(group.size)
    for i in range(group.size):
        cell, shares, total = mass[first[i], second[i]], out_of[group[i]], 0.0
        for k in range(slabs):
            total += shares[k] * cell[k]
        out[i] = total
    return out
