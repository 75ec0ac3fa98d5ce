"""One level of a data set, ranked and fitted. Data with no categorical covariate has one level."""

import functools
from collections.abc import Sequence

import numpy as np

from dask_ccop._arrays import Bools, Floats
from dask_ccop._native import one_blas_thread
from dask_ccop._streams import Purpose, Streams
from dask_ccop.degrees.tuned import TUNED
from dask_ccop.ecbc.curves import Pair
from dask_ccop.ecbc.ranks import from_rank_scale, to_rank_scale
from dask_ccop.ecbc.sample import Degrees, RankedSample
from dask_ccop.ecbc.support import least_support
from dask_ccop.errors import InputError
from dask_ccop.inference.bands import PairBands
from dask_ccop.model.estimator import Estimator
from dask_ccop.model.fits import EcbcFit, Fit
from dask_ccop.model.grid import Grid, Points
from dask_ccop.model.observations import Observations, Schema
from dask_ccop.model.projection import Projection, principal_components


class Level:
    """Ranks the rows at once, and fits them on first use."""

    def __init__(
        self,
        data: Observations,
        estimator: Estimator,
        streams: Streams,
        projection: Projection | None = None,
        original: "Level | None" = None,
    ) -> None:
        self.data, self.estimator, self.streams = data, estimator, streams
        self.projection, self._original = projection, original
        x = data.x if projection is None else projection(data.x)
        # With no continuous covariate, one constant column weights every row alike.
        self.sample = RankedSample(data.y, x if len(x) else np.zeros((1, data.n)))
        self._ordered = [*np.sort(self.sample.x[:-1]), self.sample.x[-1]]
        self._fit: Fit | None = None

    @property
    def fit(self) -> Fit:
        if self._fit is None:
            with one_blas_thread():
                if self._original is None:
                    self._fit = self.estimator.fit(self.sample, self.streams)
                else:
                    self._fit = self._original.fit.with_sample(self.sample)
        return self._fit

    def ecbc(self, wanted: str) -> EcbcFit:
        if not isinstance(self.fit, EcbcFit):
            raise InputError(
                f"Method {self.estimator.method!r} gives tau and rho only. "
                f"For {wanted}, use the default method."
            )
        return self.fit

    def resampled(self, replicate: int) -> "Level":
        """A bootstrap replicate. It keeps the degrees, since repeated rows would mislead tuning."""
        streams = self.streams._replace(replicate=replicate)
        picks = streams.generator(Purpose.BOOTSTRAP).integers(self.data.n, size=self.data.n)
        rows = self.sample.order[picks]
        data = Observations(self.data.schema, self.data.y[:, rows], self.data.x[:, rows])
        return Level(data, self.estimator, streams, self.projection, self._original or self)

    def locate(self, grid: Grid) -> Points:
        given = grid.flat()
        if not len(given):
            return Points(np.full((1, 1), 0.5), np.zeros((1, 1)))
        if grid.scale == "v":
            return Points(given, np.array(list(map(from_rank_scale, self._ordered, given))))
        x = given if self.projection is None else self.projection(given)
        return Points(np.array(list(map(to_rank_scale, self._ordered, x))), x)

    def beyond_range(self, points: Points) -> Bools:
        ends = np.array([(column[0], column[-1]) for column in self._ordered])
        return np.asarray(((points.x < ends[:, :1]) | (points.x > ends[:, 1:])).any(axis=0))

    def support(self, points: Points) -> tuple[Floats, Bools]:
        """With several covariates: each point's effective sample size, and if it is too small."""
        size = self.ecbc("several covariates").effective_sample_size(points.v)
        return size, size < least_support(self.sample.n)

    @functools.cached_property
    def _tuned(self) -> Degrees:
        """Bands rest on tuned degrees, whichever strategy made the estimate."""
        fit = self.ecbc("a band")
        if self.estimator.strategy is not TUNED:
            draws = TUNED.choose(
                self.sample, TUNED.default_draws, self.streams, self.estimator.settled_margins
            )
            fit = EcbcFit(self.sample, draws)
        return fit.typical

    def bands(self, pair: Pair) -> PairBands:
        first, second = (self.sample.adjusted_ranks(j, self._tuned.margins) for j in pair)
        return PairBands((first, second), self.sample.covariates, self._tuned.m)


def build_levels(data: Observations, estimator: Estimator, streams: Streams) -> list[Level]:
    estimator.check_data(data)
    projection = None
    if estimator.components:
        with one_blas_thread():
            projection = principal_components(data.x, estimator.components)
    return [
        Level(data.of_level(place), estimator, streams._replace(level=place), projection)
        for place in range(max(1, len(data.schema.levels)))
    ]


def pooled_observations(schema: Schema, levels: Sequence[Level]) -> Observations:
    """The rows of each level in turn."""
    parts = [level.data for level in levels]
    level = np.repeat(np.arange(len(parts)), [part.n for part in parts]) if schema.levels else None
    y, x = np.hstack([part.y for part in parts]), np.hstack([part.x for part in parts])
    return Observations(schema, y, x, level)
