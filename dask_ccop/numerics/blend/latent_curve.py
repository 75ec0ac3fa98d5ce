"""tau of the continuous copula behind tied responses, from the likelihood of their rectangles.

The data say nothing of the copula inside a block of ties, so this rests on the families alone.
Each guide's curve z_k is fitted by Newton steps under the priors of `curve_priors`, and

    tau(v) = tanh(sum_k weight_k z_k(v)),      rho(v) = sum_k weight_k rho_k(tau(v)).

This is derived here, and docs/blend.md has the steps in full.
"""

import functools
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.blend.curve_priors import (
    NOISE_ALLOWANCE,
    Curve,
    Posteriors,
    normalised,
    zero_curve,
)
from dask_ccop.numerics.blend.guide_fits import GuideFit, fit_guides, share_to_take
from dask_ccop.numerics.blend.guides import GUIDES, LARGEST_Z, PAIR_PRIORS, Guide, RowLogLikelihoods
from dask_ccop.numerics.blend.pair_rows import Expansion, PairRows
from dask_ccop.numerics.blend.rectangles import Intervals, rectangle_likelihood
from dask_ccop.numerics.sample import RankedSample

# All these were chosen. The starting curve is settled once a step moves it by less than this.
_SETTLED = 0.03
_MOST_STARTING_STEPS = 10
# Where nearly all rows tie they say next to nothing, and a step must still be finite.
_LEAST_INFORMATION = 0.02


class LatentChoices(NamedTuple):
    """`chances` holds, for each guide, the chance of each prior for its curve."""

    guides: dict[str, GuideFit]
    chances: dict[str, Floats]
    inflation: float


class Influences(NamedTuple):
    """For each row, the log likelihood's slope along the fitted curve, and its information."""

    slopes: Floats
    information: Floats


class LatentCurve:
    """With `choices`, nothing is chosen afresh."""

    def __init__(
        self,
        sample: RankedSample,
        sides: tuple[Intervals, Intervals],
        choices: LatentChoices | None = None,
    ) -> None:
        self._sample = sample
        self._sides = sides
        rows = _RectangleRows(sample, sides)
        self.choices = choices or rows.choices()
        self._weights = {name: fit.weight for name, fit in self.choices.guides.items()}
        self._curves = {name: rows.refitted(name, self.choices) for name in self._weights}
        self._z = Curve(np.sum([w * self._curves[name] for name, w in self._weights.items()], 0))

    def z(self, v: Floats) -> Floats:
        return np.clip(self._z(v), -LARGEST_Z, LARGEST_Z)

    def family_tau(self, v: Floats) -> Floats:
        return np.tanh(self.z(v))

    corrected_tau = family_tau

    def rho_of(self, tau: Floats) -> Floats:
        return sum((w * GUIDES[name].rho(tau) for name, w in self._weights.items()), 0 * tau)

    def measures(self, v: Floats) -> Floats:
        """tau and rho, as (2, points)."""
        tau = self.family_tau(v)
        return np.array([tau, self.rho_of(tau)])

    def disagreement(self, v: Floats) -> Floats:
        """The variance between the guides' curves."""
        gaps = (w * (Curve(self._curves[k])(v) - self._z(v)) ** 2 for k, w in self._weights.items())
        return sum(gaps, np.zeros(v.size))

    def influences(self) -> Influences:
        rows = _RectangleRows(self._sample, self._sides)
        slopes = np.zeros(self._sample.n)
        information = np.zeros(self._sample.n)
        for name, weight in self._weights.items():
            expansion = rows.expand(name, self._curves[name])
            slopes += weight * expansion.slopes
            information += weight * rows.information(expansion)
        return Influences(slopes, information)


class _RectangleRows(PairRows):
    """Each row is a rectangle, with one of `sides` on each axis."""

    def __init__(self, sample: RankedSample, sides: tuple[Intervals, Intervals]) -> None:
        super().__init__(sample, sample.responses)
        self._sides = sides
        self._chances: dict[str, Floats] = {}

    def _likelihood(self, guide: Guide, rows: Ints | slice) -> RowLogLikelihoods:
        return rectangle_likelihood(guide, *(side.take(rows) for side in self._sides))

    def information(self, expansion: Expansion) -> Floats:
        """It varies along the covariate with the share of ties."""
        local_mean = self._neighbourhoods.mean
        observed = np.maximum(local_mean(expansion.bends), local_mean(expansion.slopes**2) / 2)
        return np.maximum(observed, _LEAST_INFORMATION)

    def _posteriors(self, name: str, start: Floats, inflation: float) -> tuple[Posteriors, float]:
        expansion = self.expand(name, start)
        worth = 1 / (NOISE_ALLOWANCE * inflation)
        posteriors = Posteriors.of(
            start, worth * expansion.slopes, worth * self.information(expansion), self.covariate
        )
        return posteriors, worth * expansion.total

    def _step(self, name: str, start: Floats, inflation: float = 1) -> tuple[Floats, float]:
        posteriors, total = self._posteriors(name, start, inflation)
        self._chances[name] = normalised(posteriors.evidence)
        evidence = total + float(np.logaddexp.reduce(posteriors.evidence))
        return _towards(self._chances[name] @ posteriors.means, start), evidence

    def refitted(self, name: str, choices: LatentChoices) -> Floats:
        start = choices.guides[name].coefficients
        posteriors, _ = self._posteriors(name, start, choices.inflation)
        return _towards(choices.chances[name] @ posteriors.means, start)

    def _start(self) -> Floats:
        """The Gaussian family's curve."""
        curve = zero_curve(self._n)
        for _ in range(_MOST_STARTING_STEPS):
            before, curve = curve, self._step("gaussian", curve)[0]
            if np.abs(Curve(curve - before).values).max() < _SETTLED:
                break
        return curve

    def choices(self) -> LatentChoices:
        start = self._start()
        inflation = 1.0
        if not self._sample.is_simple:
            expansion = self.expand("gaussian", start)
            scores = expansion.z + expansion.slopes / self.information(expansion)
            inflation = self._sample.trend_inflations(scores)[0]
        step = functools.partial(self._step, inflation=inflation)
        guides = fit_guides(step, self.hopeful_guides(PAIR_PRIORS, start, inflation), start)
        return LatentChoices(guides, {name: self._chances[name] for name in guides}, inflation)


def _towards(curve: Floats, start: Floats) -> Floats:
    return start + share_to_take(curve - start) * (curve - start)
