"""The regression of one sample: its choices, and its fit under them.

The choices are the terms, their prior variances, and coefficients to start from. From there mu
and sigma take a last step on all rows. A pickle and a resample repeat just this last part.

A row must not be judged by a fit that it has pulled towards itself. With its working target z, its
precision w, and the posterior variance s of mu there, its leverage is l = w s. Leaving it out gives

    mu_(i) = mu - l (z - mu) / (1 - l),        with the variance s / (1 - l),

by the Sherman-Morrison formula. Its standard residual is (h(y) - mu_(i)) / sqrt(sigma^2 + that).
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.ranks.group_numbers import numbered
from dask_ccop.numerics.ranks.ranks import has_ties, rank
from dask_ccop.numerics.ranks.weighting import weighted_mean, weights_of
from dask_ccop.numerics.regression import trees
from dask_ccop.numerics.regression.additive import Additive, spread_of
from dask_ccop.numerics.regression.clustering import Clustering
from dask_ccop.numerics.regression.columns import (
    Kind,
    column_from_plain,
    column_of,
    column_to_plain,
)
from dask_ccop.numerics.regression.design import Design
from dask_ccop.numerics.regression.latent import Responses, Transformation, location_working, placed
from dask_ccop.numerics.regression.margin import HeldOut, Margin, Surfaces
from dask_ccop.numerics.regression.ridge import Ridge, Working
from dask_ccop.numerics.regression.search import Search
from dask_ccop.numerics.regression.terms import Table

# All chosen. The search sees at most so many rows, which keeps its cost bounded.
_MOST_SEARCHED_ROWS = 50_000
# What shrinking leaves of an effect is common to the responses, and the fit's noise is not. So the
# last step takes prior variances this many times those that would predict best.
_UNDERSMOOTHING = 4.0
# A rare value is shrunk the most, so it leaves the most.
_UNDERSMOOTHING_OF_VALUES = 16.0
_MOST_LEVERAGE = 0.999
# A time series is held out in so many stretches, each long beside its serial dependence.
_STRETCHES = 40

Choices = Mapping[str, Any]


class _Use(IntEnum):
    """Each has its own random stream, so that a step that is skipped changes no other."""

    ORDER = 0
    ERRORS = 1
    SEARCH = 2
    TIES = 3


class Fitted(NamedTuple):
    choices: Choices
    margins: Sequence[Margin]
    # The ends of each row's standard residual, as (d, n) in the order given. Most are points.
    low: Floats
    high: Floats
    # For each response, the share of those residuals' variance that is the error in mu.
    blur: Floats


class Regression:
    """`y` is (d, n), and `regressors` is (q, n), with one of `kinds` for each."""

    def __init__(
        self,
        y: Floats,
        regressors: Floats,
        kinds: Sequence[Kind],
        time: Floats | None,
        streams: Streams,
        group: Ints | None = None,
        weights: Floats | None = None,
    ) -> None:
        self.y = y
        self.regressors = regressors
        self.kinds = kinds
        self.time = time
        self.streams = streams
        self.group = group
        self.weights = weights
        self._fitted: Fitted | None = None

    def fitted(self, choices: Choices | None = None) -> Fitted:
        """It is fitted once, when first asked: with these earlier choices, if there are any."""
        if self._fitted is None:
            with one_blas_thread():
                self._fitted = _Fitting(self, choices).result()
        return self._fitted


def _canonical_order(given: Regression, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """An order that depends on the rows' contents alone, and each row's fold in that order.

    It is the order of time, or else random. Copies of a row, as in a resample, share a fold, and
    so do the rows of a group.
    """
    times = [] if given.time is None else [given.time]
    sampling = [one for one in (given.group, given.weights) if one is not None]
    columns = [*given.y, *given.regressors, *times]
    n = given.y.shape[1]
    untied = [one for one in (*times, given.y[0]) if not has_ties(one)]
    # The number of each row, in this order, among the rows that differ.
    if untied:
        order, distinct = untied[0].argsort(), np.arange(n)
    else:
        order = np.lexsort([*sampling, *columns])
        is_new = np.any([np.diff(one[order]) != 0 for one in columns], axis=0)
        distinct = np.append(0, is_new.cumsum())
    shuffled = rng.permutation(n)
    order, distinct = order[shuffled], distinct[shuffled]
    if given.time is None:
        fold = (rng.permutation(distinct.max() + 1) % trees.FOLDS)[distinct]
    else:
        order = order[given.time[order].argsort(kind="stable")]
        fold = np.arange(n) * _STRETCHES // n % trees.FOLDS
    group = None if given.group is None else numbered(given.group[order])
    if group is not None and group.max() + 1 >= trees.FOLDS:
        fold = (rng.permutation(group.max() + 1) % trees.FOLDS)[group]
    return order, fold


def _loosened(model: Additive) -> Floats:
    is_values = [term.shape == "values" for term in model.terms]
    return np.where(is_values, _UNDERSMOOTHING_OF_VALUES, _UNDERSMOOTHING) * model.variances


def _left_out(location: Floats, variance: Floats, working: Working) -> tuple[Floats, Floats]:
    """mu_(i), and its variance."""
    leverage = np.minimum(working.weights * variance, _MOST_LEVERAGE)
    pull = leverage * (working.targets - location) / (1 - leverage)
    return location - pull, variance / (1 - leverage)


class _Fitting:
    """The steps of one fit, on the rows in their canonical order."""

    def __init__(self, given: Regression, choices: Choices | None) -> None:
        self._given = given
        self._order, self._fold = _canonical_order(given, self._rng(_Use.ORDER))
        self._y = given.y.take(self._order, axis=1)
        values = given.regressors.take(self._order, axis=1)
        if choices is None:
            columns = list(map(column_of, values, given.kinds))
        else:
            columns = list(map(column_from_plain, choices["columns"]))
        self._table = Table(columns, values)
        self._weights = weights_of(given.weights, self._order)
        self._responses = self._ranked(self._y, self._weights)
        self._choices: dict[str, Any] = dict(
            choices or {"columns": list(map(column_to_plain, columns))}
        )

    def _rng(self, use: _Use) -> np.random.Generator:
        return self._given.streams.generator(Purpose.REGRESSION).spawn(len(_Use))[use]

    def _ranked(self, y: Floats, weights: Floats | None) -> Responses:
        return Responses([rank(one, weights) for one in y], self._rng(_Use.ERRORS))

    def _searched_rows(self) -> Ints | slice:
        n = self._table.n
        if n <= _MOST_SEARCHED_ROWS:
            return slice(None)
        return np.sort(self._rng(_Use.SEARCH).choice(n, _MOST_SEARCHED_ROWS, replace=False))

    def _search(self) -> Search:
        rows = self._searched_rows()
        table, responses = self._table, self._responses
        if not isinstance(rows, slice):
            table = table.take(rows)
            responses = self._ranked(self._y.take(rows, axis=1), weights_of(self._weights, rows))
        given = self._given
        group = None if given.group is None else numbered(given.group[self._order][rows])
        clustering = Clustering(table, given.time is not None, group, responses.weights)
        return Search(table, responses, clustering)

    def _starts(self) -> tuple[Additive, Additive]:
        if "location" not in self._choices:
            location, spread = self._search().location_and_spread()
            self._choices |= {"location": location.to_plain(), "spread": spread.to_plain()}
        location, spread = (
            Additive.from_plain(self._choices[key]) for key in ("location", "spread")
        )
        return location, spread

    def _spread(self, model: Additive) -> Floats:
        return spread_of(Design(self._table, model.terms), model.coefficients)

    def result(self) -> Fitted:
        start, spread_model = self._starts()
        design = Design(self._table, start.terms)
        location, spread = design.times(start.coefficients), self._spread(spread_model)
        each = self._responses.transformations(location, spread)
        errors = self._responses.errors(each, location, spread)
        working = location_working(errors, location, spread, weights=self._weights)
        posterior = Ridge(design, working).posterior(_loosened(start))
        location = design.times(posterior.coefficients)
        held_out, variance = _left_out(location, design.variances(posterior.covariances), working)
        forests, corrections = self._boosted(location, working)
        if any(forests):
            held_out += corrections
            spread_model = self._spread_after_trees(held_out, spread)
        spread_model, spread = self._stepped_spread(spread_model, each, held_out, variance)
        surfaces = Surfaces(self._table.columns, start.terms, posterior, spread_model, forests)
        return self._fitted(surfaces, each, held_out, spread, variance)

    def _stepped_spread(
        self, start: Additive, each: Sequence[Transformation], location: Floats, variance: Floats
    ) -> tuple[Additive, Floats]:
        """One Newton step, about a location that has this variance. It also gives sigma."""
        design = Design(self._table, start.terms)
        spread = spread_of(design, start.coefficients)
        errors = self._responses.errors(each, location, np.sqrt(spread**2 + variance))
        working = self._responses.spread_working(errors, np.log(spread), np.ones(1))
        coefficients = Ridge(design, working).posterior(start.variances).coefficients
        return start._replace(coefficients=coefficients), spread_of(design, coefficients)

    def _fitted(
        self,
        surfaces: Surfaces,
        each: Sequence[Transformation],
        location: Floats,
        spread: Floats,
        variance: Floats,
    ) -> Fitted:
        width = np.sqrt(spread**2 + variance)
        ends = np.array(list(map(Transformation.intervals, each, self._responses.ranks)))
        low, high = ((end - location) / width for end in ends.swapaxes(0, 1))
        errors = placed(low, high, self._rng(_Use.TIES).random(low.shape))
        each_response = zip(self._y, location, width, errors, strict=True)
        rows = [HeldOut(*own, self._weights) for own in each_response]
        margins = [Margin(surfaces, j, rows[j], h) for j, h in enumerate(each)]
        back = self._order.argsort()
        blur = weighted_mean(variance / width**2, self._weights)[:, 0]
        return Fitted(self._choices, margins, low[:, back], high[:, back], blur)

    def _boosted(
        self, location: Floats, working: Working
    ) -> tuple[list[trees.Trees | None], Floats]:
        """Each response's trees, if they help, and the rows' corrections from them."""
        corrections = np.zeros(location.shape)
        forests: list[trees.Trees | None] = [None] * len(location)
        # The terms can follow any one column, with its seasons.
        is_alone = sum(not kind.is_season for kind in self._given.kinds) == 1
        if is_alone or self._table.n < trees.FEWEST_ROWS or np.unique(self._fold).size < 2:
            return forests, corrections

        def boosting(j: int) -> trees.Boosting:
            residuals = working.targets[j] - location[j]
            return trees.Boosting(
                self._table, location[j], residuals, working.weights[j], self._fold
            )

        responses = range(len(location))
        if "trees" not in self._choices:
            self._choices["trees"] = in_threads(lambda j: boosting(j).useful_count(), responses)
        counts = self._choices["trees"]
        boosted = [j for j in responses if counts[j]]
        fitted = in_threads(lambda j: boosting(j).cross_fitted(counts[j]), boosted)
        for j, (forest, correction) in zip(boosted, fitted, strict=True):
            forests[j], corrections[j] = forest, correction
        return forests, corrections

    def _spread_after_trees(self, location: Floats, spread: Floats) -> Additive:
        if "spread_after_trees" not in self._choices:
            rows = self._searched_rows()
            model = self._search().spread_alone(location[:, rows], spread[:, rows])
            self._choices["spread_after_trees"] = model.to_plain()
        return Additive.from_plain(self._choices["spread_after_trees"])
