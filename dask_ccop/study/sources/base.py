"""What a source is: it gives replicate r, and the truth if that is known."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Streams
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Schema
from dask_ccop.data.sites.base import Sites
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.model.estimators.fitting import require_fittable
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.points import Points

# Reads back the arrays of `Source.stored_input`.
InputReader = Callable[[], Mapping[str, np.ndarray]]


class Source(ABC):
    # The table of a study file that describes it.
    section: ClassVar[str]
    # What a pickle calls it.
    kind: ClassVar[str]
    # Whether replicate 0 is the user's own data, and the later ones are its resamples.
    is_observed: ClassVar[bool] = False

    schema: Schema
    n: int
    # Each covariate's [low, high], where it is uniform on that.
    ranges: Floats | None = None
    has_uniform_margins: bool = False
    # What `fit` takes as `time`, for the rows of `observations`.
    time: Any = None
    # For a map: the sites, each of which has a sample of its own. `n` is the largest.
    sites: Sites | None = None
    # What a user's function took to draw one sample.
    seconds: float | None = None

    @classmethod
    def accepts(cls, settings: Any) -> bool:
        return True

    @classmethod
    @abstractmethod
    def parse(cls, settings: Any, seed: int, select_beyond: int | None = None) -> Self:
        """`select_beyond` is as for `observe`."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """What identifies the samples in a store, as plain data."""

    @classmethod
    def restore(cls, record: Mapping[str, Any], read_input: InputReader) -> Self:
        """The inverse of `record`. It never runs code that the record names."""
        return cls.parse(record, 0)

    @abstractmethod
    def to_plain(self) -> dict[str, Any]:
        """All of it, for a pickle: plain data, and the user's own functions and arrays."""

    @classmethod
    @abstractmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        """The inverse of `to_plain`. It reads no file, and calls no function of the user's."""

    @abstractmethod
    def observations(self, streams: Streams) -> Observations:
        """The rows of the replicate that the streams belong to."""

    @property
    def is_one_table(self) -> bool:
        """Neither a simulation nor a map."""
        return self.is_observed and self.sites is None

    @property
    def site_sizes(self) -> Mapping[str, int]:
        return {} if self.sites is None else self.sites.sizes

    @property
    def functions(self) -> tuple[Callable[..., Any], ...]:
        """The user's code that it runs."""
        return ()

    @property
    def notes(self) -> Sequence[str]:
        """What the user should know of how the rows were read."""
        return ()

    @property
    def attributes(self) -> dict[str, Any]:
        """For the results."""
        return {}

    def stored_input(self) -> xr.Dataset | None:
        """What a store must keep, beside the record, for workers to restore the source."""
        return None

    def check(self, estimator: Estimator) -> None:
        require_fittable(estimator, self.schema, self.n)
        if estimator.abilities.needs_uniform_margins and not self.has_uniform_margins:
            raise InputError("margins = 'known' needs uniform responses: no location or scale.")

    def truth(self, v: Floats, level: int) -> dict[str, Floats]:
        """The known measures, by kind, at the (p, k) population ranks."""
        return {}

    def typical_ranks(self, seed: int) -> Floats:
        """Many rows of population ranks, as `truth` takes them. For a source that has a truth."""
        raise NotImplementedError

    def true_cdf(self, u1: Floats, u2: Floats, v: Floats, level: int) -> Floats | None:
        """Any pair's copula as (points, u), if it is known."""
        return None

    def true_points(self, v: Floats) -> Points:
        """The (p, k) population ranks, as `true_distribution` takes them."""
        return Points.of_ranks(v)

    def true_distribution(self, level: int) -> Distribution | None:
        """What further measures are read off, if it is known."""
        return None
