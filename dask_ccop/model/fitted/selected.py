"""A fit that selects among the covariates: any method, along each pair's own index.

Three or more responses together get one more fit, along the leading principal components of the
pairs' indices. The blend has a vine instead, each edge of which follows one pair's index.
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.streams import Purpose
from dask_ccop.common.threads import in_threads
from dask_ccop.data.column_checks import unusable_covariates
from dask_ccop.data.grid import Grid
from dask_ccop.data.levels import Level
from dask_ccop.data.projection import Projection, leading_components
from dask_ccop.model.fitted.base import (
    BAND_EDGES,
    Choices,
    Chosen,
    EdgeFigures,
    Fit,
    Named,
    OneDraw,
    PairFit,
    SingleFit,
    estimates_of,
)
from dask_ccop.model.fitted.indexed_distribution import IndexedDistribution
from dask_ccop.model.fitted.vines import Vines
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.regression.columns import (
    Kind,
    column_from_plain,
    column_of,
    column_to_plain,
    without_rare_values,
)
from dask_ccop.numerics.selection.bands import Band, rho_edges
from dask_ccop.numerics.selection.rows import FEWEST_ROWS_OF_A_VALUE, Rows
from dask_ccop.numerics.selection.scores import fisher
from dask_ccop.numerics.selection.selection import Selection
from dask_ccop.numerics.smoothing.resolution import MOST_COVARIATES

# Chosen: the share of the indices' variance that the joint fit's components should hold.
_EXPLAINED = 0.9


class IndexMethod(NamedTuple):
    """How to fit one pair, and how three or more responses, unless a vine joins those."""

    fit: Callable[[Level, Choices | None], Fit]
    fit_jointly: Callable[[Level], Fit] | None
    is_latent: bool


def rows_of(level: Level, columns: Sequence[Mapping[str, Any]] | None = None) -> Rows:
    """`columns` has an earlier fit's scales of the covariates, as plain data."""
    data, sample = level.data, level.sample
    x = data.x.take(sample.order, axis=1)
    if columns is None:
        periods = level.periods or {}
        described = enumerate(data.schema.covariate_columns)
        kinds = [Kind(periods.get(j), len(one.categories or ())) for j, one in described]
        scales = [
            without_rare_values(column_of(values, kind), values, FEWEST_ROWS_OF_A_VALUE)
            for values, kind in zip(x, kinds, strict=True)
        ]
    else:
        scales = list(map(column_from_plain, columns))
    unusable = unusable_covariates(data)
    usable = [j for j in range(len(data.x)) if j not in unusable]
    rng = level.streams.generator(Purpose.SELECTION)
    return Rows.of(scales, x, usable, sample.time, rng, sample.group, sample.weights)


def ranks_along(level: Level, indices: Floats) -> Points:
    """(k, points) values of a level's indices. One that has none is the same at every point."""
    if not len(level.data.x):
        return level.scale.locate(Grid("v", (np.full(indices.shape[1], 0.5),)))
    return level.scale.locate(Grid("x", tuple(indices), product=False))


