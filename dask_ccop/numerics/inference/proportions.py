"""Bands for the chance of an event, which stay honest when few rows or none have it.

With the weights W in `band_weights`, hits h and trials t, the share and its effective size are

    s = sum_i W_i h_i / sum_i W_i t_i,        N = (sum_i W_i t_i)^2 / sum_i W_i^2 t_i.

For a normal quantile z, the band is Wilson's interval (SciPy (n.d.)) at that size:

    (N s + z^2 / 2 +- z sqrt(N s (1 - s) + z^2 / 4)) / (N + z^2).

Sampling weights w are a factor of W. They may differ between the rows that have the event and those
that do not, so N is also divided by the mean of w under w (h - s t)^2, over its mean under w t.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.inference.band_weights import BandWeights
from dask_ccop.numerics.ranks.weighting import rows_worth_one, weighted
from dask_ccop.numerics.serial.groups import Dependence

# Chosen: so many imagined hits of the usual weight keep a few light ones from narrowing the band.
_IMAGINED_HITS = 2


class LocalShare(NamedTuple):
    """s and N at each point. Overall, as many rows as the `inflation` are worth one."""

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
    weights: BandWeights, hits: Floats, trials: Floats, v: Floats, dependence: Dependence | None
) -> LocalShare:
    """`hits` and `trials` hold 0 or 1 for each row, or their means over the breakings of ties."""
    hit_sums, trial_sums = weights.groups.sums(hits), weights.groups.sums(trials)
    sampling = weights.groups.weights
    square_sums = weights.groups.sums(weighted(trials, sampling))
    share = np.empty(v.shape[1])
    size = np.empty(v.shape[1])
    for batch, coarse, fine in weights.batches(v):
        table = 2 * fine - coarse
        tried = np.maximum((table * trial_sums).sum(axis=1), 1e-100)
        share[batch] = np.clip((table * hit_sums).sum(axis=1) / tried, 0, 1)
        size[batch] = tried**2 / np.maximum((table**2 * square_sums).sum(axis=1), 1e-50)
    scores = hits - trials * hit_sums.sum() / max(trial_sums.sum(), 1)
    inflation = 1.0
    if dependence is not None:
        inflation = dependence.inflation(scores, weights.typical_rows()).for_bands
    if sampling is not None and trials.any():
        usual = square_sums.sum() / trial_sums.sum()
        squares = sampling * scores**2
        imagined = _IMAGINED_HITS * usual
        inflation *= (squares @ sampling / usual + imagined) / (squares.sum() + imagined)
    return LocalShare(share, size / inflation, inflation * rows_worth_one(sampling))
