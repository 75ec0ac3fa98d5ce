"""How strongly two columns depend on each other along the covariate, before anything is fitted.

With a and b their normal scores and r their correlation, each row has the score

    s = a b - r (a^2 + b^2 - 2) / (1 + r^2).

Its mean at v is the correlation there, and it is the Gaussian copula's efficient score about r. So
a link whose sign changes shows in s, although r is 0. Dependence has three parts:

    the level r,     the coefficients of s along v,     the shapes mean(f_j(a) f_k(b)),

where the f are orthonormal, and start with a and |a|. Where a part is absent, its values y_j are
normal about 0 with a known variance e. Under a prior of means M_j and variances P_j, it has
the Bayes factor

    B = prod_j Normal(y_j; M_j, P_j + e) / Normal(y_j; 0, e),

which is averaged over a few priors. All this is derived here.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.blend.curve_priors import coefficients_of
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.ranks.weighting import weighted, weighted_variance
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.vine.rows import Axis

# All chosen. The priors' sizes are root mean squares, in standard deviations of one row's score.
_SIZES = np.array([0.06, 0.15, 0.4])
# A curve's spectrum is flat up to one of these terms, and then falls by a power.
_CUTOFFS = np.array([1.3, 1.3, 3, 8, 20])
_DECAY = 6
_FEATURES = 4
# About the correlation of |a| and |b| in t copulas of 12, 7 and 4 degrees of freedom.
_TAILS = np.array([0.06, 0.1, 0.2])
# Keeps the scores of two identical columns from dividing by 0.
_LEAST_VARIANCE = 1e-6


class Part(NamedTuple):
    """The log of its Bayes factor, and the sum of squares of its posterior mean."""

    log_odds: float
    energy: float


_ABSENT = Part(-np.inf, 0.0)
# Which of the three parts are present, in each set that has any.
_SETS_OF_PARTS = np.array([[k >> j & 1 for j in range(3)] for k in range(1, 8)], bool)


class Evidence(NamedTuple):
    """`axis` is the one along which the dependence most plainly changes, if there is any axis."""

    level: Part
    change: Part
    shape: Part
    axis: Axis | None

    @property
    def log_odds(self) -> float:
        """Of some dependence against none, with each set of the three parts equally likely."""
        parts = [self.level.log_odds, self.change.log_odds, self.shape.log_odds]
        return _log_mean_exp(np.where(_SETS_OF_PARTS, parts, 0).sum(axis=1))

    @property
    def strength(self) -> float:
        """The mean over v of the squared correlation, and the squares of the shapes."""
        return self.level.energy + self.change.energy + self.shape.energy


def _log_mean_exp(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs) - np.log(logs.size))


class Priors(NamedTuple):
    """Normal and equally likely. Both are (priors, values)."""

    means: Floats
    variances: Floats

    @classmethod
    def about_zero(cls, spectra: Floats) -> "Priors":
        """Each spectrum at each size."""
        shares = spectra / spectra.sum(axis=1, keepdims=True)
        variances = np.vstack([size**2 * shares for size in _SIZES])
        return cls(np.zeros(variances.shape), variances)


_LEVEL_PRIORS = Priors.about_zero(np.ones((1, 1)))


def _part(values: Floats, noise: float, priors: Priors) -> Part:
    """The part is as likely to be absent as present."""
    means, variances = priors
    total = variances + noise
    logs = np.sum(values**2 / noise - (values - means) ** 2 / total - np.log(total / noise), 1) / 2
    log_odds = _log_mean_exp(logs)
    chances = np.exp(logs - log_odds) / logs.size * special.expit(log_odds)
    posterior = chances @ (means + variances / total * (values - means))
    return Part(log_odds, float(posterior @ posterior))


@functools.cache
def _curve_priors(terms: int) -> Priors:
    return Priors.about_zero(1 / (1 + (np.arange(1, terms + 1) / _CUTOFFS[:, None]) ** _DECAY))


@functools.cache
def _shape_priors() -> Priors:
    """Both columns are extreme together, as in a t copula; or anything, the plainer the more."""
    first, second = np.indices((_FEATURES, _FEATURES)).reshape(2, -1)[:, 1:]
    tails = np.outer(_TAILS, (first == 1) & (second == 1))
    means, variances = Priors.about_zero(0.5 ** (first + second)[None])
    return Priors(np.vstack([tails, means]), np.vstack([(tails / 3) ** 2, variances]))


def _shapes(u: Floats) -> Floats:
    """A constant; and then the features: the normal score, its size, and two quicker waves."""
    z = special.ndtri(u)
    waves = [np.cos(np.pi * k * u) for k in range(3, _FEATURES + 1)]
    return np.column_stack([np.ones(u.size), z, np.abs(z), *waves])


@functools.lru_cache(2)
def _features(n: int) -> Floats:
    """(n, features) at each rank."""
    return np.linalg.qr(_shapes(np.arange(1, n + 1) / (n + 1)))[0][:, 1:] * n**0.5


def _features_of(column: Floats, weights: Floats | None) -> Floats:
    ranks = rank(np.ascontiguousarray(column), weights)
    if weights is not None:
        roots = np.sqrt(weights / column.size)[:, None]
        q, r = np.linalg.qr(roots * _shapes(ranks.uniform()))
        # The factorisation leaves each sign open, and both columns need the same.
        return (q * np.copysign(1, np.diag(r)) / roots)[:, 1:]
    features = _features(column.size)[(ranks.below + ranks.through - 1) // 2]
    return features - features.mean(axis=0)


def _constant_part(products: Floats, means: Floats, priors: Priors, sample: RankedSample) -> Part:
    """The `products` at each row show how far the sampling inflates the noise of `means`."""
    n = len(products)
    part = _part(means, 1 / n, priors)
    if part.log_odds < 0 or sample.is_simple:
        return part
    return _part(means, sample.inflation(products, [np.ones(n)]).for_bands / n, priors)


def _change(scores: Floats, axis: Axis) -> Part:
    sample = axis.sample
    scores = sample.without_cycles(scores[axis.order])
    variance = weighted_variance(scores, sample.weights) + _LEAST_VARIANCE
    coefficients = coefficients_of(scores, sample.covariates[0])[1:] / variance**0.5
    priors = _curve_priors(coefficients.size)
    part = _part(coefficients, 1 / sample.n, priors)
    if not sample.is_simple and part.log_odds > 0:
        part = _part(coefficients, sample.trend_inflations(scores)[0] / sample.n, priors)
    return Part(part.log_odds, variance * part.energy)


def evidence_of(u: Floats, axes: Sequence[Axis], sample: RankedSample) -> Evidence:
    """For (n, 2) values in the order of the vine's `sample`. Every axis is equally likely."""
    first, second = (_features_of(column, sample.weights) for column in u.T)
    means = (weighted(first.T, sample.weights) @ second).ravel() / len(u)
    products = first[:, :2] * second[:, :2]
    level = _constant_part(products[:, 0], means[:1], _LEVEL_PRIORS, sample)
    shape = _constant_part(products, means[1:], _shape_priors(), sample)
    if not axes:
        return Evidence(level, _ABSENT, shape, None)
    a, b, r = first[:, 0], second[:, 0], means[0]
    scores = a * b - r * (a**2 + b**2 - 2) / (1 + r**2)
    changes = [_change(scores, axis) for axis in axes]
    log_odds = np.array([one.log_odds for one in changes])
    best = int(log_odds.argmax())
    return Evidence(level, Part(_log_mean_exp(log_odds), changes[best].energy), shape, axes[best])
