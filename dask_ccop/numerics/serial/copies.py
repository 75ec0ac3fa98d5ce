"""Rows that are exact copies of others, more often than the coarseness of their values explains.

Let a be the share of rows that have a row's value, in the response where that is least, and b the
same among the covariates. By chance about n a b rows agree with it in both. The other columns are
left out, since dependence could make them agree as well. This is derived here.
"""

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.ranks import has_ties, rank

# Chosen: chance explains a row's copies if it expects this share of them.
_EXPLAINED = 0.25


def _least_share(columns: Floats) -> Floats:
    each = (rank(column.copy()) for column in columns)
    return np.min([(ranks.through - ranks.below) / ranks.n for ranks in each], axis=0)


def share_of_copies(y: Floats, x: Floats) -> float:
    """Of rows with copies that chance does not explain. `y` is (d, n), and `x` is (p, n)."""
    columns = [*y, *x]
    if not all(map(has_ties, columns)):
        return 0.0
    order = np.lexsort(columns)
    is_new = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    distinct = np.append(0, is_new.cumsum())
    others = np.bincount(distinct)[distinct] - 1
    by_chance = order.size * _least_share(y) * (_least_share(x) if len(x) else 1)
    return float(np.mean(by_chance[order] < _EXPLAINED * others))
