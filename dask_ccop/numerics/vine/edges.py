"""One edge's blend, fitted to its two columns of conditional ranks.

Its guides are fitted as for any pair. If they are right, then u_1 and h(u_2 | u_1) are independent,
and so are u_2 and h(u_1 | u_2). The smooth ECBCs take several times as long to weigh, so they join
only where one of those two shows dependence.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.blend.copula_weights import (
    MATCHED_V,
    BlendCurve,
    CopulaWeights,
    GuideComponent,
    choose_copula_weights,
)
from dask_ccop.numerics.blend.guided_curve import GuidedChoices, GuidedCurve
from dask_ccop.numerics.blend.guides import GuidePriors
from dask_ccop.numerics.blend.latent_curve import LatentChoices, LatentCurve
from dask_ccop.numerics.blend.plain_choices import (
    plain_curve,
    plain_weights,
    restored_curve,
    restored_weights,
)
from dask_ccop.numerics.blend.rectangles import Intervals
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.ecbc.density.mixture import SmoothDegrees
from dask_ccop.numerics.ranks.ranks import RankPair
from dask_ccop.numerics.vine.evidence import evidence_of
from dask_ccop.numerics.vine.rows import Axis, VineRows

# All chosen. A lighter guide is not worth its time in every cascade.
_LEAST_GUIDE_WEIGHT = 0.03
# The independence copula weighs as much as this many rows, which bounds a log score.
_INDEPENDENCE_ROWS = 0.5
_LOG_ODDS_OF_MISFIT = 1.0

EdgeChoices = Mapping[str, Any]


class Edge(NamedTuple):
    """`place` is its row of v, or None if it is constant."""

    place: int | None
    curve: BlendCurve
    weights: CopulaWeights
    copula: Copula

    def choices(self) -> dict[str, Any]:
        kind = "latent" if isinstance(self.curve, LatentCurve) else "curve"
        curve = plain_curve(self.curve.choices)
        return {"place": self.place, kind: curve, **plain_weights(self.weights)}

    def own_ranks(self, v: Floats) -> Floats:
        """From the vine's v."""
        if self.place is None:
            return np.full((1, 1), 0.5)
        return np.ascontiguousarray(v[self.place][None])


def _ranks(u: Floats, axis: Axis) -> RankPair:
    return axis.sample.rank(u[axis.order, 0]), axis.sample.rank(u[axis.order, 1])


def _edge(axis: Axis, pair: RankPair, curve: BlendCurve, weights: CopulaWeights) -> Edge:
    return Edge(axis.place, curve, weights, weights.copula(axis.sample, pair, curve))


def _guides_alone(curve: BlendCurve, n: int) -> CopulaWeights:
    guides = curve.choices.guides
    kept = {name: fit.weight for name, fit in guides.items() if fit.weight > _LEAST_GUIDE_WEIGHT}
    independence = _INDEPENDENCE_ROWS / n
    scale = (1 - independence) / sum(kept.values())
    return CopulaWeights(
        {GuideComponent(name): scale * weight for name, weight in kept.items()},
        {SmoothDegrees(1, (1,)): independence},
    )


def _misses_something(edge: Edge, u: Floats, axis: Axis, rows: VineRows) -> bool:
    v = axis.ranks()[None]
    for given in 0, 1:
        residuals = np.column_stack([u[:, given], edge.copula.derivative(u, v, [given])])
        shape = evidence_of(residuals, (), rows.constant.sample).shape
        if shape.log_odds > _LOG_ODDS_OF_MISFIT:
            return True
    return False


def observed_edge(
    u: Floats, axis: Axis, rows: VineRows, priors: GuidePriors, change: float | None = None
) -> Edge:
    """For (n, 2) values. `priors` and `change` are those of a `GuidedCurve`."""
    pair = _ranks(u, axis)
    curve = GuidedCurve(axis.sample, [pair], 1, priors=priors, change=change)
    edge = _edge(axis, pair, curve, _guides_alone(curve, rows.n))
    if not _misses_something(edge, u, axis, rows):
        return edge
    weights = choose_copula_weights(axis.sample, pair, curve, curve.corrected_tau(MATCHED_V))
    return _edge(axis, pair, curve, weights)


def _sides(ends: Floats, axis: Axis) -> tuple[Intervals, Intervals]:
    high1, high2, low1, low2 = ends[axis.order].T
    return Intervals.of_ends(low1, high1), Intervals.of_ends(low2, high2)


def latent_edge(ends: Floats, axis: Axis) -> Edge:
    """For (n, 4) values: the upper ends of each row's two intervals, and then the lower."""
    curve = LatentCurve(axis.sample, _sides(ends, axis))
    return _edge(axis, _ranks(ends, axis), curve, _guides_alone(curve, len(ends)))


def restored_edge(u: Floats, axis: Axis, choices: EdgeChoices) -> Edge:
    """Of either kind, with nothing chosen afresh."""
    pair = _ranks(u, axis)
    curve: BlendCurve
    if "latent" in choices:
        settled = LatentChoices(**restored_curve(choices["latent"]))
        curve = LatentCurve(axis.sample, _sides(u, axis), settled)
    else:
        curve = GuidedCurve(
            axis.sample, [pair], 1, GuidedChoices(**restored_curve(choices["curve"]))
        )
    return _edge(axis, pair, curve, restored_weights(choices))
