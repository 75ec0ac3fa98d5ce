"""How many rows stand behind an estimate, where several covariates can leave regions empty.

Row i has the weight w_i at v, a product of Beta densities b_k(v) with one for each covariate. The
count, which is derived here, is the lesser of

    (sum_i w_i)^2 / sum_i w_i^2        and        sum_i w_i / prod over axes of mean_k b_k(v)^2.

A plain mean of the first number of rows has the weighted mean's variance. The second is what the
first would be if the rows lay everywhere as densely as they do about v.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.basis import bernstein
from dask_ccop.numerics.ranks.boxes import Groups, box_sums, points_by_line
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.strips import spans
from dask_ccop.numerics.ranks.weighting import weighted

# All chosen. An estimate needs this many rows, or one in so many of a small sample.
MOST_SUPPORT_NEEDED = 5.0
_ROWS_PER_ROW_NEEDED = 20
# The cube of `_rows_nearby`: the rows it should hold, its least side, and its grid's bins per axis.
_ROWS_IN_A_WINDOW = 40
_NARROWEST_WINDOW = 0.1
_BINS = 40


def _row_counts(covariates: Sequence[Ranks], m: Sequence[int], v: Floats) -> Floats:
    """The effective number of rows, or what the density implies where that is fewer.

    The former alone stays high far from the data, where many rows are equally remote.
    """
    last = spans(covariates[-1], m[-1])
    groups = Groups(covariates[:-1], m[:-1])
    each = weighted(np.ones(last.of_row.size), covariates[0].weights)
    counts, squared = (sparse.csr_array((w, (last.of_row, groups.of_row))) for w in (each, each**2))
    places, members = points_by_line(v)
    out = np.empty(v.shape[1])
    for place, points in zip(places.T, members, strict=True):
        (weights,) = groups.kernels(place[:, None])
        along = last.average(bernstein.beta_densities(m[-1], v[-1, points])).T.copy()
        total = (along * (counts @ weights)).sum(axis=1)
        squares = (along**2 * (squared @ weights**2)).sum(axis=1)
        # Under sampling weights, the total is in units of a typical row's weight.
        typical = (along * (squared @ weights)).sum(axis=1) / np.maximum(total, 1e-300)
        roughness = math.prod(
            (bernstein.beta_densities(degree, column[points]).T.copy() ** 2).sum(axis=1) / degree
            for degree, column in zip(m, v, strict=True)
        )
        by_density = total / np.maximum(typical, 1e-300) / roughness
        out[points] = np.minimum(total**2 / np.maximum(squares, 1e-300), by_density)
    return out


def _rows_nearby(covariates: Sequence[Ranks], v: Floats) -> Floats:
    """The rows in a cube about each point, sized to hold plenty if covariates were independent."""
    from scipy.ndimage import map_coordinates  # late: one covariate never needs it

    n = covariates[0].n
    p = len(covariates)
    side = np.clip((_ROWS_IN_A_WINDOW / n) ** (1 / p), _NARROWEST_WINDOW, 1)
    if (weights := covariates[0].weights) is None:
        mass = box_sums(covariates, [_BINS] * p, np.zeros(n, np.int64), np.ones((1, 1)))
    else:
        mass = box_sums(covariates, [_BINS] * p, np.arange(n), 1 / weights[:, None])
    below = np.pad(n * mass.reshape([_BINS] * p), (1, 0))
    for axis in range(p):
        below = below.cumsum(axis)
    low = np.clip(v - side / 2, 0, 1 - side)
    out = np.zeros(v.shape[1])
    for corner in itertools.product((0, 1), repeat=p):
        at = _BINS * (low + side * np.array(corner)[:, None])
        out += (-1) ** (p - sum(corner)) * map_coordinates(below, at, order=1, mode="nearest")
    return np.maximum(out, 0)


def least_support(n: int) -> float:
    """The effective sample size below which a point gets no estimate."""
    return min(MOST_SUPPORT_NEEDED, n / _ROWS_PER_ROW_NEEDED)


def effective_sample_size(covariates: Sequence[Ranks], m: Sequence[int], v: Floats) -> Floats:
    """How many rows the estimate rests on at each of the (p, k) points.

    A very smooth fit borrows from far away, and so would hide an empty region. Where too
    few rows lie nearby, their number is returned.
    """
    fitted = _row_counts(covariates, m, v)
    nearby = _rows_nearby(covariates, v)
    return np.where(nearby < least_support(covariates[0].n), np.minimum(nearby, fitted), fitted)
