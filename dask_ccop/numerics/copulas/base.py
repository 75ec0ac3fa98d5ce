"""What a fitted conditional copula provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.copulas.simulating import Simulator, by_bins

# For a root and for its miss. Chosen, a little above rounding.
_ROOT_TOLERANCES = {"xatol": 1e-14, "fatol": 1e-15}


class Copula(ABC):
    """A genuine copula of `d` responses at every value of the covariates.

    `u` is (k, d). `v` holds the covariates' ranks: (p, k) for one value to each row of `u`,
    or (p, 1) for one value that all rows share.
    """

    d: int
    # Otherwise only its density and its draws are exact, and its other derivatives are simulated.
    has_exact_cdf = True

    @abstractmethod
    def derivative(self, u: Floats, v: Floats, along: Collection[int] = ()) -> Floats:
        """The cdf, differentiated once along each of the given columns."""

    @abstractmethod
    def sample(self, size: int, v: Floats, rng: np.random.Generator) -> Floats:
        """Exact draws, as (size, d)."""

    def simulator(self, size: int, streams: Streams) -> Simulator:
        """For figures that are simulated. `size` is a power of 2."""
        return by_bins(lambda v: self.sample(size, v, streams.generator(Purpose.SIMULATION)))

    def cdf_grid(self, u: Floats, v: Floats) -> Floats:
        """The cdf of two responses at one v, on the product of the values u with themselves."""
        points = np.column_stack([u.repeat(u.size), np.tile(u, u.size)])
        return self.derivative(points, v).reshape(u.size, u.size)

    def inverse_h(self, u: Floats, v: Floats, given: int) -> Floats:
        """For two responses: the column that is not `given` holds conditional probabilities."""

        def h(free: Floats, rows: Ints) -> Floats:
            points = u[rows]
            points[:, 1 - given] = free
            return self.derivative(points, values_of_rows(v, rows), [given])

        return solve_rising(h, u[:, 1 - given])


def values_of_rows(v: Floats, rows: Ints) -> Floats:
    """The covariate values that go with some of the rows."""
    return v if v.shape[1] == 1 else v[:, rows]


def solve_rising(function: Callable[[Floats, Ints], Floats], targets: Floats) -> Floats:
    """Where functions that rise from 0 to 1 on [0, 1] reach their targets.

    `function` takes points, and the number of the target that each one belongs to.
    """
    from scipy.optimize import elementwise

    def miss(points: Floats, target: Floats, rows: Floats) -> Floats:
        values = function(points.copy(), rows.astype(np.int64))
        # Rounding at the ends must not spoil the bracket.
        return np.where((points <= 0) | (points >= 1), points, values) - target

    return elementwise.find_root(
        miss,
        (0.0, 1.0),
        args=(targets, np.arange(targets.size, dtype=float)),
        tolerances=_ROOT_TOLERANCES,
    ).x
