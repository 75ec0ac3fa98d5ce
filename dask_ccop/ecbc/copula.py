"""The genuine conditional copula of one draw at one v: a mixture of products of Betas."""

import functools
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy import sparse, special

from dask_ccop._arrays import Floats, Ints
from dask_ccop.ecbc import bernstein
from dask_ccop.ecbc.cells import spans, sums_by
from dask_ccop.ecbc.margins import cumulative
from dask_ccop.ecbc.ranks import Ranks

# On the edge of the square a margin's density can vanish, so derivatives are taken just inside.
_EDGE = 1e-12
_TABLE_SIZE = 2**21


class _Axis:
    """One response's side of the mixture. Its tables are (spans, points)."""

    def __init__(self, ranks: Ranks, degree: int, weights: Floats) -> None:
        self.degree, self.spans = degree, spans(ranks, degree)
        self.cell_mass = self.spans.spread(sums_by(self.spans.of_row, weights), degree)
        self.margin = cumulative(self.cell_mass)

    def cdfs(self, u: Floats) -> Floats:
        points = bernstein.invert(self.margin, u)
        return self.spans.average(bernstein.beta_cdfs(self.degree, points))

    def densities(self, u: Floats) -> Floats:
        """Each span's density over the margin's, in logs: both underflow in a gap of the data."""
        points = bernstein.invert(self.margin, np.clip(u, _EDGE, 1 - _EDGE))
        points = np.clip(points, 1e-300, 1 - 1e-16)
        a = np.arange(self.degree)[:, None]
        logs = a * np.log(points) + (self.degree - 1 - a) * np.log1p(-points)
        logs -= special.betaln(a + 1, self.degree - a)
        logs[self.cell_mass == 0] = -np.inf
        scaled = np.exp(logs - logs.max(axis=0))
        return self.spans.average(scaled / (self.cell_mass @ scaled))

    def sample(self, rows: Ints, rng: np.random.Generator) -> Floats:
        span = self.spans.of_row[rows]
        place = rng.uniform(self.spans.start[span], self.spans.stop[span])
        a = np.minimum(place.astype(np.int64), self.degree - 1)
        return bernstein.evaluate(self.margin, rng.beta(a + 1, self.degree - a))


class BetaMixture:
    """The copula of the ECBC's conditional distribution, given each row's weight at v."""

    def __init__(self, responses: Sequence[Ranks], l: Sequence[int], weights: Floats) -> None:
        self._weights = weights
        self._axes = [_Axis(*axis, weights) for axis in zip(responses, l, strict=True)]

    @functools.cached_property
    def _pair_mass(self) -> sparse.csr_array:
        """Two responses share few distinct boxes, however many rows there are."""
        return sparse.csr_array((self._weights, tuple(axis.spans.of_row for axis in self._axes)))

    def derivative(self, u: Floats, along: Collection[int] = ()) -> Floats:
        """The cdf at the rows of u, differentiated once along each of the given axes."""
        out = np.empty(len(u))
        longest = max(axis.degree for axis in self._axes)
        if len(self._axes) > 2:
            longest = max(longest, self._weights.size)
        step = max(1, _TABLE_SIZE // longest)
        for start in range(0, len(u), step):
            out[start : start + step] = self._sum_products(
                (axis.densities if j in along else axis.cdfs)(u[start : start + step, j].copy())
                for j, axis in enumerate(self._axes)
            )
        return out

    def _sum_products(self, tables: Iterator[Floats]) -> Floats:
        if len(self._axes) == 2:
            return np.einsum("si,si->i", next(tables), self._pair_mass @ next(tables))
        rows = np.flatnonzero(self._weights)
        factors = (t[axis.spans.of_row[rows]] for t, axis in zip(tables, self._axes, strict=True))
        return self._weights[rows] @ functools.reduce(np.multiply, factors)

    def cdf_grid(self, u: Floats) -> Floats:
        """The cdf of two responses on the product of the levels u with themselves."""
        return self._axes[0].cdfs(u).T @ (self._pair_mass @ self._axes[1].cdfs(u))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        rows = rng.choice(self._weights.size, size, p=self._weights)
        return np.column_stack([axis.sample(rows, rng) for axis in self._axes])
