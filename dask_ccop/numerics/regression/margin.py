"""One response's distribution under the regression, at any row of regressors.

    F(y | x) = G((h(y) - mu(x)) / sqrt(sigma(x)^2 + Var mu(x))),

where G is the distribution of the sample's standard residuals.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.ranks import from_rank_scale, rank
from dask_ccop.numerics.ranks.weighting import Weighting, from_weighted_scale, to_weighted_scale
from dask_ccop.numerics.regression.additive import Additive, spread_of
from dask_ccop.numerics.regression.columns import Column
from dask_ccop.numerics.regression.design import PointDesign
from dask_ccop.numerics.regression.latent import Transformation
from dask_ccop.numerics.regression.ridge import Posterior
from dask_ccop.numerics.regression.terms import Table, Term
from dask_ccop.numerics.regression.trees import Trees
from dask_ccop.numerics.regression.units import Units


class Surfaces(NamedTuple):
    """mu and sigma of all the responses. The first has the `terms`, and may have trees."""

    columns: Sequence[Column]
    terms: Sequence[Term]
    posterior: Posterior
    spread: Additive
    forests: Sequence[Trees | None]

    def at(self, response: int, regressors: Floats) -> tuple[Floats, Floats]:
        """mu, and the width that allows for its error."""
        own = slice(response, response + 1)
        table = Table(self.columns, regressors)
        design = PointDesign(table, self.terms)
        (location,) = design.times(self.posterior.coefficients[own])
        if trees := self.forests[response]:
            location = location + trees.at(table, location)
        (spread,) = spread_of(PointDesign(table, self.spread.terms), self.spread.coefficients[own])
        (variance,) = design.variances(self.posterior.covariances[own])
        return location, np.sqrt(spread**2 + variance)

    def effective_rows(self, response: int, regressors: Floats) -> float:
        """How many rows would give the mean of mu over these regressors as closely."""
        table = Table(self.columns, regressors)
        row = PointDesign(table, self.terms).mean_row()
        spreads = spread_of(PointDesign(table, self.spread.terms), self.spread.coefficients)
        variance = row @ self.posterior.covariances[response] @ row
        return float(spreads[response].mean() ** 2 / variance)


class HeldOut(NamedTuple):
    """One response's rows, each under the fit that leaves it out. A tied one's error is drawn."""

    y: Floats
    location: Floats
    width: Floats
    errors: Floats
    weights: Floats | None = None


class Margin:
    """`regressors` is (q, k), or (q, 1) for values that all share."""

    def __init__(self, surfaces: Surfaces, response: int, rows: HeldOut, h: Transformation) -> None:
        self._surfaces = surfaces
        self._response = response
        self._rows = rows
        self._h = h

    @functools.cached_property
    def _units(self) -> Units:
        return Units(self._rows.y, self._h)

    @functools.cached_property
    def _errors(self) -> tuple[Floats, Weighting | None]:
        """Sorted. In the tails they take up the scatter that the units have smoothed out of h."""
        y, location, width, errors, weights = self._rows
        smoothed = (self._units.transformed(y) - location) / width
        errors = np.where(self._units.is_in_a_tail(y), smoothed, errors)
        return np.sort(errors), None if weights is None else rank(errors, weights).weighting

    @property
    def unexplained(self) -> float:
        """The typical row's sigma, as a share of the standard deviation of h."""
        return float(np.median(self._rows.width) / self._h.middles.std())

    def cdf(self, y: Floats, regressors: Floats) -> Floats:
        location, width = self._surfaces.at(self._response, regressors)
        return self.error_cdf((self._units.transformed(y) - location) / width)

    def error_cdf(self, errors: Floats) -> Floats:
        """G."""
        ordered, weighting = self._errors
        ranks = np.arange(1, ordered.size + 1) / (ordered.size + 1)
        return to_weighted_scale(np.interp(errors, ordered, ranks, left=0, right=1), weighting)

    def effective_rows(self, regressors: Floats) -> float:
        return self._surfaces.effective_rows(self._response, regressors)

    def quantile(self, p: Floats, regressors: Floats) -> Floats:
        location, width = self._surfaces.at(self._response, regressors)
        ordered, weighting = self._errors
        latent = location + width * from_rank_scale(ordered, from_weighted_scale(p, weighting))
        return self._units.value(latent)
