"""The ECBC of one level, averaged over its draws of degrees."""

import copy
import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads
from dask_ccop.data.levels import Level
from dask_ccop.model.fitted.base import (
    BAND_EDGES,
    Choices,
    Chosen,
    EdgeFigures,
    Named,
    SingleFit,
    mean_parameters,
    tau_and_rho,
)
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.copulas.mixture import Mixture
from dask_ccop.numerics.degrees.tuned import TUNED
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.density.mixture import smooth_mixture
from dask_ccop.numerics.ecbc.draw_copula import EcbcCopula
from dask_ccop.numerics.ecbc.draws import Draw, Draws, Pair, degree_names, degree_table
from dask_ccop.numerics.ecbc.tau_rho.draw_values import DrawValues
from dask_ccop.numerics.inference.bands import PairBands
from dask_ccop.numerics.margins.base import MarginDegrees, Margins, StageOne
from dask_ccop.numerics.margins.ecbc import MeanEcbcMargins
from dask_ccop.numerics.margins.unadjusted import Unadjusted
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.smoothing import support


class EcbcFit(SingleFit):
    """`is_tuned` says that `tuned` made the draws, and `smooths_density` that a density is fitted.

    `shares_stage_one` says that the settings left the draws no choice of a stage 1.
    """

    def __init__(
        self,
        level: Level,
        draws: Draws,
        *,
        is_tuned: bool,
        smooths_density: bool,
        shares_stage_one: bool,
    ) -> None:
        self.level = level
        self.chosen = _ChosenDraws(draws)
        self._draws = draws
        self._is_tuned = is_tuned
        self._shares_stage_one = shares_stage_one
        self._distinct = draws.distinct()
        self._breakings = draws.stage_one.breakings
        together = sorted({one.m[0] for one in self._distinct}) if is_tuned else []
        self._values = DrawValues(self._breakings, uncapped=is_tuned, together=together)
        self._measures = 2
        self._distribution = _EcbcDistribution(self._distinct, smooths_density)

    def unsmoothed(self) -> Self:
        """Report the rows' own tau and rho, which a low degree would shrink."""
        self._values = DrawValues(self._breakings, uncapped=True, unsmoothed=True)
        return self

    @functools.cached_property
    def for_tau(self) -> Self:
        """It shares the series that are known."""
        twin = copy.copy(self)
        twin._measures = 1
        return twin

    def estimates(self, points: Points, pairs: Sequence[Pair]) -> Named:
        return tau_and_rho(self._values.mean(self._distinct, pairs, points.v, self._measures))

    def by_draw(self, points: Points, pairs: Sequence[Pair], draws: range) -> Named:
        chosen = self._draws.each[draws.start : draws.stop]
        return tau_and_rho(self._values.of_draws(chosen, pairs, points.v))

    def support(self, points: Points) -> Named:
        sample = self.level.sample
        if sample.p == 1:
            return {}
        size = support.effective_sample_size(sample.covariates, self._draws.typical_m, points.v)
        return {"size": size, "empty": (size < support.least_support(sample.n)).astype(float)}

    @functools.cached_property
    def tuned_draws(self) -> Draws:
        if self._is_tuned:
            return self._draws
        stage_one = self._draws.stage_one if self._shares_stage_one else None
        return TUNED.choose(self.level.sample, TUNED.default_draws, self.level.streams, stage_one)

    def pair_bands(self, pair: Pair) -> PairBands:
        sample = self.level.sample
        ranks = self.tuned_draws.stage_one.pair_breakings(pair)
        m = self.tuned_draws.typical_m
        return PairBands(ranks, sample.covariates, m, sample.dependence, self._measures)

    def bands(
        self, points: Points, pairs: Sequence[Pair], confidence: float | None, simultaneous: bool
    ) -> Named:
        assert confidence is not None
        kinds = (False, True) if simultaneous else (False,)
        estimates = np.array(list(self.estimates(points, pairs).values()))

        def of_pair(place: int) -> list[Floats]:
            bands = self.pair_bands(pairs[place])
            band = bands.at(points.v)
            found: list[Floats] = []
            for whole in kinds:
                multiple = bands.multiple(confidence, whole, self.level.streams)
                chosen = band.for_whole_range() if whole else band
                found += chosen.limits(multiple, estimates[:, place])
            return found

        edges = np.stack(in_threads(of_pair, range(len(pairs))), axis=2)
        return {
            f"{measure}_{edge}": values
            for edge, both in zip(BAND_EDGES, edges, strict=False)
            for measure, values in tau_and_rho(both).items()
        }

    def distribution(self) -> Distribution:
        return self._distribution

    def pseudo_observations(self) -> Floats:
        sample = self.level.sample
        total: dict[StageOne, float] = defaultdict(float)
        for draw, weight in self._distinct.items():
            total[draw.stage_one] += weight
        out = np.zeros(sample.y.shape)
        for stage_one, weight in total.items():
            for j in range(sample.d):
                out[j] += weight * stage_one.pseudo_observations(j)
        return sample.in_input_order(out)


