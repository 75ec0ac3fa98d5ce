"""Every reason to doubt a result that the rows themselves show.

A fit, the test, a study, each site of a map and a report all ask here, so they cannot disagree.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.threads import in_threads
from dask_ccop.data.column_checks import numbering_covariates, unusable_covariates
from dask_ccop.data.grid import Grid
from dask_ccop.data.levels import Level
from dask_ccop.data.new_rows import UNSEEN
from dask_ccop.data.observations import Observations
from dask_ccop.data.scales import SelectionScale
from dask_ccop.data.schema import Role
from dask_ccop.data.thin_levels import ThinLevels
from dask_ccop.model.estimators.adjusting import Adjusting
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.model.leftovers import Finding, LeftoverSearch
from dask_ccop.model.measures.base import Measure
from dask_ccop.model.sampling_cautions import SamplingCautions
from dask_ccop.model.tie_cautions import TieCautions
from dask_ccop.numerics.inference.shifting_ties import has_shifting_ties
from dask_ccop.numerics.points import Points

# Both are chosen: the p-value from which a rejection needs explaining, and the share of a cycle
# that may be empty.
_NOTABLE_PVALUE = 0.1
_WIDEST_GAP = 0.4
# Chosen: below this share of a response's spread, what a regression leaves may be its own error.
_LEAST_UNEXPLAINED = 0.005
_OUTSIDE = "lie outside the data, and get the estimate at its edge."


@dataclass(frozen=True)
class Cautions:
    """For one data set under one estimator.

    `levels` is called only where a caution needs them, since ranking a large table is slow.
    `time_is_off` says that the user gave time=False, so the rows' order is not looked into. `data`
    is without the rows of the `thin` levels.
    """

    data: Observations
    estimator: Estimator
    levels: Callable[[], Sequence[Level]]
    time_is_off: bool
    thin: ThinLevels | None = None

    def of_estimates(
        self, measures: Iterable[Measure] = (), grids: Iterable[Grid] = ()
    ) -> list[str]:
        """For tau and rho, and for any further measures, at the points of these grids."""
        found = [*self._thin_levels("are NaN"), *self._ties.of_estimates()]
        for measure in measures:
            found += measure_cautions(measure, self.levels())
        found += self._of_rows
        if any(map(self._leaves_the_data, grids)):
            found.append(f"Some values of x {_OUTSIDE}")
        return list(dict.fromkeys(found))

    def of_test(self, pvalue: float, names_thin_levels: bool = True) -> list[str]:
        found = self._thin_levels("are left out of the test") if names_thin_levels else []
        found += self._of_rows
        if pvalue <= _NOTABLE_PVALUE and (names := self.shifting_ties):
            found.append(
                f"The ties in {' and '.join(map(repr, names))} change with the covariates. That "
                "alone could explain a rejection, even if the dependence behind them is constant. "
                "Compare the measure tau_b, or method 'blend' with ties='latent'."
            )
        return found

    def _thin_levels(self, fate: str) -> list[str]:
        return [self.thin.caution(fate)] if self.thin else []

    @property
    def _sampling(self) -> SamplingCautions:
        return SamplingCautions(self.data, self.levels, self.time_is_off)

    @property
    def _ties(self) -> TieCautions:
        return TieCautions(self.data, self.estimator, self.levels)

    @functools.cached_property
    def shifting_ties(self) -> tuple[str, ...]:
        """The responses whose ties change with the covariates."""
        samples = [level.sample for level in self.levels()]
        names = self.data.schema.responses
        return tuple(name for j, name in enumerate(names) if has_shifting_ties(samples, j))

    @functools.cached_property
    def _of_rows(self) -> tuple[str, ...]:
        """Those that hold for the estimates and for the test alike."""
        searches = (
            self._ties.of_rows,
            self._reduction,
            self._seasons,
            self._determined,
            lambda: self.leftovers,
            self._sampling.of_undeclared,
            self._gaps_in_cycles,
            self._sampling.of_design,
        )
        found = in_threads(lambda search: list(search()), searches)
        return tuple(itertools.chain.from_iterable(found))

    @functools.cached_property
    def leftovers(self) -> tuple[str, ...]:
        """What stage 1 has left in two responses. One level's findings speak for all."""
        if not isinstance(self.estimator, Adjusting):
            return ()
        for place, level in enumerate(self.levels()):
            with one_blas_thread():
                findings = LeftoverSearch(level, self.estimator).findings()
            if findings:
                return tuple(self._of_finding(one, place) for one in findings)
        return ()

    def _of_finding(self, finding: Finding, place: int) -> str:
        (shift, pair), cause, cure = finding
        first, second = (self.data.schema.responses[j] for j in pair)
        where = self.data.schema.in_level(place)
        return (
            f"Left in the margins{where}: both {first!r} and {second!r} still follow "
            f"{cause}. That passes for dependence, and could move tau by {shift:.2f}. {cure}"
        )

    def _reduction(self) -> Iterator[str]:
        """What selection passes over, and what principal components may."""
        schema = self.data.schema
        if 0 < (self.estimator.components or 0) < len(schema.covariates):
            yield (
                "Principal components ignore the responses, so they can miss a covariate that "
                "changes the dependence. select=True (--select) finds those that do."
            )
        if not schema.selects:
            return
        if unusable := unusable_covariates(self.data):
            reasons = [f"{schema.covariates[j]!r} {reason}" for j, reason in unusable.items()]
            yield f"Some covariates cannot be selected: {'; '.join(reasons)}."
        for name in numbering_covariates(self.data):
            yield (
                f"{name!r} only numbers the rows, as an identifier does. Leave it out, unless "
                "their order means something."
            )

    def _determined(self) -> Iterator[str]:
        if not self.estimator.abilities.has_stage_one:
            return
        for place, level in enumerate(self.levels()):
            regression = level.sample.regression
            where = self.data.schema.in_level(place)
            for j, name in enumerate(self.data.schema.responses):
                if regression and regression.margin(j).unexplained < _LEAST_UNEXPLAINED:
                    yield (
                        f"The columns that are held fixed determine {name!r} almost exactly"
                        f"{where}. What is left of it may be only the fit's own "
                        "error, and its tau then means nothing. Leave out the columns that it is "
                        "computed from."
                    )
                    return

    def _seasons(self) -> Iterator[str]:
        if self.data.schema.explaining_dates and (seasons := shown_seasons_text(self.levels())):
            yield (
                f"Seasons were taken out of the margins: {seasons}. The dependence is that of the "
                "departures from them. seasons=False (--no-seasons) leaves them in."
            )

    def _gaps_in_cycles(self) -> Iterator[str]:
        schema = self.data.schema
        for axis in self.estimator.axes.periods(schema):
            gap = max(level.scale.circles[axis].widest_gap for level in self.levels())
            if gap > _WIDEST_GAP:
                yield (
                    f"{schema.covariates[axis]!r} has no value in {gap:.0%} of its cycle, and the "
                    "fit joins the two sides of that gap. Check the period's unit, or leave it out."
                )

    def _leaves_the_data(self, grid: Grid) -> bool:
        if grid.scale != "x":
            return False
        levels = self.levels()
        return bool(point_cautions(levels, [level.scale.locate(grid) for level in levels]))


