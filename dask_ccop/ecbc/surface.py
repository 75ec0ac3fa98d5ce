"""Stage 2 with several covariates, one line of points along the last covariate at a time.

Along a line the other covariates only weight the rows, so no tensor over all of them is built.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled
from dask_ccop.ecbc import bernstein
from dask_ccop.ecbc.cells import spans
from dask_ccop.ecbc.measures import PairSlabs
from dask_ccop.ecbc.ranks import Ranks
from dask_ccop.ecbc.weights import kernel

_POINTS_PER_BATCH = 16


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
