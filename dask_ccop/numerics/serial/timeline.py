"""Rows placed on their distinct times. Only the order of the times counts, so gaps close up.

For values e and steps t, the long-run sum of squares with a reach r is

    sum_ij K(|t_i - t_j|) e_i e_j,        K(lag) = min(1, max(0, 2 - lag / r)).

K is the flat-top window of arch (n.d.). It is the difference of two triangular windows, each of
which is a sum of squared moving sums, so the cost does not grow with r.
"""

import functools
from dataclasses import dataclass

import numpy as np

from dask_ccop.common.arrays import Floats, Ints

# Chosen, to keep a variance finite.
_MOST_MEMORY = 0.95


@dataclass(frozen=True, eq=False)
class Timeline:
    """Row i lies at `step[i]`, from 0 to `steps` - 1. Rows that share a time share a step."""

    step: Ints
    steps: int

    @classmethod
    def of(cls, time: Floats, group: Ints | None = None) -> "Timeline":
        distinct, step = np.unique(time, return_inverse=True)
        return cls(step, distinct.size) if group is None else Panel(step, distinct.size, group)

    def sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.step, values, self.steps), float)

    def split(self, box: Ints, gap: int) -> "Timeline":
        """Each box's rows on a copy of the timeline, with `gap` empty steps between copies."""
        length = self.steps + gap
        return Timeline(box * length + self.step, (int(box.max()) + 1) * length)

    def neighbour_means(self, values: Floats, lag: int = 1) -> Floats:
        """For each row, the mean of the other rows at its step and at the `lag` steps before."""
        window = np.ones(lag + 1)
        total, count = (np.convolve(self.sums(v), window) for v in (values, np.ones(values.size)))
        return (total[self.step] - values) / np.maximum(count[self.step] - 1, 1)

    def products_within(self, values: Floats, lags: list[int]) -> Floats:
        """For each lag, the sum of values[i] * values[j] over rows at most that far apart."""
        sums = self.sums(values)
        running = sums.cumsum()
        upto = sums @ running
        beyond = np.array([sums[lag + 1 :] @ running[: -lag - 1] for lag in lags])
        return 2 * (upto - beyond) - sums @ sums

    def tapered_products(self, values: Floats, reach: int) -> float:
        """The same sum under a flat-top window: whole up to `reach`, and 0 at twice that."""
        sums = self.sums(values)
        if reach == 0:
            return float(sums @ sums)
        return (_moving_squares(sums, 2 * reach) - _moving_squares(sums, reach)) / reach

    def noise_of_products(self, values: Floats) -> float:
        """How far what `products_within` leaves out inflates its variance."""
        return 1.0

    def blocks(self, length: int, rng: np.random.Generator) -> Ints:
        """Each row's block of `length` steps. The first block is cut short at random."""
        return (self.step + rng.integers(length)) // length

    def resampled_rows(self, length: int, rng: np.random.Generator) -> Ints:
        """The rows of as many steps as there are, drawn in circular blocks of `length`."""
        starts = rng.integers(self.steps, size=-(-self.steps // length))
        drawn = (starts[:, None] + np.arange(length)).ravel()[: self.steps] % self.steps
        copies = np.bincount(drawn, minlength=self.steps)
        return np.repeat(np.arange(self.step.size), copies[self.step])


@dataclass(frozen=True, eq=False)
class Panel(Timeline):
    """Its products leave out two different rows of one group, which the groups account for."""

    group: Ints

    def split(self, box: Ints, gap: int) -> Timeline:
        apart = super().split(box, gap)
        return Panel(apart.step, apart.steps, self.group)

    def products_within(self, values: Floats, lags: list[int]) -> Floats:
        own = [
            self._within_groups(values, lag + 1) - self._within_groups(values, lag) for lag in lags
        ]
        return super().products_within(values, lags) - np.array(own) + values @ values

    def tapered_products(self, values: Floats, reach: int) -> float:
        if reach == 0:
            return float(self.products_within(values, [0])[0])
        own = (self._within_groups(values, 2 * reach) - self._within_groups(values, reach)) / reach
        return super().tapered_products(values, reach) - own + float(values @ values)

    def noise_of_products(self, values: Floats) -> float:
        """Two independent series that each have the memory r agree by chance for long stretches.

        Summing r^(2 |lag|) gives (1 + r^2) / (1 - r^2).
        """
        means = np.bincount(self.group, values) / np.maximum(np.bincount(self.group), 1)
        at_once, with_next = (self._within_groups(values - means[self.group], k) for k in (1, 2))
        memory = np.clip(with_next / (2 * max(at_once, 1e-300)) - 1, 0, _MOST_MEMORY)
        return float((1 + memory**2) / (1 - memory**2))

    @functools.cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        """Each group's steps on one long line, far from the next group's; and each row's place."""
        return np.unique(self.group * (3 * self.steps) + self.step, return_inverse=True)

    def _within_groups(self, values: Floats, length: int) -> float:
        """`_moving_squares`, added over the groups. Its cost does not grow with the empty steps."""
        places, of_row = self._cells
        sums = np.bincount(of_row, values)
        first = places.searchsorted(places - length)
        steps = places % (3 * self.steps)
        # Over the earlier steps that are within reach: the sum of e, and of e times the step.
        plain, moments = (
            running[:-1] - running[first]
            for running in (np.append(0, one.cumsum()) for one in (sums, sums * steps))
        )
        return float(sums @ (length * sums + 2 * ((length - steps) * plain + moments)))


def _moving_squares(series: Floats, length: int) -> float:
    """The sum of squared moving sums, in which lag k counts `length` - k times."""
    running = np.pad(series, length).cumsum()
    moving = running[length:] - running[:-length]
    return float(moving @ moving)
