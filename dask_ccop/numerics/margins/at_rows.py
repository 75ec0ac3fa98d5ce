"""Stage 1 at the sample's own rows: each one's pseudo-observation.

It is Lu & Ghosh (2024), equations (8) and (11), written here in the Legendre basis phi. With P the
g x m checkerboard of the response and the covariate, and A_l = `legendre.linear_coefficients(l)`,

    c = A_g' P A_m,      G(w | v) = sum_jk c[j, k] (integral of phi_j from 0 to w) phi_k(v)

at each row's own ranks / (n + 1). With several covariates, the boxes' weights take the place of
the basis in v.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.basis import interpolation, legendre
from dask_ccop.numerics.basis.table_cache import cached_table
from dask_ccop.numerics.ranks.boxes import box_sums, box_weights
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.slabs import margin_masses, means_in_slabs
from dask_ccop.numerics.ranks.strips import span_rows

# These were all chosen, for speed and memory. They pick among routes that agree.
# Above this many rows, a table of basis values per row costs more than interpolating.
_MOST_TABULATED_ROWS = 3000
_FEWEST_ROWS_TO_HALVE = 500
_TERMS_PER_STEP = 32
_LARGEST_CHECKERBOARD = 2**17
_VALUES_PER_BATCH = 2**21
# A table for tied ranks is made twice as long as was asked, up to this, for the draws to come.
_MOST_TERMS_AHEAD = 64


def _basis(points: Floats, terms: int, integrated: bool) -> Floats:
    return (legendre.integrals if integrated else legendre.values)(points, terms)


@cached_table
def _basis_by_rank(n: int, terms: int, integrated: bool) -> Floats:
    return _basis(np.arange(1, n + 1) / (n + 1), terms, integrated)


@cached_table
def _basis_on_grid(terms: int, integrated: bool) -> Floats:
    return _basis(interpolation.grid(terms), terms, integrated)


class _BasisTable:
    """Basis values at a column's ranks, kept so that every draw of degrees can share them."""

    def __init__(self, ranks: Ranks, integrated: bool) -> None:
        self._ranks = ranks
        self._integrated = integrated
        self._table = np.empty((0, ranks.n))

    @functools.cached_property
    def points(self) -> Floats:
        return self._ranks.uniform()

    @functools.cached_property
    def is_plain(self) -> bool:
        return self._ranks.is_plain()

    def _by_rank(self, terms: int) -> Floats:
        """All untied columns of one length share this table."""
        rounded_up = -(-terms // _TERMS_PER_STEP) * _TERMS_PER_STEP
        return _basis_by_rank(self._ranks.n, rounded_up, self._integrated)[:terms]

    def leading(self, terms: int) -> Floats:
        """(terms, rows)."""
        table = self._table
        if len(table) < terms:
            if self.is_plain:
                table = self._by_rank(terms).take(self._ranks.below, axis=1)
            else:
                ahead = min(2 * terms, _MOST_TERMS_AHEAD)
                table = _basis(self.points, max(terms, ahead), self._integrated)
            self._table = table
        return table[:terms]

    def series(self, coefficients: Floats) -> Floats:
        """Each row of coefficients, summed at every row of the sample."""
        if self.is_plain:
            return self._series_by_rank(coefficients).take(self._ranks.below, axis=1)
        return coefficients @ self.leading(coefficients.shape[1])

    def _series_by_rank(self, coefficients: Floats) -> Floats:
        """Each basis function is even or odd about the middle, so half of the table serves."""
        n = self._ranks.n
        table = self._by_rank(coefficients.shape[1])
        if n < _FEWEST_ROWS_TO_HALVE:
            return coefficients @ table
        lower = table[:, : (n + 1) // 2]
        even, odd = (coefficients[:, start::2].copy() @ lower[start::2] for start in (0, 1))
        # Integrating makes the even functions odd, and the first of them odd about 1/2.
        upper = coefficients[:, :1] - even + odd if self._integrated else even - odd
        return np.hstack([even + odd, upper[:, : n // 2][:, ::-1]])


class MarginAtRows:
    """One response against the covariates, with rows sorted by the last covariate."""

    def __init__(self, response: Ranks, covariates: Sequence[Ranks]) -> None:
        self.response = response
        self._covariates = covariates
        self._along_w = _BasisTable(response, integrated=True)
        self._plain_w = _BasisTable(response, integrated=False)
        self._along_v = _BasisTable(covariates[0], integrated=False)

    def adjusted(self, g: int, *m: int) -> Floats:
        """F(y_i | x_i) for every row, from the ECBC of degrees (g, *m)."""
        if g == 1:
            return self._along_w.points
        if len(m) > 1:
            rows = span_rows(self.response, legendre.linear_coefficients(g))
            return self._adjusted_for_several(m, *rows)
        coefficients = self._coefficients(g, m[0])
        if self.response.n <= _MOST_TABULATED_ROWS:
            return self._at_rows(coefficients, self._along_w)
        r, q = coefficients.shape
        surface = (coefficients @ _basis_on_grid(q, False)).T @ _basis_on_grid(r, True)
        return interpolation.interpolate(surface, self._along_v.points, self._along_w.points)

    def density(self, g: int, m: int) -> Floats:
        """The ECBC's density at every row, with one covariate."""
        return self._at_rows(self._coefficients(g, m), self._plain_w)

    def _coefficients(self, g: int, m: int) -> Floats:
        """The Legendre coefficients of the response's density given v, as (response, covariate)."""
        covariate = self._covariates[0]
        per_strip = legendre.linear_coefficients(g)
        if g * m <= _LARGEST_CHECKERBOARD and self._along_w.is_plain and self._along_v.is_plain:
            slabs = margin_masses(*self.response.counts, *covariate.counts, g, m).T @ per_strip
        else:
            slabs = means_in_slabs(covariate, m, *span_rows(self.response, per_strip)) / m
        return slabs.T @ legendre.linear_coefficients(m)

    def _at_rows(self, coefficients: Floats, along_w: _BasisTable) -> Floats:
        along_v = self._along_v.leading(coefficients.shape[1])
        return np.einsum("ki,ki->i", along_w.series(coefficients.T), along_v)

    def _adjusted_for_several(self, m: Sequence[int], of_row: Ints, rows: Floats) -> Floats:
        boxes = box_sums(self._covariates, m, of_row, rows)
        v = [ranks.uniform() for ranks in self._covariates]
        out = np.empty(self.response.n)
        step = max(1, _VALUES_PER_BATCH // max(boxes.shape))
        for start in range(0, out.size, step):
            batch = slice(start, start + step)
            c = boxes.T @ box_weights(m, [column[batch] for column in v])
            integrals = legendre.integrals(self._along_w.points[batch], len(c))
            # c[0] is the covariates' own copula density.
            out[batch] = np.einsum("ji,ji->i", c, integrals) / c[0]
        return out
