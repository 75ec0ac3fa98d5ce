"""Which terms of a short list are worth their price.

Let the terms in the model have the posterior covariance C and mean b, under the Gram matrix
G = X'WX. Another term t is left with the information and the score

    S = G_tt - G_t. C G_.t,        Q = X_t'Wz - G_t. b.

Along the eigenvectors of S these are numbers s and q. If its coefficients have the prior variance
a, the term raises the log marginal likelihood by

    evidence = sum (a q^2 / (1 + a s) - log(1 + a s)) / 2,

at the best a. For a term that is in the model, dividing s and q by 1 - a s takes its own part out.
All is derived here, by Woodbury's identity. Where a term's score varies more over the units than G
says, q^2 is divided by that ratio.

A model pays for the shape of each term, and for using k of p covariates it pays

    log(p choose k) + 1.7 k.

That is a prior under which all numbers of covariates are about as likely. So the first covariate is
the dearest, and weak ones enter more easily in company.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.regression.additive import Additive
from dask_ccop.numerics.regression.columns import Number
from dask_ccop.numerics.regression.design import Design
from dask_ccop.numerics.regression.ridge import Working, penalised_inverses
from dask_ccop.numerics.regression.terms import Term
from dask_ccop.numerics.selection.rows import Rows

# Prices in nats. All were chosen; `benchmarks/selection.py accuracy` measures what they find.
# Each finer octave or product costs 1 more.
_PRICE_OF_A_COVARIATE = 1.7
_PRICE_OF_A_SHAPE = {"line": 0, "log": 1, "curve": 2.5, "values": 3, "waves": 4, "step": 6}
_PRICE_OF_A_PRODUCT, _PRICE_OF_A_PAIR = 3, 2.2
# The values of a that are tried, times a function's mean information.
_SIGNALS = 2.0 ** np.arange(-2, 21)
# Chosen: the eigenvectors of more indicators would take longer than all else.
_MOST_ROTATED = 64


class Equations:
    """One step's normal equations on a design, and its scores' sums over the units."""

    def __init__(self, design: Design, working: Working, z: Floats, rows: Rows) -> None:
        self.design = design
        working = rows.weighted(working)
        (self.gram,), (self.sums,) = design.normal_equations(*working)
        scores = working.weights[0] * (working.targets[0] - z)
        self.by_unit = design.sums_by_unit(scores, rows.unit)
        self._rows = rows

    def score_variances(self) -> Floats:
        """Of each centred function, over the units."""
        parts = self.by_unit - np.outer(self.gram[0] / self.gram[0, 0], self.by_unit[0])
        if not (self._rows.is_series or self._rows.is_grouped):
            return (parts**2).sum(axis=1)
        # Blocks and groups may be few, so a term's own effect would pass for noise unless it is
        # taken out. The factor then gives the variance of Student's t.
        units = self._rows.units
        shares = np.bincount(self._rows.unit, self._rows.weights) / self._rows.table.n
        centred = parts - np.outer(parts.sum(axis=1), shares)
        return (centred**2).sum(axis=1) * units / max(units - 3, 1)

    def information(self, term: Term) -> float:
        """The mean over the term's functions."""
        return max(float(np.diag(self.gram)[self.design.places[term]].mean()), 1e-9)

    def places(self, variances: Mapping[Term, float]) -> tuple[Ints, Floats]:
        """Of the constant and of these terms' functions, and their prior precisions."""
        of_terms = np.array([variances.get(term, 0.0) for term in self.design.terms])
        each = np.append(np.inf, of_terms[self.design.term_of])
        places = np.flatnonzero(each)
        return places, 1 / each[places]

    def covariance(self, places: Ints, precisions: Floats) -> Floats:
        """C."""
        design = self.design
        disjoint = design.disjoint if places[-1] == design.size - 1 else 0
        return penalised_inverses(self.gram[np.ix_(places, places)][None], precisions, disjoint)[0]

    def solved(self, variances: Mapping[Term, float]) -> Additive:
        places, precisions = self.places(variances)
        terms = [term for term in self.design.terms if term in variances]
        coefficients = self.covariance(places, precisions) @ self.sums[places]
        return Additive(terms, np.array([variances[term] for term in terms]), coefficients[None])


class Worth(NamedTuple):
    """A term's evidence less its price, and its best prior variance."""

    gain: float
    variance: float


