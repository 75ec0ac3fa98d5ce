"""Sampling weights, and where they put each rank. Weights that are None are all equal.

Weights w are scaled to a mean of 1, so that a column's rows still fill the length n. Each takes up
its own w of that, where an unweighted row takes up 1. The checkerboard is then the weighted
empirical copula's, whose margins are uniform. This is derived here.
"""

from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints

# Both chosen. Weights that agree to this are equal, and only rounding tells them apart.
_ROUNDING = 1e-12
# A lighter row would have no width at all in the floating-point positions of a large sample.
_LEAST_WEIGHT = 1e-6


class Weighting(NamedTuple):
    """Of one column: each row's weight, and the n + 1 positions that border its sorted rows.

    Tied rows divide their block's length evenly.
    """

    rows: Floats
    borders: Floats

    @classmethod
    def of(cls, below: Ints, weights: Floats) -> "Weighting":
        n = below.size
        totals = np.bincount(below, weights, n)
        starts = np.flatnonzero(totals)
        reached = np.append(0, totals[starts].cumsum())
        positions = reached / reached[-1] * n
        return cls(weights, np.interp(np.arange(n + 1), np.append(starts, n), positions))

    def scales(self) -> tuple[Floats, Floats]:
        """Each sorted row's rank / (n + 1), without the weights and with them; and 0 and 1."""
        n = self.borders.size - 1
        middles = (self.borders[:-1] + self.borders[1:] + 1) / 2
        return np.arange(n + 2) / (n + 1), np.concatenate([[0], middles / (n + 1), [1]])


def to_weighted_scale(u: Floats, weighting: Weighting | None) -> Floats:
    """From ranks that count rows, to ranks that add up their weights."""
    return u if weighting is None else np.interp(u, *weighting.scales())


def from_weighted_scale(v: Floats, weighting: Weighting | None) -> Floats:
    return v if weighting is None else np.interp(v, *weighting.scales()[::-1])


def relative_weights(weights: Floats | None) -> Floats | None:
    """With a mean of 1, or None if they are equal, so that every fast route then applies."""
    if weights is None or weights.min() >= (1 - _ROUNDING) * weights.max():
        return None
    # By way of the largest, since their sum may overflow.
    scaled = weights / weights.max()
    scaled = np.maximum(scaled, _LEAST_WEIGHT * scaled.mean())
    return scaled / scaled.mean()


def weights_of(weights: Floats | None, rows: Ints | slice) -> Floats | None:
    """The `relative_weights` of some rows."""
    return None if weights is None else relative_weights(weights[rows])


def weighted(values: Floats, weights: Floats | None) -> Floats:
    """The rows run along the last axis, here and below."""
    return values if weights is None else values * weights


def weighted_mean(values: Floats, weights: Floats | None) -> Floats:
    """It keeps the rows' axis, with length 1."""
    return weighted(values, weights).mean(axis=-1, keepdims=True)


def weighted_variance(values: Floats, weights: Floats | None) -> float:
    return weighted_mean((values - weighted_mean(values, weights)) ** 2, weights).item()


def rows_worth_one(weights: Floats | None) -> float:
    """The mean of w^2: by how much unequal weights alone inflate the variance of a mean."""
    return 1.0 if weights is None else float(np.mean(weights**2))


def evenly_spaced(n: int, count: int, weights: Floats | None) -> Ints:
    """`count` of n rows, so that a plain mean over them is nearly the weighted mean over all."""
    if weights is None:
        return (2 * np.arange(count) + 1) * n // (2 * count)
    return np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) * n / count)


def pick_members(
    group: Ints, weights: Floats | None, chosen: Ints, rng: np.random.Generator
) -> Ints:
    """For each chosen group, one of its rows at random. `group` has each row's."""
    order = group.argsort(kind="stable")
    sizes = np.bincount(group)
    first, count = (sizes.cumsum() - sizes)[chosen], sizes[chosen]
    if weights is None:
        return order[first + rng.integers(count)]
    reached = np.append(0, weights[order].cumsum())
    places = np.searchsorted(reached, rng.uniform(reached[first], reached[first + count]), "right")
    return order[np.clip(places - 1, first, first + count - 1)]
