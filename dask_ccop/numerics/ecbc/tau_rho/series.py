"""Stage 2 along one covariate: tau and rho as Chebyshev series in v, for each of some degrees m.

tau takes the cheaper of two routes. `pair_sums` costs the square of the rows, and little for each
slab. `slab_sums` costs a Legendre matrix for each row, and dozens for each slab. A series' rounding
depends on which degrees were taken together, and not on whether rho was.
"""

import math
from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.ecbc.tau_rho.pair_sums import has_tables, suits_ranks, tau_by_pairs
from dask_ccop.numerics.ecbc.tau_rho.rho_by_rows import rho_by_rows
from dask_ccop.numerics.ecbc.tau_rho.slab_sums import cost_in_products, tau_by_slabs
from dask_ccop.numerics.ecbc.tau_rho.thin_slabs import rows_of_slabs
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks

# These were chosen, from timings. They pick between routes that agree.
# A pair of pieces costs as much as this many of a matrix's products.
_PRODUCTS_PER_PAIR = 15
# The share of all pairs that are near enough to meet is about this over sqrt(m), or else a half.
_NEAR_SLABS = 4


def pair_series(
    pair: RankPair, l: tuple[int, int], covariate: Ranks, degrees: Sequence[int], measures: range
) -> list[Floats]:
    """For each m, as (measures, terms). Measure 0 is tau, and 1 is rho."""
    wanted = [(_tau_series, _rho_series)[measure] for measure in measures]
    each = in_threads(lambda series: series(pair, l, covariate, tuple(degrees)), wanted)
    return [np.array(of_degree) for of_degree in zip(*each, strict=True)]


def _tau_series(
    pair: RankPair, l: tuple[int, int], covariate: Ranks, degrees: tuple[int, ...]
) -> list[Floats]:
    if most := _affordable_pieces(l, covariate, degrees):
        found = tau_by_pairs(pair, l, covariate, degrees, most)
        if found is not None:
            return found
    return tau_by_slabs(pair, l, rows_of_slabs(covariate, degrees))


def _rho_series(
    pair: RankPair, l: tuple[int, int], covariate: Ranks, degrees: tuple[int, ...]
) -> list[Floats]:
    return rho_by_rows(pair, l, rows_of_slabs(covariate, degrees))


def _affordable_pieces(l: tuple[int, int], covariate: Ranks, degrees: Sequence[int]) -> int:
    """The most pieces whose pairs cost less than slabs would, or 0 if there must be more."""
    n, m = covariate.n, max(degrees)
    if covariate.weighting is not None or not has_tables(n, l, m):
        return 0
    share_of_pairs = min(0.5, _NEAR_SLABS / math.sqrt(min(degrees)))
    most = int(math.sqrt(cost_in_products(n, l, m) / _PRODUCTS_PER_PAIR / share_of_pairs))
    fewest = n + m + (0 if suits_ranks(n, l) else sum(l))
    return most if most >= fewest else 0