class Choosing:
    """Among the terms of some equations, of which `count` covariates could have made any."""

    def __init__(self, equations: Equations, count: int) -> None:
        self._equations = equations
        self._design = design = equations.design
        self._starts = np.array([own.start - 1 for own in design.places.values()])
        gram = equations.gram
        information = np.maximum(
            self._by_term((np.diag(gram) - gram[0] ** 2 / gram[0, 0])[1:]), 1e-9
        )
        variation = self._by_term(equations.score_variances()[1:])
        self._inflations = np.maximum(variation / information, 1)
        self._tried = np.outer(_SIGNALS, design.widths / information)
        used = np.arange(count + 2)
        entering = np.log(np.maximum((count - used) / (used + 1), 1)) + _PRICE_OF_A_COVARIATE
        self._price_of_covariates = np.append(0, entering.cumsum())
        self._price_of_a_pair = np.log(max(math.comb(count, 2), 1)) + _PRICE_OF_A_PAIR

    def _by_term(self, of_functions: Floats) -> Floats:
        return np.add.reduceat(of_functions, self._starts, axis=-1)

    def chosen(self, start: Mapping[Term, float]) -> tuple[dict[Term, float], dict[Term, Worth]]:
        """The model's prior variances, and each listed term's worth given that model.

        The term that is furthest on the wrong side of its price enters or leaves, until none is.
        One that has left stays out, so that two which replace each other cannot alternate.
        """
        variances = dict(start)
        gone: set[Term] = set()
        while True:
            worths = self._worths(variances)
            variances = {term: worths[term].variance for term in variances}
            regrets = (
                (-gain if term in variances else gain, term)
                for term, (gain, _) in worths.items()
                if term not in gone
            )
            regret, term = max(regrets, default=(0, None))
            if term is None or regret <= 0:
                return variances, worths
            if term in variances:
                del variances[term]
                gone.add(term)
            else:
                variances[term] = worths[term].variance

    def _unexplained(
        self, variances: Mapping[Term, float]
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The diagonal of S, and Q, for all functions; and G C and G, whose product S lacks."""
        equations = self._equations
        places, precisions = equations.places(variances)
        beside = equations.gram[:, places]
        explained = beside @ equations.covariance(places, precisions)
        s = np.diag(equations.gram) - (explained * beside).sum(axis=1)
        return s, equations.sums - explained @ equations.sums[places], explained, beside

    def _left_over(self, variances: Mapping[Term, float]) -> tuple[Floats, Floats]:
        """s and q of every function. A category's very many are taken as uncorrelated."""
        s, q, explained, beside = self._unexplained(variances)
        for term, own in self._design.places.items():
            width = own.stop - own.start
            if term.shape == "values" and width > _MOST_ROTATED:
                if term in variances:
                    others = {one: variances[one] for one in variances if one != term}
                    s[own], q[own] = (whole[own] for whole in self._unexplained(others)[:2])
                continue
            if width > 1:
                block = self._equations.gram[own, own] - explained[own] @ beside[own].T
                s[own], vectors = np.linalg.eigh(block)
                q[own] = q[own] @ vectors
            if term in variances:
                kept = np.maximum(1 - variances[term] * s[own], 1e-12)
                s[own], q[own] = s[own] / kept, q[own] / kept
        return np.maximum(s[1:], 0), q[1:]

    def _worths(self, variances: Mapping[Term, float]) -> dict[Term, Worth]:
        term_of = self._design.term_of
        s, q = self._left_over(variances)
        a = self._tried[:, term_of]
        squares = q**2 / self._inflations[term_of]
        evidence = self._by_term(a * squares / (1 + a * s) - np.log1p(a * s)) / 2
        best = evidence.argmax(axis=0), np.arange(len(self._starts))
        uses = Counter(column for term in variances for column in term.columns)
        return {
            term: Worth(own - self._price(term, uses, term in variances), variance)
            for term, own, variance in zip(
                self._design.terms, evidence[best].tolist(), self._tried[best].tolist(), strict=True
            )
        }

    def _price(self, term: Term, uses: Mapping[int, int], is_in: bool) -> float:
        """What the model pays with it, less what it pays without."""
        own = sum(uses.get(column, 0) == is_in for column in term.columns)
        others = len(uses) - own * is_in
        price = self._price_of_covariates[others + own] - self._price_of_covariates[others]
        if term.shape == "product":
            # Two new covariates are one guess among all pairs. Otherwise a partner is in the model.
            paired = price + np.log(others + own - 1) + _PRICE_OF_A_PRODUCT
            return (self._price_of_a_pair if own == 2 else paired) + (term.detail > 1)
        if not (isinstance(self._design.table.columns[term.columns[0]], Number) or term.detail):
            return price  # it is to a cycle or a category what a line is to a number
        return price + _PRICE_OF_A_SHAPE[term.shape] + (term.shape == "waves") * term.detail
