"""A fit along covariates that are cycles, by any estimator.

The cycle is cut open at two opposite places, and each opened copy is fitted as usual, in both
stages. The fits are averaged with weights that fall to 0 at each one's cut. So no end shows, and
every place is judged mostly by the fit that has it near its middle.

A copy that is cut at the rank c has the weight

    sin(pi (v - c))^2,

multiplied over the cycles. This is derived here: for cuts half a turn apart, the two weights are a
squared sine and a squared cosine, and add up to 1.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.data.levels import Level
from dask_ccop.model.fitted.base import Choices, Chosen, Fit
from dask_ccop.model.fitted.joined import JoinedChosen, JoinedFit, Part
from dask_ccop.numerics.joining import EVERYWHERE, Joining, Share
from dask_ccop.numerics.ranks.circle import anchor

# As shares of a turn from the anchor. Two were chosen: more cost more, and are no more accurate.
_CUTS = np.array([0.0, 0.5])
# Chosen to be negligible. It keeps the weights' sum above 0, wherever the cuts fall.
_LEAST_WEIGHT = 1e-30


def fit_count(cycles: int) -> int:
    return _CUTS.size**cycles


def cyclic_fit(
    fit: Callable[[Level, Choices | None], Fit], level: Level, choices: Choices | None
) -> Fit:
    """Its draws' weights and parameters are those of the first opened copy."""
    cuts = _chosen_cuts(level) if choices is None else choices["cuts"]
    joining = _OpenedCopies(level, cuts)
    copies = (
        level.part(replace(level.data, x=joining.own_units(number, level.data.x)))
        for number in range(len(cuts))
    )
    fits = list(map(fit, copies, [None] * len(cuts) if choices is None else choices["fits"]))
    # Draws match up across the copies only if they weigh alike.
    match_up = all(np.array_equal(one.chosen.weights, fits[0].chosen.weights) for one in fits)
    v = np.zeros(level.data.x.shape)
    for axis, circle in level.scale.circles.items():
        v[axis] = circle.rank_at(level.data.x[axis])
    shares = joining.shares(v)
    parts = [Part(fits[one.part], EVERYWHERE, one.weight, match_up) for one in shares]
    return JoinedFit(level, parts, joining, _CyclicChosen([one.chosen for one in fits], cuts))


def _chosen_cuts(level: Level) -> list[list[float]]:
    """For each opened copy, the value at which each cycle is cut."""
    sample = level.sample
    cuts = [
        circle.cuts(anchor(sample.responses, circle.rank_at(sample.x[axis])) + _CUTS)
        for axis, circle in level.scale.circles.items()
    ]
    return [list(one) for one in itertools.product(*cuts)]


class _OpenedCopies(Joining):
    overlaps = True

    def __init__(self, closed: Level, cuts: Sequence[Sequence[float]]) -> None:
        self._n = closed.data.n
        self._circles = closed.scale.circles
        self._cuts = [dict(zip(self._circles, own, strict=True)) for own in cuts]

    def own_units(self, part: int, x: Floats) -> Floats:
        x = x.copy()
        for axis, cut in self._cuts[part].items():
            x[axis] = self._circles[axis].from_start(x[axis], cut)
        return x

    def _weight_and_ranks(self, part: int, v: Floats) -> tuple[Floats, Floats]:
        weight = np.ones(v.shape[1])
        v = v.copy()
        for axis, cut in self._cuts[part].items():
            along = (v[axis] - self._circles[axis].share_below(cut)) % 1
            weight *= np.sin(np.pi * along) ** 2
            v[axis] = (along * self._n + 0.5) / (self._n + 1)
        return weight + _LEAST_WEIGHT, v

    def shares(self, v: Floats) -> list[Share]:
        each = [self._weight_and_ranks(part, v) for part in range(len(self._cuts))]
        total = sum(weight for weight, _ in each)
        return [
            Share(part, EVERYWHERE, weight / total, own) for part, (weight, own) in enumerate(each)
        ]


class _CyclicChosen(JoinedChosen):
    def __init__(self, each: Sequence[Chosen], cuts: list[list[float]]) -> None:
        super().__init__(each)
        self._cuts = cuts

    def choices(self) -> Choices:
        return {"cuts": self._cuts, "fits": [one.choices() for one in self.each]}

    def describe(self) -> str:
        return f"a cycle, from {len(self.each)} fits; the first's {self.each[0].describe()}"
