"""The in-sample likelihood of an ECBC: its density at the sample's own ranks / (n + 1)."""

import math
from collections.abc import Sequence

import numpy as np
from cachetools import LRUCache

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled, compiled_across_modules
from dask_ccop.ecbc import bernstein
from dask_ccop.ecbc.cells import cell_share, spans
from dask_ccop.ecbc.ranks import Ranks

# Pairs this far below a row's own covariate kernel add nothing to a log density.
_NEGLIGIBLE = 1e-13

# Each row's span; the first span whose density reaches it; the densities there from that one on.
# A last column of zeros stands for the spans out of reach.
_Kernel = tuple[Ints, Ints, Floats]


class Likelihood:
    """For one or two responses and the covariate, by which the rows must be sorted."""

    def __init__(self, responses: Sequence[Ranks], covariate: Ranks) -> None:
        self._columns = [*responses, covariate]
        self._kernels: LRUCache[tuple[int, int], _Kernel] = LRUCache(
            2**28, getsizeof=lambda kernel: kernel[2].nbytes
        )

    def _kernel(self, column: int, degree: int) -> _Kernel:
        kernel = self._kernels.get((column, degree))
        if kernel is None:
            ranks = self._columns[column]
            cells = spans(ranks, degree)
            first, table = _densities(degree, ranks.uniform(), cells.start, cells.stop)
            kernel = cells.of_row, first, table
            if table.nbytes < self._kernels.maxsize:
                self._kernels[column, degree] = kernel
        return kernel

    def __call__(self, degrees: Sequence[int]) -> float:
        kernels = [self._kernel(column, degree) for column, degree in enumerate(degrees)]
        if len(kernels) == 2:
            n = self._columns[0].n
            kernels.insert(0, (np.zeros(n, np.int64), np.zeros(n, np.int64), np.ones((n, 1))))
        return _log_likelihood(*kernels)


@compiled_across_modules
def _densities(degree: int, points: Floats, start: Floats, stop: Floats) -> tuple[Ints, Floats]:
    # By Hoeffding's bound, a window has fewer than 12 sqrt(degree) + 6 cells.
    width = min(start.size, int(24 * math.sqrt(degree)) + 16)
    first, out = np.empty(points.size, np.int64), np.zeros((points.size, width + 1))
    window = np.empty(degree)
    for i in range(points.size):
        low, high = bernstein.fill_window(degree - 1, points[i], window)
        first[i] = np.searchsorted(stop, low, side="right")
        for span in range(first[i], min(first[i] + width, start.size)):
            left, right, total = start[span], stop[span], 0.0
            for cell in range(max(low, int(left)), min(high, math.ceil(right))):
                total += cell_share(left, right, cell) * window[cell]
            out[i, span - first[i]] = degree * total
    return first, out


@compiled
def _column(offset: int, columns: int) -> int:
    return min(offset if offset >= 0 else columns, columns - 1)


@compiled
def _log_likelihood(first: _Kernel, second: _Kernel, covariate: _Kernel) -> float:
    (span1, first1, table1), (span2, first2, table2) = first, second
    span, firsts, table = covariate
    n, total = span.size, 0.0
    for i in range(n):
        a, b, along = table1[i], table2[i], table[i]
        floor = _NEGLIGIBLE * along[_column(span[i] - firsts[i], along.size)]
        start = i
        while start > 0 and along[_column(span[start - 1] - firsts[i], along.size)] > floor:
            start -= 1
        density = 0.0
        for j in range(start, n):
            weight = along[_column(span[j] - firsts[i], along.size)]
            if weight <= floor:
                break
            weight *= a[_column(span1[j] - first1[i], a.size)]
            density += weight * b[_column(span2[j] - first2[i], b.size)]
        total += np.log(density / n)
    return total
