"""Bayesian smoothing of scores along the covariate, on the Fisher scale.

A curve is a vector of coefficients in the eigenbasis of a smoothing spline. There the noise is
white, and each prior is a variance for each coefficient, so a posterior mean is a set of gains.

Prior p gives coefficient j the variance P_pj. With observed coefficients a_j of noise variance s,

    posterior mean_j = a_j sum_p chance_p P_pj / (P_pj + s),
    chance_p  proportional to  odds_p prod_j Normal(a_j; 0, P_pj + s).

`Posteriors` and `joint_gains` extend this to uneven noise and to two readings of one curve. All
are derived here, by conditioning a normal distribution. docs/blend.md has them in full.
"""

import functools
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.smoothing import ladder

# The number of coefficients for each number of bins, which was chosen.
_TERMS = {120: 48, 360: 120}

# The constants from here on were set for a small error of tau on random scenarios.
# benchmarks/blend_constants.py searches for them again, and docs/constants.md has its results.

# Errors in the margins add noise that is smooth in v, which the scores' spread does not show.
NOISE_ALLOWANCE = 1.2

# The standard deviations of a curve's mean, and of the curve about its mean.
_SIZE_OF_MEAN = 1.0
_AMPLITUDES = (0.15, 0.27)
_LOG_ODDS_OF_CONSTANT = 1.5
# Smooth curves have cutoffs in a geometric series, up to a share of the terms. Each is less likely
# than the one before.
_LOWEST_CUTOFF = 1.275
_CUTOFF_RATIO = 1.45
_HIGHEST_CUTOFF_SHARE = 0.7
_LOG_ODDS_PER_CUTOFF = -0.7
_SMOOTH_DECAY = 10
# The spectrum of a curve with jumps falls slowly.
_JUMP_DECAY = 2.5
_LOG_ODDS_OF_JUMPS = -2.0

# The same for the families' bias. The log odds are those of no bias, and of each amplitude.
_SIZE_OF_MEAN_BIAS = 0.1
_BIAS_AMPLITUDES = (0.01, 0.04)
_BIAS_CUTOFF = 2
_BIAS_DECAY = 4
_BIAS_LOG_ODDS = (1, 0.5, 0)


@functools.cache
def _basis(bins: int) -> Floats:
    """(bins, terms): a constant, a line, and then ever quicker waves, each of mean square 1."""
    bends = np.diff(np.eye(bins), 2, axis=0)
    vectors = np.linalg.eigh(bends.T @ bends)[1][:, : _TERMS[bins]] * bins**0.5
    centred = ladder.centres(bins) - 0.5
    vectors[:, 0] = 1
    vectors[:, 1] = centred / centred.std()
    # Stored coefficients must mean the same under any LAPACK.
    return vectors * np.sign(vectors[-1])


class Curve:
    """A function of v, joined by straight lines between the centres of the bins."""

    def __init__(self, coefficients: Floats) -> None:
        bins = next(bins for bins, terms in _TERMS.items() if terms == coefficients.size)
        values = _basis(bins) @ coefficients
        ends = 1.5 * values[[0, -1]] - 0.5 * values[[1, -2]]
        self.knots = np.concatenate([[0], ladder.centres(bins), [1]])
        self.values = np.concatenate([ends[:1], values, ends[1:]])

    def __call__(self, v: Floats) -> Floats:
        return np.interp(v, self.knots, self.values)


def coefficients_of(scores: Floats, covariate: Ranks) -> Floats:
    """The curve nearest to one score for each row."""
    bins = ladder.bin_count(covariate.n)
    return ladder.bin_means(covariate, scores[:, None], bins)[:, 0] @ _basis(bins) / bins


def zero_curve(n: int) -> Floats:
    return np.zeros(_TERMS[ladder.bin_count(n)])


def _variances(
    size_of_mean: float, amplitude: float, cutoff: float, decay: float, terms: int
) -> Floats:
    """A spectrum that is flat up to the cutoff, and then falls by a power."""
    spectrum = 1 / (1 + (np.arange(1, terms) / cutoff) ** decay)
    return np.concatenate([[size_of_mean**2], amplitude**2 * spectrum / spectrum.sum()])


