"""How far serial dependence inflates the variance of a term's score.

In a time series, let the residuals have the correlation r from one row to the next, and a term's
columns the correlation c. If both fall off geometrically, the variance of the term's score is

    (1 + r c) / (1 - r c)

times what it would be for independent rows. That is derived here, by summing (r c)^|lag|.
A term of the time itself also meets slow noise, which r does not show. Its inflation is at least
the variance of the residuals' sums over runs of sqrt(n) rows, over that for independent rows.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.regression.columns import Category, Number
from dask_ccop.numerics.regression.terms import Table

# Chosen, to keep the inflation finite.
_MOST_CORRELATION = 0.995

# For a term of these columns, a factor for each response.
TermInflation = Callable[[tuple[int, ...]], Floats]


class Persistence(NamedTuple):
    """Each column's c, and the columns that are numbers which rise with the time."""

    correlations: Floats
    clocks: Sequence[int]

    @classmethod
    def of(cls, table: Table) -> "Persistence":
        """For rows in the order of time."""
        clocks = [
            j
            for j, column in enumerate(table.columns)
            if isinstance(column, Number) and np.diff(table.values[j]).min() >= 0
        ]
        return cls(_column_correlations(table), clocks)

    def inflation(self, residuals: Floats) -> TermInflation:
        """For (d, n) residuals of equal variance."""
        lagged = np.minimum(_lag_correlations(residuals), _MOST_CORRELATION)
        by_runs = _inflation_by_runs(residuals)

        def of_term(columns: tuple[int, ...]) -> Floats:
            both = lagged * self.correlations[list(columns)].min()
            is_of_time = all(j in self.clocks for j in columns)
            return np.maximum((1 + both) / (1 - both), by_runs if is_of_time else 1)

        return of_term


def _inflation_by_runs(series: Floats) -> Floats:
    d, n = series.shape
    length = round(n**0.5)
    centred = series - series.mean(axis=1, keepdims=True)
    sums = centred[:, : n - n % length].reshape(d, -1, length).sum(axis=2)
    return (sums**2).mean(axis=1) / np.maximum(length * (centred**2).mean(axis=1), 1e-300)


def _lag_correlations(series: Floats) -> Floats:
    """Of each row of (k, n) values: the correlation with the value before, if it is positive."""
    centred = series - series.mean(axis=1, keepdims=True)
    lagged = np.einsum("ij,ij->i", centred[:, 1:], centred[:, :-1])
    return np.clip(lagged / np.maximum(np.einsum("ij,ij->i", centred, centred), 1e-300), 0, 1)


def _column_correlations(table: Table) -> Floats:
    """A category's is how often a row repeats the one before."""
    out = np.zeros(len(table.columns))
    for j, column in enumerate(table.columns):
        if isinstance(column, Category):
            by_chance = float(column.shares @ column.shares)
            repeats = float(np.mean(np.diff(table.values[j]) == 0))
            out[j] = max(repeats - by_chance, 0) / max(1 - by_chance, 1e-12)
        else:
            out[j] = _lag_correlations(table.features(j, 1)[:1])[0]
    return out
