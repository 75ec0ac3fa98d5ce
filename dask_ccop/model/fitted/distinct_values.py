"""Values of a covariate whose rows plainly differ from their neighbours, and are fitted alone.

Smoothing works along the covariate's ranks, where a rare value takes up little room. It would
be averaged with the values beside it, however far away and unlike it those are.

The k rows at a value have one tau, and the k' rows beside them another. They differ by

    |arctanh(tau) - arctanh(tau')| / sqrt(0.437 / (k - 4) + 0.437 / (k' - 4))

standard errors, with the variance from R package pvaluefunctions (n.d.). That is held against a
normal quantile, with the chance of a false alarm divided among the values and the pairs.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.data.levels import Level
from dask_ccop.data.observations import FEWEST_ROWS
from dask_ccop.model.fitted.base import Choices, Chosen, Fit, SingleFit
from dask_ccop.model.fitted.joined import JoinedChosen, JoinedFit, Part
from dask_ccop.numerics.joining import EVERYWHERE, Joining, Share
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.ranks.weighted_measures import weighted_tau
from dask_ccop.numerics.ranks.weighting import (
    Weighting,
    from_weighted_scale,
    rows_worth_one,
    weighted,
    weights_of,
)
from dask_ccop.numerics.sample import RankedSample

# All these were chosen. `benchmarks/ties.py rare` checks the fits that they lead to.
# A value is tested if it has this many rows, and this share of the sample.
_FEWEST_ROWS = 12
_LEAST_SHARE = 0.002
# Each side gives this many neighbours, or twice the value's own rows if that is more.
_FEWEST_NEIGHBOURS = 100
_FALSE_ALARMS = 0.01
# A smooth fit that is this near a value's own tau is good enough.
_NEGLIGIBLE_MISS = 0.02
# About this many values are enough to estimate the serial dependence.
_POOLED_VALUES = 20
# arctanh is infinite at 1.
_LARGEST_TAU = 0.99

_KEY = "distinct_values"


def _rows_at(sample: RankedSample, value: float) -> slice:
    x = sample.x[0]
    return slice(int(np.searchsorted(x, value)), int(np.searchsorted(x, value, side="right")))


def _repeated_values(sample: RankedSample) -> Floats:
    below, through = sample.covariates[0].counts
    sizes = through - below
    is_large = (sizes >= max(_FEWEST_ROWS, _LEAST_SHARE * sample.n)) & (sizes < sample.n)
    return np.unique(sample.x[0, is_large])


def _taus(columns: Floats, weights: Floats | None) -> Floats:
    """Of each pair."""
    ranks = np.array([rank(column.copy()).below for column in columns])
    n = ranks.shape[1]
    pairs = itertools.combinations(range(len(ranks)), 2)
    each = weighted(np.ones(n), weights)
    return np.array([weighted_tau(ranks[list(pair)], each, n) for pair in pairs])


def _fisher_variance(rows: int, weights: Floats | None) -> float:
    """The variance of arctanh(tau) in a sample of this many rows."""
    return 0.437 / (rows - 4) * rows_worth_one(weights)


def _distance_from_neighbours(
    own: Floats, adjusted: Floats, rows: slice, weights: Floats | None
) -> float:
    """The largest over the pairs, in standard errors on the Fisher scale."""
    size = rows.stop - rows.start
    reach = max(2 * size, _FEWEST_NEIGHBOURS)
    last = min(rows.stop + reach, adjusted.shape[1])
    near = np.r_[max(0, rows.start - reach) : rows.start, rows.stop : last]
    if near.size < _FEWEST_ROWS:
        return 0.0
    of_own, of_near = weights_of(weights, rows), weights_of(weights, near)
    taus = [own, _taus(adjusted[:, near], of_near)]
    inside, outside = np.arctanh(np.clip(taus, -_LARGEST_TAU, _LARGEST_TAU))
    error = np.sqrt(_fisher_variance(size, of_own) + _fisher_variance(near.size, of_near))
    return float(np.abs(inside - outside).max() / error)


def _inflation(sample: RankedSample, adjusted: Floats, values: Floats) -> float:
    """How many of a value's rows are worth one, where they depend on each other."""
    if sample.dependence is None:
        return 1.0
    products = [(a - 0.5) * (b - 0.5) for a, b in itertools.combinations(adjusted, 2)]
    spaced = values[:: max(1, values.size // _POOLED_VALUES)]
    members = ((sample.x[0] == value).astype(float) for value in spaced)
    return sample.dependence.inflation(np.column_stack(products), members).factor


def _distinct_values(fit: SingleFit) -> list[float]:
    """Those whose tau differs significantly from their neighbours', and which `fit` misses."""
    sample = fit.level.sample
    values = _repeated_values(sample)
    if not values.size:
        return []
    pairs = fit.level.data.schema.pairs
    threshold = -special.ndtri(_FALSE_ALARMS / (2 * values.size * len(pairs)))
    adjusted = fit.pseudo_observations()[:, sample.order]
    threshold *= np.sqrt(_inflation(sample, adjusted, values))
    found = []
    for value in values.tolist():
        rows = _rows_at(sample, value)
        # One value holds the margins fixed, unless other columns move them too.
        columns = sample.y if sample.regression is None else adjusted
        own = _taus(columns[:, rows], weights_of(sample.weights, rows))
        if _distance_from_neighbours(own, adjusted, rows, sample.weights) > threshold:
            v = sample.covariates[0].uniform()[rows.start]
            fitted = fit.estimates(Points(np.array([[v]]), np.array([[value]])), pairs)["tau"]
            if np.abs(fitted[:, 0] - own).max() > _NEGLIGIBLE_MISS:
                found.append(value)
    return found


def with_distinct_values(
    smooth: SingleFit, fit_alone: Callable[[Level], Fit], choices: Choices | None
) -> Fit:
    """`smooth` itself, unless its one covariate has such values.

    The draws and choices stay those of `smooth`. At a distinct value every draw is the same.
    """
    level = smooth.level
    sample = level.sample
    if sample.p > 1:
        return smooth
    values = _distinct_values(smooth) if choices is None else choices.get(_KEY, [])
    runs = {value: _rows_at(sample, value) for value in values}
    # A resample may have lost most of a value's rows.
    runs = {value: rows for value, rows in runs.items() if rows.stop - rows.start >= FEWEST_ROWS}
    if not runs:
        return smooth
    elsewhere = np.ones(sample.n)
    parts = [Part(smooth, EVERYWHERE, elsewhere, shares_draws=True)]
    for run in runs.values():
        rows = sample.order[run]
        elsewhere[rows] = 0
        alone = level.part(level.data.take(rows).without_covariates(), rows)
        parts.append(Part(fit_alone(alone), rows, 1.0, shares_draws=False))
    joining = _ByValue(sample.n, list(runs.values()), sample.covariates[0].weighting)
    return JoinedFit(level, parts, joining, _ChosenValues(smooth.chosen, list(runs)))


class _ByValue(Joining):
    """Part k has the ranks of run k of the rows, counted from 1, and part 0 has all the others."""

    overlaps = False

    def __init__(self, n: int, runs: Sequence[slice], weighting: Weighting | None) -> None:
        self._weighting = weighting
        self._n = n
        self._runs = runs

    def own_units(self, part: int, x: Floats) -> Floats:
        return x

    def shares(self, v: Floats) -> list[Share]:
        # An unobserved x just above a value has that value's highest rank, and is not part of it.
        plain = from_weighted_scale(v[0], self._weighting)
        place = np.clip(plain * (self._n + 1), 1, self._n - 0.5)
        parts = np.zeros(place.size, np.int64)
        for part, rows in enumerate(self._runs, 1):
            parts[(rows.start + 0.5 < place) & (place <= rows.stop - 0.5)] = part
        places = {part: np.flatnonzero(parts == part) for part in np.unique(parts).tolist()}
        if len(places) == 1:
            return [Share(int(parts[0]), EVERYWHERE, 1.0, v)]
        return [Share(part, own, 1.0, v[:, own]) for part, own in places.items()]


class _ChosenValues(JoinedChosen):
    def __init__(self, smooth: Chosen, values: list[float]) -> None:
        super().__init__([smooth])
        self._values = values

    def choices(self) -> Choices:
        return {**self.each[0].choices(), _KEY: self._values}

    def describe(self) -> str:
        values = ", ".join(f"{value:g}" for value in self._values)
        return f"{self.each[0].describe()}; fitted alone at x = {values}"