@functools.cache
def _curve_priors(terms: int) -> tuple[Floats, Floats]:
    """Variances as (priors, terms), and log odds: constant, ever quicker, and with jumps."""
    variances_for = functools.partial(_variances, _SIZE_OF_MEAN, terms=terms)
    priors = [(variances_for(amplitude=0, cutoff=1, decay=1), _LOG_ODDS_OF_CONSTANT)]
    cutoffs = _LOWEST_CUTOFF * _CUTOFF_RATIO ** np.arange(terms)
    for amplitude in _AMPLITUDES:
        for step, cutoff in enumerate(cutoffs[cutoffs < _HIGHEST_CUTOFF_SHARE * terms]):
            smooth = variances_for(amplitude, cutoff, _SMOOTH_DECAY)
            priors.append((smooth, _LOG_ODDS_PER_CUTOFF * step))
        priors.append((variances_for(amplitude, 1, _JUMP_DECAY), _LOG_ODDS_OF_JUMPS))
    variances, odds = zip(*priors, strict=True)
    return np.array(variances), np.array(odds)


@functools.cache
def _bias_priors(terms: int) -> Floats:
    """Variances as (priors, terms). The first prior says that the families have no bias."""
    biased = [
        _variances(_SIZE_OF_MEAN_BIAS, amplitude, _BIAS_CUTOFF, _BIAS_DECAY, terms)
        for amplitude in _BIAS_AMPLITUDES
    ]
    return np.array([np.zeros(terms), *biased])


def _log_normal(values: Floats, variances: Floats) -> Floats:
    return -(np.log(variances) + values**2 / variances).sum(axis=-1) / 2


def normalised(log_odds: Floats) -> Floats:
    odds = np.exp(log_odds - log_odds.max())
    return odds / odds.sum()


def smoothed(coefficients: Floats, noise: float) -> tuple[Floats, float]:
    """The posterior mean, and the log evidence over that of the coefficients themselves."""
    priors, odds = _curve_priors(coefficients.size)
    evidence = (
        odds + _log_normal(coefficients, priors + noise) + priors.shape[1] * np.log(noise) / 2
    )
    gains = normalised(evidence) @ (priors / (priors + noise))
    return gains * coefficients, float(np.logaddexp.reduce(evidence))


class Posteriors(NamedTuple):
    """Under each prior: the mean, as (priors, terms), and the log evidence over the start's."""

    means: Floats
    evidence: Floats

    @classmethod
    def of(
        cls, start: Floats, slopes: Floats, information: Floats, covariate: Ranks
    ) -> "Posteriors":
        """For rows whose information differs, so that the coefficients' noise is not white.

        The log likelihood has the gradient g and the curvature -A at `start`. Under the prior
        variances P the mean is (1 / P + A)^-1 (g + A start), solved here without dividing by P.
        """
        priors, odds = _curve_priors(start.size)
        bins = ladder.bin_count(covariate.n)
        per_bin = ladder.bin_means(covariate, information[:, None], bins) * (covariate.n / bins)
        precision = _basis(bins).T @ (per_bin * _basis(bins))
        gradient = covariate.n * coefficients_of(slopes, covariate)
        pull = gradient + precision @ start
        roots = np.sqrt(priors)
        systems = np.eye(start.size) + roots[:, None] * precision * roots[..., None]
        means = roots * np.linalg.solve(systems, (roots * pull)[..., None])[..., 0]
        twice = means @ pull - (gradient + pull) @ start - np.linalg.slogdet(systems)[1]
        return cls(means, odds + twice / 2)


class Gains(NamedTuple):
    """The curve is `of_unbiased` times the unbiased scores' coefficients, less `of_gap` times
    their gap from the families' coefficients. `bias_chance` is that of the families being biased.
    """

    of_unbiased: Floats
    of_gap: Floats
    bias_chance: float


def joint_gains(
    unbiased: Floats, guided: Floats, noise: Floats, doubt: float, change: float | None = None
) -> Gains:
    """Smooth two readings of one curve, of which the less noisy may have a smooth bias.

    `noise` is the covariance of a coefficient of the first with one of their gap. The gap has
    little noise, so a bias shows quickly. `doubt` shifts the log odds towards a bias. For a curve
    that is known to change, `change` scales the priors' amplitudes, and none of them is constant.
    """
    priors, odds = _curve_priors(unbiased.size)
    if change is not None:
        priors, odds = np.hstack([priors[1:, :1], change**2 * priors[1:, 1:]]), odds[1:]
    gap = unbiased - guided
    gap_variance = noise[1, 1] + _bias_priors(gap.size)
    # Whatever of the gap is not bias is noise, which it shares with the unbiased scores.
    slope = noise[0, 1] / gap_variance
    total = priors[:, None] + noise[0, 0] - slope * noise[0, 1]
    bias_odds = (1 - doubt) * np.array(_BIAS_LOG_ODDS) + _log_normal(gap, gap_variance)
    chances = normalised(odds[:, None] + bias_odds + _log_normal(unbiased - slope * gap, total))
    gains = (chances[..., None] * priors[:, None] / total).sum(axis=0)
    return Gains(gains.sum(axis=0), (gains * slope).sum(axis=0), float(chances[:, 1:].sum()))
