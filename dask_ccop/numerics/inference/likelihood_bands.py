"""Bands for a curve that was fitted by likelihood, on the scale of its link.

One local Newton step, under the weights W and w(2m) in `band_weights`, removes the smoother's
bias. For rows with the slopes g_i and the information I_i, it is derived here that

    shift = sum_i W_i g_i / J,      variance = sum_i W_i^2 I_i / J^2,      J = sum_i w_i(2m) I_i.

A simultaneous band reaches c standard errors, by the tube formula (R package quantreg (n.d.)):

    2 (1 - Phi(c)) + L exp(-c^2 / 2) / pi = 1 - confidence,

where L is the length of the path that the vector W_i(v) sqrt(I_i), scaled to length 1, traces.
"""

import numpy as np
from scipy import optimize, special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.inference.band_weights import BandWeights
from dask_ccop.numerics.ranks.weighting import weighted
from dask_ccop.numerics.serial.groups import Dependence
from dask_ccop.numerics.smoothing.resolution import RESOLUTIONS

_SURVEY = np.sin(np.linspace(0, np.pi / 2, RESOLUTIONS[1].survey_points))[None] ** 2
# The root is sought up to here, where exp(-c^2 / 2) has underflowed to 0.
_BEYOND_ANY_REACH = 40


class LikelihoodBands:
    """Each row has a slope of its log likelihood along the fitted curve, and an information."""

    def __init__(
        self,
        weights: BandWeights,
        slopes: Floats,
        information: Floats,
        dependence: Dependence | None,
    ) -> None:
        self._weights = weights
        self._slopes = weights.groups.sums(slopes)
        self._information = weights.groups.sums(information)
        sampling = weights.groups.weights
        self._noise = weights.groups.sums(weighted(information, sampling))
        # In the right family this ratio is near 1. It allows for a wrong one, and never narrows.
        seen = weighted(slopes, sampling)
        expected = weighted(weighted(information, sampling), sampling)
        self._inflation = max(float(seen @ seen / expected.sum()), 1.0)
        if dependence is not None:
            self._inflation *= dependence.inflation(slopes, weights.typical_rows()).for_bands

    def at(self, v: Floats) -> Floats:
        """The shift of the band's centre from the curve, and its variance, as (2, points)."""
        out = np.empty((2, v.shape[1]))
        for batch, coarse, fine in self._weights.batches(v):
            weights = 2 * fine - coarse
            information = (fine * self._information).sum(axis=1)
            out[0, batch] = (weights * self._slopes).sum(axis=1) / information
            variance = self._inflation * (weights**2 * self._noise).sum(axis=1)
            out[1, batch] = variance / information**2
        return out

    def multiple(self, confidence: float, simultaneous: bool) -> float:
        """How many standard errors a band reaches."""
        pointwise = float(special.ndtri((1 + confidence) / 2))
        if not simultaneous:
            return pointwise
        coarse, fine = self._weights.coarse_and_fine(_SURVEY)
        loadings = (2 * fine - coarse) * np.sqrt(self._noise)
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        length = np.linalg.norm(np.diff(loadings, axis=0), axis=1).sum()

        def excess(reach: float) -> float:
            crossings = length / np.pi * np.exp(-(reach**2) / 2)
            return float(2 * special.ndtr(-reach) + crossings - (1 - confidence))

        return max(float(optimize.brentq(excess, 0, _BEYOND_ANY_REACH)), pointwise)
