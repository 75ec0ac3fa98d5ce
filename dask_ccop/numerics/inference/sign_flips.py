"""The test's null for rows that cannot be permuted: in time, in groups, or with sampling weights.

Each row stays where it is, and its influence changes sign together with its block of time, or its
group, or alone. That keeps the dependence within those, whatever its form, across levels too.
With K blocks, and for a group that has the share s of all the weight, the multipliers are

    +-1 / sqrt(1 - 1 / K)        and        +-1 / (1 - s).

Both are derived here. Centring K independent sums takes the share 1 / K of their variance. A
group's influence is restored to what it would be about the mean of the others, which keeps a few
large groups from passing for a change.

A panel adds its group's multiplier and b times its block's. The groups already carry what one
group's rows share within a block, so b^2 is the share of the blocks' variance that lies across
groups. The total is then that of two-way clustering.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.ranks.group_numbers import numbered
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.weighting import weighted, weighted_mean
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.serial.dependence import (
    SerialDependence,
    reach_of,
    row_features,
    significant_lag,
    trend_contrasts,
)
from dask_ccop.numerics.serial.polynomials import Residuals
from dask_ccop.numerics.serial.timeline import Panel, Timeline

# All chosen. benchmarks/serial.py measures the size and the power that they give.
# Long blocks lose little of the dependence at their ends.
_REACHES_IN_A_BLOCK = 6
_REACHES_OF_SPREAD_IN_A_BLOCK = 1.5
_FEWEST_BLOCKS = 10
# More blocks add little power, and lose dependence at their ends. `benchmarks/seasons.py` measures
# the size. Only a sample with a regression is held to this, so that other p-values stay as stored.
_MOST_BLOCKS = 40
# The pairs of so many responses are enough to estimate b.
_MOST_RESPONSES = 5
# It keeps the multiplier finite for a group that has all the rows.
_LARGEST_SHARE = 0.5


class Flips(Protocol):
    @property
    def in_blocks(self) -> bool:
        """Whether it keeps the order of time."""

    def multipliers(self, rng: np.random.Generator) -> Floats:
        """One for each row."""


class GroupFlips:
    """Groups are numbered from 0, and a row may be its own."""

    in_blocks = False

    def __init__(self, group: Ints, weights: Floats | None) -> None:
        self._group = group
        shares = np.bincount(group, weights) / group.size
        self._sizes = 1 / (1 - np.minimum(shares, _LARGEST_SHARE))

    def multipliers(self, rng: np.random.Generator) -> Floats:
        return (rng.choice([-1.0, 1.0], self._sizes.size) * self._sizes)[self._group]


class BlockFlips(NamedTuple):
    """Blocks of `length` steps."""

    timeline: Timeline
    length: int

    @property
    def in_blocks(self) -> bool:
        return True

    def multipliers(self, rng: np.random.Generator) -> Floats:
        """One for each row. Their size restores the variance that centring took from the blocks."""
        block = self.timeline.blocks(self.length, rng)
        size = 1 / np.sqrt(1 - self.length / max(self.timeline.steps, 2))
        return rng.choice([-size, size], block.max() + 1)[block]


class PanelFlips(NamedTuple):
    groups: GroupFlips
    blocks: BlockFlips
    b: float

    @property
    def in_blocks(self) -> bool:
        return True

    def multipliers(self, rng: np.random.Generator) -> Floats:
        return self.groups.multipliers(rng) + self.b * self.blocks.multipliers(rng)


def sign_flips(samples: Sequence[RankedSample], responses: Sequence[Ranks]) -> Flips | None:
    """For the levels' rows in turn and their adjusted responses; None if they can be permuted."""
    labels = [sample.group for sample in samples if sample.group is not None]
    group = numbered(np.concatenate(labels)) if labels else None
    blocks = _block_flips(samples, responses, group)
    weights = responses[0].weights
    if group is None:
        alone = None if weights is None else GroupFlips(np.arange(weights.size), weights)
        return blocks or alone
    if blocks is None:
        return GroupFlips(group, weights)
    share = _share_across_groups(samples, responses, blocks)
    return PanelFlips(GroupFlips(group, weights), blocks, share**0.5)


def _contrasts(samples: Sequence[RankedSample]) -> Iterator[Floats]:
    """What the test looks for: trends along each covariate, and differences between the levels."""
    for axis in range(samples[0].p):
        yield from np.hstack([trend_contrasts(sample.covariates[axis]) for sample in samples])
    level = np.repeat(np.arange(len(samples)), [sample.n for sample in samples])
    for place in range(1, len(samples)):
        is_member = level == place
        yield (is_member - is_member.mean()) / is_member.std()


def _share_across_groups(
    samples: Sequence[RankedSample], responses: Sequence[Ranks], blocks: BlockFlips
) -> float:
    """b^2, from each pair's agreement."""
    weights, panel = responses[0].weights, blocks.timeline
    assert isinstance(panel, Panel)
    block = panel.step // blocks.length
    cell = np.unique(panel.group * panel.steps + block, return_inverse=True)[1]
    centred = [ranks.uniform() - 0.5 for ranks in responses]
    products = np.array([a * b for a, b in itertools.combinations(centred[:_MOST_RESPONSES], 2)])
    scores = weighted(products - weighted_mean(products, weights), weights)
    of_blocks = of_cells = 0.0
    for contrast, score in itertools.product(_contrasts(samples), scores):
        of_blocks += np.sum(np.bincount(block, contrast * score) ** 2)
        of_cells += np.sum(np.bincount(cell, contrast * score) ** 2)
    return max(1 - of_cells / max(of_blocks, 1e-300), 0.0)


def _block_flips(
    samples: Sequence[RankedSample], responses: Sequence[Ranks], group: Ints | None
) -> BlockFlips | None:
    """None unless the rows show dependence in time."""
    times = [sample.time for sample in samples if sample.time is not None]
    if not times:
        return None
    timeline = Timeline.of(np.concatenate(times), group)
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
    return BlockFlips(timeline, max(length, 1))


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
