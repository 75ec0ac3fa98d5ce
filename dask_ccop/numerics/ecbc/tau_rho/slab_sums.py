"""Stage 2 along one covariate, from slabs in the Legendre basis. Rows are sorted by the covariate.

At each Chebyshev node, `pair_slabs` takes tau and rho from the Legendre matrix

    c(v) = sum_k B(m - 1, k, v) slab_k

of Lu & Ghosh (2024), equation (20). The sum runs over `thin_slabs`.

Nearly all of tau and rho lies in the leading terms, and nearly all of the work in the others. So

    measure = measure of the leading terms + (measure of all terms - measure of the leading terms)

where the bracket is small. It is computed in single precision, and at fewer nodes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.ecbc.tau_rho.nodes import NODES_PER_ROOT_DEGREE
from dask_ccop.numerics.ecbc.tau_rho.pair_slabs import PairSlabs
from dask_ccop.numerics.ecbc.tau_rho.thin_slabs import ThinSlabs
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks


class _Precision(NamedTuple):
    dtype: type
    nodes_per_root_degree: float
    # A slab's weight at a node, or a singular value of such weights.
    negligible: float


# Chosen together. The bracket then adds an error of about 1e-10, or 3e-9 at 4 rows to a slab.
_TERMS_PER_LEADING_TERM = 3
_FULL = _Precision(np.float64, NODES_PER_ROOT_DEGREE, 1e-12)
_ROUGH = _Precision(np.float32, 9, 1e-7)
# From timings: with fewer terms in a response, two passes cost more than single precision saves.
_FEWEST_TERMS_TO_SPLIT = 100
# From timings too. A slab is added to about m nodes, and is taken to reach no more than this.
_MOST_NODES_OF_A_SLAB = 160
_GAIN_OF_A_SPLIT = 3

# These were chosen, for speed and memory. Slabs that take more bytes are compressed, run by run.
_MOST_BYTES = 24 * 2**20
_FEWEST_SLABS_IN_A_RUN = 64
_NODES_PER_PRODUCT = 48


def cost_in_products(n: int, l: tuple[int, int], m: int) -> float:
    """Roughly, in the multiplications of a matrix product in double precision."""
    terms = list(map(legendre.quadratic_terms, l))
    products = math.prod(terms) * (n + m * min(m, _MOST_NODES_OF_A_SLAB))
    return products if min(terms) < _FEWEST_TERMS_TO_SPLIT else products / _GAIN_OF_A_SPLIT


def series_by_slabs(
    pair: RankPair, l: tuple[int, int], covariate: Ranks, degrees: Sequence[int]
) -> list[Floats]:
    """For each m, the Chebyshev series of tau and rho in v, as (2, terms)."""
    terms = min(map(legendre.quadratic_terms, l))
    if terms < _FEWEST_TERMS_TO_SPLIT:
        return _series(PairSlabs(pair, l), covariate, degrees, _FULL)
    kept = terms // _TERMS_PER_LEADING_TERM
    leading = _series(PairSlabs(pair, l, kept), covariate, degrees, _FULL)
    brackets = _series(PairSlabs(pair, l, dtype=_ROUGH.dtype), covariate, degrees, _ROUGH, kept)
    for series, bracket in zip(leading, brackets, strict=True):
        series[:, : bracket.shape[1]] += bracket
    return leading


def _series(
    pair: PairSlabs,
    covariate: Ranks,
    degrees: Sequence[int],
    precision: _Precision,
    terms_left_out: int = 0,
) -> list[Floats]:
    """Of the pair's measures, less those of so many leading terms."""
    thin = ThinSlabs(degrees, precision.nodes_per_root_degree)
    weights, slabs = _weights_and_slabs(pair, covariate, thin, precision.negligible)
    weights = weights.T.astype(precision.dtype, order="C")

    def at_nodes(start: int) -> Floats:
        some = weights[start : start + _NODES_PER_PRODUCT]
        reached = np.flatnonzero(some.any(axis=0))
        near = slice(reached[0], reached[-1] + 1)
        return pair.measures(some[:, near] @ slabs[near], terms_left_out)

    return thin.series(np.hstack(in_threads(at_nodes, range(0, len(weights), _NODES_PER_PRODUCT))))


def _weights_and_slabs(
    pair: PairSlabs, covariate: Ranks, thin: ThinSlabs, negligible: float
) -> tuple[Floats, np.ndarray]:
    """Two tables for which weights.T @ slabs holds each node's Legendre matrix."""
    borders = thin.edges * covariate.n / thin.edges[-1]
    if thin.count * (pair.size * pair.dtype.itemsize + 8 * thin.node_count) <= _MOST_BYTES:
        return thin.weights(0, thin.count, negligible), pair.means_between(covariate, borders)
    # A slab's weight is a bell of width sqrt(m), so at any m such a run leaves about 20 rows.
    length = max(_FEWEST_SLABS_IN_A_RUN, 2 * math.isqrt(thin.count))
    starts = range(0, thin.count, length)
    mixings, weights = zip(
        *(_factored(thin.weights(k, k + length, negligible), negligible) for k in starts),
        strict=True,
    )
    ends = np.cumsum([0, *map(len, weights)])
    slabs = np.empty((ends[-1], pair.size), pair.dtype)

    def compress(run: int) -> None:
        means = pair.means_between(covariate, borders[starts[run] : starts[run] + length + 1])
        np.matmul(mixings[run].astype(pair.dtype), means, out=slabs[ends[run] : ends[run + 1]])

    in_threads(compress, range(len(starts)))
    return np.vstack(weights), slabs


def _factored(weights: Floats, negligible: float) -> tuple[Floats, Floats]:
    """Two tables of few rows, with first.T @ second = weights: neighbouring slabs weigh alike."""
    left, sizes, _ = np.linalg.svd(weights[:, weights.any(axis=0)], full_matrices=False)
    mixing = left[:, sizes > negligible].T
    return mixing, mixing @ weights
