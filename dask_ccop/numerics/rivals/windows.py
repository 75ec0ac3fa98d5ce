"""Epanechnikov windows on a sorted covariate, and the folds that choose their width.

For a bandwidth h in the covariate's units, row i has the weight

    w_i = max(0, 1 - ((x_i - centre) / h)^2).

The folds and the candidates for h are our own, and every constant here was chosen.
"""

from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.serial.groups import Dependence

_FEWEST_ROWS = 8
# A widened window reaches this far beyond its last row, which would otherwise have no weight.
_MARGIN = 1.05
# The narrowest bandwidth is this times n^-0.4 of the range, and there are this times sqrt(n) folds.
_NARROWEST = 0.8
_FOLDS_PER_ROOT_OF_N = 1.5


def window(x: Floats, centre: float, bandwidth: float) -> tuple[slice, Floats]:
    """The rows near `centre` and their weights. A window widens until it holds 8 rows."""
    place = x.searchsorted(centre)
    around = x[max(0, place - _FEWEST_ROWS) : place + _FEWEST_ROWS].tolist()
    nearest = sorted(abs(value - centre) for value in around)[:_FEWEST_ROWS]
    width = max(bandwidth, _MARGIN * nearest[-1])
    rows = slice(x.searchsorted(centre - width), x.searchsorted(centre + width))
    return rows, np.maximum(1 - ((x[rows] - centre) / width) ** 2, 0)


def bandwidths(x: Floats, count: int) -> Floats:
    """Candidates, from a few folds wide up to the covariate's whole range."""
    return (x[-1] - x[0]) * np.geomspace(_NARROWEST * x.size**-0.4, 1, count)


class Fold(NamedTuple):
    """A run of neighbouring rows to predict, and the other rows."""

    held: slice
    others: Ints
    centre: float


def _others(held: slice, n: int, dependence: Dependence | None) -> Ints:
    """Rows that depend on the held ones give them away, so they go too if most rows remain."""
    if dependence is not None:
        apart = dependence.apart_from(held)
        if apart.size >= n / 2:
            return apart
    return np.r_[: held.start, held.stop : n]


def folds(x: Floats, dependence: Dependence | None = None) -> list[Fold]:
    """Narrow runs of rows that never split a tie, so that row order cannot matter."""
    n = x.size
    cuts = np.linspace(0, n, round(_FOLDS_PER_ROOT_OF_N * n**0.5), endpoint=False).astype(int)
    starts = np.unique(np.searchsorted(x, x[cuts])).tolist()
    return [
        Fold(
            slice(start, stop),
            _others(slice(start, stop), n, dependence),
            float(x[start:stop].mean()),
        )
        for start, stop in zip(starts, [*starts[1:], n], strict=True)
        if n - (stop - start) >= 2
    ]
