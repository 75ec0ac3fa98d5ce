"""A vine as a copula. Its density and its draws are exact, and its cdf is simulated.

With a and b the responses of edge e, and D those that it is given (pyvinecopulib (n.d.)),

    c(u | v) = prod_e c_e(F(u_a | u_D, v), F(u_b | u_D, v) | v).

A draw inverts the Rosenblatt transform at independent uniforms. A simulation does so at scrambled
Sobol points, which fill the cube more evenly.
"""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from scipy.stats import qmc

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.copulas.base import Copula
from dask_ccop.numerics.copulas.simulating import (
    SIMULATED_ROWS,
    Simulator,
    bin_centres,
    by_bins,
    share_in_box,
    shares_in_boxes,
)
from dask_ccop.numerics.vine.hosting import Vine

# Chosen: a cascade holds two values for each row, response and tree, and so 130 MB at most.
_CELLS_PER_BATCH = 2**23


class VineCopula(Copula):
    """Of these columns of a vine. With only some of them, it has a cdf and draws alone."""

    has_exact_cdf = False

    def __init__(self, vine: Vine, tables: Vine, columns: Sequence[int], streams: Streams) -> None:
        self.d = len(columns)
        self._vine = vine
        self._tables = tables
        self._columns = list(columns)
        self._streams = streams

    def _cascade(
        self, method: Callable[..., Floats], u: Floats, v: Floats, **options: list[int]
    ) -> Floats:
        x = np.broadcast_to(v.T, (len(u), len(v)))
        step = max(1, _CELLS_PER_BATCH // (self._vine.d * (self._vine.trunc_lvl + 1)))
        batches = (slice(start, start + step) for start in range(0, len(u), step))
        return np.concatenate([method(u[rows], x=x[rows], **options) for rows in batches])

    def derivative(self, u: Floats, v: Floats, along: Collection[int] = ()) -> Floats:
        if not len(u):
            return np.empty(0)
        if not along:
            simulator = self.simulator(SIMULATED_ROWS, self._streams)
            return shares_in_boxes(simulator, np.zeros(u.shape), u, v)
        if len(along) == self._vine.d:
            return self._cascade(self._vine.pdf, u[:, np.argsort(self._columns)], v)
        (given,) = along
        return self._cdf_given(u, np.broadcast_to(v, (len(v), len(u))), given)

    def _cdf_given(self, u: Floats, v: Floats, given: int) -> Floats:
        """The response that is given is drawn first, and so equals its uniform."""
        uniforms = self._sobol_points(SIMULATED_ROWS, self._streams)
        first = self._columns[given]
        others = np.delete(self._columns, given)
        out = np.empty(len(u))
        for k, row in enumerate(u):
            uniforms[:, first] = row[given]
            at = bin_centres(v[:, [k]])
            rows = self._cascade(
                self._tables.inverse_rosenblatt, uniforms, at, conditioning_set=[first + 1]
            )
            out[k] = share_in_box(rows[:, others], np.zeros(others.size), np.delete(row, given))
        return out

    def sample(self, size: int, v: Floats, rng: np.random.Generator) -> Floats:
        if not size:
            return np.empty((0, self.d))
        uniforms = rng.random((size, self._vine.d))
        return self._cascade(self._vine.inverse_rosenblatt, uniforms, v)[:, self._columns]

    def _sobol_points(self, size: int, streams: Streams) -> Floats:
        return qmc.Sobol(self._vine.d, rng=streams.generator(Purpose.SIMULATION)).random(size)

    def simulator(self, size: int, streams: Streams) -> Simulator:
        uniforms = self._sobol_points(size, streams)
        invert = self._tables.inverse_rosenblatt
        return by_bins(lambda v: self._cascade(invert, uniforms, v)[:, self._columns])
