"""Tail coefficients at a finite q, and Blomqvist's beta: the copula on its diagonal.

    lower = C(q, q) / q,      upper = (2q - 1 + C(1 - q, 1 - q)) / q,      beta = 4 C(1/2, 1/2) - 1

Each follows from its class's definition. For a band, a tail coefficient is 2s / (1 + s), where s is
the share of rows with both in the tail among those with either; and beta is 2s - 1, where s is the
share of rows on the same side of both medians.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Schema
from dask_ccop.model.fitted.base import SingleFit
from dask_ccop.model.measures.distributional import OfEvent, checked_share, thin_tail
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.points import Points


def _diagonal(distribution: Distribution, u: float, v: Floats, pair: Pair) -> Floats:
    return distribution.copula(pair).derivative(np.full((v.shape[1], 2), u), v)


@dataclass(frozen=True)
class _Tail(OfEvent):
    q: float = 0.05

    bounds = (0.0, 1.0)
    is_upper: ClassVar[bool]

    def __post_init__(self) -> None:
        checked_share("q", self.q)

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {"long_name": f"{self.title}, q = {self.q:g}"}

    def value(self, distribution: Distribution, schema: Schema, at: Points, pair: Pair) -> Floats:
        if self.is_upper:
            both = 2 * self.q - 1 + _diagonal(distribution, 1 - self.q, at.v, pair)
        else:
            both = _diagonal(distribution, self.q, at.v, pair)
        return np.clip(both / self.q, 0, 1)

    def events(self, fit: SingleFit, pair: Pair) -> Floats:
        """Both in the tail, among the rows of which either is."""
        u = _adjusted_pairs(fit, pair)
        in_tail = u >= 1 - self.q if self.is_upper else u <= self.q
        return np.mean([in_tail.all(axis=1), in_tail.any(axis=1)], axis=1)

    def from_share(self, share: Floats) -> Floats:
        return 2 * share / (1 + share)

    def cautions(self, level: Level) -> Iterator[str]:
        yield from thin_tail(self.q, level.data.n)
        for name, column in zip(level.data.schema.responses, level.data.y, strict=True):
            extreme = column.max() if self.is_upper else column.min()
            tied = np.sum(column == extreme)
            if tied > max(1, self.q * column.size / 2):
                yield (
                    f"{tied:,} rows of {name!r} tie at {extreme:g}, so its tail of q = {self.q:g} "
                    "is in part an arbitrary choice among them. Use joint_probability instead."
                )


class LowerTail(_Tail):
    """The chance that one response is below its q-quantile, given that the other is."""

    kind = "lower_tail"
    title = "Lower tail coefficient"
    is_upper = False


class UpperTail(_Tail):
    """The same above the 1 - q quantiles."""

    kind = "upper_tail"
    title = "Upper tail coefficient"
    is_upper = True


class Beta(OfEvent):
    """The chance that both lie on the same side of their medians, less the chance of not."""

    kind = "beta"
    title = "Blomqvist's beta"
    bounds = (-1.0, 1.0)

    def value(self, distribution: Distribution, schema: Schema, at: Points, pair: Pair) -> Floats:
        return 4 * _diagonal(distribution, 0.5, at.v, pair) - 1

    def events(self, fit: SingleFit, pair: Pair) -> Floats:
        sides = np.sign(_adjusted_pairs(fit, pair) - 0.5)
        agreement = (1 + sides.prod(axis=1).mean(axis=0)) / 2
        return np.array([agreement, np.ones(agreement.size)])

    def from_share(self, share: Floats) -> Floats:
        return 2 * share - 1


def _adjusted_pairs(fit: SingleFit, pair: Pair) -> Floats:
    """A pair's adjusted responses on the rank scale, as (tie-breakings, 2, n)."""
    breakings = fit.tuned_draws.stage_one.pair_breakings(pair)
    return np.array([[ranks.uniform() for ranks in breaking] for breaking in breakings])
