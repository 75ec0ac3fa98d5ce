"""tau along the covariate, for a pair of responses as they were observed.

The guides give each row an efficient score, which is biased where no family fits. Concordance
gives a noisier score that needs no family. With g and a their coefficients on the Fisher scale,

    corrected curve = restored * (gains * a - gap_gains * (a - g)),
    tau(v) = share * ECBC's tau(v) + (1 - share) * tanh(corrected curve at v).

The gains come from `curve_priors.joint_gains`. This is derived here, and docs/blend.md defines
every term.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.blend.curve_priors import (
    NOISE_ALLOWANCE,
    Curve,
    coefficients_of,
    joint_gains,
    smoothed,
)
from dask_ccop.numerics.blend.guide_fits import GuideFit, fit_guides, share_to_take
from dask_ccop.numerics.blend.guides import (
    GUIDES,
    PAIR_PRIORS,
    Guide,
    GuidePriors,
    RowLogLikelihoods,
)
from dask_ccop.numerics.blend.pair_rows import Expansion, PairRows
from dask_ccop.numerics.ranks.ranks import RankPair
from dask_ccop.numerics.ranks.weighting import (
    rows_worth_one,
    weighted_mean,
    weighted_variance,
)
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.smoothing.scores import without_marginal_noise

# All these were chosen. benchmarks/blend_constants.py searches for better values of the first two
# groups, and docs/constants.md has its results.

# The ECBC's share of tau: its least, and what a sure bias adds. Beyond some rows it falls by a
# power of their number.
_LEAST_ECBC_SHARE = 0.12
_ECBC_SHARE_FOR_BIAS = 0.3
_ROWS_OF_FULL_SHARE = 200
_SHARE_DECAY = 0.3

# Chance alone takes the log of White's ratio to about this over sqrt(n).
_CHANCE_MISFIT = 2
# How strongly a misfit raises the odds that the guides are biased.
_DOUBT_PER_MISFIT = 4

# A floor for a row's information on the Fisher scale. At independence Frank's is 2.25.
_LEAST_INFORMATION = 2.2
# Between these values of tau the ECBC takes over, since concordance is counted on coarse ranks.
_NEARLY_PERFECT = (0.87, 0.93)
# A row's weight in its own neighbourhood is of order sqrt(m) / n, or n^-0.8. These are the factor,
# and a limit for very uneven sampling weights.
_OWN_WEIGHT, _MOST_OWN_WEIGHT = 0.75, 0.25
# Limits on two small corrections, and a variance that keeps constant scores from dividing by 0.
_MOST_RESTORED = 0.1
_LARGEST_SQUARED_DEPARTURE = 0.25
_LEAST_VARIANCE = 1e-6


class GuidedChoices(NamedTuple):
    """All that a curve chose. Given these, it is linear in the rows' scores."""

    guides: dict[str, GuideFit]
    gains: Floats
    gap_gains: Floats
    ecbc_share: float
    inflation: float


class GuidedCurve:
    """`breakings` are the pair's adjusted ranks under each breaking of the ties.

    `margin_degree` is stage 1's m. With `choices`, nothing is chosen afresh. `change` is that of
    `joint_gains`.
    """

    def __init__(
        self,
        sample: RankedSample,
        breakings: Sequence[RankPair],
        margin_degree: int,
        choices: GuidedChoices | None = None,
        priors: GuidePriors = PAIR_PRIORS,
        change: float | None = None,
    ) -> None:
        rows = _RankedRows(sample, breakings)
        scores = rows.scores(rows.chosen_guides(priors) if choices is None else choices.guides)
        self.choices = choices or rows.choices(scores, change)
        unbiased, guided = (
            coefficients_of(one, rows.covariate) for one in (scores.unbiased, scores.guided)
        )
        # Each term of stage 1 takes about one row's worth of the dependence with it.
        worth = sample.n / rows_worth_one(sample.weights)
        restored = 1 + min(margin_degree**0.5 / worth, _MOST_RESTORED)
        bias = self.choices.gap_gains * (unbiased - guided)
        self._corrected = Curve(restored * (self.choices.gains * unbiased - bias))
        self._of_families = Curve(restored * self.choices.gains * guided)

    def family_tau(self, v: Floats) -> Floats:
        """The tau at which the families fit best, whether or not they fit well."""
        return np.tanh(self._of_families(v))

    def corrected_tau(self, v: Floats) -> Floats:
        return np.tanh(self._corrected(v))

    def measures(self, v: Floats, ecbc: Floats) -> Floats:
        """tau and rho, as (2, points), from the ECBC's own."""
        share = np.interp(np.abs(ecbc[0]), _NEARLY_PERFECT, (self.choices.ecbc_share, 1))
        tau = share * ecbc[0] + (1 - share) * self.corrected_tau(v)
        # rho keeps its distance from that of a Gaussian copula, as far as there is room.
        gaussian_rho = GUIDES["gaussian"].rho
        room = np.minimum((1 - tau**2 + 1e-12) / (1 - ecbc[0] ** 2 + 1e-12), 1)
        rho = gaussian_rho(tau) + room * (ecbc[1] - gaussian_rho(ecbc[0]))
        return np.array([tau, np.clip(rho, -1, 1)])


class _RowScores(NamedTuple):
    """Two readings of the curve at each row, both linear about the guides' curve `z`."""

    guides: dict[str, GuideFit]
    z: Floats
    unbiased: Floats
    guided: Floats
    # The log of White's ratio, which is the slopes' variance over the mean bend, less what chance
    # gives. The ratio is 1 where the guides hold the true family.
    misfit: float


