"""The in-sample likelihood of an ECBC: its density at the sample's own ranks / (n + 1)."""

from collections.abc import Sequence

import numpy as np
from cachetools import LRUCache

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled
from dask_ccop.ecbc import bernstein
from dask_ccop.ecbc.cells import spans
from dask_ccop.ecbc.ranks import Ranks

# Pairs this far below a row's own covariate kernel add nothing to a log density.
_NEGLIGIBLE = 1e-13

_Kernel = tuple[Ints, Floats]


class Likelihood:
    """For one or two responses and the covariate, by which the rows must be sorted."""

    def __init__(self, responses: Sequence[Ranks], covariate: Ranks) -> None:
        self._columns = [*responses, covariate]
        self._kernels: LRUCache[tuple[int, int], _Kernel] = LRUCache(
            2**28, getsizeof=lambda kernel: kernel[1].nbytes
        )

    def _kernel(self, column: int, degree: int) -> _Kernel:
        """Each row's span, and the density of each span at each row, as (rows, spans)."""
        kernel = self._kernels.get((column, degree))
        if kernel is None:
            ranks = self._columns[column]
            cells = spans(ranks, degree)
            table = cells.average(bernstein.beta_densities(degree, ranks.uniform()))
            kernel = cells.of_row, np.ascontiguousarray(table.T)
            if table.nbytes < self._kernels.maxsize:
                self._kernels[column, degree] = kernel
        return kernel

    def __call__(self, degrees: Sequence[int]) -> float:
        kernels = [self._kernel(column, degree) for column, degree in enumerate(degrees)]
        if len(kernels) == 2:
            n = self._columns[0].n
            kernels.insert(0, (np.zeros(n, np.int64), np.ones((n, 1))))
        return _log_likelihood(*kernels)


@compiled
def _log_likelihood(first: _Kernel, second: _Kernel, covariate: _Kernel) -> float:
    n, total = covariate[0].size, 0.0
    for i in range(n):
        a, b, along = first[1][i], second[1][i], covariate[1][i]
        floor = _NEGLIGIBLE * along[covariate[0][i]]
        start = i
        while start > 0 and along[covariate[0][start - 1]] > floor:
            start -= 1
        density = 0.0
        for j in range(start, n):
            weight = along[covariate[0][j]]
            if weight <= floor:
                break
            density += weight * a[first[0][j]] * b[second[0][j]]
        total += np.log(density / n)
    return total
