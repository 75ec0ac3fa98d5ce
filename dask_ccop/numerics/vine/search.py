"""Choosing the trees, and which of their edges are independent, constant or changing.

The trees are chosen one by one, each as a maximum spanning tree (pyvinecopulib (n.d.)). An edge is
the strongest of many candidates, so chance alone can make it look dependent. With B_c the Bayes
factor of candidate c, the share p of a tree's candidates that are dependent has the posterior

    p^k (1 - p)^m prod_c (1 - p + p B_c).

From the third tree on, k and m count the edges that the tree before kept and left out. Until then
they are 0. An edge is kept if B E[p] > 1 - E[p]. The search ends with a tree that keeps none.

Later edges are weak, and say little of their own family, or of whether they change. So the edges of
earlier trees set the prior odds of both, by Laplace's rule of succession. All is derived here.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.blend.guides import EVERY_GUIDE, GuidePriors
from dask_ccop.numerics.vine.edges import Edge, observed_edge
from dask_ccop.numerics.vine.evidence import evidence_of
from dask_ccop.numerics.vine.hosting import HostedEdge, Vine
from dask_ccop.numerics.vine.rows import VineRows

# All chosen. Candidates are compared along so many axes, which are all those of ten responses.
_MOST_COMPARED_AXES = 45
# The values of p over which its posterior is summed, as log odds.
_SHARES = np.linspace(-12, 12, 97)
# The guides' own prior odds count for as much as this many edges.
_IMAGINED_EDGES = 1.0
# Each response that is given adds a degree of freedom to a t copula, so a share of an earlier
# edge's weight passes to the guide with the next lighter tails.
_SHARE_PASSED_ON = 0.4
_LIGHTER_TAILS = {"t4": "t6", "t6": "t10", "t10": "t20", "t20": "gaussian"}
# A blend's priors expect the correlation to change by about this, as a standard deviation. They are
# scaled down for an edge that shows less, but no further than the second figure.
_USUAL_CHANGE = 0.25
_LEAST_CHANGE = 0.3


def least_log_odds(candidates: Floats, kept: int = 0, left_out: int = 0) -> float:
    """What an edge needs, among candidates with these logs of their Bayes factors."""
    dependent, independent = special.log_expit(_SHARES), special.log_expit(-_SHARES)
    likelihood = np.logaddexp(independent, dependent + candidates[:, None]).sum(axis=0)
    # A uniform p has the density p (1 - p) on this scale.
    prior = (kept + 1) * dependent + (left_out + 1) * independent
    share = special.softmax(likelihood + prior) @ np.exp(dependent)
    return float(-special.logit(share))


def guide_priors(earlier: Sequence[Edge]) -> GuidePriors:
    """Each guide's odds are its total weight in the earlier edges, and in one imagined edge."""
    own = special.softmax([guide.log_prior for guide in EVERY_GUIDE.values()])
    totals = dict(zip(EVERY_GUIDE, _IMAGINED_EDGES * own, strict=True))
    for edge in earlier:
        for name, fit in edge.curve.choices.guides.items():
            totals[name] += (1 - _SHARE_PASSED_ON) * fit.weight
            totals[_LIGHTER_TAILS.get(name, name)] += _SHARE_PASSED_ON * fit.weight
    return {name: float(np.log(total)) for name, total in totals.items()}


def _log_odds_of_change(earlier: Sequence[Edge]) -> float:
    changing = sum(edge.place is not None for edge in earlier)
    return float(np.log((changing + 1) / (len(earlier) - changing + 1)))


class _Search:
    """pyvinecopulib asks for the strength of each of a tree's candidates, and then fits it."""

    def __init__(self, rows: VineRows, d: int) -> None:
        self._rows = rows
        self._sample = rows.constant.sample
        self._d = d
        self._candidates: list[float] = []
        self._least_log_odds = 0.0
        self._earlier: list[Edge] = []
        self._priors = guide_priors([])
        self._kept: list[Edge] = []
        self._has_ended = False

    def strength(self, u: Floats) -> float:
        if self._has_ended:
            return 0.0
        evidence = evidence_of(u, self._rows.axes[:_MOST_COMPARED_AXES], self._sample)
        self._candidates.append(evidence.log_odds)
        return evidence.strength / (1 + evidence.strength)

    def fit_edge(self, tree: int, edge: int, u: Floats) -> HostedEdge | None:
        if self._has_ended:
            return None
        if edge == 0:
            self._begin(tree)
        fitted = self._if_dependent(u)
        self._kept += [fitted] if fitted else []
        self._has_ended = edge == self._d - 2 - tree and not self._kept
        return fitted and HostedEdge(fitted)

    def _begin(self, tree: int) -> None:
        kept = len(self._kept)
        before = (kept, self._d - tree - kept) if tree >= 2 else ()
        self._least_log_odds = least_log_odds(np.array(self._candidates), *before)
        if tree == 0:
            # Pairs are dependent by way of other responses, which says nothing for an odd one out.
            self._least_log_odds = max(self._least_log_odds, 0)
        self._earlier += self._kept
        self._priors = guide_priors(self._earlier)
        self._candidates, self._kept = [], []

    def _if_dependent(self, u: Floats) -> Edge | None:
        rows = self._rows
        evidence = evidence_of(u, rows.axes, self._sample)
        if evidence.log_odds <= self._least_log_odds:
            return None
        if not evidence.axis or evidence.change.log_odds + _log_odds_of_change(self._earlier) < 0:
            return observed_edge(u, rows.constant, rows, self._priors)
        change = np.clip(evidence.change.energy**0.5 / _USUAL_CHANGE, _LEAST_CHANGE, 1)
        return observed_edge(u, evidence.axis, rows, self._priors, change)


def searched_vine(u: Floats, rows: VineRows) -> Vine:
    """For the (n, d) pseudo-observations."""
    search = _Search(rows, u.shape[1])
    return Vine.searched(u, rows.v(), search.strength, search.fit_edge)
