"""Ridge regression of several responses, with one prior variance for each term.

Response j has targets z with the precisions W, and its coefficients have the prior variances
v / mean(W). Their posterior covariance and mean are

    C = (X'WX + mean(W) / v)^-1,        b = C X'Wz.

A function uses gamma = 1 - mean(W) C_kk / v degrees of freedom. The evidence of a term is greatest
where, summed over its functions,

    v = mean(W) sum b_k^2 / sum gamma_k,

which is MacKay's update, as in scikit-learn (n.d.). Three things are ours. The responses share the
largest of their v, so that their errors move together and do not blur a strong dependence. Serial
dependence divides v by the term's inflation. Straight lines that do not stand out share one v.
"""

from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.numerics.regression.design import Design
from dask_ccop.numerics.regression.terms import STRAIGHT

# All chosen. Each round of the search updates again, so a few updates in each are enough.
_UPDATES = 3
# Bounds on v times the number of rows, which keep X'WX + 1 / v well conditioned.
_LEAST_SIGNAL, _MOST_SIGNAL = 1e-2, 1e10
# Among q lines, one stands out if its squared z-score passes 2 log q by this.
_STANDING_OUT = 4.0


class Working(NamedTuple):
    """One Newton step's least-squares problem: (d, n) targets, and their precisions."""

    targets: Floats
    weights: Floats


class Posterior(NamedTuple):
    # (d, functions), and (d, functions, functions).
    coefficients: Floats
    covariances: Floats
    # (d, terms).
    freedom: Floats


class Ridge:
    def __init__(self, design: Design, working: Working) -> None:
        self._design = design
        self._precisions = working.weights.mean(axis=1, keepdims=True)
        relative = working.weights / self._precisions
        self._grams, self._sums = design.normal_equations(working.targets, relative)

    def posterior(self, variances: Floats) -> Posterior:
        """`variances` has a v for each term. The constant is not shrunk."""
        penalties = np.append(0, 1 / variances[self._design.term_of])
        inverses = penalised_inverses(self._grams, penalties, self._design.disjoint)
        used = 1 - penalties * np.diagonal(inverses, axis1=1, axis2=2)
        coefficients = (inverses @ self._sums[..., None])[..., 0]
        return Posterior(coefficients, inverses / self._precisions[..., None], self._by_term(used))

    def _by_term(self, of_functions: Floats) -> Floats:
        design = self._design
        sums = [np.bincount(design.term_of, one[1:], len(design.terms)) for one in of_functions]
        return np.array(sums, float)

    def tuned(self, variances: Floats, inflations: Floats) -> Floats:
        """The variances after a few updates. `inflations` is (d, terms)."""
        n = self._design.table.n
        is_straight = np.array([term.shape in STRAIGHT for term in self._design.terms], bool)
        for _ in range(_UPDATES):
            coefficients, _, freedom = self.posterior(variances)
            squares = self._precisions * self._by_term(coefficients**2) / inflations
            freedom = np.maximum(freedom, 1e-12)
            wanted = squares / freedom
            if (weak := _weak_lines(is_straight, wanted, freedom, variances)).any():
                pooled = squares[:, weak].sum(axis=1) / freedom[:, weak].sum(axis=1)
                wanted[:, weak] = pooled[:, None]
            variances = np.clip(wanted.max(axis=0), _LEAST_SIGNAL / n, _MOST_SIGNAL / n)
        return variances


def penalised_inverses(grams: Floats, penalties: Floats, disjoint: int) -> Floats:
    """Of each gram + diag(penalties), whose last `disjoint` functions make a diagonal block D.

    With A the first block and B the one beside it, only S = A - B D^-1 B' needs inverting.
    """
    k = penalties.size - disjoint
    diagonal = np.diagonal(grams, axis1=1, axis2=2)[:, k:] + penalties[k:]
    scaled = grams[:, :k, k:] / diagonal[:, None]
    first = np.linalg.inv(grams[:, :k, :k] + np.diag(penalties[:k]) - scaled @ grams[:, k:, :k])
    out = np.empty(grams.shape)
    out[:, :k, :k] = first
    out[:, :k, k:] = beside = -first @ scaled
    out[:, k:, :k] = beside.swapaxes(1, 2)
    out[:, k:, k:] = -scaled.swapaxes(1, 2) @ beside
    last = np.arange(k, penalties.size)
    out[:, last, last] += 1 / diagonal
    return out


def _weak_lines(is_straight: Bools, wanted: Floats, freedom: Floats, variances: Floats) -> Bools:
    """A line's squared z-score, were it not shrunk, is b^2 / (C gamma), and C is v (1 - gamma)."""
    squared_scores = wanted / (variances * np.maximum(1 - freedom, 1e-12))
    threshold = 2 * np.log(max(1, is_straight.sum() * len(wanted))) + _STANDING_OUT
    return is_straight & (squared_scores.max(axis=0) < threshold)
