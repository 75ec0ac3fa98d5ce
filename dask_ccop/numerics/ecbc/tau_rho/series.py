"""Stage 2: tau and rho as Chebyshev series in v. Rows are sorted by the covariate.

The values at the `nodes` come from the first of these routes that suits: `near_pairs`, `pair_sums`,
and `pair_slabs`. In the last, each node's Legendre matrix is

    c(v) = sum_k B(m - 1, k, v) slab_k

as in Lu & Ghosh (2024), equation (20). At a large m only the slabs near a node count, so they are
streamed past the nodes in batches.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg.blas import dgemm

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.basis import bernstein, chebyshev, legendre
from dask_ccop.numerics.ecbc.tau_rho.near_pairs import measures_by_near_pairs
from dask_ccop.numerics.ecbc.tau_rho.nodes import node_count, node_weights
from dask_ccop.numerics.ecbc.tau_rho.pair_slabs import PairSlabs
from dask_ccop.numerics.ecbc.tau_rho.pair_sums import has_tables, measures_by_pairs, suits_ranks
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks

# These were chosen, for speed and memory. They pick among routes that agree.
_SLABS_PER_BATCH = 64
_MOST_SLABS_AT_ONCE = 128
# Outside these, slabs in the Legendre basis cost no more than near pairs.
_ROWS_FOR_NEAR_PAIRS = range(1000, 3001)
_DEGREES_FOR_NEAR_PAIRS = range(1500, 4097)
# A slab is added to about m nodes, and is taken to reach no more than this.
_MOST_NODES_OF_A_SLAB = 160
# A pair of pieces costs as much as this many of a matrix's products.
_PRODUCTS_PER_PAIR = 15
# The share of all pairs that are near enough to meet is about this over sqrt(m), or else a half.
_NEAR_SLABS = 4
# Compressed weights are used if they leave at most this share of the work.
_MOST_WORK_LEFT = 0.7

# On the arcsine scale a slab's weight is nearly Gaussian, with the standard deviation
# 1 / (2 sqrt(m)). Beyond 7 of those it is below 1e-11. Near the ends it is less Gaussian, so a few
# more slabs are taken. Their number was chosen, as was the least singular value that is kept.
_REACH = 3.5
_SPARE_SLABS = 4
_NEGLIGIBLE = 1e-12


class PairSeries:
    """One pair at degrees l, for any m. It takes the cheapest of several routes that agree.

    The degrees m in `together` may share their work.
    """

    def __init__(
        self, pair: RankPair, l: tuple[int, int], covariate: Ranks, together: Sequence[int] = ()
    ) -> None:
        self._pair = pair
        self._l = l
        self._covariate = covariate
        self._together = [m for m in together if m <= _MOST_SLABS_AT_ONCE]

    @functools.cached_property
    def _by_near_pairs(self) -> dict[int, Floats]:
        if not self._together or not self._suits_near_pairs():
            return {}
        return measures_by_near_pairs(self._pair, self._l[0], self._covariate, self._together)

    @functools.cached_property
    def _slabs(self) -> PairSlabs:
        return PairSlabs(self._pair, self._l, self._covariate)

    def series(self, m: int) -> Floats:
        """The Chebyshev series of tau and rho in v, as (2, terms)."""
        return self._at_nodes(m).dot(chebyshev.analysis_matrix(node_count(m)))

    def _at_nodes(self, m: int) -> Floats:
        if m in self._by_near_pairs:
            return self._by_near_pairs[m]
        if most := self._affordable_pieces(m):
            found = measures_by_pairs(self._pair, self._l, self._covariate, m, most)
            if found is not None:
                return found
        if m <= _MOST_SLABS_AT_ONCE:
            return self._slabs.measures_at(node_weights(m))
        return np.hstack(list(_streamed_nodes(self._slabs, m)))

    def _suits_near_pairs(self) -> bool:
        is_large = self._l[0] == self._l[1] and self._l[0] in _DEGREES_FOR_NEAR_PAIRS
        if not (is_large and self._covariate.n in _ROWS_FOR_NEAR_PAIRS):
            return False
        return all(ranks.is_plain() for ranks in self._pair)

    def _affordable_pieces(self, m: int) -> int:
        """The most pieces whose pairs cost less than slabs would, or 0 if there must be more."""
        n = self._covariate.n
        if self._covariate.weighting is not None or not has_tables(n, self._l, m):
            return 0
        terms = math.prod(map(legendre.quadratic_terms, self._l))
        products = terms * (n + m * min(m, _MOST_NODES_OF_A_SLAB))
        most = int(math.sqrt(products / _PRODUCTS_PER_PAIR / min(0.5, _NEAR_SLABS / math.sqrt(m))))
        fewest = n + m + (0 if suits_ranks(n, self._l) else sum(self._l))
        return most if most >= fewest else 0


def measure_series(pair: RankPair, l: tuple[int, int], covariate: Ranks, m: int) -> Floats:
    return PairSeries(pair, l, covariate).series(m)


def _streamed_nodes(pair: PairSlabs, m: int) -> Iterator[Floats]:
    """Yield the nodes' measures in order, holding only the nodes that a batch of slabs reaches."""
    nodes = chebyshev.nodes(node_count(m))
    angle = np.arcsin(np.sqrt(nodes))
    reach = _REACH / math.sqrt(m)
    starts = np.arange(0, m, _SLABS_PER_BATCH)
    stops = np.minimum(starts + _SLABS_PER_BATCH, m)
    lowest = m * np.sin(np.maximum(angle - reach, 0)) ** 2 - _SPARE_SLABS
    highest = m * np.sin(np.minimum(angle + reach, np.pi / 2)) ** 2 + _SPARE_SLABS
    reached, passed = np.searchsorted(lowest, stops), np.searchsorted(highest, stops)
    passed[-1] = nodes.size
    opened = np.append(0, passed[:-1])
    # Node j sums in row j % len(ring), so that nothing large is allocated or moved.
    ring = np.zeros((max(reached - opened), pair.size))
    slabs = np.empty((_SLABS_PER_BATCH, pair.size))
    batches = np.column_stack([starts, stops, opened, reached, passed]).tolist()
    for start, stop, first, last, done in batches:
        batch = pair.fill(slabs[: stop - start], m, start)
        weights, batch = _compressed(bernstein.basis(m - 1, nodes[first:last], start, stop), batch)
        for run, rows in _ring_runs(first, last, len(ring)):
            reaching = weights[:, run.start - first : run.stop - first]
            dgemm(1.0, batch.T, reaching, 1.0, ring[rows].T, overwrite_c=True)
        for _, rows in _ring_runs(first, done, len(ring)):
            yield pair.measures(ring[rows])
            ring[rows] = 0


def _compressed(weights: Floats, slabs: Floats) -> tuple[Floats, Floats]:
    """Fewer rows with the same weights.T @ slabs: at large m, neighbouring slabs weigh alike."""
    left, sizes, right = np.linalg.svd(weights, full_matrices=False)
    rank = int((sizes > _NEGLIGIBLE).sum())
    if rank * sum(weights.shape) > _MOST_WORK_LEFT * weights.size:
        return weights, slabs
    return sizes[:rank, None] * right[:rank], left[:, :rank].T @ slabs


def _ring_runs(first: int, stop: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Nodes first to stop, and their rows in the ring, in at most two unbroken runs."""
    while first < stop:
        count = min(stop - first, size - first % size)
        yield slice(first, first + count), slice(first % size, first % size + count)
        first += count
