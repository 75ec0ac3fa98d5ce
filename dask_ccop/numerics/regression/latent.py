"""The transformation h, and what each row then says of mu and sigma.

Over the rows, h(Y) has the distribution H of mu + sigma e. So h(y) is H^-1 at y's rank, and only
the ranks of a response matter. While fitting, e is taken as normal, and H is found by sorting a few
such values for each row. Sampling weights weigh those values, and each row's precision.

A tied row is an interval of h. With a and b its ends as standard errors, and P = Phi(b) - Phi(a),
the normal distribution cut to that interval gives

    E e = (phi(a) - phi(b)) / P,        E e^2 = 1 + (a phi(a) - b phi(b)) / P.

The row's log likelihood has the slope E e / sigma in mu, and the bend (1 - Var e) / sigma^2. For
log sigma the score is E |e| / mean |e| - 1, which heavy tails disturb less than e^2 - 1 would.
All is derived here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import Weighting, weighted, weighted_mean
from dask_ccop.numerics.regression.ridge import Working

# All chosen. H is found from about so many values, within these bounds for each row.
_POOLED_VALUES = 16_000
_FEWEST_COPIES, _MOST_COPIES = 2, 32
# While fitting, ties that hold a smaller share of the rows are points.
_LEAST_INTERVAL = 0.01
# Standard residuals beyond this count as this, and an interval keeps a least width and information.
_FARTHEST = 7.0
_NARROWEST = 1e-4
_LEAST_INFORMATION = 1e-3
# No row pulls log sigma further than this in one step.
_LONGEST_PULL = 5.0
# The variance of |e| / mean |e| for a normal e.
_UNTIED_VARIANCE = np.pi / 2 - 1


def normal_errors(n: int, rng: np.random.Generator) -> Floats:
    """(copies, n) normal quantiles in a random order. A row has each with both signs."""
    pairs = int(np.clip(_POOLED_VALUES // n, _FEWEST_COPIES, _MOST_COPIES)) // 2
    sizes = special.ndtri(0.5 + (np.arange(pairs * n) + 0.5) / (2 * pairs * n))
    sizes = rng.permuted(sizes.reshape(pairs, n), axis=1)
    return np.vstack([sizes, -sizes])


class Transformation(NamedTuple):
    """h at the middle of each of n ranks, and at the n + 1 borders of those."""

    middles: Floats
    borders: Floats

    @classmethod
    def of(cls, location: Floats, spread: Floats, errors: Floats) -> "Transformation":
        pooled = np.sort(location + spread * errors, axis=None).reshape(-1, len(errors))
        half = len(errors) // 2
        inner = (pooled[:-1, -1] + pooled[1:, 0]) / 2
        middles = (pooled[:, half - 1] + pooled[:, half]) / 2
        return cls(middles, np.concatenate([[-np.inf], inner, [np.inf]]))

    @classmethod
    def of_weighted(
        cls, location: Floats, spread: Floats, errors: Floats, weighting: Weighting
    ) -> "Transformation":
        pooled = (location + spread * errors).ravel()
        order = pooled.argsort()
        masses = np.tile(weighting.rows / len(errors), len(errors))[order]
        table = masses.cumsum() - masses / 2, pooled[order]
        borders = weighting.borders
        inner = np.interp(borders[1:-1], *table)
        middles = np.interp((borders[:-1] + borders[1:]) / 2, *table)
        return cls(middles, np.concatenate([[-np.inf], inner, [np.inf]]))

    def points(self, ranks: Ranks) -> Floats:
        return self.middles[(ranks.below + ranks.through - 1) // 2]

    def intervals(self, ranks: Ranks) -> tuple[Floats, Floats]:
        """Both ends are the same for a row that ties with no other."""
        is_tied = ranks.through - ranks.below > 1
        points = self.points(ranks)
        low, high = (np.where(is_tied, self.borders[end], points) for end in ranks.counts)
        return low, high


class Errors(NamedTuple):
    """E e, 1 - Var e and E |e|, each as (d, n)."""

    means: Floats
    information: Floats
    sizes: Floats


def _density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _mostly_negative(low: Floats, high: Floats) -> tuple[Bools, Floats, Floats]:
    """Which intervals are mirrored to where Phi keeps its precision, and then their finite ends."""
    is_mirrored = high > -low
    a, b = np.where(is_mirrored, -high, low), np.where(is_mirrored, -low, high)
    b = np.clip(b, -_FARTHEST, 2 * _FARTHEST)
    return is_mirrored, np.clip(a, -2 * _FARTHEST, b - _NARROWEST), b


def _of_intervals(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    is_mirrored, a, b = _mostly_negative(low, high)
    mass = special.ndtr(b) - special.ndtr(a)
    at_a, at_b = _density(a), _density(b)
    mean = (at_a - at_b) / mass
    information = mean**2 - (a * at_a - b * at_b) / mass
    size = np.where(b > 0, (2 * _density(np.zeros(1)) - at_a - at_b) / mass, -mean)
    return np.where(is_mirrored, -mean, mean), np.clip(information, _LEAST_INFORMATION, 1), size


def placed(low: Floats, high: Floats, shares: Floats) -> Floats:
    """Each at its share of the normal distribution's mass in its interval. A point stays."""
    out = low.copy()
    is_tied = high > low
    low, high, shares = low[is_tied], high[is_tied], shares[is_tied]
    is_mirrored, a, b = _mostly_negative(low, high)
    shares = np.where(is_mirrored, 1 - shares, shares)
    inside = special.ndtri((1 - shares) * special.ndtr(a) + shares * special.ndtr(b))
    out[is_tied] = np.where(is_mirrored, -inside, inside)
    return out


