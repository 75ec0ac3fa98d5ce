"""Bands for tau at rows, and for effects, which allow for the selection.

The index is shrunken, rests on one family, and lacks whatever was too weak to select. So a band is
not drawn around it. The rows' concordance is regressed on what it may have missed,

    arctanh tau(x) = arctanh index(x) + X(x) d.

X has the selected terms, with loosened priors; a slight bend in each selected covariate; and each
term that was left out, with its prior variance times its chance of belonging. For an effect, X also
has that covariate's plain terms, hardly shrunk, whether or not it was selected. With C and G as in
`evidence`, the units' scores T and the prior precisions D,

    Var d = max(C T T' C, C G C) + C D C,

where the maximum is taken for each point. The last part is the bias that the priors may leave.
An effect is the mean of tanh over rows, and its variance follows by the delta method, plus that of
the mean itself.

A share b of an adjusted response is stage 1's error, which comes from other rows and so has their
mean dependence. That pulls z towards its mean m. A smaller share c is that margin's own, and
shrinks a normal copula's correlation r = sin(pi tau / 2), which matters where tau is strong. So an
edge moves out by each of the losses

    (z - m) b / (1 - b),        z(r / (1 - c)) - z(r).

All is derived here.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.regression.columns import Category
from dask_ccop.numerics.regression.design import Design, PointDesign, in_design_order
from dask_ccop.numerics.regression.ridge import Working
from dask_ccop.numerics.regression.terms import Table, Term
from dask_ccop.numerics.selection.evidence import Equations
from dask_ccop.numerics.selection.index import Index
from dask_ccop.numerics.selection.rows import Rows
from dask_ccop.numerics.selection.scores import Scores, fisher
from dask_ccop.numerics.selection.search import smooth_terms
from dask_ccop.numerics.selection.substitution import Substitution

# All chosen. `benchmarks/selection.py inference` measures the coverage that they give.
_LOOSENING = 4.0
# The prior variances of an effect's own first term and of its curve, times their information.
_OWN_SIGNALS = (100.0, 1.0)
# That of a bend which a selected covariate may have, though none was selected.
_BEND_SIGNAL = 0.5
_MOST_BLUR = 0.5
# c / b, and the greatest c: about the medians for a tau of 0.75 under five kinds of margins, as in
# `benchmarks/selection.py strong`. A large b comes from small categories, whose errors are shared.
_OWN_SHARE, _MOST_OWN_BLUR = 1 / 3, 0.017
# A simultaneous band takes its maximum over so many rows or values, in so many simulations.
_SURVEYED_ROWS, _SURVEYED_VALUES = 256, 41
_SIMULATIONS = 2000


class Band(NamedTuple):
    """On the Fisher scale. `survey` gives the correlation of the errors over the whole range.

    `fall` and `rise` are how far the losses move the lower edge and the upper.
    """

    centre: Floats
    error: Floats
    fall: Floats
    rise: Floats
    units: int
    survey: Callable[[], Floats]

    @classmethod
    def joined(cls, parts: Sequence["Band"]) -> "Band":
        """Of runs of points on one curve."""
        centre, error, fall, rise = np.hstack([part[:4] for part in parts])
        return parts[0]._replace(centre=centre, error=error, fall=fall, rise=rise)

    def limits(self, confidence: float, rng: np.random.Generator | None = None) -> Floats:
        """Of tau, as (2, points). With `rng` they are simultaneous."""
        tail = (1 + confidence) / 2
        multiple = special.stdtrit(max(self.units - 1, 1), tail)
        if rng is not None:
            values, vectors = np.linalg.eigh(self.survey())
            root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
            largest = np.abs(rng.standard_normal((_SIMULATIONS, len(root))) @ root).max(axis=1)
            multiple *= max(np.quantile(largest, confidence) / special.ndtri(tail), 1)
        reach = multiple * self.error
        return np.tanh(self.centre + np.array([-self.fall - reach, self.rise + reach]))


class _Correction:
    """d, and the three parts of its variance. `certain` terms are taken to leave no bias."""

    def __init__(
        self, equations: Equations, priors: Mapping[Term, float], certain: Mapping[Term, float]
    ) -> None:
        self.terms = equations.design.terms
        places, precisions = equations.places({**priors, **certain})
        covariance = equations.covariance(places, precisions)
        self.coefficients = covariance @ equations.sums
        by_unit = covariance @ equations.by_unit
        by_model = covariance - (covariance * precisions) @ covariance
        for term in certain:
            precisions[equations.design.places[term]] = 0
        bias = (covariance * precisions) @ covariance
        self.covariances = np.array([by_unit @ by_unit.T + bias, by_model + bias])

    def correlations(self, gradients: Floats) -> Floats:
        """Of the errors at some points, from their (points, functions) gradients."""
        covariance = gradients @ self.covariances[0] @ gradients.T
        errors = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        return covariance / np.outer(errors, errors)


class IndexBands:
    """For one pair, with b as its `blur`."""

    def __init__(self, rows: Rows, index: Index, scores: Scores, blur: float) -> None:
        self._rows = rows
        self._index = index
        offset = fisher(index.at(rows.table))
        targets, weights = scores.working(offset)
        self._working = Working(targets - offset, weights)
        self._mean, self._blur = np.average(offset, weights=rows.weights), min(blur, _MOST_BLUR)
        self._priors = dict(index.doubts)
        for model in index.room, index.z:
            self._priors |= {term: _LOOSENING * one for term, one in model.priors.items()}
        for column in index.selected:
            for curve in smooth_terms(rows.table, column)[1:]:
                bend = _BEND_SIGNAL / weights.sum()
                self._priors[curve] = max(bend, self._priors.get(curve, 0))
        self._corrections: dict[int | None, _Correction] = {}

    def _correction(self, column: int | None) -> _Correction:
        """For that column's effect, or with None, for bands at rows."""
        if column not in self._corrections:
            table = self._rows.table
            own = []
            if column is not None and column in self._rows.usable:
                own = smooth_terms(table, column)
            terms = list(dict.fromkeys([*self._priors, *own]))
            design = Design(table, in_design_order(terms, table))
            equations = Equations(design, self._working, np.zeros(table.n), self._rows)
            certain = {
                term: max(signal / equations.information(term), self._priors.get(term, 0))
                for term, signal in zip(own, _OWN_SIGNALS, strict=False)
            }
            self._corrections[column] = _Correction(equations, self._priors, certain)
        return self._corrections[column]

    def _of_pooled(self, column: int, values: Floats) -> Floats:
        """The variance at a category's values that have no effect of their own."""
        scale = self._rows.table.columns[column]
        prior = self._priors.get(Term("values", (column,)), 0.0) / _LOOSENING
        if prior and isinstance(scale, Category):
            return prior * (scale.codes(values) < 0)
        return np.zeros(values.size)

    def _band(self, centre: Floats, error: Floats, survey: Callable[[], Floats]) -> Band:
        own_blur = min(_OWN_SHARE * self._blur, _MOST_OWN_BLUR)
        tau = np.tanh(centre)
        correlation = np.clip(np.sin(np.pi * tau / 2) / (1 - own_blur), -1, 1)
        losses = np.array(
            [
                (centre - self._mean) * self._blur / (1 - self._blur),
                fisher(2 / np.pi * np.arcsin(correlation)) - fisher(tau),
            ]
        )
        fall, rise = (np.maximum(sign * losses, 0).sum(axis=0) for sign in (-1, 1))
        return Band(centre, error, fall, rise, self._rows.units, survey)

    def at(self, table: Table) -> Band:
        correction = self._correction(None)
        design = PointDesign(table, correction.terms)
        centre = fisher(self._index.at(table)) + design.times(correction.coefficients[None])[0]

        def survey() -> Floats:
            surveyed = self._rows.table.take(self._rows.spread(_SURVEYED_ROWS))
            functions = Design(surveyed, correction.terms).times(np.eye(design.size))
            return correction.correlations(functions.T)

        variance = design.variances(correction.covariances).max(axis=0)
        variance += sum(self._of_pooled(*one) for one in enumerate(table.values))
        return self._band(centre, np.sqrt(variance), survey)

    def of_effect(self, table: Table, column: int, values: Floats) -> Band:
        """For the mean of tau over the table's rows, with this column set to each value."""
        correction = self._correction(column)

        def linearised(values: Floats) -> tuple[Floats, Floats]:
            terms = Substitution(table, correction.terms, column, values)
            offsets = fisher(self._index.substituted(table, column, values))
            tau = np.tanh(offsets + terms.times(correction.coefficients))
            return tau, terms.mean_rows(1 - tau**2)

        def survey() -> Floats:
            ordered = np.unique(table.values[column])
            spaced = ordered[np.linspace(0, ordered.size - 1, _SURVEYED_VALUES).astype(int)]
            return correction.correlations(linearised(np.unique(spaced))[1])

        tau, gradients = linearised(values)
        each = [
            ((gradients[:, None] @ one)[:, 0] * gradients).sum(1) for one in correction.covariances
        ]
        variance = np.max(each, axis=0) + tau.var(axis=1) / table.n
        centre = fisher(tau.mean(axis=1))
        variance = variance * np.cosh(centre) ** 4 + self._of_pooled(column, values)
        return self._band(centre, np.sqrt(variance), survey)


def rho_edges(tau_edges: Floats, tau: Floats, rho: Floats) -> Floats:
    """rho is moved as far, on the Fisher scale, as a normal copula's would be by tau's move."""

    def of_normal(tau: Floats) -> Floats:
        return _arctanh(6 / np.pi * np.arcsin(np.sin(np.pi * tau / 2) / 2))

    return np.tanh(_arctanh(rho) + of_normal(tau_edges) - of_normal(tau))


def _arctanh(values: Floats) -> Floats:
    return np.arctanh(np.clip(values, -1 + 1e-12, 1 - 1e-12))
