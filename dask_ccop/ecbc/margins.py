"""Stage 1: a response's distribution given the covariates."""

from collections.abc import Sequence

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled, compiled_across_modules
from dask_ccop.ecbc import interpolation, legendre
from dask_ccop.ecbc.cells import span_rows, spans, sums_by
from dask_ccop.ecbc.ranks import Ranks
from dask_ccop.ecbc.slabs import slab_means
from dask_ccop.ecbc.weights import box_sums, box_weights, row_weights

# Above this many rows, a table of basis values per row costs more than interpolating.
_MOST_TABULATED_ROWS = 3000


class _BasisTable:
    """Basis values at fixed points, kept so that every draw of degrees can share them."""

    def __init__(self, points: Floats, integrated: bool) -> None:
        self.points, self._integrated = points, integrated
        self._table = np.empty((0, points.size))

    def __reduce__(self) -> tuple[type["_BasisTable"], tuple[Floats, bool]]:
        return _BasisTable, (self.points, self._integrated)

    def first(self, terms: int) -> Floats:
        table = self._table
        if len(table) < terms:
            build = legendre.integrals if self._integrated else legendre.values
            table = self._table = build(self.points, max(terms, min(2 * terms, 64)))
        return table[:terms]


class Margin:
    """One response against the covariates, with rows sorted by the last covariate."""

    def __init__(self, response: Ranks, covariates: Sequence[Ranks]) -> None:
        self.response, self._covariates = response, covariates
        self._along_w = _BasisTable(response.uniform(), integrated=True)
        self._along_v = _BasisTable(covariates[0].uniform(), integrated=False)

    def adjusted(self, g: int, *m: int) -> Floats:
        """F(y_i | x_i) for every row, from the ECBC of degrees (g, *m)."""
        if g == 1:
            return self._along_w.points
        response, per_cell = self.response, legendre.linear_coefficients(g)
        if len(m) > 1:
            return self._adjusted_for_several(m, *span_rows(*response, per_cell))
        per_slab = legendre.linear_coefficients(m[0])
        r, q = per_cell.shape[1], per_slab.shape[1]
        coefficients = _coefficients(*response, *self._covariates[0], per_cell, per_slab)
        if response.below.size <= _MOST_TABULATED_ROWS:
            return at_rows(coefficients, self._along_w.first(r), self._along_v.first(q))
        along_v = coefficients @ legendre.values(interpolation.grid(q), q)
        surface = along_v.T @ legendre.integrals(interpolation.grid(r), r)
        return interpolation.interpolate(surface, self._along_v.points, self._along_w.points)

    def basis_tables(self, terms: int) -> tuple[Floats, Floats]:
        """The basis at each row: integrated along the response, and plain along the covariate."""
        return self._along_w.first(terms), self._along_v.first(terms)

    def _adjusted_for_several(self, m: Sequence[int], of_row: Ints, rows: Floats) -> Floats:
        boxes = box_sums(self._covariates, m, of_row, rows)
        v, out = [ranks.uniform() for ranks in self._covariates], np.empty(self.response.n)
        step = max(1, 2**21 // max(boxes.shape))
        for start in range(0, out.size, step):
            batch = slice(start, start + step)
            c = boxes.T @ box_weights(m, [column[batch] for column in v])
            integrals = legendre.integrals(self._along_w.points[batch], len(c))
            # c[0] is the covariates' own copula density.
            out[batch] = np.einsum("ji,ji->i", c, integrals) / c[0]
        return out

    def polynomial(self, degrees: Sequence[int], v: Floats) -> Floats:
        """The Bernstein coefficients of F(. | v) on the response's rank scale."""
        g, *m = degrees
        cells = spans(self.response, g)
        mass = sums_by(cells.of_row, row_weights(self._covariates, m, v))
        return cumulative(cells.spread(mass, g))


@compiled_across_modules
def _coefficients(
    below: Ints, through: Ints, x_below: Ints, x_through: Ints, per_cell: Floats, per_slab: Floats
) -> Floats:
    """The Legendre coefficients of the response's density given v, as (response, covariate)."""
    of_row, rows = span_rows(below, through, per_cell)
    m = per_slab.shape[0]
    return np.dot(slab_means(x_below, x_through, m, of_row, rows).T, per_slab) / m


@compiled
def at_rows(coefficients: Floats, along_w: Floats, along_v: Floats) -> Floats:
    """The conditional distribution function at each row, from `Margin.basis_tables`."""
    terms = np.dot(coefficients, along_v[: coefficients.shape[1]])
    out = np.zeros(terms.shape[1])
    for j in range(terms.shape[0]):
        for i in range(out.size):
            out[i] += terms[j, i] * along_w[j, i]
    return out


def cumulative(cell_mass: Floats) -> Floats:
    """The Bernstein coefficients of the cdf of a Beta mixture with these weights."""
    sums = np.concatenate([[0.0], np.cumsum(cell_mass)])
    return sums / sums[-1]
