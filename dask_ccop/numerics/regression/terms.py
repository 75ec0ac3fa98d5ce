"""The terms that a regression adds up. Each is a few functions of one column, or of two.

A term's coefficients share one prior variance, so a function that should count less is scaled down.

| Shape | Functions | `detail` |
|---|---|---|
| line | The column's first feature | |
| value, log | A skewed number itself, and its logarithm: its ranks would blur its tail | |
| curve | Legendre functions of a number's position | |
| waves | One octave of cosines of a number's position, or of a cycle's harmonics | The octave |
| step | Whether a number is above a cut | The cut |
| values | An indicator for each value of a category, or of a number that recurs | |
| product | Each feature of one column times each of another's | Their number |
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.regression.columns import Column, Cycle, Number, cosines, harmonics

# All chosen. An octave is given by its first and last frequency.
CURVE_DEGREE = 6
NUMBER_OCTAVES = ((4, 12), (13, 32), (33, 96))
CYCLE_OCTAVES = ((1, 2), (3, 6), (7, 16), (17, 48))
PRODUCT_SIZES = (2, 6, 12)

STRAIGHT = ("line", "value", "log")


class Term(NamedTuple):
    shape: str
    columns: tuple[int, ...]
    detail: float = 0


class Table:
    """Rows of the regressors, as (q, n), with each column's scale."""

    def __init__(self, columns: Sequence[Column], values: Floats) -> None:
        self.columns = columns
        # Indexing by rows leaves each column scattered in memory, which slows every use of it.
        self.values = np.ascontiguousarray(values)
        self.n = values.shape[1]
        self._positions: dict[int, Floats] = {}

    def take(self, rows: Ints | slice) -> "Table":
        return Table(self.columns, self.values[:, rows])

    def position(self, column: int) -> Floats:
        if column not in self._positions:
            self._positions[column] = self.columns[column].position(self.values[column])
        return self._positions[column]

    def codes(self, column: int) -> Ints:
        """For a column whose values may have effects of their own."""
        scale = self.columns[column]
        assert not isinstance(scale, Cycle)
        return scale.codes(self.values[column])

    def features(self, column: int, count: int) -> Floats:
        return self.columns[column].features(self.values[column], self.position(column), count)

    def functions(self, term: Term) -> Floats:
        """(functions, n), for any shape but values, whose indicators are kept sparse."""
        first = term.columns[0]
        column, values = self.columns[first], self.values[first]
        match term.shape, column:
            case "line", _:
                return self.features(first, 1)
            case "value", Number() as number:
                return number.standard(values)[None]
            case "log", Number() as number:
                return number.standard_log(values)[None]
            case "step", _:
                return np.where(values > term.detail, 1.0, -1.0)[None]
            case "product", _:
                left, right = (self.features(one, int(term.detail)) for one in term.columns)
                return (left[:, None] * right).reshape(-1, self.n)
        return smooth_functions(term, isinstance(column, Cycle), self.position(first))


class RememberingTable(Table):
    """For a few rows whose functions are asked for many times. Callers must not change them."""

    def __init__(self, columns: Sequence[Column], values: Floats) -> None:
        super().__init__(columns, values)
        self._features: dict[tuple[int, int], Floats] = {}
        self._functions: dict[Term, Floats] = {}

    def features(self, column: int, count: int) -> Floats:
        if (column, count) not in self._features:
            self._features[column, count] = super().features(column, count)
        return self._features[column, count]

    def functions(self, term: Term) -> Floats:
        if term not in self._functions:
            self._functions[term] = super().functions(term)
        return self._functions[term]


def smooth_functions(term: Term, is_cycle: bool, position: Floats) -> Floats:
    """Of a curve or of waves, which depend on nothing but the position."""
    if term.shape == "curve":
        degrees = np.arange(1, CURVE_DEGREE + 1)
        return legendre.values(position, CURVE_DEGREE + 1)[1:] / np.maximum(degrees / 2, 1)[:, None]
    if is_cycle:
        return harmonics(position, *CYCLE_OCTAVES[int(term.detail)])
    return cosines(position, *NUMBER_OCTAVES[int(term.detail)])


def straight_terms(columns: Sequence[Column], with_values: bool) -> list[Term]:
    """They are always in the model, since many weak effects can add up to a strong one."""
    terms = []
    for number, column in enumerate(columns):
        if isinstance(column, Number) and column.distinct > 1:
            of_skewed = ("line", "log", "value") if with_values else ("line", "log")
            terms += [Term(one, (number,)) for one in (of_skewed if column.is_skewed else ["line"])]
    return terms
