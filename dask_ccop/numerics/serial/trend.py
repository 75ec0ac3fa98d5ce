"""Takes the covariates' effect out of a score, so that it cannot pass for serial dependence.

The trend is a polynomial in the covariates' ranks. Of fits with k terms, whose residuals have the
variance s^2 and the correlation r with the rows just before them, one is chosen by the least of

    n log(s^2 (1 - r^2)) + k log n        the cautious choice: BIC, for AR(1) errors
    n log(s^2) + 3 k                      the close choice, which takes the rows as independent

The first is derived here: s^2 (1 - r^2) is the variance of an AR(1) series' innovations.

A few covariates are crossed, so that they may interact. More than that act additively,

    score = f_1(v_1) + ... + f_p(v_p) + residual,

and each f_j has a degree of its own. It is fitted to what the others leave, in several sweeps.
An interaction of two covariates that both move slowly then counts as serial dependence.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.serial.cycles import without_cycles
from dask_ccop.numerics.serial.polynomials import Polynomials, Residuals, strip_of_rows
from dask_ccop.numerics.serial.timeline import Panel, Timeline

# Every constant here was chosen. For one covariate, benchmarks/serial.py measures the false alarms.

# By the number of crossed covariates: the strips on each axis, and the total degrees tried.
_CROSSED = {1: (1024, (3, 6, 12, 24, 48, 96)), 2: (48, (2, 4, 7, 12)), 3: (14, (1, 2, 4, 6))}
MOST_CROSSED = max(_CROSSED)
# The same for each covariate of an additive trend, where degree 0 leaves the covariate out.
_ADDITIVE = (256, (0, 1, 3, 6, 12, 24, 48))
_SWEEPS = 4
# An additive trend has at most one term for this many rows, however many covariates there are.
_ROWS_PER_TERM = 4

# Above AIC's 2, which would mistake slow changes of volatility for a trend.
_PRICE_OF_A_TERM = 3.0
# Residuals with a higher r than this are dependent, whatever is left of the trend.
_CLEAR_PERSISTENCE = 0.4
# Keeps the logarithm finite for a score that its trend explains entirely.
_LEAST_VARIANCE = 1e-18
# A table with an entry for each of this many boxes is cheap, however few the rows.
_FEW_BOXES = 2**16

_Criterion = Callable[[Residuals], float]


def box_of_rows(covariates: Sequence[Ranks], strips: int) -> Ints:
    """The number of the box that holds each row's mid-ranks.

    Where there are very many boxes, empty ones get no number, so that the numbers stay small.
    """
    box = np.zeros(covariates[0].n, np.int64)
    for covariate in covariates:
        box = box * strips + strip_of_rows(covariate, strips)
        if box.max() >= max(_FEW_BOXES, box.size):
            box = np.unique(box, return_inverse=True)[1]
    return box


class Trends(ABC):
    """The ways in which a score may follow some covariates."""

    @staticmethod
    def along(covariates: Sequence[Ranks], cycles: Sequence[Ints] = ()) -> "Trends":
        """A cycle is given as each row's bin of it."""
        few = len(covariates) <= MOST_CROSSED
        trends = _CrossedTrends(covariates) if few else _AdditiveTrends(covariates)
        return _WithCycles(trends, cycles) if cycles else trends

    @abstractmethod
    def residuals(self, score: Floats, timeline: Timeline) -> Residuals:
        """By the cautious choice: a term must explain what the past does not."""

    @abstractmethod
    def for_screening(self, score: Floats, timeline: Timeline) -> Residuals:
        """As `residuals`, but a clear trend is followed as closely as independent rows allow.

        What BIC leaves of a jump in the trend would look like mild dependence.
        """


class _WithCycles(Trends):
    """The score's pattern in each cycle is taken out first."""

    def __init__(self, trends: Trends, cycles: Sequence[Ints]) -> None:
        self._trends = trends
        self._cycles = cycles

    def residuals(self, score: Floats, timeline: Timeline) -> Residuals:
        return self._trends.residuals(without_cycles(score, self._cycles), timeline)

    def for_screening(self, score: Floats, timeline: Timeline) -> Residuals:
        return self._trends.for_screening(without_cycles(score, self._cycles), timeline)


class _CrossedTrends(Trends):
    def __init__(self, covariates: Sequence[Ranks]) -> None:
        self._polynomials = Polynomials(covariates, *_CROSSED[len(covariates)])

    def residuals(self, score: Floats, timeline: Timeline) -> Residuals:
        return min(self._polynomials.fits(score), key=functools.partial(_cautious, timeline))

    def for_screening(self, score: Floats, timeline: Timeline) -> Residuals:
        cautious = self.residuals(score, timeline)
        plain = cautious.terms == self._polynomials.terms[0]
        if plain or _persistence(cautious.values, timeline) > _CLEAR_PERSISTENCE:
            return cautious
        return min(self._polynomials.fits(score), key=_close)