class Responses:
    """The ranks of d responses, and which of their rows count as intervals."""

    def __init__(self, ranks: Sequence[Ranks], rng: np.random.Generator) -> None:
        self.ranks = ranks
        self.weights = ranks[0].weights
        n = ranks[0].n
        self._errors = normal_errors(n, rng)
        widest_point = max(1, _LEAST_INTERVAL * n)
        self._tied = [np.flatnonzero(one.through - one.below > widest_point) for one in ranks]
        # Of a yes-or-no response, the spread cannot be told from the location.
        self._has_spread = np.array([((r.below > 0) & (r.through < n)).any() for r in ranks])

    def transformations(self, location: Floats, spread: Floats) -> list[Transformation]:
        return [
            Transformation.of(mu, sigma, self._errors)
            if ranks.weighting is None
            else Transformation.of_weighted(mu, sigma, self._errors, ranks.weighting)
            for mu, sigma, ranks in zip(location, spread, self.ranks, strict=True)
        ]

    def errors(self, each: Sequence[Transformation], location: Floats, spread: Floats) -> Errors:
        points = np.array([h.points(ranks) for h, ranks in zip(each, self.ranks, strict=True)])
        means = (points - location) / spread
        errors = Errors(means, np.ones(means.shape), np.abs(means))
        for j, rows in enumerate(self._tied):
            if rows.size:
                borders, centre, scale = each[j].borders, location[j, rows], spread[j, rows]
                ends = ((borders[end[rows]] - centre) / scale for end in self.ranks[j].counts)
                for whole, own in zip(errors, _of_intervals(*ends), strict=True):
                    whole[j, rows] = own
        return errors

    def spread_working(self, errors: Errors, log_spread: Floats, kept: Floats) -> Working:
        """The step for log sigma. Fitting mu left the share `kept` of each response's variance."""
        sizes = errors.sizes / np.sqrt(1 - errors.information * (1 - kept))
        typical = np.maximum(weighted_mean(sizes, self.weights), 1e-9)
        scores = np.minimum(sizes / typical - 1, _LONGEST_PULL)
        scores -= weighted_mean(scores, self.weights)
        variance = np.maximum(weighted_mean(scores**2, self.weights), 1e-9)
        # Ties hide a share of the score's variance, and the same share of its slope.
        slope = np.clip(variance / _UNTIED_VARIANCE, 0.25, 1)
        step = scores / slope + np.log(typical * np.sqrt(np.pi / 2))
        targets = log_spread + self._has_spread[:, None] * step
        precisions = np.broadcast_to(slope**2 / variance, targets.shape)
        return Working(targets, weighted(precisions, self.weights))


def location_working(
    errors: Errors,
    location: Floats,
    spread: Floats,
    kept: Floats | float = 1.0,
    weights: Floats | None = None,
) -> Working:
    """The step for mu. Its precisions are scaled to the errors that are seen."""
    means, information, _ = errors
    squares, expected = (
        weighted(one, weights).sum(1, keepdims=True) for one in (means**2, information)
    )
    precisions = information / (spread**2 * np.maximum(squares / expected / kept, 1e-9))
    return Working(location + spread * means / information, weighted(precisions, weights))
