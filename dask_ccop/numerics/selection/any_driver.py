"""Whether any covariate changes the dependence: the test's statistic for many covariates.

Under one copula, each pair's rows have scores r that add up to 0. A term's score Q is the sum over
units of T_u, the term's centred functions times r. With V and k as in `pvalues`, terms of any
size are put on one scale by

    surprise = -log P(chi-squared with k degrees of freedom > k |Q|^2 / tr V).

There are four statistics: the greatest surprise of a plain term, of a curve and of a product, and
the sum of the plain terms' |Q|^2 / tr V, which finds many weak effects. A resample changes the sign
of each unit's T at random. All is derived here.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.ranks.weighting import weighted
from dask_ccop.numerics.regression.design import Design, in_design_order
from dask_ccop.numerics.selection.pair_scores import pair_scores
from dask_ccop.numerics.selection.pvalues import variance_moments
from dask_ccop.numerics.selection.rows import Rows
from dask_ccop.numerics.selection.scores import Scores
from dask_ccop.numerics.selection.search import constant, smooth_terms, stepped

# All chosen. Each resample's cost grows with the units.
_MOST_UNITS = 128
_STEPS = 2
# Products are left out if they would take more numbers than this, over all pairs.
_MOST_NUMBERS = 2**25


def _null_scores(rows: Rows, scores: Scores) -> Floats:
    model = constant(scores.start())
    for _ in range(_STEPS):
        model = stepped(rows, scores, model)
    z = np.full(rows.table.n, model.coefficients.item())
    (targets,), (weights,) = rows.weighted(scores.working(z))
    return weights * (targets - np.average(targets, weights=weights))


def _products(features: Floats, scores: Floats, unit: Ints, weights: Floats | None) -> Floats:
    """T of the product of each two features, as (products, units)."""
    above = np.triu_indices(len(features), 1)
    means = (weighted(features, weights) @ features.T)[above] / scores.size
    cuts = np.flatnonzero(np.diff(unit)) + 1
    each = zip(np.split(features, cuts, axis=1), np.split(scores, cuts), strict=True)
    return np.array([((own * r) @ own.T)[above] - means * r.sum() for own, r in each]).T


class _Terms:
    """Of one family. `parts` has the T of their functions, scaled so that each tr V is 1.

    `k` is None where each term is one function.
    """

    def __init__(self, parts: Floats, widths: Ints, k: Floats | None = None) -> None:
        self._starts = np.cumsum(widths) - widths
        traces = np.add.reduceat((parts**2).sum(axis=1), self._starts)
        self._parts = parts / np.sqrt(np.maximum(traces, 1e-300)).repeat(widths)[:, None]
        self._k = k

    @classmethod
    def of(cls, each: Sequence[Floats]) -> "_Terms":
        traces, squares = np.array(list(map(variance_moments, each))).T
        k = np.maximum(traces**2 / np.maximum(squares, 1e-300), 1)
        return cls(np.vstack(each), np.array(list(map(len, each))), k)

    def ratios(self, signs: Floats) -> Floats:
        """Each term's |Q|^2 / tr V as (resamples, terms), from signs as (resamples, units)."""
        return np.add.reduceat((signs @ self._parts.T) ** 2, self._starts, axis=1)

    def greatest_surprise(self, signs: Floats) -> Floats:
        ratios, k = self.ratios(signs), self._k
        if k is None:
            chances = special.chdtrc(1, ratios.max(axis=1))
        else:
            chances = special.chdtrc(k, k * ratios).min(axis=1)
        return -np.log(np.maximum(chances, 1e-300))


class AnyDriver:
    """A statistic for `inference.permutation`."""

    def __init__(self, rows: Rows, stage_one: StageOne) -> None:
        table, pairs = rows.table, pair_scores(stage_one, rows).values()
        self.in_blocks = rows.is_series
        self._units = min(rows.units, _MOST_UNITS)
        unit = rows.unit * self._units // rows.units
        terms = [term for column in rows.usable for term in smooth_terms(table, column)]
        design = Design(table, in_design_order(terms, table))
        means = rows.mean_row(design)[:, None]
        features = np.vstack([table.features(column, 1) for column in rows.usable])
        has_products = 0 < len(pairs) * math.comb(len(features), 2) * self._units <= _MOST_NUMBERS
        plain: list[Floats] = []
        curves: list[Floats] = []
        products = []
        for pair in pairs:
            scores = _null_scores(rows, pair.for_testing(pair.of_one_copula()))
            parts = design.sums_by_unit(scores, unit)
            parts -= means * parts[0]
            for term, own in design.places.items():
                (curves if term.shape == "curve" else plain).append(parts[own])
            if has_products:
                products.append(_products(features, scores, unit, rows.weights))
        self._families = [_Terms.of(each) for each in (plain, curves) if each]
        if products:
            ones = np.ones(sum(map(len, products)), np.int64)
            self._families.append(_Terms(np.vstack(products), ones))

    def _statistics(self, signs: Floats) -> Floats:
        together = self._families[0].ratios(signs).sum(axis=1)
        surprises = [family.greatest_surprise(signs) for family in self._families]
        return np.column_stack([together, *surprises])

    def observed(self) -> Floats:
        return self._statistics(np.ones((1, self._units)))[0]

    def resampled(self, rng: np.random.Generator, count: int) -> Floats:
        return self._statistics(rng.choice([-1.0, 1.0], (count, self._units)))