def shown_seasons_text(levels: Sequence[Level]) -> str:
    """Such as "the year and the day of 'date'". It is empty where no level shows any."""
    cycles: dict[str, dict[str, None]] = {}
    for level in levels:
        for season in level.regressors.shown if level.regressors else ():
            cycles.setdefault(season.column, {})[f"the {season.cycle}"] = None
    return "; ".join(f"{' and '.join(own)} of {name!r}" for name, own in cycles.items())


def adjuster_cautions(levels: Sequence[Level], grid: Grid) -> Iterator[str]:
    """For the values of adjusters that a question gives."""
    for place, column in enumerate(levels[0].data.schema.with_role(Role.ADJUSTER)):
        given = grid.others.get(column.name)
        if given is None:
            continue
        if column.categories:
            if count := np.count_nonzero(given == UNSEEN):
                yield _unseen_text(column.name, int(count), "margins")
        elif (regressors := levels[0].regressors) and column.name not in regressors.periods:
            seen = [one.data.explaining()[len(one.data.x) + place] for one in levels]
            low, high = min(map(np.min, seen)), max(map(np.max, seen))
            if count := np.count_nonzero((given < low) | (given > high)):
                yield f"{count} value(s) of {column.name!r} {_OUTSIDE}"


def measure_cautions(measure: Measure, levels: Sequence[Level]) -> list[str]:
    """A measure knows what it needs of the rows."""
    return list(dict.fromkeys(text for level in levels for text in measure.cautions(level)))


def point_cautions(levels: Sequence[Level], located: Sequence[Points]) -> list[str]:
    """For the same points, as each level has located them."""
    outside = [level.scale.beyond_range(at) for level, at in zip(levels, located, strict=True)]
    count = np.any(outside, axis=0).sum()
    found = [f"{count} value(s) of x {_OUTSIDE}"] if count else []
    if isinstance(scale := levels[0].scale, SelectionScale):
        names = levels[0].data.schema.covariates
        unseen = scale.unseen(located[0]).items()
        found += [_unseen_text(names[axis], count, "values") for axis, count in unseen if count]
    return found


def row_cautions(levels: Sequence[Level], located: Sequence[Points]) -> list[str]:
    """For rows that each belong to one level, which has located its own."""
    if len(levels) == 1:
        return point_cautions(levels, located)
    count = sum(one.scale.beyond_range(at).sum() for one, at in zip(levels, located, strict=True))
    return [f"{count} value(s) of x {_OUTSIDE}"] if count else []


def _unseen_text(name: str, count: int, what: str) -> str:
    return (
        f"{count} value(s) of {name!r} were not among its categories in the fit, and get the "
        f"{what} of an average category."
    )
