"""Stage 2 along one covariate: tau and rho as Chebyshev series in v, by the cheaper of two routes.

`pair_sums` costs the square of the rows, and little for each slab. `slab_sums` costs a Legendre
matrix for each row and several for each slab.
"""

import math
from collections.abc import Sequence

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ecbc.tau_rho.pair_sums import has_tables, series_by_pairs, suits_ranks
from dask_ccop.numerics.ecbc.tau_rho.slab_sums import cost_in_products, series_by_slabs
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks

# These were chosen, from timings. They pick between routes that agree.
# A pair of pieces costs as much as this many of a matrix's products.
_PRODUCTS_PER_PAIR = 15
# The share of all pairs that are near enough to meet is about this over sqrt(m), or else a half.
_NEAR_SLABS = 4


def pair_series(
    pair: RankPair, l: tuple[int, int], covariate: Ranks, degrees: Sequence[int]
) -> list[Floats]:
    """For each m, the series of tau and rho as (2, terms). Their rounding depends on `degrees`."""
    if most := _affordable_pieces(l, covariate, degrees):
        found = series_by_pairs(pair, l, covariate, tuple(degrees), most)
        if found is not None:
            return found
    return series_by_slabs(pair, l, covariate, degrees)


def _affordable_pieces(l: tuple[int, int], covariate: Ranks, degrees: Sequence[int]) -> int:
    """The most pieces whose pairs cost less than slabs would, or 0 if there must be more."""
    n, m = covariate.n, max(degrees)
    if covariate.weighting is not None or not has_tables(n, l, m):
        return 0
    products = cost_in_products(n, l, m)
    most = int(math.sqrt(products / _PRODUCTS_PER_PAIR / min(0.5, _NEAR_SLABS / math.sqrt(m))))
    fewest = n + m + (0 if suits_ranks(n, l) else sum(l))
    return most if most >= fewest else 0
