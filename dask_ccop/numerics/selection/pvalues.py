"""Whether one covariate changes the dependence, given the others.

Each of its terms t gets a score test. The others' terms n are held fixed, and so is a line in every
covariate that was not selected, so that none passes for its neighbour. With G and C as in
`evidence`, and B = G_tn C_nn, the score and its part from unit u are

    Q = X_t'Wz - B X_n'Wz,        T_u = X_tu'W r_u - B X_nu'W r_u,

for the residuals r. With V = sum_u T_u T_u' over U units, and by matching two moments,

    |Q|^2 / tr V   is taken as   F(k, k (U - 1)),        k = (tr V)^2 / tr V^2.

The terms share the level in fixed weights w, which add up to at most 1 over all that the search
could have tried. The covariate's p-value is the least of 1 - (1 - p)^(1 / w). All is derived here.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.regression.additive import Additive
from dask_ccop.numerics.regression.design import Design, in_design_order
from dask_ccop.numerics.regression.terms import Table, Term
from dask_ccop.numerics.selection.evidence import Equations
from dask_ccop.numerics.selection.rows import Rows
from dask_ccop.numerics.selection.scores import Scores
from dask_ccop.numerics.selection.search import Found, smooth_terms

# All chosen. The weight of a covariate's plain terms together, and of all its products.
_PLAIN_WEIGHT, _WEIGHT_OF_PRODUCTS = 0.75, 0.15
# Of each finer term. A step stands for about a hundred cuts.
_FINER_WEIGHT, _STEP_WEIGHT = 0.01, 0.0004
# What is held fixed is hardly shrunk: its prior variance is this over a function's information.
_HELD_SIGNAL = 100.0
# A category with more values is held fixed only if it was selected.
_MOST_HELD_FUNCTIONS = 24
# Lenient, since a covariate that gets this far has paid its price already.
_CONFIRMING_LEVEL = 0.1


def _weight(term: Term, table: Table, column: int) -> float:
    plain = smooth_terms(table, column)
    if term in plain:
        return _PLAIN_WEIGHT / len(plain)
    if term.shape == "product":
        # With each other covariate, in two sizes.
        return _WEIGHT_OF_PRODUCTS / (2 * (len(table.columns) - 1))
    return _STEP_WEIGHT if term.shape == "step" else _FINER_WEIGHT


def _score_pvalue(equations: Equations, term: Term, held: Ints, covariance: Floats) -> float:
    own = equations.design.places[term]
    explained = equations.gram[own][:, held] @ covariance
    score = equations.sums[own] - explained @ equations.sums[held]
    parts = equations.by_unit[own] - explained @ equations.by_unit[held]
    trace, squares = variance_moments(parts)
    if trace <= 0:
        return 1.0
    k = trace**2 / squares
    return float(special.fdtrc(k, k * max(parts.shape[1] - 1, 1), score @ score / trace))


def variance_moments(parts: Floats) -> tuple[float, float]:
    """tr V and tr V^2, from the (functions, units) T."""
    small = parts @ parts.T if len(parts) <= parts.shape[1] else parts.T @ parts
    return float(small.trace()), float((small**2).sum())


def _term_pvalues(
    rows: Rows, scores: Scores, model: Additive, tested: Sequence[Term], lines: Sequence[Term]
) -> Iterator[tuple[int, Term, float]]:
    """For each column of each term, given the model's terms and the `lines` of other columns."""
    table = rows.table
    design = Design(table, in_design_order(tested, table))
    (z,) = Design(table, model.terms, design).times(model.coefficients)
    equations = Equations(design, scores.working(z), z, rows)
    widths = dict(zip(design.terms, design.widths, strict=True))
    lines = [term for term in lines if widths[term] <= _MOST_HELD_FUNCTIONS]
    held = {term: _HELD_SIGNAL / equations.information(term) for term in (*lines, *model.terms)}
    for column in {column for term in tested for column in term.columns}:
        places, precisions = equations.places({t: held[t] for t in held if column not in t.columns})
        covariance = equations.covariance(places, precisions)
        for term in (term for term in tested if column in term.columns):
            yield column, term, _score_pvalue(equations, term, places, covariance)


def driver_pvalues(rows: Rows, scores: Scores, found: Found) -> Floats:
    """One for each covariate. It is 1 for one that is not usable."""
    plain = [smooth_terms(rows.table, column) for column in rows.usable]
    tested = dict.fromkeys([*found.model.terms, *found.doubts, *itertools.chain(*plain)])
    lines = [own[0] for own in plain]
    out = np.ones(len(rows.table.columns))
    for column, term, alone in _term_pvalues(rows, scores, found.model, list(tested), lines):
        shared = -np.expm1(np.log1p(-min(alone, 1 - 1e-16)) / _weight(term, rows.table, column))
        out[column] = min(out[column], shared)
    return out


def confirmed(rows: Rows, scores: Scores, model: Additive) -> Additive:
    """Without the covariates that these scores do not see, given the model's others.

    A likelihood also reacts to what stage 1 has left in one margin, which robust scores ignore.
    """
    each = _term_pvalues(rows, scores, model, model.terms, ())
    seen = {column for column, _, pvalue in each if pvalue < _CONFIRMING_LEVEL}
    is_kept = np.array([seen.issuperset(term.columns) for term in model.terms], bool)
    of_functions = np.append(True, is_kept[Design(rows.table.take(slice(1)), model.terms).term_of])
    terms = list(itertools.compress(model.terms, is_kept))
    return Additive(terms, model.variances[is_kept], model.coefficients[:, of_functions])
