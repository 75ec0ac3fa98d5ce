"""Stage 2 in the Legendre basis, where a slab is one matrix product over its rows.

Let c be the Legendre coefficients of the two responses' density at v, which are a weighted mean of
the slabs'. With t = `legendre.couplings`, and T the matrix that `legendre.signed` applies,

    tau = 2 sum_ij t_i t_j (c[i+1, j+1] c[i, j] - c[i+1, j] c[i, j+1])
    rho = 3 (T c[:, 0])' c (T c[0, :])

These are derived here from Lu & Ghosh (2024), equations (18) and (19). The basis is orthonormal,
and the integral of a basis function is a sum of its two neighbours.
"""

import math

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.basis.table_cache import cached_table
from dask_ccop.numerics.ranks.ranks import RankPair
from dask_ccop.numerics.ranks.strips import spans

# Chosen. It bounds the copies that a matrix product works on.
_ROWS_PER_PRODUCT = 256


class PairSlabs:
    """Two responses in the Legendre basis, ready to be summed over slabs or boxes of rows.

    Each keeps its first `most_terms`, or all. The sums have the given `dtype`.
    """

    def __init__(
        self,
        pair: RankPair,
        l: tuple[int, int],
        most_terms: int | None = None,
        dtype: type = np.float64,
    ) -> None:
        self.dtype = np.dtype(dtype)
        first, second = spans(pair[0], l[0]), spans(pair[1], l[1])
        self._of_row = first.of_row, second.of_row
        self._tables = (
            first.average(_leading_coefficients(l[0], most_terms), dtype),
            second.average(_leading_coefficients(l[1], most_terms), dtype),
        )
        self._terms = self._tables[0].shape[1], self._tables[1].shape[1]
        self._couplings = legendre.couplings(max(self._terms))
        self.size = math.prod(self._terms)
        self.shape_of_halves = (self._terms[0] + 1) // 2, self._terms[1]

    def sums(self, rows: Ints, shares: Floats, starts: Ints) -> np.ndarray:
        """For each run of these rows from one start to the next, a flattened Legendre matrix."""
        out = np.empty((starts.size - 1, self.size), self.dtype)
        _fill_products(rows, shares, starts, self._of_row, self._tables, out)
        return out

    def measures(self, coefficients: Floats) -> Floats:
        """tau and rho, as (2, rows), for rows that are weighted means of slabs."""
        return _measures_by_row(coefficients.reshape(-1, *self._terms), self._couplings)

    def fill_halves(self, slabs: np.ndarray, plain: np.ndarray, signed: np.ndarray) -> None:
        """Write each flattened slab's even rows, as they are and signed along both axes.

        tau is twice the sum of the two's products, since the odd rows would add as much again.
        """
        couplings = self._couplings.astype(self.dtype)
        _fill_halves(slabs.reshape(-1, *self._terms), couplings, plain, signed)

    def forms(self, slabs: Floats) -> tuple[Floats, Floats]:
        """The quadratic form in the slabs' weights that is tau, and the cubic one that is rho."""
        m = len(slabs)
        matrices = slabs.reshape(m, *self._terms)
        first, second = _signed_margins(matrices)
        graded = slabs.reshape(-1, self._terms[1]) @ second.T
        return self._quadratic(slabs), 3 * first @ graded.reshape(m, -1, m)

    def _quadratic(self, slabs: Floats) -> Floats:
        halves = np.empty((2, len(slabs), *self.shape_of_halves))
        self.fill_halves(slabs, *halves)
        plain, signed = halves.reshape(2, len(slabs), -1)
        return 2 * (plain @ signed.T)


@cached_table
def _leading_coefficients(degree: int, most_terms: int | None) -> Floats:
    return np.ascontiguousarray(legendre.quadratic_coefficients(degree)[:, :most_terms])


def _signed_margins(slabs: Floats) -> tuple[Floats, Floats]:
    return legendre.signed(slabs[:, :, 0]), legendre.signed(slabs[:, 0])


@compiled
def _fill_products(
    rows: Ints,
    shares: Floats,
    starts: Ints,
    of_row: tuple[Ints, Ints],
    tables: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    """Fill `out` with each run's weighted sum of its rows' outer products in the two tables."""
    width1, width2 = tables[0].shape[1], tables[1].shape[1]
    left = np.empty((_ROWS_PER_PRODUCT, width1), out.dtype)
    right = np.empty((_ROWS_PER_PRODUCT, width2), out.dtype)
    more = np.empty(width1 * width2, out.dtype)
    for k in range(out.shape[0]):
        slab = out[k]
        for begin in range(starts[k], starts[k + 1], _ROWS_PER_PRODUCT):
            size = min(_ROWS_PER_PRODUCT, starts[k + 1] - begin)
            for place in range(size):
                share, i = shares[begin + place], rows[begin + place]
                row1, row2 = tables[0][of_row[0][i]], tables[1][of_row[1][i]]
                for j in range(width1):
                    left[place, j] = share * row1[j]
                for j in range(width2):
                    right[place, j] = row2[j]
            target = slab if begin == starts[k] else more
            np.dot(left[:size].T, right[:size], target.reshape(width1, width2))
            if begin > starts[k]:
                for j in range(slab.size):
                    slab[j] += more[j]


@compiled
def _fill_halves(slabs: np.ndarray, t: np.ndarray, plain: np.ndarray, signed: np.ndarray) -> None:
    """`PairSlabs.fill_halves`, with the couplings t of `legendre.signed`."""
    m, r1, r2 = slabs.shape
    down = np.zeros(r2 + 2, t.dtype)
    none = down[0]
    for k in range(m):
        for i in range(0, r1, 2):
            before = slabs[k, max(i - 1, 0)]
            after = slabs[k, min(i + 1, r1 - 1)]
            rise = t[i - 1] if i > 0 else none
            fall = t[i] if i + 1 < r1 else none
            for j in range(r2):
                down[j + 1] = rise * before[j] - fall * after[j]
            for j in range(r2):
                plain[k, i // 2, j] = slabs[k, i, j]
            signed[k, i // 2, 0] = -t[0] * down[2]
            for j in range(r2 - 1):
                signed[k, i // 2, j + 1] = t[j] * down[j + 1] - t[j + 1] * down[j + 3]


@compiled
def _measures_by_row(coefficients: Floats, t: Floats) -> Floats:
    """tau and rho of each Legendre matrix, as (2, matrices)."""
    count, r1, r2 = coefficients.shape
    out = np.empty((2, count))
    concordance = np.empty(r2)
    graded = np.empty(r2)
    for node in range(count):
        c = coefficients[node]
        # Sums over i are kept for each j, so that the inner loops vectorise.
        for j in range(r2):
            concordance[j] = graded[j] = 0.0
        for i in range(r1 - 1):
            this, after = c[i], c[i + 1]
            coupling = t[i]
            up = t[i] * this[0]
            down = t[i] * after[0]
            for j in range(r2 - 1):
                concordance[j] += coupling * (after[j + 1] * this[j] - after[j] * this[j + 1])
            for j in range(r2):
                graded[j] += up * after[j] - down * this[j]
        tau = rho = 0.0
        for j in range(r2 - 1):
            tau += t[j] * concordance[j]
            rho += t[j] * (graded[j + 1] * c[0, j] - graded[j] * c[0, j + 1])
        out[0, node], out[1, node] = 2 * tau, 3 * rho
    return out
