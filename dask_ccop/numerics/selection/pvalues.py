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

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.regression.design import Design, in_design_order
from dask_ccop.numerics.regression.terms import Table, Term
from dask_ccop.numerics.selection.evidence import Equations
from dask_ccop.numerics.selection.index import Index
from dask_ccop.numerics.selection.rows import Rows
from dask_ccop.numerics.selection.scores import Scores
from dask_ccop.numerics.selection.search import smooth_terms

# All chosen. The weight of a covariate's plain terms together, and of all its products.
_PLAIN_WEIGHT, _WEIGHT_OF_PRODUCTS = 0.75, 0.15
# Of each finer term. A step stands for about a hundred cuts.
_FINER_WEIGHT, _STEP_WEIGHT = 0.01, 0.0004
# What is held fixed is hardly shrunk: its prior variance is this over a function's information.
_HELD_SIGNAL = 100.0
# A category with more values is held fixed only if it was selected.
_MOST_HELD_FUNCTIONS = 24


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


def driver_pvalues(rows: Rows, scores: Scores, index: Index) -> Floats:
    """One for each covariate. It is 1 for one that is not usable."""
    table, model = rows.table, index.z
    plain = [smooth_terms(table, column) for column in rows.usable]
    terms = dict.fromkeys([*model.terms, *index.doubts, *(term for own in plain for term in own)])
    design = Design(table, in_design_order(list(terms), table))
    (z,) = Design(table, model.terms, design).times(model.coefficients)
    equations = Equations(design, scores.working(z), z, rows)
    widths = dict(zip(design.terms, design.widths, strict=True))
    lines = [own[0] for own in plain if widths[own[0]] <= _MOST_HELD_FUNCTIONS]
    held = {term: _HELD_SIGNAL / equations.information(term) for term in (*lines, *model.terms)}
    out = np.ones(len(table.columns))
    for column in rows.usable:
        places, precisions = equations.places({t: held[t] for t in held if column not in t.columns})
        covariance = equations.covariance(places, precisions)
        for term in (term for term in terms if column in term.columns):
            alone = min(_score_pvalue(equations, term, places, covariance), 1 - 1e-16)
            shared = -np.expm1(np.log1p(-alone) / _weight(term, table, column))
            out[column] = min(out[column], shared)
    return out
