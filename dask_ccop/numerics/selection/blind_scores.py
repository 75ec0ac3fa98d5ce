"""A likelihood's scores, less all that an error in one margin could explain.

Let q be a row's interval on the normal scale. Moving one margin's q to q + d, or to q exp(d),
changes the row's log likelihood at the rates N. The slopes l' are replaced by their residuals on
these four N. A residual is uncorrelated with each N, so by the information identity its mean does
not change with d, to first order. This is derived here.
"""

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.blend.rectangles import Intervals
from dask_ccop.numerics.ranks.weighting import weighted, weighted_mean
from dask_ccop.numerics.regression.ridge import Working
from dask_ccop.numerics.selection.scores import LARGEST_Z, Likelihood

# All chosen: the d of the differences, a rank's least distance from 0 and 1, and the largest N.
_STEP = 0.03
_EDGE = 1e-12
_LARGEST_RATE = 10.0


class BlindToMargins:
    def __init__(self, likelihood: Likelihood, row_weights: Floats | None = None) -> None:
        self._row_weights = row_weights
        self._likelihood = likelihood

    def start(self) -> float:
        return self._likelihood.start()

    def _moved_logs(self, z: Floats, margin: int, shift: float, log_scale: float) -> Floats:
        """Each row's log likelihood, with its part from the margin that is moved."""
        sides = list(self._likelihood.sides)
        ends = special.ndtri(np.clip(sides[margin], _EDGE, 1 - _EDGE)) * np.exp(log_scale) + shift
        low, high = sides[margin] = Intervals(*special.ndtr(ends))
        of_point = log_scale - ends[0] ** 2 / 2
        own = np.where(ends[1] > ends[0], np.log(np.maximum(high - low, 1e-300)), of_point)
        return Likelihood(sides, self._likelihood.guide).logs(z) + own

    def working(self, z: Floats) -> Working:
        z = np.clip(z, -LARGEST_Z, LARGEST_Z)
        (targets,), (weights,) = self._likelihood.working(z)
        changes = [
            self._moved_logs(z, margin, *move) - self._moved_logs(z, margin, *-move)
            for margin in (0, 1)
            for move in _STEP * np.eye(2)
        ]
        rates = np.clip(np.array(changes) / (2 * _STEP), -_LARGEST_RATE, _LARGEST_RATE)
        rates -= weighted_mean(rates, self._row_weights)
        roots = None if self._row_weights is None else np.sqrt(self._row_weights)
        system = weighted(rates, roots).T, weighted(weights * (targets - z), roots)
        explained = np.linalg.lstsq(*system, rcond=None)[0] @ rates
        return Working((targets - explained / weights)[None], weights[None])
