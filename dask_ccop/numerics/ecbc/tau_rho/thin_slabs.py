"""How several degrees m share one pass over the rows.

The covariate is cut wherever any of their slabs ends. Each degree's slab is then a weighted mean of
these thin slabs, so a sum over its slabs is a sum over them, with these weights at its nodes:

    weight = B(m - 1, k, v) * (the thin slab's share of the slab k that holds it)
"""

import math
from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.basis import bernstein, chebyshev
from dask_ccop.numerics.ecbc.tau_rho.nodes import NODES_PER_ROOT_DEGREE, node_count


class ThinSlabs:
    """Thin slab k runs from v = edges[k] / edges[-1] to the next edge."""

    def __init__(
        self, degrees: Sequence[int], nodes_per_root_degree: float = NODES_PER_ROOT_DEGREE
    ) -> None:
        self.degrees = degrees
        finest = math.lcm(*degrees)
        self.edges = np.unique(np.concatenate([np.arange(m + 1) * (finest // m) for m in degrees]))
        self.count = self.edges.size - 1
        self._nodes = [chebyshev.nodes(node_count(m, nodes_per_root_degree)) for m in degrees]
        self.node_count = sum(nodes.size for nodes in self._nodes)

    def weights(self, start: int, stop: int, negligible: float = 0) -> Floats:
        """Of these thin slabs, with a column for each node of each degree in turn."""
        edges, finest = self.edges[start : stop + 1], self.edges[-1]
        tables = []
        for m, nodes in zip(self.degrees, self._nodes, strict=True):
            holder = edges[:-1] * m // finest
            table = bernstein.basis(m - 1, nodes, holder[0], holder[-1] + 1)[holder - holder[0]]
            table[table < negligible] = 0
            tables.append(table * (np.diff(edges) * m / finest)[:, None])
        return np.hstack(tables)

    def series(self, at_nodes: Floats) -> list[Floats]:
        """Each degree's Chebyshev series, from values in the columns of `weights`."""
        found = []
        start = 0
        for nodes in self._nodes:
            own = at_nodes[:, start : start + nodes.size]
            found.append(own @ chebyshev.analysis_matrix(nodes.size))
            start += nodes.size
        return found
