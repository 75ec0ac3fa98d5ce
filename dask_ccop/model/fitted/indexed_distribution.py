"""The distribution of a fit that selects. Each pair's copula reads its own row of v."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Streams
from dask_ccop.model.fitted.base import Fit
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.copulas.simulating import Simulator
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.margins.base import Margins


class IndexedDistribution(Distribution):
    """v has a row for each of the pairs' `fits`, and may have more.

    `joint` gives the distribution of three or more responses, and the rows of v that it reads.
    """

    def __init__(
        self,
        fits: Mapping[Pair, Fit],
        joint: Callable[[], tuple[Distribution, slice]],
        margins: Margins,
    ) -> None:
        self._fits = fits
        self._joint = joint
        self._margins = margins

    def _source(self, responses: Sequence[int]) -> tuple[Distribution, list[int], slice]:
        """Which distribution has these responses, their numbers in it, and its rows of v."""
        for row, (pair, fit) in enumerate(self._fits.items()):
            if set(responses) <= set(pair):
                return fit.distribution(), list(map(pair.index, responses)), slice(row, row + 1)
        distribution, rows = self._joint()
        return distribution, list(responses), rows

    def copula(self, responses: Sequence[int]) -> Copula:
        distribution, own, rows = self._source(responses)
        return _OnRows(distribution.copula(own), rows)

    def smooth_copula(self, responses: Sequence[int]) -> Copula:
        distribution, own, rows = self._source(responses)
        return _OnRows(distribution.smooth_copula(own), rows)

    def margins(self) -> Margins:
        return self._margins


class _OnRows(Copula):
    def __init__(self, copula: Copula, rows: slice) -> None:
        self.d = copula.d
        self.has_exact_cdf = copula.has_exact_cdf
        self._copula = copula
        self._rows = rows

    def _own(self, v: Floats) -> Floats:
        return np.ascontiguousarray(v[self._rows])

    def derivative(self, u: Floats, v: Floats, along: Collection[int] = ()) -> Floats:
        return self._copula.derivative(u, self._own(v), along)

    def sample(self, size: int, v: Floats, rng: np.random.Generator) -> Floats:
        return self._copula.sample(size, self._own(v), rng)

    def simulator(self, size: int, streams: Streams) -> Simulator:
        simulator = self._copula.simulator(size, streams)
        return lambda v: simulator(self._own(v))

    def cdf_grid(self, u: Floats, v: Floats) -> Floats:
        return self._copula.cdf_grid(u, self._own(v))

    def inverse_h(self, u: Floats, v: Floats, given: int) -> Floats:
        return self._copula.inverse_h(u, self._own(v), given)
