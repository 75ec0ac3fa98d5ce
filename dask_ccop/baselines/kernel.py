"""The kernel-weighted conditional tau and rho of Gijbels, Veraverbeke & Omelka (2011)."""

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled
from dask_ccop.baselines import windows
from dask_ccop.ecbc.ranks import rank


@compiled
def _below(tree: Floats, level: int) -> float:
    total = 0.0
    while level > 0:
        total += tree[level]
        level -= level & -level
    return total


@compiled
def _concordance(order: Ints, first: Ints, second: Ints, weights: Floats, levels: int) -> float:
    """The sum over pairs of w_i w_j sign * sign, by a Fenwick tree. `order` sorts `first`."""
    tree = np.zeros(levels + 1)
    total = entered = 0.0
    waiting = 0
    for place in range(order.size):
        i = order[place]
        while first[order[waiting]] < first[i]:
            j = order[waiting]
            level = second[j] + 1
            while level <= levels:
                tree[level] += weights[j]
                level += level & -level
            entered += weights[j]
            waiting += 1
        total += weights[i] * (_below(tree, second[i]) + _below(tree, second[i] + 1) - entered)
    return total


def _weighted_tau(levels: Ints, weights: Floats, n: int) -> float:
    total = _concordance(levels[0].argsort(), levels[0], levels[1], weights, n)
    return 2 * total / (weights.sum() ** 2 - weights @ weights)


def _weighted_rho(levels: Ints, weights: Floats) -> float:
    """Margins are taken at the middle of each jump, so that negating a response negates rho."""
    shares, product = weights / weights.sum(), 12.0
    for column in levels:
        mass = np.bincount(column, shares)
        product = product * (mass.cumsum() - mass / 2 - 0.5)[column]
    return float(np.sum(shares * product))


class KernelEstimator:
    """For (2, n) pseudo-observations and a sorted covariate."""

    def __init__(self, u: Floats, x: Floats, bandwidth: float | None) -> None:
        self._levels, self._x = np.array([rank(column).below for column in u]), x
        self.bandwidth = self._cross_validated_bandwidth() if bandwidth is None else bandwidth

    def _cross_validated_bandwidth(self) -> float:
        """The one that best predicts the concordance of the pairs inside each held-out fold."""
        n, candidates = self._x.size, windows.bandwidths(self._x, 10)
        errors = np.zeros(candidates.size)
        for fold in windows.folds(self._x):
            size = n - fold.others.size
            if size < 2:
                continue
            observed = _weighted_tau(self._levels[:, fold.held].copy(), np.ones(size), n)
            x, levels = self._x[fold.others], self._levels.take(fold.others, axis=1)
            for place, bandwidth in enumerate(candidates):
                rows, weights = windows.window(x, fold.centre, bandwidth)
                errors[place] += size * (observed - _weighted_tau(levels[:, rows], weights, n)) ** 2
        # Tied covariates can make several windows alike; rounding must not choose among them.
        return float(candidates[errors <= errors.min() + 1e-9][-1])

    def measures(self, x: Floats) -> Floats:
        out = np.empty((2, x.size))
        for place, centre in enumerate(x):
            rows, weights = windows.window(self._x, centre, self.bandwidth)
            levels = self._levels[:, rows]
            out[0, place] = _weighted_tau(levels, weights, self._x.size)
            out[1, place] = _weighted_rho(levels, weights)
        return out
