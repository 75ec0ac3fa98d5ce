"""Stage 2 with several covariates, in lines of points along the last covariate.

With the weights of `ranks.boxes`, the Legendre matrix of `pair_slabs` at a point is

    c(v) = sum over boxes of weight(v) * (the box's sum over its rows),  scaled to c[0, 0] = 1

A box is one matrix product over its rows, which a batch of lines shares. Rows that straddle a
border of the other covariates' strips count as a box of their own. No tensor over all the
covariates is held. Each line's slabs are weighted sums of boxes, and along the line tau and rho are
a quadratic and a cubic form in the slabs' weights.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import fused
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.basis import bernstein
from dask_ccop.numerics.ecbc.tau_rho.pair_slabs import PairSlabs
from dask_ccop.numerics.ranks.boxes import Groups, points_by_line
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks
from dask_ccop.numerics.ranks.slabs import repeats_last, slab_rows

# These were all chosen. A weight below `_NEGLIGIBLE` is dropped. The rest bound time or memory.
_VALUES_PER_BATCH = 2**25
_MOST_BOXES_AT_ONCE = 64
_MOST_SLABS_IN_FORMS = 64
_POINTS_PER_BATCH = 128
_NEGLIGIBLE = 1e-14
_TILE = 512


def surface(
    ranks: RankPair, l: tuple[int, int], covariates: Sequence[Ranks], m: Sequence[int], v: Floats
) -> Floats:
    """tau and rho at the (p, k) points, as (2, k)."""
    pair = PairSlabs(ranks, l)
    groups = Groups(covariates[:-1], m[:-1])
    places, members = points_by_line(v)
    most = max(1, _VALUES_PER_BATCH // (m[-1] * pair.size + 4 * groups.sizes.size))
    out = np.empty((2, v.shape[1]))
    for lines in np.array_split(np.arange(len(members)), max(1, -(-len(members) // most))):
        weights = groups.kernels(places[:, lines])
        weights[weights < _NEGLIGIBLE] = 0
        slabs = _slabs_of_lines(pair, covariates[-1], m[-1], groups.of_row, weights)
        along = functools.partial(_along_line, pair, slabs)
        each = [(place, v[-1, members[line]]) for place, line in enumerate(lines)]
        for line, values in zip(lines, in_threads(along, each), strict=True):
            out[:, members[line]] = values
        del slabs, along  # before the next batch's are made
    return out


def _slabs_of_lines(
    pair: PairSlabs, last: Ranks, m: int, group: Ints, weights: Floats
) -> list[Floats]:
    """Each slab as (lines, terms), from each line's weights for the groups of rows."""
    needed = (weights.sum(axis=0) > 0)[group]

    def slab_of_lines(k: int) -> Floats | None:
        if k > 0 and last.weighting is None and repeats_last(*last.counts, m, k):
            return None
        rows, shares = slab_rows(last, m, k)
        kept = np.flatnonzero(needed[rows])
        order = kept[group[rows[kept]].argsort(kind="stable")]
        rows, shares = rows[order], shares[order]
        numbers, starts = np.unique(group[rows], return_index=True)
        starts = np.append(starts, rows.size)
        slab = np.zeros((len(weights), pair.size))
        for first in range(0, numbers.size, _MOST_BOXES_AT_ONCE):
            stop = first + _MOST_BOXES_AT_ONCE
            boxes = pair.sums(rows, shares, starts[first : stop + 1])
            _add_weighted(weights.take(numbers[first:stop], axis=1), boxes, slab)
        return slab

    # One array for them all would be too large for the allocator to keep and use again.
    slabs: list[Floats] = []
    for slab in in_threads(slab_of_lines, range(m)):
        slabs.append(slabs[-1] if slab is None else slab)
    return slabs


def _along_line(pair: PairSlabs, of_lines: Sequence[Floats], line: tuple[int, Floats]) -> Floats:
    """`line` is its place in `_slabs_of_lines`, and its points on the last axis."""
    place, v = line
    slabs = np.array([slab[place] for slab in of_lines])
    m = len(slabs)
    forms = pair.forms(slabs) if m <= _MOST_SLABS_IN_FORMS else None
    out = np.empty((2, v.size))
    for start in range(0, v.size, _POINTS_PER_BATCH):
        batch = slice(start, start + _POINTS_PER_BATCH)
        w = bernstein.beta_densities(m, v[batch]).T.copy()
        with np.errstate(divide="ignore", invalid="ignore"):  # where there are no rows at all
            w /= (w * slabs[:, 0]).sum(axis=1, keepdims=True)
            w[w * slabs[:, 0] < _NEGLIGIBLE] = 0
        if forms is None:
            out[:, batch] = pair.measures(_weighted_sums(w, slabs))
        else:
            quadratic, cubic = forms
            out[0, batch] = (_weighted_sums(w, quadratic) * w).sum(axis=1)
            matrices = _weighted_sums(w, cubic.reshape(m, -1)).reshape(-1, m, m)
            out[1, batch] = ((matrices * w[:, None]).sum(axis=2) * w).sum(axis=1)
    return out


def _weighted_sums(weights: Floats, terms: Floats) -> Floats:
    out = np.zeros((len(weights), terms.shape[1]))
    _add_weighted(weights, terms, out)
    return out


@fused
def _add_weighted(weights: Floats, terms: Floats, out: Floats) -> None:
    """out += weights @ terms, strictly from left to right, so any batch rounds alike."""
    rows, count = weights.shape
    # Two rows and four terms to a pass, since memory is slower than the arithmetic.
    w = np.zeros((rows + 1, count + 3))
    for row in range(rows):
        for i in range(count):
            w[row, i] = weights[row, i]
    spare = np.zeros(terms.shape[1])
    last = count - 1
    for start in range(0, terms.shape[1], _TILE):
        columns = range(np.uint64(start), np.uint64(min(start + _TILE, terms.shape[1])))
        for row in range(0, rows, 2):
            upper = out[row]
            lower = out[row + 1] if row + 1 < rows else spare
            for i in range(0, count, 4):
                u0, u1, u2, u3 = w[row, i], w[row, i + 1], w[row, i + 2], w[row, i + 3]
                l0, l1, l2, l3 = (
                    w[row + 1, i],
                    w[row + 1, i + 1],
                    w[row + 1, i + 2],
                    w[row + 1, i + 3],
                )
                if not (u0 or u1 or u2 or u3 or l0 or l1 or l2 or l3):
                    continue
                i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
                for j in columns:
                    a, b, c, d = terms[i, j], terms[i1, j], terms[i2, j], terms[i3, j]
                    upper[j] = upper[j] + u0 * a + u1 * b + u2 * c + u3 * d
                    lower[j] = lower[j] + l0 * a + l1 * b + l2 * c + l3 * d
