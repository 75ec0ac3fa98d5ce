"""Predictions from one level's fit. `at` has a point for each row, or one for all."""

from collections.abc import Mapping

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.model.fitted.base import Fit
from dask_ccop.numerics.copulas.boxes import Boxes, last_given_boxes, mean_densities
from dask_ccop.numerics.points import Points

# Chosen, as in the fit behind ties: a narrower interval of ranks counts as a point.
_NARROWEST = 1e-4


def margin_cdf(fit: Fit, y: Floats, at: Points) -> Floats:
    margins = fit.distribution().margins()
    return np.column_stack([margins.cdf(j, column, at) for j, column in enumerate(y.T)])


def margin_quantile(fit: Fit, p: Floats, at: Points) -> Floats:
    margins = fit.distribution().margins()
    return np.column_stack([margins.quantile(j, column, at) for j, column in enumerate(p.T)])


def _ranks_of_new(fit: Fit, response: int, y: Floats, at: Points) -> tuple[Floats, Floats]:
    """F(y- | x) and F(y | x) of a value that is tied in the sample. Any other has one rank."""
    margins = fit.distribution().margins()
    high = margins.cdf(response, y, at)
    low = high.copy()
    values, counts = np.unique(fit.level.data.y[response], return_counts=True)
    tied = np.flatnonzero(np.isin(y, values[counts > 1]))
    if tied.size:
        low[tied] = margins.cdf(response, np.nextafter(y[tied], -np.inf), at.take(tied))
    # A new extreme stands just inside the square.
    edge = 0.5 / (fit.level.data.n + 1)
    middle = np.clip((low + high) / 2, edge, 1 - edge)
    is_point = high - low < _NARROWEST
    return np.where(is_point, middle, low), np.where(is_point, middle, high)


def _boxes_of_new(fit: Fit, values: Mapping[int, Floats], at: Points) -> Boxes:
    lows, highs = zip(*(_ranks_of_new(fit, j, y, at) for j, y in values.items()), strict=True)
    return Boxes(np.column_stack(lows), np.column_stack(highs), at.v)


def log_densities(fit: Fit, y: Floats, at: Points) -> Floats:
    """That of a tied row is of the copula's mean density over the ranks that it may have."""
    copula = fit.distribution().smooth_copula(range(y.shape[1]))
    with np.errstate(divide="ignore"):
        return np.log(mean_densities(copula, _boxes_of_new(fit, dict(enumerate(y.T)), at)))


def conditional_ranks(
    fit: Fit, chances: Floats, of: int, given: Mapping[int, Floats], at: Points, count: int
) -> Floats:
    """The quantiles of one response's rank given the values of some others: (count, chances)."""
    if not given:
        return np.tile(chances, (count, 1))
    copula = fit.distribution().smooth_copula([*given, of])
    return last_given_boxes(copula, _boxes_of_new(fit, given, at), chances)


def values_at_ranks(fit: Fit, of: int, ranks: Floats, at: Points) -> Floats:
    """In that response's units."""
    margins = fit.distribution().margins()
    return np.column_stack([margins.quantile(of, p, at) for p in ranks.T.copy()])
