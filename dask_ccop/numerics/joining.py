"""One distribution from several, each of which answers for some values of the covariates.

Part k has the weight w_k(v), and the weights add up to 1 at every v. So

    C(u | v) = sum_k w_k(v) C_k(u | v_k),      F(y | x) = sum_k w_k(v) F_k(y | x_k)

are a copula and a distribution function. (v_k, x_k) is the point on part k's own scales.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.copulas.base import Copula, values_of_rows
from dask_ccop.numerics.copulas.simulating import Simulator
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.margins.base import Margins
from dask_ccop.numerics.points import Points

EVERYWHERE = slice(None)


class Share(NamedTuple):
    """What one part answers for: some places among the points, its weight there, and its own v."""

    part: int
    places: Ints | slice
    weight: Floats | float
    v: Floats


class Joining(ABC):
    """How the parts divide the covariates' range among them."""

    # Whether every part has a share of every point. Otherwise each point belongs to one part.
    overlaps: ClassVar[bool]

    @abstractmethod
    def shares(self, v: Floats) -> Sequence[Share]:
        """For the (p, k) points. A share of all of them has the places `EVERYWHERE`."""

    @abstractmethod
    def own_units(self, part: int, x: Floats) -> Floats:
        """The (p, k) covariate values, as one part knows them."""

    def split(self, points: Points) -> Iterator[tuple[Share, Points]]:
        for share in self.shares(points.v):
            taken = points.take(share.places)
            yield share, taken._replace(v=share.v, x=self.own_units(share.part, taken.x))


class JoinedDistribution(Distribution):
    """`y` has the sample's values of each response, at which the parts' margins step."""

    def __init__(self, parts: Sequence[Distribution], joining: Joining, y: Floats) -> None:
        self._parts = parts
        self._joining = joining
        self._y = y

    def copula(self, responses: Sequence[int]) -> Copula:
        return _JoinedCopula([part.copula(responses) for part in self._parts], self._joining)

    def smooth_copula(self, responses: Sequence[int]) -> Copula:
        return _JoinedCopula([part.smooth_copula(responses) for part in self._parts], self._joining)

    def margins(self) -> Margins:
        return _JoinedMargins([part.margins() for part in self._parts], self._joining, self._y)


class _JoinedCopula(Copula):
    def __init__(self, parts: Sequence[Copula], joining: Joining) -> None:
        self.d = parts[0].d
        self.has_exact_cdf = parts[0].has_exact_cdf
        self._parts = parts
        self._joining = joining

    def derivative(self, u: Floats, v: Floats, along: Collection[int] = ()) -> Floats:
        total = np.zeros(len(u))
        for part, places, weight, own in self._joining.shares(v):
            total[places] += weight * self._parts[part].derivative(u[places], own, along)
        return total if len(along) > 1 else np.clip(total, 0, 1)

    def cdf_grid(self, u: Floats, v: Floats) -> Floats:
        shares = self._joining.shares(v)
        return np.sum([one.weight * self._parts[one.part].cdf_grid(u, one.v) for one in shares], 0)

    def sample(self, size: int, v: Floats, rng: np.random.Generator) -> Floats:
        shares = self._joining.shares(v)
        if self._joining.overlaps:
            shares = _one_part_for_each_row(shares, rng.random(size))
        out = np.empty((size, self.d))
        for part, places, _, own in shares:
            out[places] = self._parts[part].sample(len(out[places]), own, rng)
        return out

    def simulator(self, size: int, streams: Streams) -> Simulator:
        parts = [part.simulator(size, streams) for part in self._parts]
        uniforms = streams.generator(Purpose.SIMULATED_PARTS).random(size)

        def rows_at(v: Floats) -> Floats:
            shares = self._joining.shares(v)
            if self._joining.overlaps:
                shares = _one_part_for_each_row(shares, uniforms)
            out = np.empty((size, self.d), order="F")
            for part, places, _, own in shares:
                out[places] = parts[part](own)[places]
            return out

        return rows_at


def _one_part_for_each_row(shares: Sequence[Share], uniforms: Floats) -> list[Share]:
    """Each part is drawn with the chance that is its weight."""
    reached = np.cumsum([share.weight for share in shares], axis=0)
    drawn = (uniforms > reached[:-1]).sum(axis=0)
    found = []
    for number in np.unique(drawn):
        rows = np.flatnonzero(drawn == number)
        found.append(Share(shares[number].part, rows, 1.0, values_of_rows(shares[number].v, rows)))
    return found


class _JoinedMargins(Margins):
    def __init__(self, parts: Sequence[Margins], joining: Joining, y: Floats) -> None:
        self._parts = parts
        self._joining = joining
        self._y = y

    def cdf(self, response: int, y: Floats, at: Points) -> Floats:
        total = np.zeros(y.size)
        for (part, places, weight, _), own in self._joining.split(at):
            total[places] += weight * self._parts[part].cdf(response, y[places], own)
        return np.clip(total, 0, 1)

    def quantile(self, response: int, p: Floats, at: Points) -> Floats:
        if self._joining.overlaps:
            return self._bisected_quantile(response, p, at)
        out = np.empty(p.size)
        for (part, places, _, _), own in self._joining.split(at):
            out[places] = self._parts[part].quantile(response, p[places], own)
        return out

    def _bisected_quantile(self, response: int, p: Floats, at: Points) -> Floats:
        """Among the sample's values. Beside a tied one nothing is interpolated."""
        values, counts = np.unique(self._y[response], return_counts=True)
        low = np.zeros(p.size, np.int64)
        high = np.full(p.size, values.size - 1)
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            is_reached = self.cdf(response, values[middle], at) >= p
            is_open = high - low > 1
            low = np.where(is_open & ~is_reached, middle, low)
            high = np.where(is_open & is_reached, middle, high)
        below = self.cdf(response, values[low], at)
        step = np.maximum(self.cdf(response, values[high], at) - below, 1e-300)
        share = np.clip(p - below, 0, step) / step
        between = values[low] + share * (values[high] - values[low])
        is_beside_tie = (counts[low] > 1) | (counts[high] > 1)
        return np.where(is_beside_tie, np.where(share > 0, values[high], values[low]), between)
