"""Predictions from one level's fit. `at` has a point for each row, or one for all."""

from collections.abc import Mapping

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.model.fitted.base import Fit
from dask_ccop.numerics.copulas.base import Copula, solve_rising
from dask_ccop.numerics.copulas.conditioning import last_given_others
from dask_ccop.numerics.points import Points


def margin_cdf(fit: Fit, y: Floats, at: Points) -> Floats:
    margins = fit.distribution().margins()
    return np.column_stack([margins.cdf(j, column, at) for j, column in enumerate(y.T)])


def margin_quantile(fit: Fit, p: Floats, at: Points) -> Floats:
    margins = fit.distribution().margins()
    return np.column_stack([margins.quantile(j, column, at) for j, column in enumerate(p.T)])


def _ranks_of_new(fit: Fit, response: int, y: Floats, at: Points) -> Floats:
    """A tied value stands at the middle of its jump, and a new extreme just inside the square."""
    margins = fit.distribution().margins()
    u = margins.cdf(response, y, at)
    values, counts = np.unique(fit.level.data.y[response], return_counts=True)
    tied = np.flatnonzero(np.isin(y, values[counts > 1]))
    if tied.size:
        below = margins.cdf(response, np.nextafter(y[tied], -np.inf), at.take(tied))
        u[tied] = (below + u[tied]) / 2
    edge = 0.5 / (fit.level.data.n + 1)
    return np.clip(u, edge, 1 - edge)


def log_densities(fit: Fit, y: Floats, at: Points) -> Floats:
    every = range(y.shape[1])
    u = np.column_stack([_ranks_of_new(fit, j, y[:, j], at) for j in every])
    with np.errstate(divide="ignore"):
        return np.log(fit.distribution().smooth_copula(every).derivative(u, at.v, every))


def conditional_quantiles(
    fit: Fit, chances: Floats, of: int, given: Mapping[int, Floats], at: Points, count: int
) -> Floats:
    """One response's quantiles given the values of some others, as (count, chances)."""
    ranks = np.tile(chances, (count, 1))
    if given:
        known = np.column_stack([_ranks_of_new(fit, j, values, at) for j, values in given.items()])
        copula = fit.distribution().smooth_copula([*given, of])
        if copula.has_exact_cdf:
            each = (np.column_stack([known, p]) for p in ranks.T)
            ranks = np.column_stack([_conditional_ranks(copula, u, at) for u in each])
        else:
            ranks = last_given_others(copula, known, at.v, chances)
    margins = fit.distribution().margins()
    return np.column_stack([margins.quantile(of, p, at) for p in ranks.T.copy()])


def _conditional_ranks(copula: Copula, u: Floats, at: Points) -> Floats:
    """The last column of `u` holds probabilities, and the others what is given."""
    if copula.d == 2:
        return copula.inverse_h(u, at.v, 0)

    def mass_below(free: Floats, rows: Ints) -> Floats:
        points = np.column_stack([u[rows, :-1], free])
        return copula.derivative(points, at.take(rows).v, range(copula.d - 1))

    whole = np.maximum(mass_below(np.ones(len(u)), np.arange(len(u))), 1e-300)
    return solve_rising(lambda free, rows: mass_below(free, rows) / whole[rows], u[:, -1])
