"""One pair's scores, from a stage 1, in the order of the selection's rows."""

import itertools
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.blend.rectangles import Intervals
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.margins.regression import RegressionStageOne
from dask_ccop.numerics.selection.blind_scores import BlindToMargins
from dask_ccop.numerics.selection.rows import Rows
from dask_ccop.numerics.selection.scores import (
    UNTIED_GUIDE,
    Concordance,
    Likelihood,
    Scores,
    room_of_rows,
)
from dask_ccop.numerics.selection.search import constant, stepped

# Chosen: ties that leave more room than this are broken, and taken as points.
_AMPLE_ROOM = 0.98
_FIRST_TIED_GUIDE = "gaussian"


class PairScores(NamedTuple):
    stage_one: StageOne
    pair: tuple[int, int]
    rows: Rows

    def _intervals(self, response: int) -> Intervals:
        ranks = self.stage_one.sample.responses[response]
        low, high = ranks.ends()
        ends: tuple[Floats, Floats] = low / ranks.n, high / ranks.n
        if isinstance(self.stage_one, RegressionStageOne):
            ends = self.stage_one.intervals(response)
        return Intervals.between(*ends, ranks).take(self.rows.order)

    def likelihood(self, guide: str | None = None) -> Likelihood:
        """Without a `guide`, the one to start from."""
        if guide != UNTIED_GUIDE and self.stage_one.sample.has_ties:
            sides = list(map(self._intervals, self.pair))
            if guide or room_of_rows(sides).mean() < _AMPLE_ROOM:
                return Likelihood(sides, guide or _FIRST_TIED_GUIDE)
        untied = self.stage_one.untied().pair_ranks(self.pair)
        points = (ranks.uniform()[self.rows.order] for ranks in untied)
        return Likelihood([Intervals(u, u) for u in points], guide or UNTIED_GUIDE)

    def concordance(self) -> Concordance:
        order = self.rows.order
        breakings = self.stage_one.pair_breakings(self.pair)
        return Concordance([(first.take(order), second.take(order)) for first, second in breakings])

    def for_testing(self, likelihood: Likelihood) -> Scores:
        """Of the dependence behind any heavy ties, and robust to errors in the margins."""
        if likelihood.guide == UNTIED_GUIDE:
            return self.concordance()
        return BlindToMargins(likelihood, self.rows.weights)

    def of_one_copula(self) -> Likelihood:
        likelihood = self.likelihood()
        if likelihood.guide == UNTIED_GUIDE:
            return likelihood
        z = stepped(self.rows, likelihood, constant(likelihood.start())).coefficients.item()
        return likelihood.in_best_family(np.full(self.rows.table.n, z))

    @property
    def blur(self) -> float:
        """The share of the adjusted responses' variance that is stage 1's own error."""
        regression = self.stage_one.sample.regression
        return float(np.mean(list(map(regression.blur, self.pair)))) if regression else 0.0


def pair_scores(stage_one: StageOne, rows: Rows) -> dict[tuple[int, int], PairScores]:
    pairs = itertools.combinations(range(stage_one.sample.d), 2)
    return {pair: PairScores(stage_one, pair, rows) for pair in pairs}
