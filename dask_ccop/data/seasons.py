"""The cycles of the calendar, and which of them a column of dates can have and does show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.data.clocks import Clock
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.regression.columns import Kind
from dask_ccop.numerics.serial.cycles import bin_of_turn, cycle_pvalues, varying_harmonics

_DAY = 86_400
# The mean length of a year, in days, in each calendar by cftime's name for it.
_GREGORIAN_YEAR = 365.2425
_YEARS = {"noleap": 365, "all_leap": 366, "360_day": 360, "julian": 365.25}
# Chosen: the bins in which each cycle is looked for, and the share of samples with no season that
# are taken to have one.
BINS = {"year": 24, "week": 7, "day": 24}
_FALSE_ALARMS = 0.002
# From the first row to the last, two years of monthly values span only this many.
_FEWEST_TURNS = 1.9


class Season(NamedTuple):
    """One of the cycles in `BINS`, in the dates of a column."""

    column: str
    cycle: str

    @property
    def kind(self) -> Kind:
        if self.cycle == "week":
            return Kind(categories=7, is_season=True)
        return Kind(period=1.0, is_season=True)

    def values(self, seconds: Floats, clock: Clock) -> Floats:
        """The day of the week, or the share of the year or the day that has gone."""
        turns = turns_of(self.cycle, seconds, clock)
        return (bin_of_turn(turns, 7) % 7).astype(float) if self.cycle == "week" else turns % 1


def turns_of(cycle: str, seconds: Floats, clock: Clock) -> Floats:
    """How many cycles have gone since 1970, by the clocks of the dates' own zone."""
    year = _YEARS.get(clock.calendar or "", _GREGORIAN_YEAR)
    return clock.shown_seconds(seconds) / (_DAY * {"year": year, "week": 7, "day": 1}[cycle])


def spanned_cycles(seconds: Floats, clock: Clock) -> dict[str, Floats]:
    """Each row's turns of the cycles that the dates span twice, and in which they vary."""
    found = {}
    for cycle, bins in BINS.items():
        turns = turns_of(cycle, seconds, clock)
        if np.ptp(turns) >= _FEWEST_TURNS and varying_harmonics(turns, bins):
            found[cycle] = turns
    return found


def shown_seasons(y: Floats, spanned: Sequence[tuple[Season, Floats]]) -> list[Season]:
    """Those that some response's location or spread follows. Each comes with the rows' turns."""
    if not spanned:
        return []
    ranks = np.array([rank(column.copy()).uniform() - 0.5 for column in y])
    scores = np.vstack([ranks, np.abs(ranks)])
    threshold = _FALSE_ALARMS / (len(scores) * len(spanned))
    return [
        season
        for season, turns in spanned
        if cycle_pvalues(scores, turns, BINS[season.cycle]).min() < threshold
    ]
