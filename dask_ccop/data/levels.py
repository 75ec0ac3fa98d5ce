"""The levels of a data set, each ranked. Data with no categorical covariate has one level."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.streams import Streams
from dask_ccop.data.grid import Grid, axis_names
from dask_ccop.data.observations import Observations
from dask_ccop.data.projection import Projection
from dask_ccop.data.regressors import Regressors
from dask_ccop.data.scales import CovariateScale, SelectionScale
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.circle import within_one_cycle
from dask_ccop.numerics.regression.fitting import Regression
from dask_ccop.numerics.regression.shared import SharedRegression
from dask_ccop.numerics.sample import RankedSample


def _within_one_cycle(data: Observations, periods: Mapping[int, float]) -> Observations:
    x = data.x.copy()
    for axis, period in periods.items():
        x[axis] = within_one_cycle(x[axis], period)
        if np.ptp(data.x[axis]) and not np.ptp(x[axis]):
            raise InputError(
                f"Column {data.schema.covariates[axis]!r} is at the same place in each cycle of "
                f"{period:g}, so it cannot be ranked."
            )
    return replace(data, x=x)


class Level:
    """All that an estimator is given: one level's rows, their ranks, and its random streams.

    With `regressors`, its stage 1 is by regression: its own, or else the one that is `shared`.
    Covariates that are selected among are not in its `sample`, since no smoother runs along them.
    """

    def __init__(
        self,
        data: Observations,
        streams: Streams,
        projection: Projection | None = None,
        periods: Mapping[int, float] | None = None,
        regressors: Regressors | None = None,
        shared: SharedRegression | None = None,
    ) -> None:
        if periods:
            data = _within_one_cycle(data, periods)
        self.periods = periods
        self.data = data
        self.streams = streams
        self.projection = projection
        self.regressors = regressors
        if regressors is not None:
            values = regressors.of_rows(data)
            whole = Regression(
                data.y, values, regressors.kinds, data.time, streams, data.group, data.weight
            )
            shared = SharedRegression.of(whole)
        self._regression = shared
        x = data.x if projection is None else projection(data.x)
        # With no continuous covariate, one constant column weights every row alike.
        covariates = x if len(x) and not data.schema.selects else np.zeros((1, data.n))
        self.sample = RankedSample(
            data.y, covariates, data.time, streams, shared, data.group, data.weight
        )

    @functools.cached_property
    def scale(self) -> CovariateScale:
        if self.data.schema.selects:
            return SelectionScale(self.data, self.periods)
        weightings = [ranks.weighting for ranks in self.sample.covariates]
        return CovariateScale(self.sample.x, self.projection, self.periods, weightings)

    def along(self, indices: Floats, responses: Sequence[int]) -> "Level":
        """Some responses, with these (k, n) covariates in place of its own."""
        names = [self.data.schema.responses[j] for j in responses]
        schema = Schema.of_numbers(names, axis_names("index", len(indices)))
        y = self.data.y[list(responses)]
        data = replace(self.data, schema=schema, y=y, x=indices, adjusters=None)
        shared = self._regression and self._regression.with_responses(responses)
        return Level(data, self.streams, shared=shared)

    def part(self, data: Observations, rows: Ints | slice = slice(None)) -> "Level":
        """These of its rows, with the covariates in `data`, and the same regression."""
        return Level(data, self.streams, shared=self._regression and self._regression.take(rows))

    def locate(self, grid: Grid, as_rows: bool = False) -> Points:
        """What the grid leaves open is averaged over, the covariates' seasons included.

        `as_rows` takes each point for one row, so that a date has its own season.
        """
        points = self.scale.locate(grid)
        if self.regressors is None:
            return points
        schema = self.regressors.schema
        # Ranks of principal components give only a point on their plane.
        plane = self.projection if grid.scale == "v" else None
        x = grid.flat() if grid.scale == "x" else points.x
        if plane:
            x = plane.inverse(x)
        named = dict(zip(schema.covariates, x, strict=False)) | dict(grid.others)
        dates = dict(named if as_rows else grid.others)
        if grid.seasons is not None:
            dates |= dict.fromkeys(schema.dates, grid.seasons)
        values = self.regressors.at(named, dates, points.size)
        is_open = np.isnan(values[:, :1])
        if as_rows or not (plane or is_open.any()):
            return points._replace(regressors=values)
        offsets = np.where(is_open, self._averaged, 0)
        if plane:
            observed = self._averaged[: len(x)]
            offsets[: len(x)] = observed - plane.inverse(plane(observed))
        return points._replace(regressors=np.where(is_open, 0, values), offsets=offsets)

    @functools.cached_property
    def _averaged(self) -> Floats:
        assert self.regressors is not None
        assert self._regression is not None
        observed = self._regression.whole.regressors
        return observed[:, self.regressors.averaged_rows(self.data, observed)]


def pooled_observations(schema: Schema, levels: Sequence[Level]) -> Observations:
    """The rows of each level in turn."""
    parts = [level.data for level in levels]
    codes = np.repeat(np.arange(len(parts)), [part.n for part in parts]) if schema.levels else None
    arrays = [part.arrays() for part in parts]
    joined = {name: np.hstack([own[name] for own in arrays]) for name in arrays[0]}
    return Observations(schema, level=codes, **joined)
