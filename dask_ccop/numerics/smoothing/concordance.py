"""Each row's concordance with the rows near it in the covariates, in time linear in n.

    c_i = sum_j w_ij sign(y1_i - y1_j) sign(y2_i - y2_j),    w_ij = sum_k out_of[i, k] into[j, k]

Here k runs over boxes. The sweep is derived here: with the responses coarsened to a few hundred
grades, the sum over j becomes a running sum over a table of grades and boxes.
"""

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled, inner
from dask_ccop.numerics.ranks.ranks import Ranks

# Chosen: the grades to each side of the middle one. All of them must fit in a byte, to sort fast.
_HALF_GRADES = 127
_HALF_GRADES_IF_FEW = 63
_FEW_ROWS = 1000


def coarse_ranks(ranks: Ranks) -> tuple[Ints, int]:
    """Ranks coarsened to a few hundred grades, and the number of grades."""
    half = _HALF_GRADES_IF_FEW if ranks.n <= _FEW_ROWS else _HALF_GRADES
    # Rounded about the centre, so that negating a response mirrors its grades exactly.
    centred = np.rint((np.add(*ranks.ends()) - ranks.n) * (half / ranks.n))
    return centred.astype(np.int64) + half, 2 * half + 1


def local_concordance(
    pair: tuple[Ranks, Ranks], group: Ints, into: Floats, out_of: Floats
) -> Floats:
    """The weighted mean of sign(y1_i - y1_j) sign(y2_i - y2_j) over j, for every row i.

    Row j puts the mass into[group[j]] into each box, times its sampling weight. Row i reads the
    boxes with the weights out_of[group[i]].
    """
    (first, grades), (second, _) = map(coarse_ranks, pair)
    order = first.astype(np.uint8).argsort(kind="stable")
    starts = np.searchsorted(first[order], np.arange(grades + 1))
    out = np.empty(order.size)
    weights = None if pair[0].weights is None else pair[0].weights[order]
    out[order] = _local_concordance(starts, second[order], group[order], into, out_of, weights)
    return out


@compiled
def _local_concordance(
    starts: Ints, second: Ints, group: Ints, into: Floats, out_of: Floats, weights: Floats | None
) -> Floats:
    """Each row's concordance, for rows sorted by their first grade, which begins at `starts`.

    Tables are flat, by second grade and box. Simultaneous bands magnify the rounding of these
    sums, so their order must stay.
    """
    grades = starts.size - 1
    boxes = into.shape[1]
    own = np.zeros(grades * boxes)
    # The mass below the present first grade, less the mass in it and above it.
    balance = np.zeros(own.size)
    for grade in range(grades):
        _add_rows(range(starts[grade], starts[grade + 1]), second, group, into, weights, own)
        for j in range(own.size):
            balance[j] -= own[j]
            own[j] = 0.0
    signed = np.zeros(own.size)
    running = np.zeros(own.size + boxes)
    out = np.zeros(group.size)
    for grade in range(grades):
        rows = range(starts[grade], starts[grade + 1])
        _add_rows(rows, second, group, into, weights, own)
        for j in range(own.size):
            signed[j] = balance[j] + own[j]
            balance[j] += 2 * own[j]
            own[j] = 0.0
        _balances(signed, boxes, running)
        for i in rows:
            total = 0.0
            for k in range(boxes):
                at = np.uint64(second[i] * boxes + k)
                total += out_of[group[i], k] * (running[at] + signed[at])
            out[i] = total
    return out


@inner
def _add_rows(
    rows: range, second: Ints, group: Ints, into: Floats, weights: Floats | None, table: Floats
) -> None:
    """Add these rows' masses to `table`, each at its second grade. Returns nothing."""
    boxes = into.shape[1]
    for i in rows:
        first = second[i] * boxes
        own = group[i]
        weight = 1.0 if weights is None else weights[i]
        for k in range(boxes):
            table[np.uint64(first + k)] += weight * into[own, k]


@inner
def _balances(table: Floats, boxes: int, out: Floats) -> None:
    """Fill `out`: for each entry, the sum of its box's entries before it, less all the others."""
    for k in range(boxes):
        out[k] = 0.0
    for j in range(table.size):
        out[np.uint64(j + boxes)] = out[j] - table[j]
    for k in range(boxes):
        out[k] = out[table.size + k]
    for j in range(table.size):
        out[np.uint64(j + boxes)] = out[j] + 2 * table[j]
