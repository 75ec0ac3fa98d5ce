"""Stage 2: tau and rho from Legendre coefficients. Rows are sorted by the covariate."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dgemm

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled_across_modules
from dask_ccop.ecbc import bernstein, chebyshev, legendre
from dask_ccop.ecbc._cache import cached_table
from dask_ccop.ecbc.cells import span_rows
from dask_ccop.ecbc.ranks import Ranks
from dask_ccop.ecbc.slabs import slab_products

MEASURES = ("tau", "rho")

_SLABS_PER_BATCH = 64
_VALUES_IN_CACHE = 2**17
_UNWEIGHTED = np.empty(0)


def node_count(m: int) -> int:
    """rho has degree 3(m - 1), and its coefficient j is at most about exp(-j^2 / 6m)."""
    return min(3 * m - 2, math.ceil(12 * math.sqrt(m)))


@cached_table
def node_weights(m: int) -> Floats:
    """(slabs, nodes)."""
    return bernstein.basis(m - 1, chebyshev.nodes(node_count(m)), 0, m)


def measure_series(
    pair: tuple[Ranks, Ranks], l: tuple[int, int], covariate: Ranks, m: int
) -> Floats:
    """The Chebyshev series of tau and rho in v, as (2, terms)."""
    if m > _SLABS_PER_BATCH:
        at_nodes = np.hstack(list(_streamed_nodes(PairSlabs(pair, l, covariate), m)))
    else:
        tables = legendre.quadratic_coefficients(l[0]), legendre.quadratic_coefficients(l[1])
        at_nodes = _all_nodes(*pair[0], *pair[1], *covariate, *tables, node_weights(m))
    return at_nodes.dot(chebyshev.analysis_matrix(at_nodes.shape[1]))


class PairSlabs:
    """Two responses in the Legendre basis, ready to be summed over slabs of a covariate."""

    def __init__(self, pair: tuple[Ranks, Ranks], l: tuple[int, int], covariate: Ranks) -> None:
        self._covariate = covariate
        first, second = (span_rows(*pair[j], legendre.quadratic_coefficients(l[j])) for j in (0, 1))
        self._of_row, self._tables = (first[0], second[0]), (first[1], second[1])
        self._terms = first[1].shape[1], second[1].shape[1]
        self.size = math.prod(self._terms)

    def fill(
        self, out: Floats, m: int, start: int = 0, row_weights: Floats = _UNWEIGHTED
    ) -> Floats:
        """Fill the rows of `out` with slabs `start` onward, of m."""
        slab_products(*self._covariate, m, start, self._of_row, self._tables, row_weights, out)
        return out

    def measures(self, coefficients: Floats) -> Floats:
        """tau and rho, as (2, rows), for rows that are weighted means of slabs."""
        return _measures_by_row(coefficients, *self._terms)


def _streamed_nodes(pair: PairSlabs, m: int) -> Iterator[Floats]:
    """Yield the nodes' measures in order, holding only the nodes that a batch of slabs reaches."""
    nodes = chebyshev.nodes(node_count(m))
    # Bernstein weights are near Gaussian on the arcsine scale; beyond 7 sd they are below 1e-11.
    angle, reach = np.arcsin(np.sqrt(nodes)), 3.5 / math.sqrt(m)
    starts = np.arange(0, m, _SLABS_PER_BATCH)
    stops = np.minimum(starts + _SLABS_PER_BATCH, m)
    reached = np.searchsorted(m * np.sin(np.maximum(angle - reach, 0)) ** 2 - 4, stops)
    passed = np.searchsorted(m * np.sin(np.minimum(angle + reach, np.pi / 2)) ** 2 + 4, stops)
    passed[-1] = nodes.size
    opened = np.append(0, passed[:-1])
    # Node j sums in row j % len(ring), so that nothing large is allocated or moved.
    ring, slabs = (
        np.zeros((max(reached - opened), pair.size)),
        np.empty((_SLABS_PER_BATCH, pair.size)),
    )
    batches = np.column_stack([starts, stops, opened, reached, passed]).tolist()
    for start, stop, first, last, done in batches:
        batch = pair.fill(slabs[: stop - start], m, start)
        weights, batch = _compressed(bernstein.basis(m - 1, nodes[first:last], start, stop), batch)
        for run, rows in _ring_runs(first, last, len(ring)):
            part = weights[:, run.start - first : run.stop - first]
            dgemm(1.0, batch.T, part, 1.0, ring[rows].T, overwrite_c=True)
        for _, rows in _ring_runs(first, done, len(ring)):
            yield pair.measures(ring[rows])
            ring[rows] = 0


def _compressed(weights: Floats, slabs: Floats) -> tuple[Floats, Floats]:
    """Fewer rows with the same weights.T @ slabs: at large m, neighbouring slabs weigh alike."""
    left, sizes, right = np.linalg.svd(weights, full_matrices=False)
    rank = int((sizes > 1e-12).sum())
    if rank * sum(weights.shape) > 0.7 * weights.size:
        return weights, slabs
    return sizes[:rank, None] * right[:rank], left[:, :rank].T @ slabs


def _ring_runs(first: int, stop: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Nodes first to stop, and their rows in the ring, in at most two unbroken runs."""
    while first < stop:
        count = min(stop - first, size - first % size)
        yield slice(first, first + count), slice(first % size, first % size + count)
        first += count


@compiled_across_modules
def _all_nodes(
    below1: Ints,
    through1: Ints,
    below2: Ints,
    through2: Ints,
    x_below: Ints,
    x_through: Ints,
    per_cell1: Floats,
    per_cell2: Floats,
    weights: Floats,
) -> Floats:
    """One call for the whole stage: at small n, Python's overhead would match the arithmetic."""
    of_row1, rows1 = span_rows(below1, through1, per_cell1)
    of_row2, rows2 = span_rows(below2, through2, per_cell2)
    m, r1, r2 = weights.shape[0], rows1.shape[1], rows2.shape[1]
    slabs = np.empty((m, r1 * r2))
    slab_products(x_below, x_through, m, 0, (of_row1, of_row2), (rows1, rows2), np.empty(0), slabs)
    if r1 * r2 * weights.shape[1] > _VALUES_IN_CACHE:
        return _measures_by_row(np.dot(weights.T, slabs), r1, r2)
    return _measures_by_column(np.dot(slabs.T, weights), r1, r2)


@compiled_across_modules
def _measures_by_row(coefficients: Floats, r1: int, r2: int) -> Floats:
    """Both measures for each row, which is a flattened r1 x r2 Legendre matrix."""
    out, t = np.empty((2, coefficients.shape[0])), legendre.couplings(max(r1, r2))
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


@compiled_across_modules
def _measures_by_column(c: Floats, r1: int, r2: int) -> Floats:
    """The same for each column. Small matrices have too few terms to vectorise along."""
    out, t = np.zeros((2, c.shape[1])), legendre.couplings(max(r1, r2))
    for i in range(r1 - 1):
        for j in range(r2 - 1):
            weight, top, below = t[i] * t[j], i * r2, (i + 1) * r2
            for k in range(c.shape[1]):
                c00, c01, c10, c11 = (
                    c[top + j, k],
                    c[top + j + 1, k],
                    c[below + j, k],
                    c[below + j + 1, k],
                )
                out[0, k] += 2 * weight * (c11 * c00 - c10 * c01)
                left = c[top, k] * c10 - c[below, k] * c00
                right = c[top, k] * c11 - c[below, k] * c01
                out[1, k] += 3 * weight * (right * c[j, k] - left * c[j + 1, k])
    return out
