"""Epanechnikov windows on a sorted covariate, and the folds that choose their width."""

from typing import NamedTuple

import numpy as np

from dask_ccop._arrays import Floats, Ints

_FEWEST_ROWS = 8


def window(x: Floats, centre: float, bandwidth: float) -> tuple[slice, Floats]:
    """The rows near `centre` and their weights. A window widens until it holds 8 rows."""
    place = int(np.searchsorted(x, centre))
    nearest = np.sort(np.abs(x[max(0, place - _FEWEST_ROWS) : place + _FEWEST_ROWS] - centre))
    width = max(bandwidth, 1.05 * nearest[:_FEWEST_ROWS][-1])
    rows = slice(*np.searchsorted(x, [centre - width, centre + width]))
    return rows, np.maximum(1 - ((x[rows] - centre) / width) ** 2, 0)


def bandwidths(x: Floats, count: int) -> Floats:
    """Candidates, from a few folds wide up to the covariate's whole range."""
    return (x[-1] - x[0]) * np.geomspace(0.8 * x.size**-0.4, 1, count)


class Fold(NamedTuple):
    """A run of neighbouring rows to predict, and the other rows."""

    held: slice
    others: Ints
    centre: float


def folds(x: Floats) -> list[Fold]:
    """Narrow runs of rows that never split a tie, so that row order cannot matter."""
    n = x.size
    cuts = np.linspace(0, n, round(1.5 * n**0.5), endpoint=False).astype(int)
    starts = np.unique(np.searchsorted(x, x[cuts])).tolist()
    return [
        Fold(slice(start, stop), np.r_[:start, stop:n], float(x[start:stop].mean()))
        for start, stop in zip(starts, [*starts[1:], n], strict=True)
        if n - (stop - start) >= 2
    ]
