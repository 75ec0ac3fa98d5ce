"""Which terms the residuals ask for, judged without fitting any.

Let a term's function x have the score s = sum w r x, for residuals r with the precisions w, and the
information I = sum w x^2. Taking its functions as orthogonal, and their prior variance as a,

    log evidence = sum (a s^2 / (1 + a I) - log(1 + a I)) / 2.

A term gets the most of that over a few a and over the responses, less the price of having been
picked among many. A step is tried at every cut. With a share c of the weight below the cut, let
V = c (1 - c). If the column's line has g degrees of freedom and its curves K, the sum of w r up to
there has a variance near

    min(V (1 - 3 g V), 1 / (pi^2 K)) sum w.

The first is what a line leaves of a step, and K cosines leave sum_{k > K} 2 (sin(pi k c) / pi k)^2.
All is derived here.
"""

import functools
import itertools
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.regression.columns import Category, Cycle, Number
from dask_ccop.numerics.regression.persistence import TermInflation
from dask_ccop.numerics.regression.terms import (
    CYCLE_OCTAVES,
    NUMBER_OCTAVES,
    PRODUCT_SIZES,
    Table,
    Term,
    smooth_functions,
)

# All chosen. Positions are put in so many bins, which resolve the finest waves.
_BINS = 384
# The values of a that are tried, times the mean information.
_SIGNALS = np.array([0.3, 2.0, 15.0, 300.0])
# Prices in nats, besides the logarithm of the number of columns or pairs, and of the responses.
_PRICE = 2.0
_PRICE_OF_A_CUT = 6.0
# A term needs so many rows for each of its functions.
_ROWS_PER_FUNCTION = 10
# A cut is sought among the rows within so many bins of the best one.
_CUT_REACH = 2
# Polynomials spend much of their freedom near the ends, so it counts for this share of cosines'.
_OVERLAP = 0.7


class Candidate(NamedTuple):
    # The log evidence, less the price.
    gain: float
    term: Term
    # The prior variance to start from, in the units of `ridge`.
    variance: float


class Residuals(NamedTuple):
    """Each is (d, n): w r, and w."""

    scores: Floats
    weights: Floats
    inflation: TermInflation


@functools.cache
def _at_bins(shape: str, detail: float, is_cycle: bool) -> Floats:
    centres = (np.arange(_BINS) + 0.5) / _BINS
    return np.ascontiguousarray(smooth_functions(Term(shape, (), detail), is_cycle, centres).T)


def _log_evidence(squares: Floats, information: Floats, variances: Floats) -> Floats:
    """Of each function, with a new first axis for `_SIGNALS`. `variances` has that axis."""
    spread = 1 + variances * information
    return (variances * squares / spread - np.log(spread)) / 2


def _best(squares: Floats, information: Floats) -> tuple[Floats, Floats]:
    """The log evidence and the best a, for (..., d, functions) squared scores and information."""
    typical = np.maximum(information.mean(axis=-1, keepdims=True), 1e-300)
    variances = np.multiply.outer(_SIGNALS, 1 / typical)
    evidence = _log_evidence(squares, information, variances).sum(axis=-1).max(axis=(0, -1))
    return evidence, np.maximum(squares.mean(axis=-1) / typical[..., 0] - 1, 1).max(axis=-1)


def _resolution(column: int, freedom: Mapping[Term, float]) -> float:
    """K. Waves count only after slower ones."""
    slow_to_fast = [Term("curve", (column,))]
    slow_to_fast += [Term("waves", (column,), k) for k in range(len(NUMBER_OCTAVES))]
    present = itertools.takewhile(freedom.__contains__, slow_to_fast)
    return max(_OVERLAP * sum(freedom[term] for term in present), 1e-9)


def _groupings(table: Table, clocks: Collection[int]) -> dict[int, Ints]:
    """The codes of columns whose values may have effects of their own.

    Of numbers that group the rows alike, as those of a panel's dates do, only the first counts.
    """
    found, seen = {}, set()
    for j in dict.fromkeys([*clocks, *range(len(table.columns))]):
        column = table.columns[j]
        if isinstance(column, Cycle) or column.value_count < 2:
            continue
        codes = table.codes(j)
        _, firsts, groups = np.unique(codes, return_index=True, return_inverse=True)
        grouping = firsts[groups].tobytes()
        if j not in clocks and (isinstance(column, Category) or grouping not in seen):
            found[j] = codes
        seen.add(grouping)
    return found