class _EcbcDistribution(Distribution):
    def __init__(self, weights: Mapping[Draw, float], smooths_density: bool) -> None:
        self._weights = weights
        self._smooths_density = smooths_density
        self._stage_one = next(iter(weights)).stage_one
        self._smooth: dict[tuple[int, ...], Copula] = {}

    def copula(self, responses: Sequence[int]) -> Copula:
        breakings = self._stage_one.breakings
        parts = [
            EcbcCopula(draw, breaking, responses)
            for breaking in breakings
            for draw in self._weights
        ]
        weights = np.tile(list(self._weights.values()), len(breakings))
        return Mixture(parts, weights / len(breakings))

    def smooth_copula(self, responses: Sequence[int]) -> Copula:
        if not self._smooths_density:
            return self.copula(responses)
        key = tuple(responses)
        if key not in self._smooth:
            ranks = [self._stage_one.ranks(j) for j in responses]
            self._smooth[key] = smooth_mixture(self._stage_one.sample, ranks)
        return self._smooth[key]

    def margins(self) -> Margins:
        """Stage 1's. Where that adjusted nothing, stage 2's own margins are the estimate."""
        is_shared = all(draw.stage_one is self._stage_one for draw in self._weights)
        if is_shared and not isinstance(self._stage_one, Unadjusted):
            return self._stage_one
        total: dict[MarginDegrees, float] = defaultdict(float)
        for (l, m, stage_one), weight in self._weights.items():
            total[stage_one.degrees or tuple((degree, *m) for degree in l)] += weight
        return MeanEcbcMargins(self._stage_one.sample, total)


class _ChosenDraws(Chosen):
    def __init__(self, draws: Draws) -> None:
        self._draws = draws

    def choices(self) -> Choices:
        return {
            "degrees": [(l, m, stage_one.choices()) for l, m, stage_one in self._draws.each],
            "weights": self.weights.tolist(),
            "diagnostics": {name: float(value) for name, value in self.diagnostics().items()},
        }

    @property
    def weights(self) -> Floats:
        return self._draws.weights

    def parameters(self, draws: range) -> dict[str, Any]:
        chosen = self._draws.each[draws.start : draws.stop]
        names = degree_names(len(chosen[0].l), len(chosen[0].m))
        return dict(zip(names, degree_table(chosen).T, strict=True))

    def diagnostics(self) -> Mapping[str, float]:
        return self._draws.diagnostics

    def pair_figures(self, pairs: Sequence[Pair]) -> Named:
        return {}

    def edges(self) -> Iterable[EdgeFigures]:
        return ()

    def describe(self) -> str:
        return mean_parameters(self)


def restored_draws(choices: Choices, kind: type[StageOne], sample: RankedSample) -> Draws:
    """The inverse of `choices`, for a stage 1 of this kind."""
    l, m, margins = zip(*choices["degrees"], strict=True)
    each = list(map(Draw, map(tuple, l), map(tuple, m), kind.fit_each(sample, margins)))
    return Draws(each, np.array(choices["weights"]), dict(choices["diagnostics"]))
