"""tau along one covariate, from slabs in the Legendre basis.

At v, the responses' Legendre matrix is a weighted mean of the slabs', by Lu & Ghosh (2024),
equation (20). `pair_slabs` has tau as a sum of products of its terms. So with w the slabs' weights,

    tau(v) = w(v)' Q w(v),        Q = 2 * (the slabs' plain halves) (their signed halves)'

Nearly all of tau lies in the products of the leading terms, and nearly all of the work in the
others. Those are taken in single precision.
"""

import math
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads, side_by_side
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.ecbc.tau_rho.pair_slabs import PairSlabs
from dask_ccop.numerics.ecbc.tau_rho.thin_slabs import NEGLIGIBLE, SlabRows, ThinSlabs
from dask_ccop.numerics.ranks.ranks import RankPair

# Chosen together. Single precision then adds an error of about 1e-10, or 5e-9 in very thin slabs.
_TERMS_PER_LEADING_TERM = 3
_NEGLIGIBLE_IN_SINGLE = 1e-7

# These were chosen from timings. With fewer terms, two passes cost more than they save.
_FEWEST_TERMS_TO_SPLIT = 100
_GAIN_OF_A_SPLIT = 1.6
# Storing and halving a slab takes as long as the products of so many rows.
_ROWS_TO_STORE_A_SLAB = 40
# With more slabs than this, each run of them is compressed.
_MOST_PLAIN_SLABS = 200
_SLABS_PER_RUN = 64
# Steps that are no larger than these keep threads evenly busy.
_MOST_SLABS_PER_PLAIN_RUN = 16
_ROWS_PER_PLAIN_RUN = 4096
_ROWS_PER_PRODUCT = 64


class _Run(NamedTuple):
    """Neighbouring slabs. Their weights at the nodes are mixing.T @ weights.

    The rows of `mixing` count for less and less, as `sizes` says. Without it, the slabs stay as
    they are.
    """

    slabs: slice
    weights: Floats
    mixing: Floats | None = None
    sizes: Floats | None = None

    def without(self, negligible: float) -> "_Run":
        if self.mixing is None or self.sizes is None:
            return self
        kept = self.sizes > negligible
        return _Run(self.slabs, self.weights[kept], self.mixing[kept], self.sizes[kept])


def cost_in_products(n: int, l: tuple[int, int], m: int) -> float:
    """Roughly, in the multiplications of a matrix product in double precision."""
    terms = list(map(legendre.quadratic_terms, l))
    rows_per_slab = _ROWS_TO_STORE_A_SLAB + min(m, _MOST_PLAIN_SLABS) / 2
    products = math.prod(terms) * (n + m * rows_per_slab)
    return products if min(terms) < _FEWEST_TERMS_TO_SPLIT else products / _GAIN_OF_A_SPLIT


def tau_by_slabs(pair: RankPair, l: tuple[int, int], members: SlabRows) -> list[Floats]:
    """For each degree of the slabs, the Chebyshev series in v."""
    runs = _runs(members.slabs, members.rows.size)
    terms = min(map(legendre.quadratic_terms, l))
    if terms < _FEWEST_TERMS_TO_SPLIT:
        return members.slabs.series(_at_nodes(PairSlabs(pair, l), members, runs))
    leading = terms // _TERMS_PER_LEADING_TERM
    rough = [run.without(_NEGLIGIBLE_IN_SINGLE) for run in runs]
    exact, rest = side_by_side(
        # A product of the leading terms has a factor from the term after them.
        lambda: _at_nodes(PairSlabs(pair, l, leading + 1), members, runs, stop=leading),
        lambda: _at_nodes(PairSlabs(pair, l, dtype=np.float32), members, rough, start=leading),
    )
    return members.slabs.series(exact + rest)


def _runs(slabs: ThinSlabs, rows: int) -> list[_Run]:
    def stretches(length: int) -> list[slice]:
        return [slice(k, min(k + length, slabs.size)) for k in range(0, slabs.size, length)]

    def plain(run: slice) -> _Run:
        return _Run(run, slabs.weights(run.start, run.stop))

    def compressed(run: slice) -> _Run:
        weights = slabs.weights(run.start, run.stop)
        left, sizes, _ = np.linalg.svd(weights[:, weights.any(axis=0)], full_matrices=False)
        return _Run(run, left.T @ weights, left.T, sizes).without(NEGLIGIBLE)

    if slabs.size <= _MOST_PLAIN_SLABS:
        length = min(math.ceil(_ROWS_PER_PLAIN_RUN * slabs.size / rows), _MOST_SLABS_PER_PLAIN_RUN)
        return list(map(plain, stretches(length)))
    # A slab's weight is a bell of width sqrt(m), so at any m a long run leaves about 20 rows.
    return in_threads(compressed, stretches(max(_SLABS_PER_RUN, 2 * math.isqrt(slabs.size))))


def _at_nodes(
    pair: PairSlabs, members: SlabRows, runs: list[_Run], start: int = 0, stop: int | None = None
) -> Floats:
    """tau, from the products whose later term is at least `start`, and less than `stop`."""
    ends = np.cumsum([0, *(len(run.weights) for run in runs)])
    plain, signed = np.empty((2, ends[-1], *pair.shape_of_halves), pair.dtype)

    def fill(place: int) -> None:
        run, rows = runs[place], slice(ends[place], ends[place + 1])
        starts = members.starts[run.slabs.start : run.slabs.stop + 1]
        slabs = pair.sums(members.rows, members.shares, starts)
        if run.mixing is not None:
            slabs = run.mixing.astype(pair.dtype) @ slabs
        pair.fill_halves(slabs, plain[rows], signed[rows])
        # A half has the even terms of the first response.
        plain[rows, : (start + 1) // 2, :start] = 0
        if stop is not None:
            plain[rows, (stop + 1) // 2 :] = plain[rows, :, stop:] = 0

    in_threads(fill, range(len(runs)))
    weights = np.vstack([run.weights for run in runs])
    return 2 * _quadratic_form(plain.reshape(ends[-1], -1), signed.reshape(ends[-1], -1), weights)


def _quadratic_form(left: np.ndarray, right: np.ndarray, weights: Floats) -> Floats:
    """w' left right' w for each column w of the weights. Rows that share no column are skipped."""

    def of_rows(rows: np.ndarray) -> Floats:
        own = slice(rows[0], rows[-1] + 1)
        met = np.flatnonzero(weights[:, weights[own].any(axis=0)].any(axis=1))
        near = slice(met[0], met[-1] + 1)
        return (weights[own] * (left[own] @ right[near].T @ weights[near])).sum(axis=0)

    runs = np.array_split(np.arange(len(weights)), math.ceil(len(weights) / _ROWS_PER_PRODUCT))
    return np.sum(in_threads(of_rows, runs), axis=0)
