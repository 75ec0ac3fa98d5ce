"""Concordance among rows that lie next to each other along the covariate.

Stage 1's error shuffles rows at different x, which takes a little from tau. At one x it keeps
their order, so neighbours show what tau was before. That argument, made here, leads to

    c_i = mean of sign(u1_i - u1_j) sign(u2_i - u2_j), over the k rows j to either side of i.
"""

import math

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks
from dask_ccop.numerics.ranks.weighting import weighted

# k is sqrt(n) / 2, up to this. Both were chosen; `benchmarks/ties.py strong` measures the coverage.
_MOST_NEIGHBOURS = 32


def neighbour_concordance(pair: RankPair, covariate: Ranks) -> Floats:
    """Each row's mean concordance with the few rows to either side."""
    n = covariate.n
    # Rows that share an x are sorted by their responses, so they are mixed first.
    order = np.lexsort((Streams(0).generator(Purpose.BAND).permutation(n), covariate.below))
    first, second = (ranks.below[order] for ranks in pair)
    weights = weighted(np.ones(n), covariate.weights)[order]
    totals, counts = np.zeros((2, n))
    for lag in range(1, min(_MOST_NEIGHBOURS, math.ceil(math.sqrt(n) / 2)) + 1):
        signs = np.sign(first[lag:] - first[:-lag]) * np.sign(second[lag:] - second[:-lag])
        later, earlier = slice(lag, None), slice(None, -lag)
        for rows, others in (later, earlier), (earlier, later):
            totals[rows] += signs * weights[others]
            counts[rows] += weights[others]
    out = np.empty(n)
    out[order] = totals / counts
    return out
