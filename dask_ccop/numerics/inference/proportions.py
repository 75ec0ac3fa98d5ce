"""Bands for the chance of an event, which stay honest when few rows or none have it.

With the weights W in `band_weights`, hits h and trials t, the share and its effective size are

    s = sum_i W_i h_i / sum_i W_i t_i,        N = (sum_i W_i t_i)^2 / sum_i W_i^2 t_i.

For a normal quantile z, the band is Wilson's interval (SciPy (n.d.)) at that size:

    (N s + z^2 / 2 +- z sqrt(N s (1 - s) + z^2 / 4)) / (N + z^2).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.inference.band_weights import BandWeights
from dask_ccop.numerics.serial.dependence import SerialDependence


class LocalShare(NamedTuple):
    """s and N at each point. Serial dependence has divided N by the `inflation`."""

    share: Floats
    size: Floats
    inflation: float

    def band(self, confidence: float) -> Floats:
        """Wilson's interval, as (2, points)."""
        share, size, z = self.share, self.size, special.ndtri((1 + confidence) / 2)
        centre = size * share + z**2 / 2
        reach = z * np.sqrt(size * share * (1 - share) + z**2 / 4)
        return np.clip(np.array([centre - reach, centre + reach]) / (size + z**2), 0, 1)


def local_share(
    weights: BandWeights, hits: Floats, trials: Floats, v: Floats, serial: SerialDependence | None
) -> LocalShare:
    """`hits` and `trials` hold 0 or 1 for each row, or their means over the breakings of ties."""
    hit_sums, trial_sums = weights.groups.sums(hits), weights.groups.sums(trials)
    share = np.empty(v.shape[1])
    size = np.empty(v.shape[1])
    for batch, coarse, fine in weights.batches(v):
        table = 2 * fine - coarse
        tried = np.maximum((table * trial_sums).sum(axis=1), 1e-100)
        share[batch] = np.clip((table * hit_sums).sum(axis=1) / tried, 0, 1)
        size[batch] = tried**2 / np.maximum((table**2 * trial_sums).sum(axis=1), 1e-50)
    inflation = 1.0
    if serial is not None:
        scores = hits - trials * hits.sum() / max(trials.sum(), 1)
        inflation = serial.inflation(scores, weights.typical_rows()).for_bands
    return LocalShare(share, size / inflation, inflation)
