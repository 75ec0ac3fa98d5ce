"""A score for each row whose mean at v is tau(v), so that tuning becomes regression.

Write E for a mean over rows j, with weights centred on row i's covariates. With
s1_ij = sign(y1_i - y1_j), and s2_ij likewise,

    c_i = E[s1_ij s2_ij],      a_i = E[s1_ij],      b_i = E[s2_ij],

    tau's score = 2 c_i - E[c_j],
    rho's score = 3 (a_i b_i - E[s1_ij b_j] - E[s2_ij a_j] - 2 E[a_j b_j]).

Both are derived here. The local tau is E[c_j] and the local rho is 3 E[a_j b_j]. A score is that
measure plus the row's influence, which is the measure's derivative as mass moves to the row.
"""

from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.basis import legendre
from dask_ccop.numerics.ranks.boxes import Groups, box_weights
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import rows_worth_one, weighted, weighted_mean
from dask_ccop.numerics.smoothing.concordance import coarse_ranks, local_concordance
from dask_ccop.numerics.smoothing.resolution import RESOLUTIONS

# Chosen: the factor in `_modest_degree`, and the largest tau about which arctanh is linearised.
_DEGREE_FACTOR = 0.72
_MOST_LINEARISED_TAU = 0.95
# Chosen: margins visibly move when their drift is this many times what chance would give.
_VISIBLE_DRIFT = 4
# Chosen: the degrees of the polynomials in each response, and in the covariate, that judge it.
_CONTROL_DEGREE = 2
_DRIFT_DEGREE = 4


def _modest_degree(n: int, p: int) -> int:
    """The power balances a bias of 1 / m with a variance of m^(p / 2) / n. The rest was chosen."""
    degree = round(_DEGREE_FACTOR * n ** (2 / (4 + p)) / p**0.5 + 0.5 * (p > 1))
    return int(min(degree, RESOLUTIONS[p].most_score_degree))


class Neighbourhoods:
    """Bernstein weights of a modest degree, centred on each row in turn."""

    def __init__(self, covariates: Sequence[Ranks]) -> None:
        p = len(covariates)
        m = [_modest_degree(covariates[0].n, p)] * p
        self._groups = Groups(covariates, [RESOLUTIONS[p].score_strips] * p)
        self._into = self._groups.shares(m).toarray()
        weights = box_weights(m, self._groups.centres())
        self._out_of = (weights / (self._groups.sizes @ self._into @ weights)).T.copy()
        # The ranks are kept too, so that no others get their id.
        self._known_grades: dict[int, tuple[Ranks, Floats]] = {}

    def mean(self, values: Floats) -> Floats:
        return (self._out_of @ (self._groups.sums(values) @ self._into))[self._groups.of_row]

    def tau_scores(self, pair: tuple[Ranks, Ranks]) -> Floats:
        """The local tau plus each row's influence on it, which also undoes its smoothing bias."""
        concordance = local_concordance(pair, self._groups.of_row, self._into, self._out_of)
        return 2 * concordance - self.mean(concordance)

    def mean_tau_scores(self, breakings: Sequence[tuple[Ranks, Ranks]]) -> Floats:
        """Over the breakings of a pair's ties."""
        return np.mean(in_threads(self.tau_scores, breakings), axis=0)

    def spread(self, breakings: Sequence[Ranks]) -> Floats:
        """The local variance of 2 F(y) - 1, with ties at their middle: 1/3 without ties."""
        centred = np.mean(list(map(self._grades, breakings)), axis=0)
        return self.mean(centred**2)

    def rho_scores(self, pair: tuple[Ranks, Ranks]) -> Floats:
        """The local rho plus each row's influence on it."""
        first, second = in_threads(self._grades, pair)
        others = [(pair[0], second), (pair[1], first)]
        through_margins = np.add(*in_threads(lambda both: self._signed_mean(*both), others))
        return 3 * (first * second - through_margins - 2 * self.mean(first * second))

    def _grades(self, response: Ranks) -> Floats:
        """The local mean of 2 F(y) - 1. Breakings share their ranks, so each is taken once."""
        if id(response) not in self._known_grades:
            grades = self._signed_mean(response, np.ones(response.n))
            self._known_grades[id(response)] = response, grades
        return self._known_grades[id(response)][1]

    def _signed_mean(self, response: Ranks, values: Floats) -> Floats:
        """The local mean over j of sign(y_i - y_j) * values[j], for every row i."""
        grade, grades = coarse_ranks(response)
        groups = len(self._into)
        cell = grade * groups + self._groups.of_row
        by_cell = np.bincount(cell, weighted(values, self._groups.weights), grades * groups)
        mass = by_cell.reshape(grades, groups) @ self._into
        signed = 2 * mass.cumsum(axis=0) - mass - mass.sum(axis=0)
        return (signed @ self._out_of.T).take(cell)

    def on_fisher_scale(self, scores: Floats) -> Floats:
        """Linearise arctanh about the local tau: the scores' variance is then nearly constant."""
        tau = np.clip(self.mean(scores), -_MOST_LINEARISED_TAU, _MOST_LINEARISED_TAU)
        return np.arctanh(tau) + (scores - tau) / (1 - tau**2)


def without_marginal_noise(scores: Floats, pair: tuple[Ranks, Ranks], covariate: Ranks) -> Floats:
    """Subtract the part of the scores that each response's rank explains on its own.

    Where the margins are uniform at every v, that part is pure noise. Where they visibly
    are not, it is signal, and the scores are returned as they are.
    """
    n = covariate.n
    controls = np.vstack(
        [legendre.values(ranks.uniform(), _CONTROL_DEGREE + 1)[1:] for ranks in pair]
    )
    weights = covariate.weights
    controls -= weighted_mean(controls, weights)
    weighed = weighted(controls, weights)
    trends = legendre.values(covariate.uniform(), _DRIFT_DEGREE + 1)
    drift = weighed @ trends.T / n
    products = weighed @ controls.T / n
    worth = n / rows_worth_one(weights)
    if worth * np.vdot(drift, drift) > _VISIBLE_DRIFT * _DRIFT_DEGREE * products.trace():
        return scores
    explained = (weighed @ scores - drift @ (trends @ weighted(scores, weights))) / n
    return scores - np.linalg.lstsq(products, explained, rcond=1e-6)[0] @ controls
