"""A scenario's true conditional distribution, which every measure can be read off."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.copulas.simulating import Simulator, with_exact_margins
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.margins.base import Margins
from dask_ccop.numerics.points import Points
from dask_ccop.study.simulation.dependence import Dependence

# From (p, k) ranks to the variables of the formulas.
Variables = Callable[[Floats], Floats]
# From those variables, and then the adjusters, to each response's location and scale.
Shifts = Callable[[Floats], tuple[Floats, Floats]]


class _TrueCopula(Copula):
    """Only that of a pair has derivatives."""

    def __init__(
        self, dependence: Dependence, variables: Variables, responses: Sequence[int]
    ) -> None:
        self.d = len(responses)
        self._dependence = dependence
        self._variables = variables
        self._order = np.argsort(np.argsort(responses)).tolist()

    def derivative(self, u: Floats, v: Floats, along: Collection[int] = ()) -> Floats:
        u1, u2 = u.T[self._order]
        columns = [self._order[column] for column in along]
        return self._dependence.derivative(u1, u2, self._variables(v), columns)

    def sample(self, size: int, v: Floats, rng: np.random.Generator) -> Floats:
        at = self._variables(np.broadcast_to(v, (len(v), size)))
        return self._dependence.sample(at, rng)[self._order].T

    def simulator(self, size: int, streams: Streams) -> Simulator:
        """At v itself, and not at the centre of its bin."""
        return lambda v: with_exact_margins(
            self.sample(size, v, streams.generator(Purpose.SIMULATION))
        )


class TrueDistribution(Distribution, Margins):
    """Responses are exchangeable, so one copula serves every pair. No `shifts` means uniform."""

    def __init__(self, dependence: Dependence, variables: Variables, shifts: Shifts | None) -> None:
        self._dependence = dependence
        self._variables = variables
        self._shifts = shifts

    def copula(self, responses: Sequence[int]) -> Copula:
        return _TrueCopula(self._dependence, self._variables, responses)

    smooth_copula = copula

    def margins(self) -> Margins:
        return self

    def _with_adjusters(self, at: Points) -> Floats:
        variables = self._variables(at.v)
        if at.regressors is None:
            return variables
        shape = len(variables), at.regressors.shape[1]
        return np.vstack([np.broadcast_to(variables, shape), at.regressors])

    def cdf(self, response: int, y: Floats, at: Points) -> Floats:
        if self._shifts is None:
            return np.clip(y, 0, 1)
        location, scale = self._shifts(self._with_adjusters(at))
        return special.ndtr((y - location[response]) / scale[response])

    def quantile(self, response: int, p: Floats, at: Points) -> Floats:
        if self._shifts is None:
            return p
        location, scale = self._shifts(self._with_adjusters(at))
        return location[response] + scale[response] * special.ndtri(p)
