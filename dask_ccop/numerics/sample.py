"""A sample with each of its columns ranked: what both stages start from."""

import copy
import functools
from collections.abc import Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.ranks.ranks import Ranks, has_ties, rank
from dask_ccop.numerics.ranks.ties import breakings, tied_responses
from dask_ccop.numerics.regression.nuisance_cycles import nuisance_cycles
from dask_ccop.numerics.regression.shared import SharedRegression
from dask_ccop.numerics.serial.cycles import without_cycles
from dask_ccop.numerics.serial.dependence import SerialDependence, serial_dependence

_FIXED = Streams(0)


class RankedSample:
    """Rows in one canonical order, so that not even rounding depends on the input's order.

    `y` and `x` hold one column of the data in each of their rows. `x` is the copula's covariates,
    and the rows are sorted by the last of them. `time` holds a number for each row of a time
    series. `streams` seeds the breaking of ties. Where stage 1 is by `regression`, that has
    columns of its own, which stage 2 never sees.
    """

    def __init__(
        self,
        y: Floats,
        x: Floats,
        time: Floats | None = None,
        streams: Streams = _FIXED,
        regression: SharedRegression | None = None,
    ) -> None:
        self._streams = streams
        # What was fitted to it, for as long as something else holds that.
        self.in_use: WeakValueDictionary[type, Any] = WeakValueDictionary()
        self.n = y.shape[1]
        self.d = len(y)
        self.p = len(x)
        order = x[-1].argsort()
        if not np.diff(x[-1][order]).all():
            keys = [y[-1], *x]
            if has_ties(y[-1]):
                times = () if time is None else (time,)
                others = () if regression is None else regression.regressors
                keys = [*times, *others, *y, *x]
            order = np.lexsort(keys)
        self.order = order
        self.y = y.take(order, axis=1)
        self.x = x.take(order, axis=1)
        self.regression = None if regression is None else regression.take(order)
        self.time = None if time is None else time[order]
        self.responses = tuple(rank(column) for column in self.y)
        self.covariates = tuple(rank(column) for column in self.x)
        self._tied = []
        if not all(ranks.is_untied() for ranks in self.responses):
            others = () if self.regression is None else self.regression.regressors
            self._tied = tied_responses(self.responses, [*self.y, *self.x, *others])

    @property
    def has_ties(self) -> bool:
        """Whether some response has ties that stage 1 must break."""
        return bool(self._tied)

    @functools.cached_property
    def breakings(self) -> Sequence[Sequence[Ranks]]:
        """The responses' ranks with their ties broken in a few ways, over which a fit averages."""
        if not self._tied:
            return [self.responses]
        rng = self._streams.generator(Purpose.TIE_BREAK)
        return breakings(self.responses, self._tied, self.covariates, rng)

    def with_responses(self, chosen: Sequence[int]) -> "RankedSample":
        """The same rows, with these of its responses."""
        other = copy.copy(self)
        other.serial = self.serial
        other.y = self.y[list(chosen)]
        other.d = len(chosen)
        other.responses = tuple(self.responses[j] for j in chosen)
        other.regression = self.regression and self.regression.with_responses(chosen)
        other._tied = [place for place, j in enumerate(chosen) if j in self._tied]
        other.in_use = WeakValueDictionary()
        vars(other).pop("breakings", None)
        return other

    def without_covariates(self) -> "RankedSample":
        """The same rows in the same order, along a constant, which weights them all alike."""
        other = copy.copy(self)
        other.serial, other.cycles, other.breakings = self.serial, self.cycles, self.breakings
        other.x = np.zeros((1, self.n))
        other.p = 1
        other.covariates = (rank(other.x[0]),)
        other.in_use = WeakValueDictionary()
        return other

    @functools.cached_property
    def cycles(self) -> Sequence[Ints]:
        """Each row's bin of every cycle that is held fixed in the margins, and averaged over."""
        return [] if self.regression is None else nuisance_cycles(self.regression, self.covariates)

    @functools.cached_property
    def serial(self) -> SerialDependence | None:
        """None for rows without times, and for rows that show no significant dependence."""
        if self.time is None:
            return None
        responses = self.responses
        if self.regression is not None:
            # A season, or any slow column, would pass for dependence that reaches far.
            responses = tuple(rank(self.regression.residuals(j)) for j in range(self.d))
        with one_blas_thread():
            return serial_dependence(self.time, responses, self.covariates, self.cycles)

    def without_cycles(self, scores: Floats) -> Floats:
        """Less their pattern in each of `cycles`, which tuning must not take for a curve."""
        return without_cycles(scores, self.cycles)

    def in_input_order(self, columns: Floats) -> Floats:
        """Undo the sorting of an array that has a value for each row along its last axis."""
        out = np.empty(columns.shape)
        out[..., self.order] = columns
        return out

    def trend_inflations(self, scores: Floats) -> list[float]:
        """For each covariate, how many rows are worth one in judging the scores' trend along it."""
        if self.serial is None:
            return [1.0] * self.p
        return [self.serial.trend_inflation(scores, ranks) for ranks in self.covariates]

    def resampled_rows(self, rng: np.random.Generator) -> Ints:
        """A bootstrap replicate's rows, in blocks of time where they are serially dependent."""
        if self.serial is None:
            return rng.integers(self.n, size=(self.n,))
        return self.serial.resampled_rows(rng)
