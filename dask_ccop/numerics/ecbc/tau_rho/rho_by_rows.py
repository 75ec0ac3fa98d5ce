"""rho along one covariate, in one pass over the rows. It needs no matrix of the two responses.

    rho(v) = 3 sum_i w_i(v) g1_i(v) g2_i(v)

Row i's grade g is the mean of 2 F(U | v) - 1 over its Beta distributions, where F is that
response's margin at v. In the Legendre basis it is a product of the row's coefficients with the
margin's. It is derived here from Lu & Ghosh (2024), equation (19).
"""

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import fused
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.ecbc.tau_rho.strip_tables import coefficients, signed_half
from dask_ccop.numerics.ecbc.tau_rho.thin_slabs import SlabRows, WeightBlock
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks
from dask_ccop.numerics.ranks.strips import spans


def rho_by_rows(pair: RankPair, l: tuple[int, int], members: SlabRows) -> list[Floats]:
    """For each degree of the slabs, the Chebyshev series in v."""
    first, second = in_threads(lambda j: _Grades(pair[j], l[j], members), (0, 1))

    def at_nodes(block: WeightBlock) -> Floats:
        starts = members.starts[block.slabs.start : block.slabs.stop + 1]
        both = (first.of_member, second.of_member), (first.at(block), second.at(block))
        return 3 * _mean_products(*both, members.shares, starts, block.weights)

    return members.slabs.series(np.concatenate(in_threads(at_nodes, members.slabs.blocks)))


class _Grades:
    """Of one response. Rows that lie in the same span of strips share theirs."""

    def __init__(self, ranks: Ranks, l: int, members: SlabRows) -> None:
        self._l = l
        # A strip for each rank will do only where the ranks are equally wide.
        self._strips = l if ranks.weighting else min(l, ranks.n)
        self._spans = spans(ranks, self._strips)
        self.of_member = self._spans.of_row[members.rows]
        self._are_strips = self._strips == ranks.n and ranks.is_plain()
        table = self._by_span(coefficients(l, self._strips))
        self._margins = _means(self.of_member, table, members.shares, members.starts)

    def at(self, block: WeightBlock) -> Floats:
        """Negated, as (spans, nodes)."""
        margins = self._margins[block.slabs].T
        even, odd = (
            np.linalg.multi_dot(
                [signed_half(self._l, self._strips, k), margins[k::2], block.weights]
            )
            for k in (0, 1)
        )
        by_strip = np.empty((self._strips, even.shape[1]))
        np.subtract(odd, even, out=by_strip[::-1][: len(even)])
        np.add(odd, even, out=by_strip[: len(even)])
        return self._by_span(by_strip)

    def _by_span(self, by_strip: Floats) -> Floats:
        return by_strip if self._are_strips else self._spans.average(by_strip)


@fused
def _means(of_member: Ints, table: Floats, shares: Floats, starts: Ints) -> Floats:
    """The mean of the members' rows of the table in each slab, as (slabs, columns)."""
    out = np.zeros((starts.size - 1, table.shape[1]))
    for k in range(starts.size - 1):
        for member in range(starts[k], starts[k + 1]):
            share, row = shares[member], table[of_member[member]]
            for j in range(row.size):
                out[k, j] += share * row[j]
    return out


@fused
def _mean_products(
    of_member: tuple[Ints, Ints],
    grades: tuple[Floats, Floats],
    shares: Floats,
    starts: Ints,
    weights: Floats,
) -> Floats:
    """At each node, the weighted mean of the members' two grades' product."""
    out = np.zeros(weights.shape[1])
    total = np.zeros(weights.shape[1])
    for k in range(starts.size - 1):
        low, high = 0, out.size
        while low < high and weights[k, low] == 0:
            low += 1
        while low < high and weights[k, high - 1] == 0:
            high -= 1
        reached = range(np.uint64(low), np.uint64(high))
        for member in range(starts[k], starts[k + 1]):
            share, a, b = shares[member], of_member[0][member], of_member[1][member]
            for node in reached:
                total[node] += share * grades[0][a, node] * grades[1][b, node]
        for node in reached:
            out[node] += weights[k, node] * total[node]
            total[node] = 0.0
    return out
