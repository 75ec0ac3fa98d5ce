"""Degrees for several covariates, by leave-one-out cross-validation on a grid of bins.

The smooth f_i of the scores s is a weighted mean, in which row i itself has the weight h_i.
Leaving that row out divides its residual by 1 - h_i, as the mean's own formula shows. So

    error(m) = mean_i |s_i - f_i|^2 / (1 - h_i)^2,

and no fit is repeated. The rows of one bin share f and h.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.boxes import box_sums
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.smoothing import ladder
from dask_ccop.numerics.smoothing.resolution import RESOLUTIONS

# Chosen: a limit on the fit's cost, and one that keeps a lone row from deciding the error.
_MOST_BOXES = 8192
_MOST_LEVERAGE = 0.8

Choice = tuple[int, ...]


def _along_axes(matrices: Sequence[Floats], tensor: Floats) -> Floats:
    """Matrix k times the tensor's axis k. Each product is stacked, so that no axis is moved."""
    for axis, matrix in enumerate(matrices):
        before, after = tensor.shape[:axis], tensor.shape[axis + 1 :]
        product = matrix @ tensor.reshape(*before, matrix.shape[1], -1)
        tensor = product.reshape(*before, len(matrix), *after)
    return tensor


def _mean_inflation(traces: Sequence[float], inflations: Sequence[float]) -> float:
    """Over a smoother's parameters. An interaction is as inflated as its least inflated axis."""
    parameters = 1.0
    excess = 0.0
    for axis in np.argsort(inflations)[::-1]:
        added = parameters * (traces[axis] - 1)
        excess += added * (inflations[axis] - 1)
        parameters += added
    return 1 + excess / parameters


def leave_one_out(
    covariates: Sequence[Ranks], scores: Floats, inflations: Sequence[float]
) -> Callable[[Choice], float]:
    """The mean squared error of predicting each row's (n, k) scores from the other rows.

    A serially dependent row is also predicted by its echoes, so `inflations` raise its leverage.
    """
    n = len(scores)
    p = len(covariates)
    bins = RESOLUTIONS[p].validation_bins
    centred = scores - scores.mean(axis=0)
    table = np.column_stack([np.ones(n), (centred**2).sum(axis=1), centred])
    binned = n * box_sums(covariates, [bins] * p, np.arange(n), table)
    filled = np.flatnonzero(binned[:, 0])
    count = binned[filled, 0]
    squares = binned[filled, 1]
    sums = binned[filled, 2:]
    tensor = np.delete(binned, 1, axis=1).reshape(*[bins] * p, -1)

    @functools.cache
    def error(m: Choice) -> float:
        in_boxes = _along_axes([ladder.slab_averages(degree, bins) for degree in m], tensor)
        in_bins = _along_axes([ladder.slab_weights(degree, bins) for degree in m], in_boxes)
        smooth = in_bins.reshape(bins**p, -1)[filled]
        diagonals = [ladder.own_weights(degree, bins) for degree in m]
        own = functools.reduce(np.multiply.outer, diagonals).ravel()[filled]
        fitted = smooth[:, 1:] / smooth[:, :1]
        inflation = _mean_inflation([ladder.parameters(degree, bins) for degree in m], inflations)
        leverage = np.minimum(inflation * own / smooth[:, 0], _MOST_LEVERAGE)
        residual = squares + (fitted * (count[:, None] * fitted - 2 * sums)).sum(axis=1)
        return max(float(residual @ (1 - leverage) ** -2) / n, 1e-12)

    return error


def neighbours(choice: Choice, n: int) -> Iterator[Choice]:
    """The choice itself, and those up to one rung away on each axis."""
    rungs = _rungs(n, len(choice))
    places = map(rungs.index, choice)
    for other in itertools.product(*(rungs[max(0, place - 1) : place + 2] for place in places)):
        if math.prod(other) <= min(_MOST_BOXES, n):
            yield other


def _rungs(n: int, p: int) -> tuple[int, ...]:
    return tuple(m for m in ladder.rungs(n) if m <= RESOLUTIONS[p].most_validated_degree)


def best_choice(error: Callable[[Choice], float], n: int, p: int) -> Choice:
    """Search one axis at a time, from the best of the equal degrees, until none improves."""
    rungs = _rungs(n, p)
    most = min(_MOST_BOXES, n)
    best = min(((m,) * p for m in rungs if m**p <= most), key=error)
    before = None
    while best != before:
        before = best
        for axis in range(p):
            line = ((*best[:axis], m, *best[axis + 1 :]) for m in rungs)
            best = min([best, *(other for other in line if math.prod(other) <= most)], key=error)
    return best
