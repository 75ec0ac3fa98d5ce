"""A regressor's own scale, and the first few functions of it.

A number's *position* is a smooth estimate of its rank, between 0 and 1: the monotone cubic through
a few of its quantiles. The ranks themselves are ragged, and a steep effect would carry their
raggedness into both responses alike. A cycle's position is its share of a turn.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.basis import legendre

# All chosen.
_KNOT_RANKS = np.array([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1])
# Beyond either, a few rows would rule a straight line. A normal column has 0 and 3.
_MOST_SKEWNESS, _MOST_KURTOSIS = 0.7, 5.0
# A category with more values interacts with other columns only through the trees.
_MOST_CROSSED_VALUES = 12
_ROWS_PER_REPEATED_VALUE = 4
_MOST_REPEATED_VALUES = 600


class Kind(NamedTuple):
    """A regressor holds numbers, unless it has a `period`, or codes for so many `categories`."""

    period: float | None = None
    categories: int = 0
    # Whether it is a place in a cycle of the calendar, taken from another regressor's dates.
    is_season: bool = False


@dataclass(frozen=True)
class Number:
    """Beyond the outer knots a value counts as the nearer of them.

    `repeated` has its distinct values, if they recur often enough to have effects of their own.
    """

    knots: Floats
    ranks: Floats
    distinct: int
    repeated: Floats
    is_skewed: bool
    # The mean and the standard deviation of the values, and of their logarithms.
    moments: tuple[float, float]
    log_moments: tuple[float, float]

    @classmethod
    def of(cls, values: Floats) -> "Number":
        ordered = np.sort(values)
        n = ordered.size
        knots = np.unique(ordered[np.rint(_KNOT_RANKS * (n - 1)).astype(int)])
        ranks = (ordered.searchsorted(knots) + ordered.searchsorted(knots, "right")) / (2 * n)
        distinct = 1 + int(np.count_nonzero(np.diff(ordered)))
        mean, deviation = _moments(values)
        standard = (values - mean) / deviation
        squares = standard * standard
        is_skewed = distinct > 2 and bool(
            abs(squares @ standard) > _MOST_SKEWNESS * n or squares @ squares > _MOST_KURTOSIS * n
        )
        log_moments = _moments(_logarithm(values, knots)) if is_skewed else (0.0, 1.0)
        recurs = 2 < distinct <= min(n / _ROWS_PER_REPEATED_VALUE, _MOST_REPEATED_VALUES)
        repeated = np.unique(ordered) if recurs else np.empty(0)
        return cls(knots, ranks, distinct, repeated, is_skewed, (mean, deviation), log_moments)

    @functools.cached_property
    def _rank_curve(self) -> Any:
        """None if one value is so far out that the standard scale cannot tell the others apart."""
        from scipy.interpolate import PchipInterpolator  # late: it slows every start

        knots = self.standard(self.knots)
        if self.distinct > 1 and np.diff(knots).min(initial=1) > 0:
            return PchipInterpolator(knots, self.ranks)
        return None

    def _inside(self, values: Floats) -> Floats:
        return np.clip(values, self.knots[0], self.knots[-1])

    def position(self, values: Floats) -> Floats:
        if self._rank_curve is None:
            return np.interp(values, self.knots, self.ranks)
        return self._rank_curve(self.standard(values))

    @property
    def value_count(self) -> int:
        return self.repeated.size

    def codes(self, values: Floats) -> Ints:
        """Each one's place among the `repeated`, or -1."""
        return _places_among(self.repeated, values)

    def standard(self, values: Floats) -> Floats:
        return (self._inside(values) - self.moments[0]) / self.moments[1]

    def standard_log(self, values: Floats) -> Floats:
        logs = _logarithm(self._inside(values), self.knots)
        return (logs - self.log_moments[0]) / self.log_moments[1]

    def features(self, values: Floats, position: Floats, count: int) -> Floats:
        """A straight line, and then Legendre functions of the position that count ever less."""
        count = max(1, min(count, self.distinct - 1))
        out = legendre.values(position, count + 1)[1:] / np.arange(1, count + 1)[:, None]
        if not self.is_skewed:
            out[0] = self.standard(values)
        return out


