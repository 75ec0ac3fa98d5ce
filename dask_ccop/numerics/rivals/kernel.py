"""The kernel-weighted conditional tau and rho.

With the weights w of `windows`, scaled to add up to 1, and F1 and F2 the weighted margins,

    tau = sum_ij w_i w_j sign(u1_i - u1_j) sign(u2_i - u2_j) / (1 - sum_i w_i^2),
    rho = 12 sum_i w_i (F1(u1_i) - 1/2) (F2(u2_i) - 1/2).

Lu & Ghosh (2024), section 1, describe this approach and credit it to Gijbels, Veraverbeke and
Omelka (2011). The rule for the bandwidth is our own.
"""

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.ranks.weighted_measures import weighted_rho, weighted_tau
from dask_ccop.numerics.rivals import windows
from dask_ccop.numerics.serial.groups import Dependence

# Chosen: how many bandwidths are tried.
_CANDIDATES = 10


class KernelEstimator:
    """For (2, n) pseudo-observations and a sorted covariate."""

    def __init__(
        self, u: Floats, x: Floats, bandwidth: float | None, dependence: Dependence | None = None
    ) -> None:
        self._ranks = np.array([rank(column).below for column in u])
        self._x = x
        self.bandwidth = (
            self._cross_validated_bandwidth(dependence) if bandwidth is None else bandwidth
        )

    def _cross_validated_bandwidth(self, dependence: Dependence | None) -> float:
        """The one that best predicts the concordance of the pairs inside each held-out fold."""
        n = self._x.size
        candidates = windows.bandwidths(self._x, _CANDIDATES)
        errors = np.zeros(candidates.size)
        for fold in windows.folds(self._x, dependence):
            size = fold.held.stop - fold.held.start
            if size < 2:
                continue
            observed = weighted_tau(self._ranks[:, fold.held].copy(), np.ones(size), n)
            x = self._x[fold.others]
            ranks = self._ranks.take(fold.others, axis=1)
            for place, bandwidth in enumerate(candidates):
                rows, weights = windows.window(x, fold.centre, bandwidth)
                errors[place] += size * (observed - weighted_tau(ranks[:, rows], weights, n)) ** 2
        # Tied covariates can make several windows alike; rounding must not choose among them.
        return float(candidates[errors <= errors.min() + 1e-9][-1])

    def measures(self, x: Floats) -> Floats:
        out = np.empty((2, x.size))
        for place, centre in enumerate(x):
            rows, weights = windows.window(self._x, centre, self.bandwidth)
            ranks = self._ranks[:, rows]
            out[0, place] = weighted_tau(ranks, weights, self._x.size)
            out[1, place] = weighted_rho(ranks, weights)
        return out