class SelectedFit(SingleFit):
    def __init__(
        self, level: Level, stage_one: StageOne, method: IndexMethod, choices: Choices | None
    ) -> None:
        self.level = level
        self._stage_one = stage_one
        self._method = method
        settled = choices or {}
        rows = rows_of(level, settled.get("columns"))
        self.selection = Selection(rows, stage_one, method.is_latent, settled.get("indices"))
        self._pairs = level.data.schema.pairs
        indices = self._indices(level.data.x)

        def along_index(place: int) -> Fit:
            index = indices[place]
            along = level.along(index[None][: int(np.ptp(index) > 0)], self._pairs[place])
            return method.fit(along, choices and choices["fits"][place])

        fits = in_threads(along_index, range(len(self._pairs)))
        self.fits = dict(zip(self._pairs, fits, strict=True))
        self.vines = None if method.fit_jointly else self._vines(indices, settled.get("vine"))
        self.chosen = _ChosenIndices(self, stage_one)
        self._projection: Projection | None = None
        if len(self._pairs) > 1 and self.vines is None:
            self._projection = leading_components(indices, _EXPLAINED, MOST_COVARIATES)
            self._joint_level = level.along(self._projection(indices), range(level.sample.d))

    def _vines(self, indices: Floats, choices: Choices | None) -> Vines:
        """The indices that vary most come first."""
        names = self.level.data.schema.covariates
        along = {}
        for place in np.argsort(-indices.std(axis=1), kind="stable").tolist():
            pair = self._pairs[place]
            index = self.selection.indices[pair]
            moving = [name for j, name in enumerate(names) if index.moves_with(j)]
            along[place] = self.fits[pair].level.sample, moving
        return Vines(self._stage_one, along, self._method.is_latent, self.level.streams, choices)

    def _indices(self, x: Floats) -> Floats:
        table = self.selection.table(x)
        return np.array([index.at(table) for index in self.selection.indices.values()])

    def _at_indices(self, points: Points, indices: Floats) -> Points:
        levels = [fit.level for fit in self.fits.values()]
        each = list(map(ranks_along, levels, indices[:, None]))
        if self._projection is not None:
            each.append(ranks_along(self._joint_level, self._projection(indices)))
        return points._replace(v=np.vstack([own.v for own in each]))

    def placed(self, points: Points) -> Points:
        return self._at_indices(points, self._indices(points.x))

    def of_pair(self, pair: Pair, points: Points) -> PairFit:
        fit = self.fits[pair]
        v = points.v[self._pairs.index(pair)]
        return PairFit(fit, (0, 1), fit.level.scale.locate(Grid("v", (v,))))

    def plausible_places(self, points: Points, confidence: float) -> Sequence[Points]:
        table = self.selection.table(points.x)
        errors = np.array([self.selection.bands(pair).at(table).error for pair in self._pairs])
        z, reach = fisher(self._indices(points.x)), special.ndtri((1 + confidence) / 2) * errors
        return [self._at_indices(points, np.tanh(end)) for end in (z - reach, z + reach)]

    def estimates(self, points: Points, pairs: Sequence[Pair]) -> Named:
        parts = (self.of_pair(pair, points) for pair in pairs)
        return _along_pairs(
            in_threads(lambda one: estimates_of(one.fit, one.points, [one.pair]), parts)
        )

    def by_draw(self, points: Points, pairs: Sequence[Pair], draws: range) -> Named:
        if len(self._pairs) > 1:
            return super().by_draw(points, pairs, draws)
        fit, own, at = self.of_pair(pairs[0], points)
        return fit.by_draw(at, [own], draws)

    def bands(
        self, points: Points, pairs: Sequence[Pair], confidence: float | None, simultaneous: bool
    ) -> Named:
        assert confidence is not None
        table = self.selection.table(points.x)
        return _along_pairs(
            [
                self.edges(
                    self.selection.bands(pair).at(table),
                    self.estimates(points, [pair]),
                    confidence,
                    simultaneous,
                )
                for pair in pairs
            ]
        )

    def edges(self, band: Band, estimates: Named, confidence: float, simultaneous: bool) -> Named:
        """Of one pair's tau and rho, stretched where need be to hold their (1, k) estimates."""
        tau, rho = estimates["tau"], estimates["rho"]
        limits = [*band.limits(confidence)]
        if simultaneous:
            limits += [*band.limits(confidence, self.level.streams.generator(Purpose.BAND))]
        out = {}
        for edge, limit in zip(BAND_EDGES, limits, strict=False):
            stretch = np.minimum if edge.endswith("lower") else np.maximum
            out[f"tau_{edge}"] = stretch(limit, tau)
            out[f"rho_{edge}"] = stretch(rho_edges(limit, tau, rho), rho)
        return out

    @functools.cached_property
    def _joint(self) -> tuple[Distribution, slice]:
        if self.vines is not None:
            return self.vines, slice(None)
        assert self._method.fit_jointly is not None
        with one_blas_thread():
            fit = self._method.fit_jointly(self._joint_level)
        return fit.distribution(), slice(len(self._pairs), None)

    def distribution(self) -> Distribution:
        return IndexedDistribution(self.fits, lambda: self._joint, self._stage_one)

    def pseudo_observations(self) -> Floats:
        sample = self.level.sample
        each = [self._stage_one.pseudo_observations(j) for j in range(sample.d)]
        return sample.in_input_order(np.array(each))


def _along_pairs(each: Sequence[Named]) -> Named:
    return {name: np.concatenate([one[name] for one in each]) for name in each[0]}


class _ChosenIndices(Chosen):
    """The draws are those of the pair, if there is just one."""

    def __init__(self, fit: SelectedFit, stage_one: StageOne) -> None:
        self._selection = fit.selection
        self._names = fit.level.data.schema.covariates
        self._stage_one = stage_one
        self._vines = fit.vines
        self._each = {pair: own.chosen for pair, own in fit.fits.items()}
        self._only = self._each[0, 1] if len(self._each) == 1 else OneDraw({}, {})

    def choices(self) -> Choices:
        return {
            "margins": self._stage_one.choices(),
            "columns": list(map(column_to_plain, self._selection.rows.table.columns)),
            "indices": [index.choices for index in self._selection.indices.values()],
            "fits": [one.choices() for one in self._each.values()],
            **(self._vines.choices() if self._vines else {}),
        }

    @property
    def weights(self) -> Floats:
        return self._only.weights

    def parameters(self, draws: range) -> dict[str, Any]:
        return self._only.parameters(draws)

    def diagnostics(self) -> Mapping[str, float]:
        return self._only.diagnostics()

    def pair_figures(self, pairs: Sequence[Pair]) -> Named:
        return _along_pairs([self._each[pair].pair_figures([(0, 1)]) for pair in pairs])

    def edges(self) -> Iterable[EdgeFigures]:
        return self._vines.edges() if self._vines else ()

    def describe(self) -> str:
        used = {j for index in self._selection.indices.values() for j in index.selected}
        names = ", ".join(self._names[j] for j in sorted(used)) or "none"
        if len(self._each) > 1:
            return f"selected for some pair: {names}"
        return f"selected: {names}\n  {self._only.describe()}"
