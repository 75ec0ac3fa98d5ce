"""Choosing the terms of mu and log sigma, by alternating between those two and h.

Each round finds h from the current fit. Then mu, and after it log sigma, gains the terms that its
residuals ask for, and takes one Newton step. So a model grows with the evidence, and so with n.
"""

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.regression.additive import Additive, GrowingModel
from dask_ccop.numerics.regression.clustering import Clustering
from dask_ccop.numerics.regression.latent import Responses, location_working
from dask_ccop.numerics.regression.screening import Screen
from dask_ccop.numerics.regression.terms import Table, straight_terms

# All chosen.
_MOST_ROUNDS = 16
# The search ends when no term enters, and the standard residuals move by less than this.
_SETTLED = 0.04
_ROUNDS_FOR_SPREAD_ALONE = 5
# Fitting mu is taken to leave at least this share of a response's variance.
_LEAST_KEPT = 0.05


class Search:
    def __init__(self, table: Table, responses: Responses, clustering: Clustering) -> None:
        self._table = table
        self._responses = responses
        self._clustering = clustering
        self._screen = Screen(table, clustering.clocks)

    def _start(self, with_values: bool) -> GrowingModel:
        terms = straight_terms(self._table.columns, with_values)
        d = len(self._responses.ranks)
        return GrowingModel(self._table, self._screen, terms, d, self._clustering)

    def location_and_spread(self) -> tuple[Additive, Additive]:
        responses = self._responses
        location, log_spread = self._start(with_values=True), self._start(with_values=False)
        spread = np.ones(location.fitted.shape)
        before = np.inf * spread
        for round_number in range(_MOST_ROUNDS):
            each = responses.transformations(location.fitted, spread)
            errors = responses.errors(each, location.fitted, spread)
            moved = np.sqrt(((errors.means - before) ** 2).mean(axis=1)).max()
            before = errors.means
            kept = self._kept(location)
            working = location_working(errors, location.fitted, spread, kept, responses.weights)
            has_grown = location.improve(working)
            errors = responses.errors(each, location.fitted, spread)
            working = responses.spread_working(errors, np.log(spread), self._kept(location))
            # At first, what the location still lacks would pass for spread.
            has_grown |= log_spread.improve(working, may_grow=round_number > 0)
            spread = log_spread.exponential()
            if not has_grown and moved < _SETTLED:
                break
        return location.model, log_spread.model

    def spread_alone(self, location: Floats, spread: Floats) -> Additive:
        """About a location that was fitted to other rows, starting from this spread."""
        each = self._responses.transformations(location, spread)
        log_spread = self._start(with_values=False)
        for _ in range(_ROUNDS_FOR_SPREAD_ALONE):
            errors = self._responses.errors(each, location, spread)
            working = self._responses.spread_working(errors, np.log(spread), np.ones(1))
            log_spread.improve(working)
            spread = log_spread.exponential()
        return log_spread.model

    def _kept(self, location: GrowingModel) -> Floats:
        return np.maximum(1 - location.spent[:, None] / self._table.n, _LEAST_KEPT)
