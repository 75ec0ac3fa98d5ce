"""A ranked sample, and the two stages applied to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop.ecbc.margins import Margin
from dask_ccop.ecbc.ranks import Ranks, rank, rank_adjusted

# (g, m) for each response, or nothing where stage 1 is skipped.
MarginDegrees = tuple[tuple[int, ...], ...]
UNADJUSTED: MarginDegrees = ()


class Degrees(NamedTuple):
    """One draw: a degree for each response and each covariate, and those of stage 1."""

    l: tuple[int, ...]
    m: tuple[int, ...]
    margins: MarginDegrees


def degree_table(draws: Sequence[Degrees]) -> Ints:
    """A row for each draw: l, m, and then each margin's degrees, which are 0 if skipped."""
    skipped = ((0,) * (1 + len(draws[0].m)),) * len(draws[0].l)
    return np.array([sum(margins or skipped, l + m) for l, m, margins in draws], np.int64)


class RankedSample:
    """Rows in one canonical order, so that not even rounding depends on the input's order.

    `y` and `x` hold one column of the data in each of their rows.
    """

    def __init__(self, y: Floats, x: Floats) -> None:
        self.n, self.d, self.p = y.shape[1], len(y), len(x)
        order = x[-1].argsort()
        if not np.diff(x[-1][order]).all():
            order = np.lexsort((*y, *x))
        self.order, self.y, self.x = order, y.take(order, axis=1), x.take(order, axis=1)
        self.covariates = tuple(rank(column) for column in self.x)
        self.margins = tuple(Margin(rank(column), self.covariates) for column in self.y)
        self._latest: dict[int, tuple[tuple[int, ...], Ranks]] = {}

    def pseudo_observations(self, response: int, degrees: MarginDegrees) -> Floats:
        """Stage 1's output."""
        margin = self.margins[response]
        return margin.adjusted(*degrees[response]) if degrees else margin.response.uniform()

    def adjusted_ranks(self, response: int, degrees: MarginDegrees) -> Ranks:
        """The ranks that stage 2 starts from. Successive draws and pairs often share them."""
        if not degrees:
            return self.margins[response].response
        latest = self._latest.get(response)
        if latest is None or latest[0] != degrees[response]:
            latest = degrees[response], rank_adjusted(self.pseudo_observations(response, degrees))
            self._latest[response] = latest
        return latest[1]

    def all_adjusted_ranks(self, degrees: MarginDegrees) -> list[Ranks]:
        return [self.adjusted_ranks(response, degrees) for response in range(self.d)]
