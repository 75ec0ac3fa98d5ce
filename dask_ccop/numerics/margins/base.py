"""What a stage 1 is.

It estimates each response's distribution F_j(y | x), and gives each of the sample's rows the
pseudo-observations U_ij = F_j(y_ij | x_i). Stage 2 needs nothing else of the responses.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.ranks import RankPair, Ranks, rank_adjusted
from dask_ccop.numerics.sample import RankedSample

# For each response, its own Bernstein degree g and then an m for each of the copula's covariates.
MarginDegrees = tuple[tuple[int, ...], ...]


class Margins(ABC):
    """Each response's distribution given the covariates, in its own units.

    `at` has a point for each value, or one that they all share.
    """

    @abstractmethod
    def cdf(self, response: int, y: Floats, at: Points) -> Floats:
        """P(Y <= y)."""

    @abstractmethod
    def quantile(self, response: int, p: Floats, at: Points) -> Floats:
        """The inverse of `cdf`."""


class StageOne(Margins):
    """Margins that were fitted to a sample.

    An implementation writes `fit`, `choices` and `pseudo_observations`, and the two methods of
    `Margins`. The rest follows from those.
    """

    sample: RankedSample
    # What a store keeps as g1, m1, ... It is empty unless this is an ECBC.
    degrees: MarginDegrees = ()

    @classmethod
    @abstractmethod
    def fit(cls, sample: RankedSample, choices: Any = None) -> Self:
        """With an earlier fit's `choices`, nothing is chosen afresh."""

    @abstractmethod
    def choices(self) -> Any:
        """What was chosen, as plain data."""

    @abstractmethod
    def pseudo_observations(self, response: int, breaking: int = 0) -> Floats:
        """One for each row, in the sample's order, under one of its `breakings` of the ties."""

    @classmethod
    def fit_each(cls, sample: RankedSample, choices: Sequence[Any]) -> list[Self]:
        """One for each draw of stage 2. Unless it is overridden, all draws share the first."""
        return [cls.fit(sample, choices[0])] * len(choices)

    @property
    def breakings(self) -> range:
        return range(len(self.sample.breakings))

    def untied(self) -> "StageOne":
        """For a stage 2 that cannot take tied ranks. Adjusting has already broken the ties."""
        return self

    def ranks(self, response: int, breaking: int = 0) -> Ranks:
        """What stage 2 starts from: the pseudo-observations, ranked again."""
        return rank_adjusted(self.pseudo_observations(response, breaking), self.sample.weights)

    def pair_ranks(self, pair: tuple[int, int], breaking: int = 0) -> RankPair:
        return self.ranks(pair[0], breaking), self.ranks(pair[1], breaking)

    def prepare(self) -> None:
        """Adjust every response under every breaking at once, so that threads may share that."""
        keys = itertools.product(range(self.sample.d), self.breakings)
        distinct = {(j, self.sample.first_alike(j, breaking)) for j, breaking in keys}
        in_threads(lambda key: self.ranks(*key), distinct)

    def pair_breakings(self, pair: tuple[int, int]) -> list[RankPair]:
        """`pair_ranks` under each breaking of the ties."""
        return [self.pair_ranks(pair, breaking) for breaking in self.breakings]
