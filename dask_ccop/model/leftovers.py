"""Looking for what stage 1 has left in both responses, and saying what would remove it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.threads import in_threads
from dask_ccop.data.clocks import Clock
from dask_ccop.data.levels import Level
from dask_ccop.data.seasons import BINS, spanned_cycles
from dask_ccop.model.estimators.adjusting import Adjusting
from dask_ccop.numerics.inference.leftovers import Leftover, Leftovers
from dask_ccop.numerics.margins.ecbc import EcbcStageOne
from dask_ccop.numerics.ranks.ranks import has_ties

# The calendar of a time that is no covariate is not kept, so those with other years are tried too.
_CLOCKS = (Clock(), Clock(calendar="noleap"), Clock(calendar="360_day"))
_BY_REGRESSION = "Pass margins='regression' (--margins regression)."


class Finding(NamedTuple):
    leftover: Leftover
    cause: str
    cure: str


def _as_cycle(name: str, values: str, period: float) -> str:
    return (
        f"If that is not the dependence you are after, pass adjust_for={{{name!r}: {values}}} and "
        f"period={{{name!r}: {period:.6g}}}."
    )


class LeftoverSearch:
    """In one level, after the stage 1 that the estimator chooses for it."""

    def __init__(self, level: Level, estimator: Adjusting) -> None:
        self._level = level
        self._estimator = estimator
        self._sample = sample = level.sample
        self._schema = level.data.schema
        self._stage_one = estimator.stage_one(sample)
        adjusted = np.array([self._stage_one.ranks(j).uniform() for j in range(sample.d)])
        self._leftovers = Leftovers(adjusted, sample)

    def findings(self) -> list[Finding]:
        """The largest cycle, and the largest effect of a column."""
        searches = [(self._calendar, self._waves)]
        serial = self._sample.serial
        if serial is None or not serial.too_persistent:
            searches.append((self._columns, self._ends))
        # The second of two is tried only if the first finds nothing.
        each = in_threads(lambda both: list(both[0]()) or list(both[1]()), searches)
        return [max(found) for found in each if found]

    def _calendar(self) -> Iterator[Finding]:
        order = self._sample.order
        named = zip(self._schema.explaining, self._level.data.explaining(), strict=True)
        dated = [(one, values[order]) for one, values in named if one.clock]
        for column, seconds in dated:
            cure = self._cure_for_seasons()
            yield from self._seasons(seconds, [column.clock or Clock()], repr(column.name), cure)
        time = self._sample.time
        if time is not None and not any(np.array_equal(time, seconds) for _, seconds in dated):
            cure = "Pass those dates in adjust_for too (--adjust-for COLUMN)."
            yield from self._seasons(time, list(_CLOCKS), "the time", cure)

    def _seasons(
        self, seconds: Floats, clocks: list[Clock], name: str, cure: str
    ) -> Iterator[Finding]:
        for clock in clocks:
            for cycle, turns in spanned_cycles(seconds, clock).items():
                if found := self._leftovers.in_cycle(turns, BINS[cycle], len(BINS) * len(clocks)):
                    yield Finding(found, f"the cycle of the {cycle} in {name}", cure)

    def _cure_for_seasons(self) -> str:
        if not self._estimator.axes.seasons:
            return "Leave out seasons=False (--no-seasons)."
        return self._cure_for_column()

    def _waves(self) -> Iterator[Finding]:
        """Along a covariate of numbers, or else in the order of the series or the table."""
        sample = self._sample
        names = () if self._level.projection or self._schema.selects else self._schema.covariates
        tries = len(names) + 1
        for name, values, ranks in zip(names, sample.x, sample.covariates, strict=False):
            if not self._schema.clock(name) and (found := self._leftovers.wave_along(ranks, tries)):
                period = found.rows * np.ptp(values) / (sample.n - 1)
                cure = _as_cycle("cycle", f"<the values of {name}>", period)
                yield Finding(found.leftover, f"a cycle of about {period:.4g} in {name!r}", cure)
                return
        order = sample.order.argsort()
        if sample.time is not None and not has_ties(sample.time):
            order = sample.time.argsort()
        if found := self._leftovers.wave(order, tries):
            is_as_given = (np.diff(sample.order[order]) > 0).all()
            numbers = "range(len(y))" if is_as_given else "<each row's rank in time>"
            cure = f"{_as_cycle('row', numbers, found.rows)} For a season, adjust for the dates."
            yield Finding(found.leftover, f"a cycle of about {found.rows:.4g} rows", cure)

    def _cure_for_column(self) -> str:
        if self._sample.regression is not None:
            return (
                "The regression could not follow it. Make the column categorical if it holds "
                "codes, give its period if it is a cycle, or add columns that explain it to "
                "adjust_for."
            )
        if isinstance(self._stage_one, EcbcStageOne):
            return _BY_REGRESSION
        return "Leave margins out, so that they are adjusted."

    def _columns(self) -> Iterator[Finding]:
        columns = self._schema.explaining
        for column, given in zip(columns, self._level.data.explaining(), strict=True):
            values = given[self._sample.order]
            if column.categories:
                found = self._leftovers.in_groups(values.astype(np.int64), len(columns))
            else:
                found = self._leftovers.along(values, len(columns))
            if found:
                yield Finding(found, repr(column.name), self._cure_for_column())

    def _ends(self) -> Iterator[Finding]:
        titles = () if self._schema.selects else self._estimator.axes.titles(self._schema)
        for title, ranks in zip(titles, self._sample.covariates, strict=False):
            for is_top, word in (False, "lowest"), (True, "highest"):
                if found := self._leftovers.at_end(ranks, is_top, 2 * len(titles)):
                    cause = f"{title!r}, among its {word} values"
                    yield Finding(found, cause, self._cure_for_column())
