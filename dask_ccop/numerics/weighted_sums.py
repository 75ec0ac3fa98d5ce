"""A tail quantile of S = sum_j w_j Y_j, and the mean of S beyond it, from N simulated rows.

For a lower tail of size q, with Q the simulated sums' quantile function,

    quantile = Q(q),        mean beyond = Q(q) - mean(max(Q(q) - S, 0)) / q.

The second is the mean of the lowest share q of the sums, even where S has ties. With
e = sqrt(q (1 - q) / N), independent rows would give the two the standard errors

    (Q(q + e) - Q(q - e)) / 2,        sd(max(Q(q) - S, 0)) / (q sqrt(N)).

All this is derived here. An upper tail is the lower tail of -S.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.copulas.simulating import SIMULATED_ROWS, in_order_of
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.margins.base import Margins
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.ranks.ranks import sample_quantile

# All chosen. More rows are simulated until the tail holds this many, up to a limit.
_ROWS_IN_THE_TAIL = 128
_MOST_ROWS = 2**18
# Each margin's quantiles are taken at this many normal scores, and interpolated between them.
_KNOTS = 129


class Tail(NamedTuple):
    """Each has a value for each point."""

    quantile: Floats
    mean_beyond: Floats
    quantile_error: Floats
    mean_error: Floats


def simulated_rows(q: float) -> int:
    """A power of 2, as Sobol points need."""
    return int(np.clip(2 ** np.ceil(np.log2(_ROWS_IN_THE_TAIL / q)), SIMULATED_ROWS, _MOST_ROWS))


def lower_tail(sums: Floats, q: float) -> tuple[float, ...]:
    """The fields of a `Tail`, at one point."""
    reach = np.sqrt(q * (1 - q) / sums.size)
    chances = np.clip([q - reach, q, q + reach], 0, 1)
    below, quantile, above = np.quantile(sums, chances, method="inverted_cdf")
    excess = np.maximum(quantile - sums, 0) / q
    return quantile, quantile - excess.mean(), (above - below) / 2, excess.std() / sums.size**0.5


class _InUnits:
    """From simulated ranks, which are (rank - 1/2) / size, to the responses' own units."""

    def __init__(self, margins: Margins, size: int, streams: Streams) -> None:
        self._margins = margins
        z = special.ndtri((np.arange(size) + 0.5) / size)
        self._knots = special.ndtr(np.linspace(z[0], z[-1], _KNOTS))
        # Where each rank lies among the knots, on the scale that `sample_quantile` takes.
        self._places = np.interp(z, z[[0, -1]], [1, _KNOTS]) / (_KNOTS + 1)
        self._shuffled = streams.generator(Purpose.SIMULATED_ADJUSTERS).permutation(size)

    def values(self, response: int, u: Floats, point: Points) -> Floats:
        """Where the point stands for several rows, each simulated row takes one of them."""
        if point.regressors is not None and (count := point.regressors.shape[1]) > 1:
            own = point._replace(regressors=point.regressors[:, self._shuffled % count])
            return self._margins.quantile(response, u, own)
        table = sample_quantile(self._margins.quantile(response, self._knots, point), self._places)
        return table[(u * u.size).astype(np.int64)]


def lower_tails(
    distribution: Distribution, weights: Mapping[int, float], q: float, at: Points, streams: Streams
) -> Tail:
    """`weights` has the responses that count."""
    size = simulated_rows(q)
    simulator = distribution.copula(list(weights)).simulator(size, streams)
    in_units = _InUnits(distribution.margins(), size, streams)
    out = np.empty((len(Tail._fields), at.size))
    for k in in_order_of(at.v):
        point = at.rows_of(k)
        sums = np.zeros(size)
        for (response, weight), u in zip(weights.items(), simulator(point.v).T, strict=True):
            sums += weight * in_units.values(response, u, point)
        out[:, k] = lower_tail(sums, q)
    return Tail(*out)
