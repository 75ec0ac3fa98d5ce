"""What each row says of the sum z, as one step of Fisher's scoring: a target, and its precision.

**By likelihood.** If a row's log likelihood at tau = tanh(z) has the slope l' and the information
i, its target is z + l' / i. Untied rows are judged by a t copula, which few outliers can sway. Ties
shrink tau, and their share follows whatever moves the margins. So a tied row is a rectangle, whose
likelihood is that of the dependence behind the ties, in the family that fits best.

**By concordance.** A row's score s from `smoothing.scores` has the mean tau(x), whatever the
family. It is noisier. But tau ignores the margins, so what stage 1 leaves in one of them does not
move s, to first order. Bands and p-values therefore rest on it. The target is

    z + (s - tanh z) / (1 - tanh(z)^2).

**The room that ties leave.** A row whose ties span the shares a and b of its two margins keeps

    r = (1 - a^2) (1 - b^2).

For one response, the mean of 1 - a^2 is the variance of its mid-ranks over that of untied ranks.
The observed tau is near the mean of r times the tau behind the ties. That mean's logarithm is a sum
of terms too, with the target z + r exp(-z) - 1. All is derived here.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.blend.guides import GUIDES
from dask_ccop.numerics.blend.rectangles import Intervals, rectangle_likelihood
from dask_ccop.numerics.ranks.ranks import RankPair, rank
from dask_ccop.numerics.regression.ridge import Working
from dask_ccop.numerics.smoothing.scores import Neighbourhoods

# All chosen. At this z, tau is 0.987, beyond which concordance in coarse grades says little.
LARGEST_Z = 2.5
_LEAST_VARIANCE = 1e-4
_LEAST_ROOM = 0.02
# The half step of the likelihood's differences. It smooths a rotated family's kink at tau = 0.
_STEP = 0.05
# The independence copula's share of each row's likelihood, which bounds an outlier's pull.
_OUTLIERS = 0.002
# The family is chosen on at most so many rows, among these constants added to z.
_JUDGED_ROWS = 4000
_SHIFTS = np.linspace(-0.1, 0.1, 3)
# Another family must gain so many nats: under independence all fit alike.
_LEAST_LEAD = 2.0
_MOST_RHO = 0.998
# The families for untied rows, and for tied ones: a t copula's rectangles would be slow.
UNTIED_GUIDE = "t10"
_TIED_GUIDES = [name for name, guide in GUIDES.items() if not guide.df]


class Scores(Protocol):
    def start(self) -> float:
        """About the best constant z."""

    def working(self, z: Floats) -> Working:
        """About this z at each row, as (1, n)."""


def fisher(tau: Floats) -> Floats:
    most = np.tanh(LARGEST_Z)
    return np.arctanh(np.clip(tau, -most, most))


def _step(z: Floats, slopes: Floats, information: Floats) -> Working:
    """The precisions are scaled to the slopes that are seen, since the model may be wrong."""
    dispersion = max(float(slopes @ slopes / information.sum()), _LEAST_VARIANCE)
    return Working((z + slopes / information)[None], (information / dispersion)[None])


class Concordance:
    """For a pair's ranks, under each breaking of their ties."""

    def __init__(self, breakings: Sequence[RankPair]) -> None:
        self._breakings = breakings

    def _scores(self, z: Floats) -> Floats:
        return Neighbourhoods([rank(z, self._breakings[0][0].weights)]).mean_tau_scores(
            self._breakings
        )

    def start(self) -> float:
        return float(fisher(self._scores(np.zeros(self._breakings[0][0].n)).mean()))

    def working(self, z: Floats) -> Working:
        z = np.clip(z, -LARGEST_Z, LARGEST_Z)
        tau = np.tanh(z)
        return _step(z, (self._scores(z) - tau) / (1 - tau**2), np.ones(z.size))


def room_of_rows(sides: Sequence[Intervals]) -> Floats:
    return np.maximum(np.prod([1 - (high - low) ** 2 for low, high in sides], axis=0), _LEAST_ROOM)


class Likelihood:
    """For each row's interval in both margins, in the family of one of the `GUIDES`."""

    def __init__(self, sides: Sequence[Intervals], guide: str) -> None:
        self.guide = guide
        self.room = room_of_rows(sides)
        self.sides = sides
        self._likelihood = rectangle_likelihood(GUIDES[guide], *sides)

    def logs(self, z: Floats) -> Floats:
        return np.log(np.exp(self._likelihood(np.tanh(z))) + _OUTLIERS)

    def start(self) -> float:
        """From the correlation of the intervals' middles, as if it were a normal copula's rho."""
        first, second = ((low + high - 1) / 2 for low, high in self.sides)
        rho = np.clip(12 * (first @ second) / self.room.sum(), -_MOST_RHO, _MOST_RHO)
        return float(np.arctanh(2 / np.pi * np.arcsin(2 * np.sin(np.pi * rho / 6))))

    def in_best_family(self, z: Floats) -> "Likelihood":
        rows = slice(None, None, -(-z.size // _JUDGED_ROWS))
        sides = [side.take(rows) for side in self.sides]
        tried = np.clip(z[rows], -LARGEST_Z, LARGEST_Z) + _SHIFTS[:, None]

        def fit(guide: str) -> float:
            below, here, above = Likelihood(sides, guide).logs(tried).sum(axis=1)
            # The top of the parabola through the three.
            return here + (above - below) ** 2 / (8 * max(2 * here - below - above, 1))

        best = max(_TIED_GUIDES, key=fit)
        return Likelihood(self.sides, best) if fit(best) > fit(self.guide) + _LEAST_LEAD else self

    def working(self, z: Floats) -> Working:
        z = np.clip(z, -LARGEST_Z, LARGEST_Z)
        below, here, above = self.logs(z + _STEP * np.array([[-1], [0], [1]]))
        slopes = (above - below) / (2 * _STEP)
        bend = max((2 * here - below - above).sum() / _STEP**2, slopes @ slopes / 2, 1)
        return _step(z, slopes, self.room * bend / self.room.sum())


class Room:
    """For the r of each row."""

    def __init__(self, room: Floats) -> None:
        self._room = room

    def start(self) -> float:
        return float(np.log(self._room.mean()))

    def working(self, z: Floats) -> Working:
        mean = np.exp(np.clip(z, np.log(_LEAST_ROOM), 1))
        return _step(np.log(mean), self._room - mean, mean)