class _AdditiveTrends(Trends):
    def __init__(self, covariates: Sequence[Ranks]) -> None:
        self._polynomials = [Polynomials([one], *_ADDITIVE) for one in covariates]

    def residuals(self, score: Floats, timeline: Timeline) -> Residuals:
        return self._cautious_fit(score, timeline).residuals

    def for_screening(self, score: Floats, timeline: Timeline) -> Residuals:
        fit = self._cautious_fit(score, timeline)
        if _persistence(fit.residuals.values, timeline) <= _CLEAR_PERSISTENCE:
            fit.refit_effects(_close)
        return fit.residuals

    def _cautious_fit(self, score: Floats, timeline: Timeline) -> "_AdditiveFit":
        """Effects enter as if the rows were independent, and only then must stand up to the past.

        Otherwise, of two slow trends, each would hide behind the persistence of the other.
        """
        fit = _AdditiveFit(self._polynomials, score)
        fit.find_effects()
        fit.refit_effects(functools.partial(_cautious, timeline))
        return fit


class _AdditiveFit:
    """One score's trend, which is improved one covariate at a time."""

    def __init__(self, polynomials: Sequence[Polynomials], score: Floats) -> None:
        self._polynomials = polynomials
        self.residuals = Residuals(score - score.mean(), 1)
        # For the covariates that have one: the effect at each row, and its number of terms.
        self._effects: dict[int, tuple[Floats, int]] = {}

    def find_effects(self) -> None:
        """By BIC for independent rows. As the best of p, a covariate pays 2 log p more to enter."""
        n = self.residuals.values.size
        entry = 2 * np.log(len(self._polynomials))

        def bic(variance: Floats | float, terms: Ints | int) -> Floats:
            return _deviance(n, variance) + np.log(n) * terms + entry * (terms > 1)

        for _ in range(_SWEEPS):
            for j, own in enumerate(self._polynomials):
                if (
                    j in self._effects
                    or bic(own.squares_left(self.residuals.values) / n, own.terms).argmin()
                ):
                    self._refit(j, lambda fit: float(bic(_variance(fit), fit.terms)))

    def refit_effects(self, criterion: _Criterion) -> None:
        """Choose each effect's degree again. One that falls to degree 0 is gone."""
        for _ in range(_SWEEPS):
            for j in list(self._effects):
                self._refit(j, criterion)

    def _refit(self, j: int, criterion: _Criterion) -> None:
        effect, terms = self._effects.pop(j, (0.0, 0))
        rest = self.residuals.values + effect
        # Each polynomial counts the constant among its own terms.
        others = self.residuals.terms - terms - 1
        room = max(rest.size // _ROWS_PER_TERM - others, 1)
        fits = (fit for fit in self._polynomials[j].fits(rest) if fit.terms <= room)
        best = min(fits, key=criterion)
        self.residuals = Residuals(best.values, others + best.terms)
        if best.terms > 1:
            self._effects[j] = (rest - best.values, best.terms - 1)


def _cautious(timeline: Timeline, fit: Residuals) -> float:
    n = fit.values.size
    unexplained = 1 - _persistence(fit.values, timeline) ** 2
    return float(_deviance(n, unexplained * _variance(fit)) + np.log(n) * fit.terms)


def _close(fit: Residuals) -> float:
    return float(_deviance(fit.values.size, _variance(fit)) + _PRICE_OF_A_TERM * fit.terms)


def _persistence(values: Floats, timeline: Timeline) -> float:
    """The correlation of each row with those just before it, or 0 if that is negative.

    In a panel it may be stronger with those of the same time alone. Missing that would let the
    trend follow every date.
    """
    lags = (0, 1) if isinstance(timeline, Panel) else (1,)
    return max(_correlation(values, timeline.neighbour_means(values, lag)) for lag in lags)


def _correlation(values: Floats, past: Floats) -> float:
    size = float(np.linalg.norm(past) * np.linalg.norm(values))
    return max(float(past @ values), 0) / max(size, 1e-300)


def _variance(fit: Residuals) -> float:
    return float(np.mean(fit.values**2))


def _deviance(n: int, variance: Floats | float) -> Floats:
    return n * np.log(np.maximum(variance, _LEAST_VARIANCE))
