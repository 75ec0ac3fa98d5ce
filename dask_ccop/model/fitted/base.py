"""What a fit of one level provides. Everything here is plain arrays.

`Fit` and `Chosen` have no defaults, so whatever wraps them must write every method.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.data.levels import Level
from dask_ccop.numerics.degrees.tuned import TUNED
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Draws, Pair
from dask_ccop.numerics.points import Points

BAND_EDGES = ("lower", "upper", "simultaneous_lower", "simultaneous_upper")

# What a fit chose, in dicts, lists, numbers, text and arrays. Pickles hold it as it is.
Choices = Mapping[str, Any]
Named = dict[str, Floats]


class EdgeFigures(NamedTuple):
    """One edge of a vine, counted from 0. The defaults are those of independence."""

    tree: int
    pair: Pair
    given: Sequence[int]
    family: str = ""
    # Those with which it changes.
    covariates: Sequence[str] = ()
    mean_tau: float = 0.0
    lowest_tau: float = 0.0
    highest_tau: float = 0.0


class Chosen(ABC):
    """What a fit chose, as a pickle, a store and a person each want it."""

    @abstractmethod
    def choices(self) -> Choices:
        """What the estimator needs to make the same fit again, choosing nothing afresh."""

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """Of the draws."""

    @abstractmethod
    def parameters(self, draws: range) -> dict[str, Any]:
        """Each of `Storage.parameters`, for these draws."""

    @abstractmethod
    def diagnostics(self) -> Mapping[str, float]:
        """Each of `Storage.diagnostics`."""

    @abstractmethod
    def pair_figures(self, pairs: Sequence[Pair]) -> Named:
        """Each of `Storage.pair_figures`, as (pairs,)."""

    @abstractmethod
    def edges(self) -> Iterable[EdgeFigures]:
        """For an estimator whose abilities include a vine."""

    @abstractmethod
    def describe(self) -> str:
        """One line."""


class Fit(ABC):
    """A `SingleFit`, or several of them joined."""

    level: Level
    chosen: Chosen

    @abstractmethod
    def by_part(self, points: Points, compute: Callable[["SingleFit", Points], Named]) -> Named:
        """Put a question to each single fit in it, and join the answers along their last axis."""

    @abstractmethod
    def by_draw(self, points: Points, pairs: Sequence[Pair], draws: range) -> Named:
        """Each measure, as (draws, pairs, points)."""

    @abstractmethod
    def placed(self, points: Points) -> Points:
        """Points of its level, with the v that its copula takes. Other methods expect these."""

    @abstractmethod
    def of_pair(self, pair: Pair, points: Points) -> "PairFit":
        """The fit whose rows and degrees answer for this pair."""

    @abstractmethod
    def plausible_places(self, points: Points, confidence: float) -> Sequence[Points]:
        """Where else the points may lie, if their v is itself an estimate."""

    @abstractmethod
    def distribution(self) -> Distribution:
        """For an estimator whose abilities include a copula."""

    @abstractmethod
    def pseudo_observations(self) -> Floats:
        """(d, n), in the order of the level's rows. For an estimator that has a stage 1."""


class PairFit(NamedTuple):
    """The pair and the points are as that fit knows them."""

    fit: Fit
    pair: Pair
    points: Points


class AlongCovariates(Fit):
    """A fit whose v are the ranks of its level's covariates, for every pair alike."""

    def placed(self, points: Points) -> Points:
        return points

    def of_pair(self, pair: Pair, points: Points) -> PairFit:
        return PairFit(self, pair, points)

    def plausible_places(self, points: Points, confidence: float) -> Sequence[Points]:
        return ()


