"""Numbers for the groups of rows that depend on each other."""

import numpy as np

from dask_ccop.common.arrays import Ints


def numbered(group: Ints) -> Ints | None:
    """From 0, in the order of their first rows, so that labels cannot matter.

    None where every row is alone in its group.
    """
    _, firsts, codes = np.unique(group, return_index=True, return_inverse=True)
    return None if firsts.size == group.size else firsts.argsort().argsort()[codes]
