"""A covariate that is a cycle. Its ranks lie on a circle too, where v = 0 and v = 1 meet.

The place at which to cut it open is derived here. With p_i the product of two responses' centred
ranks, less its mean, the first harmonic of their agreement and the anchor are

    z = sum_i p_i exp(2 pi sqrt(-1) v_i),      anchor = angle(sum over pairs of z^2) / 4 pi
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import Weighting, weighted, weighted_mean

# Values of different cycles that agree to so many digits of the period are the same. Chosen.
_DIGITS = 9


def within_one_cycle(x: Floats, period: float) -> Floats:
    """The values themselves if they span less than a period, and otherwise their remainders."""
    if np.ptp(x) < period * (1 - 10.0**-_DIGITS):
        return x
    remainders = np.round(x % period, _DIGITS - math.floor(math.log10(period)))
    return np.where(remainders < period * (1 - 10.0**-_DIGITS), remainders, 0.0)


class Circle:
    """Each value lies at the middle of its rows' ranks, and what is between them in proportion."""

    def __init__(self, x: Floats, period: float, weighting: Weighting | None = None) -> None:
        self.period = period
        self._values, counts = np.unique(x, return_counts=True)
        reached = np.append(0, counts.cumsum())
        self._borders = (reached if weighting is None else weighting.borders[reached]) / x.size
        middles = (self._borders[:-1] + self._borders[1:]) / 2
        self._x = np.hstack([self._values[-1] - period, self._values, self._values[0] + period])
        self._v = np.hstack([middles[-1] - 1, middles, middles[0] + 1])

    def from_start(self, x: Floats, start: float) -> Floats:
        """The same places, in the cycle that begins at `start`."""
        return x - self.period * np.floor((x - start) / self.period)

    def rank_at(self, x: Floats) -> Floats:
        return np.interp(self.from_start(x, self._values[0]), self._x, self._v) % 1

    def value_at(self, v: Floats) -> Floats:
        return np.interp(v, self._v, self._x)

    @property
    def widest_gap(self) -> float:
        """As a share of the cycle."""
        return float(np.diff(self._x).max() / self.period)

    def share_below(self, x: float) -> float:
        place = np.searchsorted(self._values, self.from_start(np.array(x), self._values[0]))
        return float(self._borders[place])

    def cuts(self, v: Floats) -> list[float]:
        """For each v, the nearest value at which the circle can be cut without parting a tie."""
        nearest = np.abs(self._borders - v[:, None] % 1).argmin(axis=1)
        return self.value_at(self._borders[nearest]).tolist()


def anchor(responses: Sequence[Ranks], v: Floats) -> float:
    """A place on the circle that the rows decide, and not the origin: where their ranks agree most.

    It is known only up to half a turn, so that negating a response leaves it as it is.
    """
    centred = np.array([ranks.uniform() - 0.5 for ranks in responses])
    products = np.array([a * b for a, b in itertools.combinations(centred, 2)])
    weights = responses[0].weights
    products = weighted(products - weighted_mean(products, weights), weights)
    waves = (products * np.exp(2j * np.pi * v)).sum(axis=1)
    return float(np.angle((waves**2).sum()) / (4 * np.pi))