class SingleFit(AlongCovariates):
    """One method, applied to all of a level's rows.

    Only `estimates` is required. The others go with the estimator's `Abilities`, which are
    checked before any of them is called.
    """

    @abstractmethod
    def estimates(self, points: Points, pairs: Sequence[Pair]) -> Named:
        """Each measure's weighted mean over the draws, as (pairs, points)."""

    def bands(
        self, points: Points, pairs: Sequence[Pair], confidence: float | None, simultaneous: bool
    ) -> Named:
        """Pointwise edges, such as tau_lower, and if asked the simultaneous: (pairs, points)."""
        raise self._unable("has_bands")

    def distribution(self) -> Distribution:
        raise self._unable("has_copula")

    def pseudo_observations(self) -> Floats:
        raise self._unable("has_stage_one")

    @property
    def for_tau(self) -> "SingleFit":
        """One whose estimates and bands may lack rho, where that saves time. tau is the same."""
        return self

    def _unable(self, ability: str) -> NotImplementedError:
        """For the author of a method. A user gets the refusal in its `Abilities` first."""
        name = type(self).__name__
        return NotImplementedError(f"{name} lacks the method that Abilities.{ability} calls for.")

    def support(self, points: Points) -> Named:
        """Each point's effective sample `size`, and 1 in `empty` where that is too small.

        Nothing, where every point has an estimate.
        """
        return {}

    def by_part(self, points: Points, compute: Callable[["SingleFit", Points], Named]) -> Named:
        return compute(self, points)

    def by_draw(self, points: Points, pairs: Sequence[Pair], draws: range) -> Named:
        return {name: values[None] for name, values in self.estimates(points, pairs).items()}

    @functools.cached_property
    def tuned_draws(self) -> Draws:
        """Bands and tau-b rest on these, whatever made the estimate. They share one stage 1."""
        return TUNED.choose(self.level.sample, TUNED.default_draws, self.level.streams, None)


class OneDraw(Chosen):
    """For a fit that chose a few named values. `more` is for its choices, and is not stored."""

    def __init__(self, parameters: Choices, more: Choices) -> None:
        self._parameters = parameters
        self._more = more

    def choices(self) -> Choices:
        return {**self._parameters, **self._more}

    @property
    def weights(self) -> Floats:
        return np.ones(1)

    def parameters(self, draws: range) -> dict[str, Any]:
        return {name: [value] for name, value in self._parameters.items()}

    def diagnostics(self) -> Mapping[str, float]:
        return {}

    def pair_figures(self, pairs: Sequence[Pair]) -> Named:
        return {}

    def edges(self) -> Iterable[EdgeFigures]:
        return ()

    def describe(self) -> str:
        return mean_parameters(self)


class Support(NamedTuple):
    """Each point's effective sample size, and whether that is too small for an estimate."""

    size: Floats
    empty: Bools


def estimates_of(fit: Fit, points: Points, pairs: Sequence[Pair]) -> Named:
    return fit.by_part(points, lambda part, own: part.estimates(own, pairs))


def support_of(fit: Fit, points: Points) -> Support | None:
    """None where every point has an estimate."""
    found = fit.by_part(points, lambda part, own: part.support(own))
    return Support(found["size"], found["empty"] > 0.5) if found else None


def unsupported(fit: Fit, points: Points) -> Bools:
    support = support_of(fit, points)
    return np.zeros(points.size, bool) if support is None else support.empty


def mean_parameters(chosen: Chosen) -> str:
    """A description by the weighted mean of each parameter."""
    weights = chosen.weights
    parts = [
        f"{name}={values[0]}" if isinstance(values[0], str) else f"{name}={weights @ values:.4g}"
        for name, values in chosen.parameters(range(weights.size)).items()
    ]
    parts += [f"{name}={value:.3g}" for name, value in chosen.diagnostics().items()]
    return f"mean over {weights.size} draw(s): {', '.join(parts)}".removesuffix(": ")


def tau_and_rho(values: Floats) -> Named:
    """Name what the kernels return together, along their first axis. It may lack rho."""
    return dict(zip(("tau", "rho"), values, strict=False))
