"""How far groups and sampling weights inflate the variance of a term's score.

Let the rows of a group agree in a term's columns with the correlation c, and in the residuals e
so that sum_g (sum_{i in g} e_i)^2 / sum_i e_i^2 = f. Then the term's score has

    1 + c (f - 1)

times the variance that it has for independent rows. A panel adds what `persistence` finds, and
weights w multiply the sum by their mean under w e^2, as in `serial.groups`. All is derived here.
"""

from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.ranks.weighting import weighted
from dask_ccop.numerics.regression.columns import Category
from dask_ccop.numerics.regression.persistence import Persistence, TermInflation
from dask_ccop.numerics.regression.terms import Table

# Chosen. A category with a value for so large a share of the groups asks for their own effects.
_SHARE_OF_THE_GROUPS = 0.5


class Clustering:
    """For the rows of one table. `is_series` says that they are in the order of time."""

    def __init__(
        self, table: Table, is_series: bool, group: Ints | None, weights: Floats | None
    ) -> None:
        self._persistence = Persistence.of(table) if is_series else None
        self._group = group
        self._weights = weights
        self._agreement = np.zeros(len(table.columns))
        if group is not None:
            self._agreement = np.array(
                [_agreement(table, j, group) for j in range(len(table.columns))]
            )

    @property
    def clocks(self) -> Sequence[int]:
        return self._persistence.clocks if self._persistence else ()

    def inflation(self, residuals: Floats) -> TermInflation:
        """For (d, n) residuals of equal variance, each times the root of its row's weight."""
        of_weights = of_groups = np.ones(len(residuals))
        if self._weights is not None:
            squares = residuals**2
            of_weights = squares @ self._weights / np.maximum(squares.sum(axis=1), 1e-300)
            residuals = weighted(residuals, np.sqrt(self._weights))
        if self._group is not None:
            of_groups = np.array([_sums_over_squares(one, self._group) for one in residuals])
        in_time = self._persistence and self._persistence.inflation(residuals)

        def of_term(columns: tuple[int, ...]) -> Floats:
            added = self._agreement[list(columns)].prod() * (of_groups - 1)
            return of_weights * ((in_time(columns) if in_time else 1) + added)

        return of_term


def _sums_over_squares(values: Floats, group: Ints) -> float:
    """f, or 1 if that is more."""
    sums = np.bincount(group, values)
    return max(float(sums @ sums / max(float(values @ values), 1e-300)), 1.0)


def _agreement(table: Table, column: int, group: Ints) -> float:
    """c. A category's is how often two rows of a group have the same value, beyond chance."""
    sizes = np.bincount(group)
    pairs = max(sizes @ sizes / table.n - 1, 1e-12)
    scale = table.columns[column]
    if not isinstance(scale, Category):
        values = table.features(column, 1)[0]
        return min((_sums_over_squares(values - values.mean(), group) - 1) / pairs, 1.0)
    if scale.value_count >= _SHARE_OF_THE_GROUPS * np.count_nonzero(sizes):
        return 0.0
    cells = np.unique(table.codes(column) * sizes.size + group, return_counts=True)[1]
    by_chance = float(scale.shares @ scale.shares)
    return max((cells @ cells / table.n - 1) / pairs - by_chance, 0) / max(1 - by_chance, 1e-12)
