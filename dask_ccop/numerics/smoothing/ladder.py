"""The ladder of covariate degrees, and what each does to a score averaged in equal bins.

With B the Bernstein basis, degree m smooths a score to

    f(v) = sum_k B(m - 1, k, v) * (the score's mean in strip k of m).

These are the weights that the ECBC gives to the covariate's strips in Lu & Ghosh (2024),
equation (12). After the one pass that bins the rows, trying a degree costs the same at any n.
"""

import functools

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.basis import bernstein
from dask_ccop.numerics.basis.table_cache import cached_table
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.slabs import means_in_slabs, slab_means

# All chosen. Most rungs divide a number of bins, so that their strips hold whole bins.
_RUNGS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 24, 30, 40, 60, 90, 120, 180, 240, 360, 720, 1440)
_TOP_OF_THE_LADDER = 12
_BINS = 120
_BINS_IF_MANY = 360
_MANY_ROWS = 5000


@functools.lru_cache(64)
def rungs(n: int) -> tuple[int, ...]:
    """Up to a top that is high enough for a wavy curve.

    The best degree grows like n^0.4, which balances a bias of 1 / m with a variance of sqrt(m) / n.
    """
    return tuple(m for m in _RUNGS if m <= min(_TOP_OF_THE_LADDER * n**0.4, n / 2))


def bin_count(n: int) -> int:
    return _BINS if n <= _MANY_ROWS else _BINS_IF_MANY


def centres(bins: int) -> Floats:
    return (np.arange(bins) + 0.5) / bins


def bin_means(covariate: Ranks, scores: Floats, bins: int) -> Floats:
    """Average (n, k) scores in equal bins of the covariate's rank, by which rows are sorted."""
    return means_in_slabs(covariate, bins, np.arange(covariate.n), np.ascontiguousarray(scores))


@cached_table
def slab_averages(m: int, bins: int) -> Floats:
    """The (m, bins) matrix that takes bin means to the means of m slabs."""
    each = np.arange(bins)
    return slab_means(each, each + 1, m, each, np.eye(bins))


@cached_table
def slab_weights(m: int, bins: int) -> Floats:
    """The (bins, m) matrix that takes those to their Bernstein smooth at the bins' centres."""
    return bernstein.basis(m - 1, centres(bins), 0, m).T


def smoothed(means: Floats, m: int) -> Floats:
    """L_m times (bins, k) means. The smoother L_m is `slab_weights` times `slab_averages`."""
    each = np.arange(len(means))
    return slab_weights(m, len(means)) @ slab_means(each, each + 1, m, each, means)


@cached_table
def own_weights(m: int, bins: int) -> Floats:
    """The smoother's diagonal: each bin's weight in its own smooth."""
    return np.einsum("bk,kb->b", slab_weights(m, bins), slab_averages(m, bins))


@functools.cache
def parameters(m: int, bins: int) -> float:
    """How many the smoother is worth: its trace."""
    return float(own_weights(m, bins).sum())
