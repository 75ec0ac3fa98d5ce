"""The cautions about responses that tie: between rows, or with each other in a row."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.data.levels import Level
from dask_ccop.data.observations import Observations
from dask_ccop.model.estimators.adjusting import Adjusting
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.numerics.inference.equal_responses import often_equal
from dask_ccop.numerics.inference.tie_effects import has_notable_ties, moved_by_ties
from dask_ccop.numerics.ranks.ranks import has_ties, rank
from dask_ccop.numerics.ranks.ties import tie_chance
from dask_ccop.numerics.sample import RankedSample

_MOST_NAMED = 8


@dataclass(frozen=True)
class TieCautions:
    """The fields are those of `Cautions`."""

    data: Observations
    estimator: Estimator
    levels: Callable[[], Sequence[Level]]

    def of_rows(self) -> Iterator[str]:
        """Those that bear on the test as well as on estimates. One finding speaks for all."""
        for where, y in self._all_rows_and_each_level():
            if pairs := list(often_equal(y)):
                first, second, share = max(pairs, key=lambda pair: pair.share)
                names = self.data.schema.responses
                others = f" So are {len(pairs) - 1:,} other pair(s)." if len(pairs) > 1 else ""
                yield (
                    f"Equal responses{where}: {names[first]!r} and {names[second]!r} are exactly "
                    f"equal in {share:.0%} of the rows, far more often than nearly equal.{others} "
                    "That happens when both are cut off at the same time (shared censoring), or "
                    "one is filled in from the other, and it passes for dependence. Censored data "
                    "are not supported."
                )
                return

    def _all_rows_and_each_level(self) -> Iterator[tuple[str, Floats]]:
        yield "", self.data.y
        for place in range(len(self.data.schema.levels)):
            yield self.data.schema.in_level(place), self.data.y[:, self.data.rows_of(place)]

    def of_estimates(self) -> Iterator[str]:
        # Sorting alone shows that most columns have no ties.
        if not self.estimator.abilities.gives_tau_a or not any(map(has_ties, self.data.y)):
            return
        chances: dict[int, float] = {}
        for level in self.levels():
            for j in self._heavily_tied(level):
                chances[j] = max(chances.get(j, 0), tie_chance(level.sample.responses[j]))
        if chances:
            yield (
                f"Heavy ties: two rows often tie in {self._listing(chances)}. tau is then tau-a, "
                "which counts a tied pair as 0, so it cannot reach 1 and moves with the share of "
                "ties. The measure tau_b rescales it."
            )

    def _listing(self, chances: dict[int, float]) -> str:
        """Each response's chance of a tie, in the level where that is highest."""
        schema = self.data.schema
        limit = "up to " if schema.levels else ""
        named = [
            f"{schema.responses[j]!r} ({limit}{chance:.{0 if chance >= 0.01 else 1}%})"
            for j, chance in sorted(chances.items())
        ]
        rest = f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
        return ", ".join(named[:_MOST_NAMED]) + rest

    def _heavily_tied(self, level: Level) -> list[int]:
        """The tied responses of the pairs whose tau the ties move."""
        sample = level.sample
        tied = [j for j, ranks in enumerate(sample.responses) if has_notable_ties(ranks)]
        if not tied:
            return []
        covariates = sample.covariates
        if level.data.schema.selects:
            covariates = tuple(rank(column[sample.order]) for column in level.data.x)
        with one_blas_thread():
            moved = moved_by_ties(sample.y, covariates, functools.partial(self._adjusted, sample))
        return [j for j in tied if moved[j].any()]

    def _adjusted(self, sample: RankedSample) -> Floats:
        """As (breakings, d, n). Only their order counts, and the fit has ranked them already."""
        assert isinstance(self.estimator, Adjusting)
        stage_one = self.estimator.stage_one(sample)
        return np.array(
            [
                [stage_one.ranks(j, breaking).below for j in range(sample.d)]
                for breaking in stage_one.breakings
            ],
            float,
        )
