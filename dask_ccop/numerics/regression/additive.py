"""A sum of terms for each response, and how it grows and shrinks during the search."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.regression.clustering import Clustering
from dask_ccop.numerics.regression.design import Design, in_design_order
from dask_ccop.numerics.regression.persistence import TermInflation
from dask_ccop.numerics.regression.ridge import Ridge, Working
from dask_ccop.numerics.regression.screening import Candidate, Residuals, Screen
from dask_ccop.numerics.regression.terms import STRAIGHT, Table, Term

# All chosen. A term is dropped if no response gives it this many degrees of freedom.
_LEAST_FREEDOM = 0.4
# A term that gains less than this share of the best one's gain waits: it may only be its echo.
_LEAST_SHARE_OF_GAIN = 0.03
_MOST_PRODUCTS_AT_ONCE = 4
# No more terms enter a model with so many functions, not counting lines and indicators.
_MOST_FUNCTIONS = 1200
# log sigma stays this near to its constant.
_WIDEST_LOG_SPREAD = 4.0


class Additive(NamedTuple):
    """The terms, a prior variance for each, and (d, functions) coefficients."""

    terms: Sequence[Term]
    variances: Floats
    coefficients: Floats

    @property
    def priors(self) -> dict[Term, float]:
        return dict(zip(self.terms, self.variances.tolist(), strict=True))

    def to_plain(self) -> dict[str, Any]:
        return self._asdict() | {"terms": [tuple(term) for term in self.terms]}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Additive":
        terms = [Term(shape, tuple(columns), detail) for shape, columns, detail in plain["terms"]]
        return cls(terms, plain["variances"], plain["coefficients"])


def spread_of(design: Design, coefficients: Floats) -> Floats:
    """sigma, from the coefficients of its logarithm."""
    return _bounded_exponential(design.times(coefficients), coefficients[:, :1])


def _bounded_exponential(logs: Floats, middle: Floats) -> Floats:
    return np.exp(np.clip(logs, middle - _WIDEST_LOG_SPREAD, middle + _WIDEST_LOG_SPREAD))


class GrowingModel:
    """It starts from the given straight terms, and from a sum of 0 at every row."""

    def __init__(
        self,
        table: Table,
        screen: Screen,
        start: Sequence[Term],
        d: int,
        clustering: Clustering,
    ) -> None:
        self._table = table
        self._screen = screen
        self._clustering = clustering
        self._variances = dict.fromkeys(start, 10 / table.n)
        self._freedom = dict.fromkeys(start, 0.0)
        self._tried: set[Term] = set()
        self._design = Design(table, start)
        self._inflation: TermInflation = lambda columns: np.ones(d)
        self.model = Additive(start, np.ones(len(start)), np.zeros((d, self._design.size)))
        self.fitted = np.zeros((d, table.n))
        # The degrees of freedom that each response uses.
        self.spent = np.ones(d)

    def exponential(self) -> Floats:
        """sigma, where this is the model of its logarithm."""
        return _bounded_exponential(self.fitted, self.model.coefficients[:, :1])

    def improve(self, working: Working, may_grow: bool = True) -> bool:
        """One Newton step, with any terms that its residuals ask for. True if there were some."""
        self._refit(working)
        has_grown = may_grow and self._grow(working)
        if has_grown:
            self._refit(working)
        return has_grown

    def _grow(self, working: Working) -> bool:
        scores = working.weights * (working.targets - self.fitted)
        self._inflation = self._clustering.inflation(scores / np.sqrt(working.weights))
        design = self._design
        counted = zip(design.terms, design.widths, strict=True)
        if sum(k for one, k in counted if one.shape not in (*STRAIGHT, "values")) > _MOST_FUNCTIONS:
            return False
        residuals = Residuals(scores, working.weights, self._inflation)
        found = self._screen.candidates(residuals, self._freedom)
        entering = _entering([one for one in found if one.term not in self._tried])
        self._variances |= {one.term: one.variance for one in entering}
        return bool(entering)

    def _refit(self, working: Working) -> None:
        """It tunes the prior variances. A term that they show to be useless leaves next time."""
        terms = in_design_order(list(self._variances), self._table)
        if terms != self._design.terms:
            self._design = Design(self._table, terms, self._design)
        ridge = Ridge(self._design, working)
        inflations = np.array([self._inflation(term.columns) for term in terms])
        variances = ridge.tuned(
            np.array([self._variances[term] for term in terms]),
            inflations.reshape(len(terms), len(self.fitted)).T,
        )
        coefficients, _, freedom = ridge.posterior(variances)
        self.model = Additive(terms, variances, coefficients)
        self.fitted = self._design.times(coefficients)
        self.spent = 1 + freedom.sum(axis=1)
        self._freedom = dict(zip(terms, freedom.max(axis=0).tolist(), strict=True))
        self._variances = dict(zip(terms, variances.tolist(), strict=True))
        for term, used in self._freedom.items():
            if used < _LEAST_FREEDOM and term.shape not in STRAIGHT:
                del self._variances[term]
                self._tried.add(term)


def _entering(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The best for each column or pair, since terms of the same columns compete."""
    chosen: dict[tuple[int, ...], Candidate] = {}
    for one in candidates:
        products = sum(len(columns) > 1 for columns in chosen)
        has_room = len(one.term.columns) == 1 or products < _MOST_PRODUCTS_AT_ONCE
        if has_room and one.gain >= _LEAST_SHARE_OF_GAIN * candidates[0].gain:
            chosen.setdefault(one.term.columns, one)
    return list(chosen.values())
