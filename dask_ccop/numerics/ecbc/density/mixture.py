"""Smooth ECBCs of several degrees, and the mixture of them that predicts held-out rows best.

With c_ki the density of candidate k at row i when it is fitted without that row, and candidate 0
the independence copula, the weights are at least 0, add up to 1, and maximise

    sum_i log(sum_k w_k c_ki) + log(w_0) / 2.

The first term is stacking, as in R package loo (n.d.). The second was chosen so that no density
is 0. Members are then dropped until the mixture's cost is within a budget.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.copulas.mixture import Mixture
from dask_ccop.numerics.copulas.stacking import stacking_weights
from dask_ccop.numerics.ecbc.density.smooth_ecbc import SmoothEcbc
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted, weights_of
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.serial.groups import Dependence

# These were chosen.
_RESPONSE_DEGREES = (4, 8, 16, 32, 64, 128, 256)
_COVARIATE_DEGREES = (3, 8, 20, 50)
# A candidate has at most n to this power boxes, and never more than the limit.
_BOXES_GROWTH = 0.6
_MOST_BOXES = 100
_MOST_SCORED_ROWS = 4000
_LEAST_WEIGHT = 0.02
_INDEPENDENCE_ROWS = 0.5
# A bootstrap repeats a row less often than this. More copies mean that the data are discrete.
_MOST_COPIES = 12
_MOST_NEIGHBOURS = 200

# These trade the time of a density against its accuracy. benchmarks/density_budget.py measures
# both and obtains values of its own, which docs/constants.md sets beside these.
# The work on the responses takes as long as this many boxes.
_COST_OF_RESPONSES = 20
_BUDGET_FACTOR = 1700
_BUDGET_GROWTH = 0.14


class SmoothDegrees(NamedTuple):
    """The degrees of one smooth ECBC. With l = 1 it is the independence copula."""

    l: int
    m: tuple[int, ...]

    @property
    def cost(self) -> int:
        """About the nanoseconds that a density takes for each point."""
        return self.l * (math.prod(self.m) + _COST_OF_RESPONSES)


def _budget(n: int) -> float:
    """What the members of a mixture may cost together. More rows earn a finer density."""
    return _BUDGET_FACTOR * n**_BUDGET_GROWTH


def _covariate_degrees(n: int, p: int) -> list[tuple[int, ...]]:
    """No covariate, and then each set of them at each degree."""
    out = [(1,) * p]
    for degree in _COVARIATE_DEGREES:
        sets = itertools.product((1, degree), repeat=p)
        out += [m for m in sets if 1 < math.prod(m) <= min(n**_BOXES_GROWTH, _MOST_BOXES)]
    return out


def _candidates(n: int, p: int) -> list[SmoothDegrees]:
    """Independence comes first."""
    every = itertools.product(_RESPONSE_DEGREES, _covariate_degrees(n, p))
    return [SmoothDegrees(1, (1,) * p)] + [
        SmoothDegrees(l, m) for l, m in every if l <= n and SmoothDegrees(l, m).cost <= _budget(n)
    ]


def spread_rows(responses: Sequence[Ranks], covariates: Sequence[Ranks], most: int) -> Ints:
    """Up to `most` rows, evenly along the covariates. Negating a response leaves them the same."""
    n = responses[0].n
    if n <= most:
        return np.arange(n)
    places = ((np.arange(most) + 0.5) * (n / most)).astype(np.int64)
    last = covariates[-1]
    if (last.through - last.below).max() == 1:
        return places
    extremity = np.sum([np.abs(one.below + one.through - n) ** 0.5 for one in responses], axis=0)
    return np.lexsort((extremity, *(ranks.below for ranks in covariates)))[places]


class HeldOut(NamedTuple):
    """The density of some rows under each candidate that is fitted without them.

    `densities` is (rows, candidates), and `taus` is (points, candidates).
    """

    rows: Ints
    candidates: list[SmoothDegrees]
    densities: Floats
    taus: Floats


def _with_neighbours(dependence: Dependence, rows: Ints) -> Ints:
    """Each row with those of its group, or near it in time, which would give it away."""
    step, reach = dependence.nearness()
    order = step.argsort(kind="stable")
    place = order.argsort()[rows]
    first = np.searchsorted(step[order], step[rows] - reach, side="left")
    stop = np.searchsorted(step[order], step[rows] + reach, side="right")
    first = np.maximum(first, place - _MOST_NEIGHBOURS // 2)
    stop = np.minimum(stop, place + _MOST_NEIGHBOURS // 2)
    places = first + np.arange((stop - first).max())[:, None]
    return np.where(places < stop, order.take(places, mode="clip"), -1)


def _with_copies(sample: RankedSample, rows: Ints) -> Ints:
    """Each row with its copies, which would give it away. They are adjacent in the sample."""
    differs = (np.diff(sample.x) != 0).any(axis=0) | (np.diff(sample.y) != 0).any(axis=0)
    starts = np.flatnonzero(np.concatenate([[True], differs, [True]]))
    most = np.diff(starts).max()
    if most > _MOST_COPIES:
        return rows[None]
    run = np.searchsorted(starts, rows, side="right")
    copies = starts[run - 1] + np.arange(most)[:, None]
    return np.where(copies < starts[run], copies, -1)


def held_out(
    sample: RankedSample, responses: Sequence[Ranks], tau_at: Floats | None = None
) -> HeldOut:
    covariates = sample.covariates
    rows = spread_rows(responses, covariates, _MOST_SCORED_ROWS)
    w = np.column_stack([ranks.uniform()[rows] for ranks in responses])
    v = np.array([ranks.uniform()[rows] for ranks in covariates])
    near = sample.dependence
    withheld = _with_copies(sample, rows) if near is None else _with_neighbours(near, rows)
    candidates = _candidates(sample.n, sample.p)
    densities = np.ones((rows.size, len(candidates)))
    taus = np.zeros((0 if tau_at is None else tau_at.shape[1], len(candidates)))
    for place, degrees in enumerate(candidates[1:], 1):
        smooth = SmoothEcbc(responses, covariates, *degrees)
        densities[:, place] = smooth.held_out_density(w, v, withheld)
        if tau_at is not None:
            taus[:, place] = smooth.tau(tau_at)
    return HeldOut(rows, candidates, densities, taus)


def sparse_weights(
    densities: Floats,
    priors: Floats,
    counts: Floats,
    misses: Floats | None = None,
    row_weights: Floats | None = None,
) -> Floats:
    """Stacking weights, without components too light to be worth their time.

    Each row of `priors` marks some components, and counts as that many rows which only they
    explain. A component that is marked alone is always kept.
    """
    table = np.vstack([densities, priors])
    counts = np.concatenate([weighted(np.ones(len(densities)), row_weights), counts])
    weights = stacking_weights(table, counts, misses)
    kept = weights >= _LEAST_WEIGHT
    kept[(priors * weights).argmax(axis=1)] = True
    weights[~kept] = 0
    weights[kept] = stacking_weights(
        table[:, kept], counts, None if misses is None else misses[:, kept]
    )
    return weights


def weights_within(
    budget: float,
    candidates: Sequence[SmoothDegrees],
    densities: Floats,
    row_weights: Floats | None = None,
) -> dict[SmoothDegrees, float]:
    """The members and their weights, from the held-out densities. Independence costs nothing."""
    costs = np.array([degrees.cost for degrees in candidates])

    def stacked(allowed: Bools) -> Floats:
        weights = np.zeros(costs.size)
        prior = np.eye(1, allowed.sum())
        imagined_rows = np.array([_INDEPENDENCE_ROWS])
        weights[allowed] = sparse_weights(
            densities[:, allowed], prior, imagined_rows, row_weights=row_weights
        )
        return np.where(weights > 1e-9, weights, 0)

    weights = stacked(np.ones(costs.size, bool))
    # Drop the member that earns least for its time, until the rest are quick enough.
    while costs[1:] @ (weights[1:] > 0) > budget:
        used = np.flatnonzero(weights)[1:]
        without = [stacked((weights > 0) & (np.arange(costs.size) != place)) for place in used]
        ratios = (densities @ weights / (densities @ other) for other in without)
        losses = [weighted(np.log(ratio), row_weights).sum() for ratio in ratios]
        weights = without[np.argmin(losses / costs[used])]
    return {one: float(weight) for one, weight in zip(candidates, weights, strict=True) if weight}


def choose_members(sample: RankedSample, responses: Sequence[Ranks]) -> dict[SmoothDegrees, float]:
    """The degrees and the weight of each member of the mixture."""
    rows, candidates, densities, _ = held_out(sample, responses)
    return weights_within(
        _budget(sample.n), candidates, densities, weights_of(sample.weights, rows)
    )


def smooth_mixture(sample: RankedSample, responses: Sequence[Ranks]) -> Copula:
    """The copula of these adjusted responses whose density is fit for use."""
    weights = choose_members(sample, responses)
    members = [SmoothEcbc(responses, sample.covariates, *degrees) for degrees in weights]
    return Mixture(members, np.array(list(weights.values())))
