"""Kendall's tau-b: tau-a over the most that the ties allow, so that identical columns give 1.

    tau_b(v) = tau_a(v) / sqrt(P(Y_1 != Y_1' | v) P(Y_2 != Y_2' | v))

for two independent rows at v. It is the definition of `scipy.stats.kendalltau`, with chances in
place of counts of pairs.
"""

import functools

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.model.estimators.base import Abilities
from dask_ccop.model.fitted.base import BAND_EDGES, Named, SingleFit
from dask_ccop.model.measures.base import Measure, Query
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.ecbc.tau_rho.draw_values import DrawValues
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.ties import tie_chance

# Where two rows differ with a smaller chance than this, the response counts as constant. Chosen.
_LEAST_CHANCE = 0.002


def _untied_chance(fit: SingleFit, v: Floats, response: int, pair: Pair) -> Floats:
    """The chance that two rows differ, which is the response's tau-a with itself."""
    sample = fit.level.sample
    if not tie_chance(sample.responses[response]):
        return np.ones(v.shape[1])
    fitted = fit.tuned_draws.stage_one
    twins = type(fitted).fit(sample.with_responses([response] * sample.d), fitted.choices())
    weights = {draw._replace(stage_one=twins): w for draw, w in fit.tuned_draws.distinct().items()}
    return DrawValues(twins.breakings, uncapped=True).mean(weights, [pair], v, measures=1)[0, 0]


class TauB(Measure):
    kind = "tau_b"
    title = "Kendall's tau-b"
    bounds = (-1.0, 1.0)
    may_be_undefined = True

    def applies_to(self, abilities: Abilities) -> bool:
        return abilities.gives_tau_a

    def _most(self, query: Query) -> Floats:
        """The largest tau-a that the ties allow, as (pairs, points)."""

        def of_part(fit: SingleFit, points: Points, pair: Pair) -> Named:
            chances = np.array([_untied_chance(fit, points.v, j, pair) for j in pair])
            chances[chances < _LEAST_CHANCE] = np.nan
            return {"most": np.sqrt(chances.prod(axis=0))}

        def of_pair(pair: Pair) -> Floats:
            fit, own, points = query.fit.of_pair(pair, query.points)
            return fit.by_part(points, functools.partial(of_part, pair=own))["most"]

        return query.once("most tau-a", lambda: np.array(list(map(of_pair, query.pairs))))

    def estimate(self, query: Query) -> Floats:
        return np.clip(query.estimates["tau"] / self._most(query), -1, 1)

    def band_edges(self, abilities: Abilities, wanted: bool) -> tuple[str, ...]:
        return abilities.band_edges("tau", wanted)

    def band(self, query: Query) -> Named:
        edges = [edge for edge in BAND_EDGES if f"tau_{edge}" in query.bands]
        return {e: np.clip(query.bands[f"tau_{e}"] / self._most(query), -1, 1) for e in edges}
