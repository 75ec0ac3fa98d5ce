"""How several degrees m share one pass over the rows, which are sorted by the covariate.

The covariate is cut wherever any of their slabs ends. Each degree's slab is then a weighted mean of
these thin slabs, so a sum over its slabs is a sum over them, with these weights at its nodes:

    weight = B(m - 1, k, v) * (the thin slab's share of the slab k that holds it)
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.common.compiling import compiled
from dask_ccop.numerics.basis import bernstein, chebyshev
from dask_ccop.numerics.basis.table_cache import cached_table
from dask_ccop.numerics.ecbc.tau_rho.nodes import node_count
from dask_ccop.numerics.ranks.ranks import Ranks

# Both chosen: a slab's weight at a node that is dropped, and the nodes that share a table.
NEGLIGIBLE = 1e-12
_NODES_PER_BLOCK = 96


class WeightBlock(NamedTuple):
    """A run of one degree's nodes, and the (slabs, nodes) weights of the slabs that reach them."""

    slabs: slice
    nodes: slice
    weights: Floats


class ThinSlabs(NamedTuple):
    """Slab k runs from v = edges[k] / edges[-1] to the next edge. Nodes are numbered by degree."""

    degrees: tuple[int, ...]
    edges: Ints
    blocks: list[WeightBlock]

    @property
    def size(self) -> int:
        return self.edges.size - 1

    @property
    def nbytes(self) -> int:
        return sum(block.weights.nbytes for block in self.blocks)

    def weights(self, start: int, stop: int) -> Floats:
        """Of these slabs at all the nodes."""
        out = np.zeros((stop - start, self.blocks[-1].nodes.stop))
        for slabs, nodes, weights in self.blocks:
            low, high = max(start, slabs.start), min(stop, slabs.stop)
            if low < high:
                own = weights[low - slabs.start : high - slabs.start]
                out[low - start : high - start, nodes] = own
        return out

    def series(self, at_nodes: Floats) -> list[Floats]:
        """Each degree's Chebyshev series, from a value at each node."""
        found = []
        for count in map(node_count, self.degrees):
            found.append(at_nodes[:count] @ chebyshev.analysis_matrix(count))
            at_nodes = at_nodes[count:]
        return found

    def merged(self, is_new: Bools) -> "ThinSlabs":
        """With each slab that is not new joined to the one before it."""
        number = is_new.cumsum() - 1
        blocks = []
        for slabs, nodes, weights in self.blocks:
            joined, starts = np.unique(number[slabs], return_index=True)
            reached = slice(joined[0], joined[-1] + 1)
            blocks.append(WeightBlock(reached, nodes, np.add.reduceat(weights, starts)))
        return ThinSlabs(self.degrees, self.edges[np.append(is_new, True)], blocks)


@cached_table
def thin_slabs(degrees: tuple[int, ...]) -> ThinSlabs:
    finest = math.lcm(*degrees)
    edges = np.unique(np.concatenate([np.arange(m + 1) * (finest // m) for m in degrees]))
    return ThinSlabs(degrees, edges, list(_blocks(degrees, edges)))


def _blocks(degrees: tuple[int, ...], edges: Ints) -> Iterator[WeightBlock]:
    done = 0
    for m in degrees:
        holder, share = edges[:-1] * m // edges[-1], np.diff(edges) * m / edges[-1]
        nodes = chebyshev.nodes(node_count(m))
        for some in np.array_split(nodes, math.ceil(nodes.size / _NODES_PER_BLOCK)):
            table = bernstein.basis(m - 1, some, 0, m)
            table[table < NEGLIGIBLE] = 0
            first, last = np.flatnonzero(table.max(axis=1)[holder])[[0, -1]].tolist()
            slabs = slice(first, last + 1)
            weights = table[holder[slabs]] * share[slabs, None]
            yield WeightBlock(slabs, slice(done, done + some.size), weights)
            done += some.size


class SlabRows(NamedTuple):
    """Slab k's members are rows[starts[k] : starts[k + 1]], and their shares of it add up to 1."""

    slabs: ThinSlabs
    rows: Ints
    shares: Floats
    starts: Ints


def rows_of_slabs(covariate: Ranks, degrees: tuple[int, ...]) -> SlabRows:
    """The slabs inside one block of ties are alike, and become one. So a row is in 3 at most."""
    slabs = thin_slabs(degrees)
    low, high = covariate.ends()
    borders = slabs.edges * covariate.n / slabs.edges[-1]
    first = high.searchsorted(borders[:-1], "right")
    is_new = np.append(True, high[first[:-1]] < borders[2:])
    if not is_new.all():
        slabs, first, borders = (
            slabs.merged(is_new),
            first[is_new],
            borders[np.append(is_new, True)],
        )
    starts = np.append(0, np.cumsum(low.searchsorted(borders[1:]) - first))
    rows, shares = _members(low, high, borders, first, starts)
    if covariate.weights is not None:
        shares *= covariate.weights[rows]
    return SlabRows(slabs, rows, shares, starts)


@compiled
def _members(
    low: np.ndarray, high: np.ndarray, borders: Floats, first: Ints, starts: Ints
) -> tuple[Ints, Floats]:
    """The rows and shares of `SlabRows`, from the ends of the ranks and each slab's first row."""
    rows, shares = np.empty(starts[-1], np.int64), np.empty(starts[-1])
    for k in range(first.size):
        start, stop = borders[k], borders[k + 1]
        for place in range(starts[k], starts[k + 1]):
            i = rows[place] = first[k] + place - starts[k]
            inside = min(high[i], stop) - max(low[i], start)
            shares[place] = inside / ((high[i] - low[i]) * (stop - start))
    return rows, shares
