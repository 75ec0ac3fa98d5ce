"""One fit from several, each of which answers for some values of the covariates.

Cycles and distinct values differ in their `Joining` alone.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.data.levels import Level
from dask_ccop.model.fitted.base import (
    AlongCovariates,
    Chosen,
    EdgeFigures,
    Fit,
    Named,
    SingleFit,
    estimates_of,
)
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.joining import JoinedDistribution, Joining
from dask_ccop.numerics.points import Points


class Part(NamedTuple):
    """A fit, the rows of the whole level that it was given, and its weight at each of them."""

    fit: Fit
    rows: Ints | slice
    row_weights: Floats | float
    # Whether its draws are the whole's, one for one. Otherwise each draw gets its mean.
    shares_draws: bool


class JoinedFit(AlongCovariates):
    def __init__(
        self, level: Level, parts: Sequence[Part], joining: Joining, chosen: Chosen
    ) -> None:
        self.level = level
        self.chosen = chosen
        self._parts = parts
        self._joining = joining

    def _joined(self, points: Points, compute: Callable[[Part, Points], Named]) -> Named:
        out: Named = {}
        for share, own in self._joining.split(points):
            for name, values in compute(self._parts[share.part], own).items():
                whole = out.setdefault(name, np.zeros((*values.shape[:-1], points.size)))
                whole[..., share.places] += share.weight * values
        return out

    def by_part(self, points: Points, compute: Callable[[SingleFit, Points], Named]) -> Named:
        return self._joined(points, lambda part, own: part.fit.by_part(own, compute))

    def by_draw(self, points: Points, pairs: Sequence[Pair], draws: range) -> Named:
        def values(part: Part, own: Points) -> Named:
            if part.shares_draws:
                return part.fit.by_draw(own, pairs, draws)
            estimates = estimates_of(part.fit, own, pairs)
            return {name: np.tile(one, (len(draws), 1, 1)) for name, one in estimates.items()}

        return self._joined(points, values)

    def distribution(self) -> Distribution:
        parts = [part.fit.distribution() for part in self._parts]
        return JoinedDistribution(parts, self._joining, self.level.data.y)

    def pseudo_observations(self) -> Floats:
        out = np.zeros(self.level.data.y.shape)
        for part in self._parts:
            out[:, part.rows] += part.row_weights * part.fit.pseudo_observations()
        return out


class JoinedChosen(Chosen):
    """The draws and edges are those of the first of `each`. Other figures are their mean."""

    def __init__(self, each: Sequence[Chosen]) -> None:
        self.each = each

    @property
    def weights(self) -> Floats:
        return self.each[0].weights

    def parameters(self, draws: range) -> dict[str, Any]:
        return self.each[0].parameters(draws)

    def diagnostics(self) -> Mapping[str, float]:
        return _mean([one.diagnostics() for one in self.each])

    def pair_figures(self, pairs: Sequence[Pair]) -> Named:
        return _mean([one.pair_figures(pairs) for one in self.each])

    def edges(self) -> Iterable[EdgeFigures]:
        return self.each[0].edges()


def _mean(tables: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {name: np.mean([table[name] for table in tables], axis=0) for name in tables[0]}
