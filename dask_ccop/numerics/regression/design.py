"""The matrix X of some terms at a table's rows, and the products with it that a fit needs.

Its functions are the constant, the terms' in their order, and last the categories' indicators.
A large one is never whole in memory: each product builds it again, a run of rows at a time.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.regression.columns import Cycle
from dask_ccop.numerics.regression.terms import Table, Term

# Chosen, to bound memory: the numbers in a matrix that is kept, and in a run of one that is not.
_MOST_KEPT = 2**25
_RUN_SIZE = 2**20


class _Run(NamedTuple):
    rows: slice
    # (functions, rows), and (rows, indicators).
    dense: Floats
    indicators: sparse.csr_array | None


def in_design_order(terms: Sequence[Term], table: Table) -> list[Term]:
    """Indicators come last, and the most numerous last of all."""
    return sorted(terms, key=lambda term: _indicator_count(term, table))


def _indicator_count(term: Term, table: Table) -> int:
    column = table.columns[term.columns[0]]
    return column.value_count if term.shape == "values" and not isinstance(column, Cycle) else 0


class Design:
    """`terms` are `in_design_order`. It reuses functions of an `earlier` design of the table."""

    def __init__(
        self, table: Table, terms: Sequence[Term], earlier: "Design | None" = None
    ) -> None:
        self.table = table
        self.terms = list(terms)
        known: dict[Term, Floats] = {} if earlier is None else earlier._functions
        self._functions: dict[Term, Floats] = {term: known[term] for term in terms if term in known}
        self.widths = [self._width(term) for term in terms]
        # For each function but the constant, the number of its term.
        self.term_of: Ints = np.repeat(np.arange(len(terms)), self.widths)
        self.size = 1 + self.term_of.size
        starts = np.cumsum([1, *self.widths]).tolist()
        self.places = dict(zip(terms, map(slice, starts, starts[1:]), strict=True))
        indicators = [_indicator_count(term, table) for term in terms]
        self._dense_size = self.size - sum(indicators)
        # No row has two of the last so many functions, so their block of X'WX is diagonal.
        self.disjoint = indicators[-1] if terms else 0
        self._whole = None
        if table.n * self._dense_size <= _MOST_KEPT:
            self._whole = self._run(slice(None), table, self._functions)

    def _width(self, term: Term) -> int:
        if count := _indicator_count(term, self.table):
            return count
        if term in self._functions:
            return len(self._functions[term])
        return len(self.table.take(slice(1)).functions(term))

    def _run(self, rows: slice, table: Table, functions: dict[Term, Floats]) -> _Run:
        """`functions` has those that are known, and gains the others."""
        dense = np.ones((self._dense_size, table.n))
        indicators = []
        for term, width in zip(self.terms, self.widths, strict=True):
            if term.shape == "values":
                indicators.append(_indicators(table.codes(term.columns[0]), width))
                continue
            own = dense[self.places[term]]
            own[:] = functions[term] if term in functions else table.functions(term)
            functions[term] = own
        return _Run(rows, dense, sparse.hstack(indicators, "csr") if indicators else None)

    def _runs(self) -> Iterator[_Run]:
        if self._whole is not None:
            yield self._whole
            return
        step = max(1, _RUN_SIZE // self._dense_size)
        for start in range(0, self.table.n, step):
            rows = slice(start, start + step)
            yield self._run(rows, self.table.take(rows), {})

    def _product(self, matrix: Floats, dense: Floats) -> Floats:
        return matrix @ dense

    def _column_sums(self, table: Floats) -> Floats:
        return table.sum(axis=0)

    def times(self, coefficients: Floats) -> Floats:
        """X b, as (d, n), for (d, functions) coefficients."""
        out = np.empty((len(coefficients), self.table.n))
        split = self._dense_size
        for rows, dense, indicators in self._runs():
            out[:, rows] = self._product(coefficients[:, :split], dense)
            if indicators is not None:
                out[:, rows] += (indicators @ coefficients[:, split:].T).T
        return out

    def normal_equations(self, targets: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """X'WX and X'Wz, for each row of the (d, n) targets z and their weights."""
        grams = np.zeros((len(targets), self.size, self.size))
        sums = np.zeros((len(targets), self.size))
        split = self._dense_size
        for rows, dense, indicators in self._runs():
            for gram, total, z, w in zip(
                grams, sums, targets[:, rows], weights[:, rows], strict=True
            ):
                rooted = dense * np.sqrt(w)
                gram[:split, :split] += rooted @ rooted.T
                total[:split] += dense @ (w * z)
                if indicators is not None:
                    weighted = indicators.T * w
                    gram[split:, :split] += weighted @ dense.T
                    gram[split:, split:] += (weighted @ indicators).toarray()
                    total[split:] += weighted @ z
        grams[:, :split, split:] = grams[:, split:, :split].swapaxes(1, 2)
        return grams, sums

    def sums_by_unit(self, values: Floats, unit: Ints) -> Floats:
        """X' diag(values), with the rows of each unit added up, as (functions, units)."""
        units = int(unit.max()) + 1
        out = np.zeros((self.size, units))
        for rows, dense, indicators in self._runs():
            starts = np.arange(dense.shape[1] + 1)
            into = sparse.csr_array((values[rows], unit[rows], starts), (dense.shape[1], units))
            out[: self._dense_size] += dense @ into
            if indicators is not None:
                out[self._dense_size :] += (indicators.T @ into).toarray()
        return out

    def variances(self, covariances: Floats) -> Floats:
        """x' C x at each row x, as (d, n), for each of d covariances C of the coefficients."""
        out = np.empty((len(covariances), self.table.n))
        split = self._dense_size
        for rows, dense, indicators in self._runs():
            for own, covariance in zip(out[:, rows], covariances, strict=True):
                product = self._product(covariance[:split, :split], dense)
                if indicators is not None:
                    product += 2 * (indicators @ covariance[split:, :split]).T
                own[:] = self._column_sums(product * dense)
                if indicators is not None:
                    own += _among_indicators(indicators, covariance[split:, split:])
        return out

    def mean_row(self) -> Floats:
        total = np.zeros(self.size)
        for _, dense, indicators in self._runs():
            ones = np.ones(dense.shape[1])
            total[: self._dense_size] += dense @ ones
            if indicators is not None:
                total[self._dense_size :] += indicators.T @ ones
        return total / self.table.n


class PointDesign(Design):
    """For new rows, whose values must not depend on each other even by rounding.

    BLAS rounds according to a matrix's shape, so each row has a product of its own.
    """

    def _product(self, matrix: Floats, dense: Floats) -> Floats:
        return (np.ascontiguousarray(dense.T)[:, None] @ matrix.T)[:, 0].T

    def _column_sums(self, table: Floats) -> Floats:
        return np.ascontiguousarray(table.T).sum(axis=1)


def _indicators(codes: Ints, count: int) -> sparse.csr_array:
    """Each row has one entry, which is 0 for a value that was not seen."""
    is_seen = codes >= 0
    entries = is_seen.astype(float), np.maximum(codes, 0)
    return sparse.csr_array((*entries, np.arange(codes.size + 1)), (codes.size, count))


def _among_indicators(indicators: sparse.csr_array, covariance: Floats) -> Floats:
    n = indicators.shape[0]
    places, entries = indicators.indices.reshape(n, -1).T, indicators.data.reshape(n, -1).T
    pairs = itertools.product(zip(places, entries, strict=True), repeat=2)
    return np.sum([covariance[i, j] * a * b for (i, a), (j, b) in pairs], axis=0)