@dataclass(frozen=True)
class Cycle:
    period: float
    distinct: int

    def position(self, values: Floats) -> Floats:
        return values / self.period % 1

    def features(self, values: Floats, position: Floats, count: int) -> Floats:
        """Pairs of harmonics that count ever less."""
        pairs = max(1, count // 2)
        return harmonics(position, 1, pairs) / np.arange(1, pairs + 1).repeat(2)[:, None]


@dataclass(frozen=True)
class Category:
    """The code -1 stands for a value that was not seen, or is not among any that are `kept`."""

    shares: Floats
    kept: Floats | None = None

    @property
    def value_count(self) -> int:
        return self.shares.size

    def codes(self, values: Floats) -> Ints:
        return values.astype(np.int64) if self.kept is None else _places_among(self.kept, values)

    def position(self, values: Floats) -> Floats:
        return values

    def features(self, values: Floats, position: Floats, count: int) -> Floats:
        """Centred indicators, or none where there are many."""
        if not 0 < self.shares.size <= _MOST_CROSSED_VALUES:
            return np.empty((0, values.size))
        codes = self.codes(values)
        is_value = np.arange(self.shares.size)[:, None] == codes
        return (is_value - self.shares[:, None] * (codes >= 0)) * np.sqrt(self.shares.size)


Column = Number | Cycle | Category
_CLASSES: dict[str, type[Column]] = {"number": Number, "cycle": Cycle, "category": Category}


def column_of(values: Floats, kind: Kind) -> Column:
    if kind.categories:
        return Category(np.bincount(values.astype(int), minlength=kind.categories) / values.size)
    if kind.period:
        return Cycle(kind.period, np.unique((values / kind.period % 1).round(9)).size)
    return Number.of(values)


def without_rare_values(column: Column, values: Floats, fewest: int) -> Column:
    """Only values of so many rows keep an effect of their own."""
    if isinstance(column, Cycle) or not column.value_count:
        return column
    distinct, counts = np.unique(values, return_counts=True)
    kept, counts = distinct[counts >= fewest], counts[counts >= fewest]
    if isinstance(column, Number):
        return replace(column, repeated=kept)
    return Category(counts / max(counts.sum(), 1), kept)


def _places_among(known: Floats, values: Floats) -> Ints:
    places = np.minimum(known.searchsorted(values), known.size - 1)
    return np.where(known[places] == values, places, -1)


def column_to_plain(column: Column) -> dict[str, Any]:
    name = next(name for name, one in _CLASSES.items() if isinstance(column, one))
    return {"class": name} | {key: getattr(column, key) for key in column.__dataclass_fields__}


def column_from_plain(plain: Mapping[str, Any]) -> Column:
    return _CLASSES[plain["class"]](**{key: one for key, one in plain.items() if key != "class"})


def harmonics(position: Floats, first: int, last: int) -> Floats:
    """sqrt(2) cos(2 pi k position) and then the sine, for each k from `first` to `last`."""
    waves = _turns(2 * np.pi * position, first, last)
    return np.stack([waves.real, waves.imag], axis=1).reshape(-1, position.size)


def cosines(position: Floats, first: int, last: int) -> Floats:
    """sqrt(2) cos(pi k position), for each k from `first` to `last`."""
    return _turns(np.pi * position, first, last).real


def _turns(angle: Floats, first: int, last: int) -> np.ndarray:
    """sqrt(2) exp(i k angle), by multiplying, which is much quicker than a cosine for each."""
    turn = np.exp(1j * angle)
    out = np.empty((last - first + 1, angle.size), complex)
    out[0] = np.sqrt(2) * (turn if first == 1 else np.exp(1j * first * angle))
    for row in range(1, len(out)):
        np.multiply(out[row - 1], turn, out=out[row])
    return out


def _moments(values: Floats) -> tuple[float, float]:
    size = float(np.abs(values).max()) or 1.0  # so that no square overflows
    shrunk = values / size
    return size * float(shrunk.mean()), size * float(shrunk.std()) or 1.0


def _logarithm(values: Floats, knots: Floats) -> Floats:
    """For a column that is not all positive, arcsinh: a logarithm of each tail."""
    if knots[0] > 0:
        return np.log(values)
    middle = knots[knots.size // 2]
    return np.arcsinh((values - middle) / np.abs(knots[knots != middle] - middle).min())
