"""Each edge's h and its inverse at one v, as tables, which make a simulation many times quicker.

Between normal scores, a Gaussian copula's h is a plane, and other copulas' bend gently. So the
tables hold normal scores on an even grid of them, and are read by bilinear interpolation.
"""

import functools
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.vine.edges import Edge
from dask_ccop.numerics.vine.hosting import Vine, normal_scores

# Both chosen. One row in 150,000 lies beyond the grid, and the tables take 70 MB at most.
_GRID = np.linspace(-4.5, 4.5, 65)
_MOST_TABLES = 1024


class _Tables(NamedTuple):
    """Each has a row for each value of the response that is given."""

    h: Floats
    inverse: Floats


def _tabulate(copula: Copula, v: float, given: int) -> _Tables:
    u = special.ndtr(_GRID)
    points = np.column_stack([u.repeat(u.size), np.tile(u, u.size)])[:, [given, 1 - given]]
    h = normal_scores(copula.derivative(points, np.full((1, 1), v), [given])).reshape(u.size, -1)
    h = np.maximum.accumulate(h, axis=1)
    return _Tables(h, np.array([np.interp(_GRID, row, _GRID) for row in h]))


def _read(table: Floats, u: Floats, given: int) -> Floats:
    places = (normal_scores(u.T[[given, 1 - given]]) - _GRID[0]) / (_GRID[1] - _GRID[0])
    return special.ndtr(ndimage.map_coordinates(table, places, order=1, mode="nearest"))


class _TabulatedEdge(NamedTuple):
    """For rows that share their v. It has h, and no other derivative."""

    tabulate: Callable[[Copula, float, int], _Tables]
    edge: Edge

    def _tables(self, v: Floats, given: int) -> _Tables:
        return self.tabulate(self.edge.copula, self.edge.own_ranks(v[:, :1]).item(), given)

    def derivative(self, u: Floats, v: Floats, along: Collection[int]) -> Floats:
        (given,) = along
        return _read(self._tables(v, given).h, u, given)

    def inverse_h(self, u: Floats, v: Floats, given: int) -> Floats:
        return _read(self._tables(v, given).inverse, u, given)


def tabulated(vine: Vine) -> Vine:
    """For `inverse_rosenblatt` at one v."""
    return vine.through(
        functools.partial(_TabulatedEdge, functools.lru_cache(_MOST_TABLES)(_tabulate))
    )
