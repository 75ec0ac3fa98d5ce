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
from scipy.linalg.blas import dgemm

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks
from dask_ccop.numerics.ranks.slabs import slab_products, slab_rows
from dask_ccop.numerics.ranks.strips import span_rows

# Chosen. It bounds the copies that a matrix product works on.
_ROWS_PER_PRODUCT = 1024


class PairSlabs:
    """Two responses in the Legendre basis, ready to be summed over slabs of a covariate."""

    def __init__(self, pair: RankPair, l: tuple[int, int], covariate: Ranks) -> None:
        self._covariate = covariate
        first, second = (span_rows(pair[j], legendre.quadratic_coefficients(l[j])) for j in (0, 1))
        self._of_row = (first[0], second[0])
        self._tables = (first[1], second[1])
        self._terms = first[1].shape[1], second[1].shape[1]
        self._couplings = legendre.couplings(max(self._terms))
        self.size = math.prod(self._terms)

    def fill(self, out: Floats, m: int, start: int = 0) -> Floats:
        """Fill the rows of `out` with slabs `start` onward, of m."""
        if self._covariate.weighting is None:
            slab_products(*self._covariate.counts, m, start, self._of_row, self._tables, out)
        else:
            for k, slab in enumerate(out, start):
                self.fill_box(slab, *slab_rows(self._covariate, m, k))
        return out

    def fill_box(self, out: Floats, rows: Ints, shares: Floats) -> None:
        """Fill `out` with a weighted sum over some rows."""
        for start in range(0, rows.size, _ROWS_PER_PRODUCT):
            run = slice(start, start + _ROWS_PER_PRODUCT)
            first = self._tables[0].take(self._of_row[0][rows[run]], axis=0)
            second = self._tables[1].take(self._of_row[1][rows[run]], axis=0)
            first *= shares[run, None]
            target = out.reshape(self._terms).T
            dgemm(1.0, second.T, first.T, float(start > 0), target, trans_b=True, overwrite_c=True)

    def measures(self, coefficients: Floats) -> Floats:
        """tau and rho, as (2, rows), for rows that are weighted means of slabs."""
        return _measures_by_row(coefficients, *self._terms, self._couplings)

    def measures_at(self, weights: Floats) -> Floats:
        """tau and rho, as (2, nodes), from the slabs' (m, nodes) weights."""
        m = len(weights)
        return self.measures(weights.T @ self.fill(np.empty((m, self.size)), m))

    def forms(self, slabs: Floats) -> tuple[Floats, Floats]:
        """The quadratic form in the slabs' weights that is tau, and the cubic one that is rho."""
        m = len(slabs)
        matrices = slabs.reshape(m, *self._terms)
        first, second = _signed_margins(matrices)
        graded = slabs.reshape(-1, self._terms[1]) @ second.T
        return self._quadratic(matrices), 3 * first @ graded.reshape(m, -1, m)

    def _quadratic(self, slabs: Floats) -> Floats:
        halves = np.empty((2, len(slabs), (self._terms[0] + 1) // 2, self._terms[1]))
        _fill_halves(slabs, self._couplings, halves)
        plain, signed = halves.reshape(2, len(slabs), -1)
        return 2 * (plain @ signed.T)


def _signed_margins(slabs: Floats) -> tuple[Floats, Floats]:
    return legendre.signed(slabs[:, :, 0]), legendre.signed(slabs[:, 0])


@compiled
def _fill_halves(slabs: Floats, t: Floats, out: Floats) -> None:
    """Fill `out` with each slab's even rows: plain, and `legendre.signed` along both axes.

    tau is the sum of the two's products, to which the odd rows would add as much again.
    """
    m, r1, r2 = slabs.shape
    down = np.zeros(r2 + 2)
    for k in range(m):
        for i in range(0, r1, 2):
            before = slabs[k, max(i - 1, 0)]
            after = slabs[k, min(i + 1, r1 - 1)]
            rise = t[i - 1] if i > 0 else 0.0
            fall = t[i] if i + 1 < r1 else 0.0
            for j in range(r2):
                down[j + 1] = rise * before[j] - fall * after[j]
            for j in range(r2):
                out[0, k, i // 2, j] = slabs[k, i, j]
            out[1, k, i // 2, 0] = -t[0] * down[2]
            for j in range(r2 - 1):
                out[1, k, i // 2, j + 1] = t[j] * down[j + 1] - t[j + 1] * down[j + 3]


@compiled
def _measures_by_row(coefficients: Floats, r1: int, r2: int, t: Floats) -> Floats:
    """tau and rho, as (2, rows). Each row is a flattened r1 x r2 Legendre matrix."""
    out = np.empty((2, coefficients.shape[0]))
    concordance = np.empty(r2)
    graded = np.empty(r2)
    for node in range(coefficients.shape[0]):
        c = coefficients[node]
        # Sums over i are kept for each j, so that the inner loops vectorise.
        for j in range(r2):
            concordance[j] = graded[j] = 0.0
        for i in range(r1 - 1):
            this, after = c[i * r2 : (i + 1) * r2], c[(i + 1) * r2 : (i + 2) * r2]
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
            rho += t[j] * (graded[j + 1] * c[j] - graded[j] * c[j + 1])
        out[0, node], out[1, node] = 2 * tau, 3 * rho
    return out
