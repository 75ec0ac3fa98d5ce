"""Stage 2 with several covariates, one line of points along the last covariate at a time.

Along a line the other covariates only weight the rows, so no tensor over all of them is built.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled
from dask_ccop.ecbc import bernstein
from dask_ccop.ecbc.cells import spans
from dask_ccop.ecbc.measures import PairSlabs
from dask_ccop.ecbc.ranks import Ranks
from dask_ccop.ecbc.weights import kernel

MOST_SUPPORT_NEEDED = 5.0

_POINTS_PER_BATCH = 16
_ROWS_PER_SUPPORT_BOX = 40
_MOST_SUPPORT_CELLS = 24


def lines(
    covariates: Sequence[Ranks], m: Sequence[int], v: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Group the (p, k) points into lines; yield each line's points and its rows' weights."""
    cells = [spans(*axis) for axis in zip(covariates[:-1], m[:-1], strict=True)]
    leading, line = np.unique(v[:-1], axis=1, return_inverse=True)
    members = np.split(line.ravel().argsort(kind="stable"), np.bincount(line.ravel()).cumsum())
    for place, points in zip(leading.T, members, strict=False):
        weights = np.ones(covariates[0].n)
        for axis in zip(cells, m[:-1], place, strict=True):
            weights *= kernel(*axis)
        yield points, weights


def surface(
    ranks: tuple[Ranks, Ranks],
    l: tuple[int, int],
    covariates: Sequence[Ranks],
    m: Sequence[int],
    v: Floats,
) -> Floats:
    """tau and rho at the (p, k) points, as (2, k)."""
    pair = PairSlabs(ranks, l, covariates[-1])
    out, slabs = np.empty((2, v.shape[1])), np.empty((m[-1], pair.size))
    for points, weights in lines(covariates, m, v):
        pair.fill(slabs, m[-1], 0, weights)
        for start in range(0, points.size, _POINTS_PER_BATCH):
            batch = points[start : start + _POINTS_PER_BATCH]
            along = bernstein.beta_densities(m[-1], v[-1, batch])
            out[:, batch] = pair.measures(_normalised_sums(along, slabs))
    return out


@compiled
def _normalised_sums(weights: Floats, slabs: Floats) -> Floats:
    """weights.T @ slabs with each row scaled to mass 1, rounded alike in any batch."""
    out, mass = np.zeros((weights.shape[1], slabs.shape[1])), np.zeros(weights.shape[1])
    for k in range(slabs.shape[0]):
        for point in range(mass.size):
            mass[point] += weights[k, point] * slabs[k, 0]
    for k in range(slabs.shape[0]):
        slab = slabs[k]
        for point in range(mass.size):
            weight, total = weights[k, point] / mass[point], out[point]
            if not weight * slab[0] < 1e-14:
                for j in range(slab.size):
                    total[j] += weight * slab[j]
    return out


def _row_counts(covariates: Sequence[Ranks], m: Sequence[int], v: Floats) -> Floats:
    """Kish's effective number of rows, or what the density implies where that is fewer.

    Kish's figure alone stays high far from the data, where many rows are equally remote.
    """
    last, out = spans(covariates[-1], m[-1]), np.empty(v.shape[1])
    for points, weights in lines(covariates, m, v):
        along = last.average(bernstein.beta_densities(m[-1], v[-1, points])).T.copy()
        total = (along * np.bincount(last.of_row, weights)).sum(axis=1)
        squares = (along**2 * np.bincount(last.of_row, weights**2)).sum(axis=1)
        roughness = math.prod(
            (bernstein.beta_densities(degree, column[points]).T.copy() ** 2).sum(axis=1) / degree
            for degree, column in zip(m, v, strict=True)
        )
        out[points] = np.minimum(total**2 / np.maximum(squares, 1e-300), total / roughness)
    return out


def least_support(n: int) -> float:
    """The effective sample size below which a point gets no estimate."""
    return min(MOST_SUPPORT_NEEDED, n / 20)


def effective_sample_size(covariates: Sequence[Ranks], m: Sequence[int], v: Floats) -> Floats:
    """How many rows the estimate rests on at each of the (p, k) points.

    A very smooth fit borrows from far away, and so would hide an empty region. Where a
    finer grid finds too few rows nearby, that smaller number is returned.
    """
    n, p = covariates[0].n, len(covariates)
    fine = int(np.clip((n / _ROWS_PER_SUPPORT_BOX) ** (1 / p), 1, _MOST_SUPPORT_CELLS))
    fitted, nearby = _row_counts(covariates, m, v), _row_counts(covariates, [fine] * p, v)
    return np.where(nearby < least_support(n), np.minimum(nearby, fitted), fitted)
