"""The test's null for serially dependent rows, which cannot be permuted.

Each row stays where it is, and its influence changes sign together with its block of time.
That keeps the dependence within blocks, whatever its form, across levels too.
With blocks of L steps out of T, the multiplier is

    +-1 / sqrt(1 - L / T).

Its size is derived here: centring T / L independent sums takes the share L / T of their variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.serial.dependence import (
    SerialDependence,
    reach_of,
    row_features,
    significant_lag,
)
from dask_ccop.numerics.serial.polynomials import Residuals
from dask_ccop.numerics.serial.timeline import Timeline

# All chosen. benchmarks/serial.py measures the size and the power that they give.
# Long blocks lose little of the dependence at their ends.
_REACHES_IN_A_BLOCK = 6
_REACHES_OF_SPREAD_IN_A_BLOCK = 1.5
_FEWEST_BLOCKS = 10
# More blocks add little power, and lose dependence at their ends. `benchmarks/seasons.py` measures
# the size. Only a sample with a regression is held to this, so that other p-values stay as stored.
_MOST_BLOCKS = 40


class SignFlips(NamedTuple):
    """Blocks of `length` steps."""

    timeline: Timeline
    length: int

    def multipliers(self, rng: np.random.Generator) -> Floats:
        """One for each row. Their size restores the variance that centring took from the blocks."""
        block = self.timeline.blocks(self.length, rng)
        size = 1 / np.sqrt(1 - self.length / max(self.timeline.steps, 2))
        return rng.choice([-size, size], block.max() + 1)[block]


def sign_flips(samples: Sequence[RankedSample], responses: Sequence[Ranks]) -> SignFlips | None:
    """For the levels' rows in turn and their adjusted responses; None if they can be permuted."""
    times = [sample.time for sample in samples if sample.time is not None]
    if not times:
        return None
    timeline = Timeline.of(np.concatenate(times))
    steps = np.split(timeline.step, np.cumsum([sample.n for sample in samples]))
    # Other levels' times may lie between a level's own, which stretches its blocks.
    lengths: list[float] = [
        _block_length(sample.serial) * (np.ptp(own) + 1) / sample.serial.timeline.steps
        for sample, own in zip(samples, steps, strict=False)
        if sample.serial is not None
    ]
    if len(samples) > 1:
        lengths += [_REACHES_IN_A_BLOCK * one for one in _reach_across_levels(timeline, responses)]
    if not lengths:
        return None
    if any(sample.regression for sample in samples):
        lengths.append(timeline.steps / _MOST_BLOCKS)
    length = min(round(max(lengths)), timeline.steps // _FEWEST_BLOCKS)
    return SignFlips(timeline, max(length, 1))


def _block_length(serial: SerialDependence) -> float:
    """Blocks as long as volatility would ask for are so few that the test loses its power."""
    return max(
        _REACHES_IN_A_BLOCK * serial.reach_without_spread,
        _REACHES_OF_SPREAD_IN_A_BLOCK * serial.reach,
    )


def _reach_across_levels(timeline: Timeline, responses: Sequence[Ranks]) -> list[int]:
    """Levels that are each independent over time may still move together."""
    centred = row_features(responses, lambda score: Residuals(score - score.mean(), 1))
    features = [one.values for one in centred]
    lag = significant_lag(timeline, features)
    return [] if lag is None else [reach_of(timeline, values, lag) for values in features]
