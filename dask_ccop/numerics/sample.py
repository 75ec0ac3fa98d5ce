"""A sample with each of its columns ranked: what both stages start from."""

import copy
import functools
from collections.abc import Iterable, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.ranks.group_numbers import numbered
from dask_ccop.numerics.ranks.ranks import Ranks, has_ties, rank
from dask_ccop.numerics.ranks.ties import breakings, tied_responses
from dask_ccop.numerics.ranks.weighting import relative_weights
from dask_ccop.numerics.regression.nuisance_cycles import nuisance_cycles
from dask_ccop.numerics.regression.shared import SharedRegression
from dask_ccop.numerics.serial.cycles import without_cycles
from dask_ccop.numerics.serial.dependence import (
    Inflation,
    SerialDependence,
    serial_dependence,
    trend_contrasts,
)
from dask_ccop.numerics.serial.groups import Dependence, weights_inflation

_FIXED = Streams(0)


class RankedSample:
    """Rows in one canonical order, so that not even rounding depends on the input's order.

    `y` and `x` hold one column of the data in each of their rows. `x` is the copula's covariates,
    and the rows are sorted by the last of them. `time` holds a number for each row of a time
    series. `streams` seeds the breaking of ties. Where stage 1 is by `regression`, that has
    columns of its own, which stage 2 never sees. Rows of one `group` may depend on each other, and
    `weights` are sampling weights, of any scale.
    """

    def __init__(
        self,
        y: Floats,
        x: Floats,
        time: Floats | None = None,
        streams: Streams = _FIXED,
        regression: SharedRegression | None = None,
        group: Ints | None = None,
        weights: Floats | None = None,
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
                sampling = [one for one in (group, weights, time) if one is not None]
                others = () if regression is None else regression.regressors
                keys = [*sampling, *others, *y, *x]
            order = np.lexsort(keys)
        self.order = order
        self.y = y.take(order, axis=1)
        self.x = x.take(order, axis=1)
        self.regression = None if regression is None else regression.take(order)
        self.time = None if time is None else time[order]
        self.group = None if group is None else group[order]
        self.weights = None if weights is None else relative_weights(weights[order])
        ranks = in_threads(self.rank, [*self.y, *self.x])
        self.responses, self.covariates = tuple(ranks[: self.d]), tuple(ranks[self.d :])
        self._tied = []
        if not all(ranks.is_untied() for ranks in self.responses):
            others = () if self.regression is None else self.regression.regressors
            self._tied = tied_responses(self.responses, [*self.y, *self.x, *others])

    def rank(self, values: Floats) -> Ranks:
        """Of a value for each row, under the sample's weights."""
        return rank(values, self.weights)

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

    def first_alike(self, response: int, breaking: int) -> int:
        """The first breaking that gives the response the same ranks, and so the same stage 1."""
        if breaking == 0:  # so that a stage 1 which leaves ties whole never breaks them
            return 0
        each = [one[response] for one in self.breakings]
        return next(place for place, ranks in enumerate(each) if ranks is each[breaking])

    def with_responses(self, chosen: Sequence[int]) -> "RankedSample":
        """The same rows, with these of its responses."""
        other = copy.copy(self)
        other.dependence = self.dependence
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
        other.dependence, other.cycles, other.breakings = (
            self.dependence,
            self.cycles,
            self.breakings,
        )
        other.x = np.zeros((1, self.n))
        other.p = 1
        other.covariates = (self.rank(other.x[0]),)
        other.in_use = WeakValueDictionary()
        return other

    @functools.cached_property
    def cycles(self) -> Sequence[Ints]:
        """Each row's bin of every cycle that is held fixed in the margins, and averaged over."""
        return [] if self.regression is None else nuisance_cycles(self.regression, self.covariates)

    @functools.cached_property
    def dependence(self) -> Dependence | None:
        """None for rows that share no group, and show no significant dependence in time."""
        group = None if self.group is None else numbered(self.group)
        with one_blas_thread():
            serial = self._serial_dependence(group)
            if group is None and serial is None:
                return None
            return Dependence(group, serial, self.covariates, self.cycles)

    @property
    def serial(self) -> SerialDependence | None:
        """The part of `dependence` that is in time."""
        return None if self.dependence is None else self.dependence.serial

    def _serial_dependence(self, group: Ints | None) -> SerialDependence | None:
        if self.time is None:
            return None
        responses = self.responses
        if self.regression is not None:
            # A season, or any slow column, would pass for dependence that reaches far.
            responses = tuple(self.rank(self.regression.residuals(j)) for j in range(self.d))
        return serial_dependence(self.time, responses, self.covariates, self.cycles, group)

    def without_cycles(self, scores: Floats) -> Floats:
        """Less their pattern in each of `cycles`, which tuning must not take for a curve."""
        return without_cycles(scores, self.cycles, self.weights)

    def in_input_order(self, columns: Floats) -> Floats:
        """Undo the sorting of an array that has a value for each row along its last axis."""
        out = np.empty(columns.shape)
        out[..., self.order] = columns
        return out

    @property
    def is_simple(self) -> bool:
        """Whether its rows are independent, and of equal weight."""
        return self.weights is None and self.dependence is None

    def inflation(self, scores: Floats, contrasts: Iterable[Floats]) -> Inflation:
        """How many rows are worth one in the scores' sums, pooled over several (n,) contrasts."""
        contrasts = list(contrasts)
        of_weights = weights_inflation(scores, self.covariates, contrasts)
        if self.dependence is None:
            return Inflation(of_weights, np.inf)
        factor, degrees_of_freedom = self.dependence.inflation(scores, contrasts)
        return Inflation(of_weights * factor, degrees_of_freedom)

    def trend_inflations(self, scores: Floats) -> list[float]:
        """For each covariate, how many rows are worth one in judging the scores' trend along it."""
        if self.is_simple:
            return [1.0] * self.p
        return [self.inflation(scores, trend_contrasts(ranks)).factor for ranks in self.covariates]

    def resampled_rows(self, rng: np.random.Generator) -> Ints:
        """A bootstrap replicate's rows. Those that depend on each other stay together."""
        if self.dependence is None:
            return rng.integers(self.n, size=(self.n,))
        return self.dependence.resampled_rows(rng)
