"""The blend of one pair of responses: as they were observed, or behind their ties."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.model.fitted.base import BAND_EDGES, Choices, Named, tau_and_rho
from dask_ccop.model.fitted.ecbc import EcbcFit
from dask_ccop.numerics.blend.copula_weights import (
    MATCHED_V,
    BlendCurve,
    CopulaWeights,
    GuideComponent,
    choose_copula_weights,
)
from dask_ccop.numerics.blend.curve_priors import NOISE_ALLOWANCE
from dask_ccop.numerics.blend.guided_curve import GuidedChoices, GuidedCurve
from dask_ccop.numerics.blend.latent_curve import LatentChoices, LatentCurve
from dask_ccop.numerics.blend.plain_choices import (
    plain_curve,
    plain_weights,
    restored_curve,
    restored_weights,
)
from dask_ccop.numerics.blend.rectangles import Intervals, intervals
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.inference.band_weights import BandWeights
from dask_ccop.numerics.inference.likelihood_bands import LikelihoodBands
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.margins.regression import RegressionStageOne
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.ranks import RankPair

# Where two rows at one v tie with a smaller chance than this, ties hardly move tau. It was chosen.
_FEW_TIES = 0.02


def _margin_degree(stage_one: StageOne, response: int) -> int:
    margins = stage_one.degrees
    return margins[response][1] if margins and margins[response][0] > 1 else 1


class PairBlend(ABC):
    curve: BlendCurve
    weights: CopulaWeights

    def __init__(self, ecbc: EcbcFit, pair: Pair) -> None:
        self._ecbc = ecbc
        self._pair = pair
        self._sample = ecbc.level.sample
        self._stage_one = ecbc.tuned_draws.stage_one.untied()

    @abstractmethod
    def choices(self) -> Choices: ...

    @abstractmethod
    def measures(self, points: Points) -> Floats:
        """tau and rho, as (2, points)."""

    @abstractmethod
    def bands(self, points: Points, confidence: float, simultaneous: bool) -> Named:
        """As `SingleFit.bands`, but for this pair alone, and they need not hold the estimate."""

    def _ranks(self) -> RankPair:
        return self._stage_one.pair_ranks(self._pair)

    @functools.cached_property
    def copula(self) -> Copula:
        return self.weights.copula(self._sample, self._ranks(), self.curve)


class ObservedPair(PairBlend):
    curve: GuidedCurve

    def __init__(self, ecbc: EcbcFit, pair: Pair, choices: Choices | None) -> None:
        super().__init__(ecbc, pair)
        self._choices = choices
        breakings = self._stage_one.pair_breakings(pair)
        settled = None if choices is None else GuidedChoices(**restored_curve(choices["curve"]))
        degree = max(_margin_degree(ecbc.tuned_draws.stage_one, j) for j in pair)
        self.curve = GuidedCurve(self._sample, breakings, degree, settled)

    @functools.cached_property
    def weights(self) -> CopulaWeights:  # type: ignore[override]
        """tau does not need it, so it is chosen on first use."""
        if self._choices is not None:
            return restored_weights(self._choices)
        with one_blas_thread():
            reported = self.measures(Points.of_ranks(MATCHED_V[None]))[0]
            return choose_copula_weights(self._sample, self._ranks(), self.curve, reported)

    def choices(self) -> Choices:
        return {"curve": plain_curve(self.curve.choices), **plain_weights(self.weights)}

    def measures(self, points: Points) -> Floats:
        own = self._ecbc.estimates(points, [self._pair])
        return self.curve.measures(points.v[0], np.concatenate([own["tau"], own["rho"]]))

    def bands(self, points: Points, confidence: float, simultaneous: bool) -> Named:
        """The ECBC's, which hold whether or not a family fits."""
        edges = self._ecbc.bands(points, [self._pair], confidence, simultaneous)
        return {name: values[0] for name, values in edges.items()}


class LatentPair(PairBlend):
    curve: LatentCurve

    def __init__(
        self, ecbc: EcbcFit, pair: Pair, sides: tuple[Intervals, Intervals], choices: Choices | None
    ) -> None:
        super().__init__(ecbc, pair)
        settled = None if choices is None else LatentChoices(**restored_curve(choices["latent"]))
        self.curve = LatentCurve(self._sample, sides, settled)
        guides = self.curve.choices.guides
        self.weights = CopulaWeights(
            {GuideComponent(name): fit.weight for name, fit in guides.items()}, {}
        )

    def choices(self) -> Choices:
        return {"latent": plain_curve(self.curve.choices)}

    def measures(self, points: Points) -> Floats:
        return self.curve.measures(points.v[0])

    def bands(self, points: Points, confidence: float, simultaneous: bool) -> Named:
        """tanh(z + shift +- reach * error), where the error includes the guides' disagreement."""
        sample = self._sample
        weights = BandWeights(sample.covariates, self._ecbc.tuned_draws.typical_m)
        bands = LikelihoodBands(weights, *self.curve.influences(), sample.dependence)
        shift, variance = bands.at(points.v)
        centre = self.curve.z(points.v[0]) + shift
        error = np.sqrt(NOISE_ALLOWANCE * variance + self.curve.disagreement(points.v[0]))
        kinds = (False, True) if simultaneous else (False,)
        reaches = [sign * bands.multiple(confidence, kind) for kind in kinds for sign in (-1, 1)]
        out: Named = {}
        for edge, reach in zip(BAND_EDGES, reaches, strict=False):
            tau = np.tanh(centre + reach * error)
            both = tau_and_rho(np.array([tau, self.curve.rho_of(tau)]))
            out |= {f"{measure}_{edge}": values for measure, values in both.items()}
        return out


def intervals_of(stage_one: StageOne, response: int) -> Intervals:
    sample = stage_one.sample
    if isinstance(stage_one, RegressionStageOne):
        return Intervals.between(*stage_one.intervals(response), sample.responses[response])
    # A margin's bias moves tau more than its noise does, so it is smoothed less than in stage 1.
    # The degree 2m - 1 was chosen.
    degree = 2 * _margin_degree(stage_one, response) - 1
    return intervals(sample.responses[response], sample.covariates[0], degree)


def has_few_ties(side: Intervals) -> bool:
    return bool(np.mean(side.high - side.low) < _FEW_TIES)


def _blend_pair(ecbc: EcbcFit, pair: Pair, latent: bool, choices: Choices | None) -> PairBlend:
    """With few ties or none, the observed copula is the latent one, and needs no family."""
    if not latent or (choices is not None and "latent" not in choices):
        return ObservedPair(ecbc, pair, choices)
    first, second = (intervals_of(ecbc.tuned_draws.stage_one, j) for j in pair)
    if choices is None and has_few_ties(first) and has_few_ties(second):
        return ObservedPair(ecbc, pair, None)
    return LatentPair(ecbc, pair, (first, second), choices)


class PairBlends:
    """A pair is fitted when it is first asked for, since a block of a study needs only some."""

    def __init__(self, ecbc: EcbcFit, latent: bool, choices: Sequence[Choices] | None) -> None:
        self._ecbc = ecbc
        self._latent = latent
        self._choices = dict(zip(ecbc.level.data.schema.pairs, choices or (), strict=False))
        self._fitted: dict[Pair, PairBlend] = {}

    def __getitem__(self, pair: Pair) -> PairBlend:
        if pair not in self._fitted:
            with one_blas_thread():
                blend = _blend_pair(self._ecbc, pair, self._latent, self._choices.get(pair))
            self._fitted[pair] = blend
        return self._fitted[pair]