def _information(expansion: Expansion, weights: Floats | None) -> float:
    return max(weighted_mean(expansion.bends, weights).item(), _LEAST_INFORMATION)


class _RankedRows(PairRows):
    """Each row is a point under each breaking of the ties."""

    def __init__(self, sample: RankedSample, breakings: Sequence[RankPair]) -> None:
        super().__init__(sample, breakings[0])
        self._breakings = breakings
        self._u = np.array([[ranks.uniform() for ranks in pair] for pair in breakings])
        # A row's concordance with itself is 0, which would shrink its score.
        own_weight = _OWN_WEIGHT * sample.n**-0.8 * rows_worth_one(sample.weights)
        scores = sample.without_cycles(self._neighbourhoods.mean_tau_scores(breakings))
        self._concordance = scores / (1 - min(own_weight, _MOST_OWN_WEIGHT))

    def _likelihood(self, guide: Guide, rows: Ints | slice) -> RowLogLikelihoods:
        each = guide.likelihood(self._u[:, 0, rows], self._u[:, 1, rows])
        return lambda tau: each(tau[:, None]).mean(axis=1)

    def _without_marginal_noise(self, scores: Floats) -> Floats:
        each = [without_marginal_noise(scores, pair, self.covariate) for pair in self._breakings]
        return np.mean(each, axis=0)

    @functools.cached_property
    def _pilot_scores(self) -> Floats:
        """The concordance on the Fisher scale, before any guide is fitted."""
        return self._without_marginal_noise(self._neighbourhoods.on_fisher_scale(self._concordance))

    @functools.cached_property
    def _inflation(self) -> float:
        """How many rows are worth one, where they depend on each other or are weighted."""
        return self._sample.trend_inflations(self._pilot_scores)[0]

    def _step(self, name: str, start: Floats) -> tuple[Floats, float]:
        """Fisher scoring, with one information for all rows. It leaves the peak where it is."""
        expansion = self.expand(name, start)
        information = _information(expansion, self._weights)
        precision = self._n * information / self._inflation
        peak = coefficients_of(expansion.z + expansion.slopes / information, self.covariate)
        curve, evidence = smoothed(peak, 1 / precision)
        step = curve - start
        taken = share_to_take(step)
        gain = np.sum((peak - start) ** 2) - (1 - taken) ** 2 * np.sum(step**2)
        evidence = evidence + expansion.total / self._inflation + precision * gain / 2
        return start + taken * step, evidence

    def chosen_guides(self, priors: GuidePriors) -> dict[str, GuideFit]:
        scores = self._pilot_scores
        departures = scores - self._neighbourhoods.mean(scores)
        variance = weighted_variance(departures, self._weights) + _LEAST_VARIANCE
        noise = variance * self._inflation / self._n
        start = smoothed(coefficients_of(scores, self.covariate), noise)[0]
        return fit_guides(self._step, self.hopeful_guides(priors, start, self._inflation), start)

    def scores(self, guides: dict[str, GuideFit]) -> _RowScores:
        z = np.zeros(self._n)
        guided = np.zeros(self._n)
        ratio = 0.0
        for name, (weight, coefficients) in guides.items():
            expansion = self.expand(name, coefficients)
            information = _information(expansion, self._weights)
            z += weight * expansion.z
            guided += weight * (expansion.z + expansion.slopes / information)
            ratio += weight * weighted_variance(expansion.slopes, self._weights) / information
        worth = self._n / rows_worth_one(self._weights)
        misfit = max(float(np.log(max(ratio, 1))) - _CHANCE_MISFIT / worth**0.5, 0.0)
        return _RowScores(guides, z, self._unbiased_scores(z), guided, misfit)

    def _unbiased_scores(self, z: Floats) -> Floats:
        local_mean = self._neighbourhoods.mean
        tau = np.tanh(z)
        # Concordance with a row's neighbours keeps about half of their smoothing bias.
        blurred = local_mean(tau)
        expected = tau + (blurred - local_mean(blurred)) / 2
        departures = self._without_marginal_noise((self._concordance - expected) / (1 - tau**2))
        # arctanh's second-order term, which counts where the guides are far off.
        squared = np.minimum(local_mean(departures) ** 2, _LARGEST_SQUARED_DEPARTURE)
        return z + departures + tau * squared

    def choices(self, scores: _RowScores, change: float | None) -> GuidedChoices:
        guides, z, unbiased, guided, misfit = scores
        worth = self._n / self._inflation
        residuals = [
            one - self._neighbourhoods.mean(one) for one in (unbiased - z, unbiased - guided)
        ]
        covariance = np.cov(residuals, aweights=self._weights)
        noise = NOISE_ALLOWANCE * (covariance + _LEAST_VARIANCE * np.eye(2)) / worth
        gains, gap_gains, bias_chance = joint_gains(
            coefficients_of(unbiased, self.covariate),
            coefficients_of(guided, self.covariate),
            noise,
            doubt=_DOUBT_PER_MISFIT * misfit**2 * worth**0.5,
            change=change,
        )
        # The ECBC hedges against a wrong family and a wrong prior, which large samples expose.
        share = _LEAST_ECBC_SHARE + _ECBC_SHARE_FOR_BIAS * bias_chance + misfit
        share *= min(_ROWS_OF_FULL_SHARE / worth, 1) ** _SHARE_DECAY
        return GuidedChoices(guides, gains, gap_gains, min(share, 1.0), self._inflation)