class Screen:
    """For one table, whatever the residuals. `clocks` are the numbers that follow a series' time.

    What the rows of one time share is serial dependence, and no effect of that value.
    """

    def __init__(self, table: Table, clocks: Collection[int] = ()) -> None:
        self._table = table
        columns = table.columns
        self._codes = _groupings(table, clocks)
        self._binned = [j for j, one in enumerate(columns) if not isinstance(one, Category)]
        self._bins = {
            j: np.minimum(table.position(j) * _BINS, _BINS - 1).astype(np.int64)
            for j in self._binned
        }
        places = np.array([self._bins[j] + k * _BINS for k, j in enumerate(self._binned)], np.int64)
        starts = np.arange(table.n + 1) * len(self._binned)
        self._to_bins = sparse.csc_array(
            (np.ones(places.size), places.T.ravel(), starts), (len(self._binned) * _BINS, table.n)
        )
        features = {j: table.features(j, PRODUCT_SIZES[0]) for j in range(len(columns))}
        features = {j: one for j, one in features.items() if np.ptp(one, axis=1).any()}
        self._crossed = list(features)
        self._features = np.vstack([np.empty((0, table.n)), *features.values()])
        self._feature_starts = np.cumsum([0, *map(len, features.values())])[:-1]

    def candidates(
        self, residuals: Residuals, freedom: Mapping[Term, float], price: float = _PRICE
    ) -> list[Candidate]:
        """Those worth their price, best first. `freedom` is what each term in the model uses."""
        price += np.log(len(residuals.scores))
        of_column = price + np.log(len(self._table.columns))
        of_pair = of_column + np.log(max(1, (len(self._table.columns) - 1) / 2))
        sums, weights = map(self._bin_sums, residuals[:2])
        found = [
            *self._smooth(residuals, sums, weights, of_column),
            *self._steps(residuals, sums, weights, of_column + _PRICE_OF_A_CUT, freedom),
            *self._values(residuals, of_column),
            *self._products(residuals, of_pair),
            *self._finer_products(residuals, price, freedom),
        ]
        wanted = (one for one in found if one.gain > 0 and one.term not in freedom)
        return sorted(wanted, reverse=True)

    def _bin_sums(self, values: Floats) -> Floats:
        """(columns, d, bins)."""
        sums = np.array([self._to_bins @ own for own in values])
        return sums.reshape(len(values), -1, _BINS).swapaxes(0, 1)

    def _candidate(self, term: Term, gain: Floats | float, signal: Floats | float) -> Candidate:
        return Candidate(float(gain), term, float(signal) / self._table.n)

    def _smooth(
        self, residuals: Residuals, sums: Floats, weights: Floats, price: float
    ) -> Iterator[Candidate]:
        for shape, detail, is_cycle, places in self._smooth_shapes:
            functions = _at_bins(shape, detail, is_cycle)
            columns = [self._binned[place] for place in places]
            inflations = np.array([residuals.inflation((j,)) for j in columns])[..., None]
            squares = (sums[places] @ functions) ** 2 / inflations
            evidence, signals = _best(squares, weights[places] @ functions**2)
            for j, own, signal in zip(columns, evidence, signals, strict=True):
                yield self._candidate(Term(shape, (j,), detail), own - price, signal)

    @functools.cached_property
    def _smooth_shapes(self) -> list[tuple[str, int, bool, list[int]]]:
        """Each with the places, among the binned columns, of those that have the values for it."""
        shapes = [("curve", 0, False, 2, 0)]
        shapes += [("waves", k, False, *octave) for k, octave in enumerate(NUMBER_OCTAVES)]
        shapes += [("waves", k, True, 2 * a - 1, 2 * b) for k, (a, b) in enumerate(CYCLE_OCTAVES)]
        found = []
        for shape, detail, is_cycle, first, last in shapes:
            places = [
                place
                for place, column in enumerate(self._table.columns[j] for j in self._binned)
                if isinstance(column, Cycle if is_cycle else Number) and column.distinct > first
            ]
            if places and (last - first) * _ROWS_PER_FUNCTION <= self._table.n:
                found.append((shape, detail, is_cycle, places))
        return found

    def _steps(
        self,
        residuals: Residuals,
        sums: Floats,
        weights: Floats,
        price: float,
        freedom: Mapping[Term, float],
    ) -> Iterator[Candidate]:
        spent = np.reshape([_resolution(j, freedom) for j in self._binned], (-1, 1, 1))
        lines = np.reshape([freedom.get(Term("line", (j,)), 0) for j in self._binned], (-1, 1, 1))
        total = weights.sum(axis=2, keepdims=True)
        share = weights.cumsum(axis=2) / total
        whole = np.maximum(share * (1 - share), 1 / self._table.n)
        variance = np.minimum(whole * (1 - 3 * lines * whole), 1 / (np.pi**2 * spent)) * total
        squares = (sums.cumsum(axis=2) - share * sums.sum(axis=2, keepdims=True)) ** 2 / variance
        for j, own in zip(self._binned, squares, strict=True):
            column = self._table.columns[j]
            own = own / residuals.inflation((j,))[:, None]
            if own.max() / 2 > price and isinstance(column, Number) and column.distinct > 2:
                response, place = np.unravel_index(own.argmax(), own.shape)
                cut = self._cut(j, residuals.scores[response], int(place))
                yield self._candidate(
                    Term("step", (j,), cut), own.max() / 2 - price, 10 * own.max()
                )

    def _cut(self, column: int, scores: Floats, place: int) -> float:
        """Between the two values, near the end of this bin, where the running sum turns."""
        bins, values = self._bins[column], self._table.values[column]
        is_near = np.abs(bins - place - 0.5) < _CUT_REACH + 1
        is_before = ~is_near & (bins < place)
        if is_before.any():
            is_near |= values == values[is_before].max()
        near, of_row = np.unique(values[is_near], return_inverse=True)
        running = scores[is_before & ~is_near].sum() + np.bincount(of_row, scores[is_near]).cumsum()
        last_below = near[np.abs(running).argmax()]
        first_above = values[values > last_below].min(initial=values.max())
        return float(last_below / 2 + first_above / 2)

    def _values(self, residuals: Residuals, price: float) -> Iterator[Candidate]:
        for j, codes in self._codes.items():
            sums, weights = (
                np.array([np.bincount(codes + 1, own)[1:] for own in part], float)
                for part in residuals[:2]
            )
            evidence, signal = _best(sums**2 / residuals.inflation((j,))[:, None], weights)
            yield self._candidate(Term("values", (j,)), evidence - price, signal * sums.shape[1])

    def _products(self, residuals: Residuals, price: float) -> Iterator[Candidate]:
        if len(self._crossed) < 2:
            return
        features, starts = self._features, self._feature_starts
        alone = np.array([residuals.inflation((j,)) for j in self._crossed])
        owner = np.repeat(np.arange(starts.size), np.diff(starts, append=len(features)))
        evidence = np.full((starts.size, starts.size), -np.inf)
        for scores, weights, inflations in zip(*residuals[:2], alone.T, strict=True):
            # A product is no more persistent than the less persistent of its two columns.
            inflation = np.minimum.outer(inflations[owner], inflations[owner])
            squares = ((features * scores) @ features.T) ** 2 / inflation
            weighted = features**2 * np.sqrt(weights)
            variances = _SIGNALS[:, None, None] / weights.sum()
            each = _log_evidence(squares, weighted @ weighted.T, variances)
            sums = np.add.reduceat(np.add.reduceat(each, starts, axis=1), starts, axis=2)
            evidence = np.maximum(evidence, sums.max(axis=0))
        for first, second in zip(*np.nonzero(np.triu(evidence > price, 1)), strict=True):
            term = Term("product", (self._crossed[first], self._crossed[second]), PRODUCT_SIZES[0])
            yield self._candidate(term, evidence[first, second] - price, evidence[first, second])

    def _finer_products(
        self, residuals: Residuals, price: float, terms: Collection[Term]
    ) -> Iterator[Candidate]:
        """For pairs that interact already."""
        for term in terms:
            if term.shape != "product" or term.detail == PRODUCT_SIZES[-1]:
                continue
            size = next(one for one in PRODUCT_SIZES if one > term.detail)
            finer = term._replace(detail=size)
            if finer in terms or size**2 * _ROWS_PER_FUNCTION > self._table.n:
                continue
            left, right = (self._table.features(j, size) for j in term.columns)
            scores = np.array([((left * one) @ right.T).ravel() for one in residuals.scores])
            weights = np.array([((left**2 * w) @ right.T**2).ravel() for w in residuals.weights])
            evidence, signal = _best(
                scores**2 / residuals.inflation(term.columns)[:, None], weights
            )
            yield self._candidate(finer, evidence - price, signal * size**2)
