"""Some terms at a table's rows, with one column set to each of several values in turn.

A term has at most two columns, so each of its functions factors into

    f(value, row) = left(value) right(row).

The k values and r rows then cost two small tables, in place of a design of k r rows.
"""

from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.regression.columns import Cycle
from dask_ccop.numerics.regression.terms import Table, Term


def _functions(table: Table, term: Term) -> Floats:
    if term.shape != "values":
        return table.functions(term)
    (column,) = term.columns
    scale = table.columns[column]
    assert not isinstance(scale, Cycle)
    return 1.0 * (np.arange(scale.value_count)[:, None] == table.codes(column))


def _factors(rows: Table, values: Table, term: Term, column: int) -> tuple[Floats, Floats]:
    if column not in term.columns:
        right = _functions(rows, term)
        return np.ones((len(right), values.n)), right
    if len(term.columns) == 1:
        left = _functions(values, term)
        return left, np.ones((len(left), rows.n))
    first, second = (
        (values if one == column else rows).features(one, int(term.detail)) for one in term.columns
    )
    first, second = first.repeat(len(second), axis=0), np.tile(second, (len(first), 1))
    return (first, second) if term.columns[0] == column else (second, first)


class Substitution:
    """Its functions are those of a `Design`. Each value has a matrix product of its own."""

    def __init__(self, table: Table, terms: Sequence[Term], column: int, values: Floats) -> None:
        given = Table(table.columns, np.broadcast_to(values, (len(table.columns), values.size)))
        factors = [(np.ones((1, given.n)), np.ones((1, table.n)))]
        factors += [_factors(table, given, term, column) for term in terms]
        self._left = np.ascontiguousarray(np.vstack([left for left, _ in factors]).T)
        self._right = np.vstack([right for _, right in factors])

    def times(self, coefficients: Floats) -> Floats:
        """The sum, as (values, rows)."""
        return ((self._left * coefficients)[:, None] @ self._right)[:, 0]

    def mean_rows(self, weights: Floats) -> Floats:
        """The mean over rows of the functions times (values, rows) weights: (values, functions)."""
        return self._left * (weights[:, None] @ self._right.T)[:, 0] / weights.shape[1]
