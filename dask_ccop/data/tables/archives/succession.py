"""Putting files in the order of their times, and finding the gaps and overlaps between them."""

import itertools
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.data.clocks import Clock
from dask_ccop.data.columns import to_seconds
from dask_ccop.data.tables.archives.joined_variable import calendar_name, gives_dates, seconds_of
from dask_ccop.data.tables.gridded import mask_gaps
from dask_ccop.data.tables.gridded_files import Place
from dask_ccop.errors import InputError

_DAY = 86_400
_SHORTEST_YEAR = 360 * _DAY
# Halfway to one absent step. Months and years differ in length by far less.
_SLACK = 1.5
# Places in the year give each month 31 days, so that a date has the same one in every year.
_PLACES_IN_A_YEAR = 12 * 31
# A season that is bounded by days of the year shifts by one in a leap year, or two such places.
_SEASONS_SLACK = 2


class Axis(NamedTuple):
    """The values by which files are ordered: seconds if they are dates."""

    values: Floats
    clock: Clock | None

    @classmethod
    def of(cls, variable: xr.Variable) -> "Axis":
        if variable.dtype.kind == "M":
            return cls(to_seconds(variable.values), Clock())
        masked = mask_gaps(variable)[0]
        if not gives_dates(variable):
            return cls(masked.values.astype(float), None)
        return cls(seconds_of(masked), Clock(calendar=calendar_name(variable)))

    def text(self, value: float) -> str:
        if self.clock is None:
            return f"{value:.12g}"
        date = self.clock.texts(np.array([value]))[0]
        return date[:19].replace("T", " ").removesuffix(" 00:00:00")

    def span(self, values: Floats) -> str:
        first, last = self.text(np.nanmin(values)), self.text(np.nanmax(values))
        return first if first == last else f"{first} to {last}"


class _Years:
    """Tells a gap that comes every year, as in an archive of summers, from a file that is lost."""

    def __init__(self, seconds: Floats, clock: Clock) -> None:
        dates = clock.column(seconds)
        dates = dates if clock.calendar else pd.DatetimeIndex(dates)
        self._seconds = seconds
        self._years = np.array([date.year for date in dates])
        days = np.array([31 * date.month + date.day for date in dates])
        self._places = days + seconds % _DAY / _DAY

    def repeat(self, before: float, after: float) -> bool:
        """Whether no year has data in this gap, and another stops or starts just as this does."""
        first, last = np.searchsorted(self._seconds, [before, after])
        since = (self._places - self._places[first]) % _PLACES_IN_A_YEAR
        length = self._places[last] - self._places[first]
        length += _PLACES_IN_A_YEAR * (self._years[last] - self._years[first])
        slack = min(_SEASONS_SLACK, length / 10)
        if length > _PLACES_IN_A_YEAR or ((since > slack) & (since < length - slack)).any():
            return False
        return any(
            ((abs(self._places - self._places[end]) <= slack) & (self._years != year)).any()
            for end, year in ((first, self._years[first]), (last, self._years[last]))
        )


def _longest_usual_step(runs: Sequence[Floats], are_dates: bool) -> float:
    """Judged within the files, or between them if each has a single step."""
    within = [np.diff(run).max() for run in runs if run.size > 1]
    usual = statistics.median_low(within or np.diff(np.concatenate(runs)))
    if not are_dates or usual >= _SHORTEST_YEAR:
        return _SLACK * usual
    # Files of winters have most of a year between two steps, which must not hide a lost year.
    return min(_SLACK * usual, _SHORTEST_YEAR)


def _gaps(runs: Mapping[Place, Floats], axis: Axis) -> Iterator[str]:
    longest = _longest_usual_step(list(runs.values()), axis.clock is not None)
    years = None
    for (one, before), (other, after) in itertools.pairwise(runs.items()):
        if after[0] - before[-1] <= longest:
            continue
        if axis.clock:
            years = years or _Years(np.concatenate(list(runs.values())), axis.clock)
        if not (years and years.repeat(before[-1], after[0])):
            yield (
                f"{one} ends at {axis.text(before[-1])}, and the next, {other}, starts at "
                f"{axis.text(after[0])}"
            )


def in_order(
    name: str, along: str, axes: Mapping[Place, Axis], keeps_gaps: bool, notes: list[str]
) -> list[Place]:
    """The files that hold the named variable. What lies within a file is its own affair."""
    runs = {place: np.unique(one.values[~np.isnan(one.values)]) for place, one in axes.items()}
    for place, run in runs.items():
        if not run.size:
            raise InputError(f"{place} is empty: it has no value of {along!r}.")
    runs = dict(sorted(runs.items(), key=lambda item: item[1][0]))
    axis = next(iter(axes.values()))
    for (one, before), (other, after) in itertools.pairwise(runs.items()):
        if after[0] <= before[-1]:
            raise InputError(
                f"Two files of {name!r} overlap in {along!r}: {one} covers {axis.span(before)}, "
                f"and {other} covers {axis.span(after)}. Leave one out, or cut it."
            )
    if gaps := list(_gaps(runs, axis)):
        count = "a gap" if len(gaps) == 1 else f"{len(gaps):,} gaps"
        told = f"The files of {name!r} leave {count} in {along!r}: {'; '.join(gaps[:3])}."
        if not keeps_gaps:
            raise InputError(f"{told} Add what is missing, or accept that with --keep gaps.")
        notes.append(told)
    several = [one.values for one in axes.values() if one.values.size > 1]
    run_backwards = several and all(values[0] > values[-1] for values in several)
    return list(runs)[:: -1 if run_backwards else 1]
