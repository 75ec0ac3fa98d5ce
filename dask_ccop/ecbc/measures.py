"""Stage 2: tau and rho from Legendre coefficients. Rows are sorted by the covariate."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop._native import compiled
from dask_ccop.ecbc import bernstein, chebyshev, legendre
from dask_ccop.ecbc._cache import cached_table
from dask_ccop.ecbc.cells import spans
from dask_ccop.ecbc.ranks import Ranks
from dask_ccop.ecbc.slabs import slab_products

MEASURES = ("tau", "rho")

_SLABS_PER_BATCH = 64
_UNWEIGHTED = np.empty(0)


def node_count(m: int) -> int:
    """rho has degree 3(m - 1), and its coefficient j is at most about exp(-j^2 / 6m)."""
    return min(3 * m - 2, math.ceil(12 * math.sqrt(m)))


class PairSlabs:
    """Two responses in the Legendre basis, ready to be summed over slabs of a covariate."""

    def __init__(self, pair: tuple[Ranks, Ranks], l: tuple[int, int], covariate: Ranks) -> None:
        self._covariate = covariate
        self._terms = r1, r2 = legendre.quadratic_terms(l[0]), legendre.quadratic_terms(l[1])
        first, second = spans(pair[0], l[0]), spans(pair[1], l[1])
        self._of_row = first.of_row, second.of_row
        self._tables = (
            first.average(legendre.beta_coefficients(l[0], r1)),
            second.average(legendre.beta_coefficients(l[1], r2)),
        )

    def slabs(self, m: int, first: int, stop: int, row_weights: Floats = _UNWEIGHTED) -> Floats:
        return slab_products(
            *self._covariate, m, (first, stop), self._of_row, self._tables, row_weights
        )

    def measures(self, coefficients: Floats) -> Floats:
        """tau and rho, as (2, rows), for rows that are weighted means of slabs."""
        return _tau_and_rho(coefficients, *self._terms, legendre.couplings(max(self._terms)))

    def series(self, m: int) -> Floats:
        """The Chebyshev series of tau and rho in v, as (2, terms)."""
        if m <= _SLABS_PER_BATCH:
            at_nodes = self.measures(_node_weights(m) @ self.slabs(m, 0, m))
        else:
            at_nodes = np.hstack([self.measures(c) for c in _stream_nodes(m, self.slabs)])
        return at_nodes @ chebyshev.analysis_matrix(at_nodes.shape[1])


@cached_table
def _node_weights(m: int) -> Floats:
    return bernstein.basis(m - 1, chebyshev.nodes(node_count(m)), 0, m).T.copy()


def _stream_nodes(m: int, slabs: Callable[[int, int, int], Floats]) -> Iterator[Floats]:
    """Yield the nodes' coefficients in order, holding only those that a batch of slabs reaches."""
    nodes = chebyshev.nodes(node_count(m))
    # Bernstein weights are near Gaussian on the arcsine scale; beyond 8 sd they are below 1e-14.
    angle, reach = np.arcsin(np.sqrt(nodes)), 4 / math.sqrt(m)
    lowest = m * np.sin(np.maximum(angle - reach, 0)) ** 2 - 2
    highest = m * np.sin(np.minimum(angle + reach, np.pi / 2)) ** 2 + 2
    finished, carried = 0, None
    for first in range(0, m, _SLABS_PER_BATCH):
        stop = min(first + _SLABS_PER_BATCH, m)
        reached = int(np.searchsorted(lowest, stop))
        weights = bernstein.basis(m - 1, nodes[finished:reached], first, stop)
        sums = weights.T @ slabs(m, first, stop)
        if carried is not None:
            sums[: len(carried)] += carried
        passed = nodes.size if stop == m else int(np.searchsorted(highest, stop))
        yield sums[: passed - finished]
        finished, carried = passed, sums[passed - finished :]


@compiled
def _tau_and_rho(coefficients: Floats, r1: int, r2: int, t: Floats) -> Floats:
    """Both measures for each row, which is a flattened r1 x r2 Legendre matrix."""
    out = np.empty((2, coefficients.shape[0]))
    concordance, graded = np.empty(r2), np.empty(r2)
    for node in range(coefficients.shape[0]):
        c = coefficients[node]
        # Sums over i are kept for each j, so that the inner loops vectorise.
        for j in range(r2):
            concordance[j] = graded[j] = 0.0
        for i in range(r1 - 1):
            this, after = c[i * r2 : (i + 1) * r2], c[(i + 1) * r2 : (i + 2) * r2]
            coupling, up, down = t[i], t[i] * this[0], t[i] * after[0]
            for j in range(r2 - 1):
                concordance[j] += coupling * (after[j + 1] * this[j] - after[j] * this[j + 1])
            for j in range(r2):
                graded[j] += up * after[j] - down * this[j]
        tau = rho = 0.0
        for j in range(r2 - 1):
            tau += t[j] * concordance[j]
            rho += t[j] * (graded[j + 1] * c[j] - graded[j] * c[j + 1])
        out[0, node], out[1, node] = 2 * tau, 3 * rho
    return out
