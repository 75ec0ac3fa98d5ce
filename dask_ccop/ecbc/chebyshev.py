"""Chebyshev series on [0, 1], which carry a fitted curve to a grid of any size."""

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop._native import compiled
from dask_ccop.ecbc._cache import cached_table

_TILE = 256


def nodes(count: int) -> Floats:
    """Rising Chebyshev points of the first kind."""
    return np.sin((np.arange(count) + 0.5) * (np.pi / (2 * count))) ** 2


@cached_table
def analysis_matrix(count: int) -> Floats:
    """Values at the nodes, times this, are the coefficients of T_j(1 - 2v)."""
    j = np.arange(count)
    matrix = np.cos(np.outer(j + 0.5, j) * (np.pi / count)) * (2 / count)
    matrix[:, 0] /= 2
    return matrix


def evaluate_each(series: Floats, v: Floats) -> Floats:
    """`evaluate` for series along the last of any number of axes."""
    return evaluate(series.reshape(-1, series.shape[-1]), v).reshape(*series.shape[:-1], v.size)


@compiled
def evaluate(series: Floats, v: Floats) -> Floats:
    """Each row's series at v, by Clenshaw's rule.

    A matrix product would round a value differently according to its neighbours in v.
    """
    out = np.empty((series.shape[0], v.size))
    twice, near, far = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    for row in range(series.shape[0]):
        last = series.shape[1] - 1
        while last > 0 and series[row, last] == 0:  # padding
            last -= 1
        for start in range(0, v.size, _TILE):
            size = min(_TILE, v.size - start)
            for i in range(size):
                twice[i], near[i], far[i] = 2 - 4 * v[start + i], 0.0, 0.0
            for j in range(last, 0, -1):
                coefficient = series[row, j]
                for i in range(size):
                    near[i], far[i] = coefficient + twice[i] * near[i] - far[i], near[i]
            for i in range(size):
                out[row, start + i] = series[row, 0] + twice[i] / 2 * near[i] - far[i]
    return out
