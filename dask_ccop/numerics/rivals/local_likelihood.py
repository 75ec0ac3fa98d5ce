"""The local linear likelihood estimator, as in Acar & Lysy (2024).

With the weights w of `windows`, a family's density c and its inverse link g, the estimate at x is
theta = g(a), where a and b maximise

    sum_i w_i log c(u1_i, u2_i; g(a + b (x_i - x))).

The family and the bandwidth are those with the best likelihood of held-out folds.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.families import FAMILIES, get_family
from dask_ccop.numerics.families.base import LikelihoodFamily
from dask_ccop.numerics.rivals import windows
from dask_ccop.numerics.rivals.log_densities import LogDensities
from dask_ccop.numerics.serial.groups import Dependence

LIKELIHOOD_FAMILIES = tuple(
    name for name, family in FAMILIES.items() if issubclass(family, LikelihoodFamily)
)
# Chosen: how many bandwidths are tried for each family.
_CANDIDATES = 7


class _Window(NamedTuple):
    """The rows that carry weight. Their offsets from the centre, over `reach`, are `z`."""

    rows: Ints
    z: Floats
    weights: Floats
    reach: float


def _window(rows: Ints, x: Floats, centre: float, bandwidth: float) -> _Window:
    """Among these rows, whose covariate is x."""
    near, weights = windows.window(x, centre, bandwidth)
    kept = weights > 0
    offsets = x[near][kept] - centre
    reach = max(-offsets[0], offsets[-1], 1e-300) if offsets.size else 1.0
    return _Window(rows[near][kept], offsets / reach, weights[kept], reach)


def _held_out_likelihoods(
    candidates: Sequence[LogDensities], x: Floats, folds: Sequence[windows.Fold], bandwidth: float
) -> list[float]:
    eta = np.zeros((len(candidates), x.size))
    held = np.zeros(x.size, bool)
    for fold in folds:
        rows, z, weights, reach = _window(fold.others, x[fold.others], fold.centre, bandwidth)
        lines = np.array([one.best_line(rows, z, weights) for one in candidates])
        eta[:, fold.held] = lines[:, :1] + lines[:, 1:] / reach * (x[fold.held] - fold.centre)
        held[fold.held] = True
    return [one.at(link)[held].sum() for one, link in zip(candidates, eta, strict=True)]


class LocalLikelihood:
    """For (2, n) pseudo-observations and a sorted covariate."""

    def __init__(
        self,
        u: Floats,
        x: Floats,
        family: str | None,
        bandwidth: float | None,
        dependence: Dependence | None = None,
    ) -> None:
        self._x = x
        inside = np.clip(u, 1e-12, 1 - 1e-12)
        names = LIKELIHOOD_FAMILIES if family is None else [family]
        candidates = [
            LogDensities(cast(LikelihoodFamily, get_family(one)), inside) for one in names
        ]
        widths = windows.bandwidths(x, _CANDIDATES) if bandwidth is None else [bandwidth]
        scores = np.zeros((len(names), len(widths)))
        if scores.size > 1:
            folds = windows.folds(x, dependence)
            scores.T[:] = [_held_out_likelihoods(candidates, x, folds, one) for one in widths]
        # Several windows can be alike, or all give independence; rounding must not choose.
        best, width = np.argwhere(scores >= scores.max() - 1e-9)[0]
        self.family = names[best]
        self.bandwidth = float(widths[width])
        self._densities = candidates[best]

    def measures(self, x: Floats) -> Floats:
        every = np.arange(self._x.size)
        eta = np.empty(x.size)
        for place, centre in enumerate(x.tolist()):
            rows, z, weights, _ = _window(every, self._x, centre, self.bandwidth)
            eta[place] = self._densities.best_line(rows, z, weights)[0]
        theta = self._densities.theta(eta)
        family = self._densities.family
        return np.stack([family.tau(theta), family.rho(theta)])
