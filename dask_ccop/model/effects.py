"""The effect of one covariate: a measure's mean over the rows, had each the same value of it.

    effect(a) = mean over rows i of measure(index(x_i, with this covariate set to a)).

A pair's measure depends on its index alone. So it is evaluated at a few hundred values of the
index, and interpolated between them.
"""

import functools
from collections.abc import Callable

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.model.fitted.base import Named
from dask_ccop.model.fitted.selected import SelectedFit, ranks_along
from dask_ccop.model.measures.base import Query
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.selection.bands import Band

# Chosen: the values of the index, and those of the covariate that are taken at once.
_NODES = 257
_VALUES_PER_BATCH = 128

# It turns a measure's (..., nodes) values into its (..., values) effect.
Averaging = Callable[[Floats], Floats]


class Effects:
    """Of one pair. `query` asks that pair's own fit, at the nodes of its index."""

    def __init__(self, fit: SelectedFit, pair: Pair, draws: range = range(1)) -> None:
        self._fit = fit
        self._pair = pair
        self._selection = fit.selection
        self._index = fit.selection.indices[pair]
        own = fit.fits[pair]
        ordered = np.unique(own.level.sample.x)
        places = np.linspace(0, ordered.size - 1, min(_NODES, ordered.size)).round().astype(int)
        self._nodes = ordered[places]
        self.query = Query(own, ranks_along(own.level, self._nodes[None]), [(0, 1)], draws)

    def _shares(self, indices: Floats) -> Floats:
        """For (k, rows) indices, the weight of each node in their k means."""
        count = self._nodes.size
        place = np.interp(indices, self._nodes, np.arange(count))
        below = place.astype(np.int64)
        cells = (below + (count + 1) * np.arange(len(indices))[:, None]).ravel()
        onward = (place - below).ravel()
        size = len(indices) * (count + 1)
        sums = np.bincount(cells, 1 - onward, size) + np.bincount(cells + 1, onward, size)
        return sums.reshape(len(indices), -1)[:, :count] / indices.shape[1]

    @functools.cached_property
    def _shares_of_rows(self) -> Floats:
        return self._shares(self._index.at(self._selection.averaged)[None])

    def mean_tau(self) -> float:
        """Over the rows as they are."""
        return float((self.query.estimates["tau"] * self._shares_of_rows).sum())

    def averaging(self, column: int, values: Floats) -> Averaging:
        """For the effect of one covariate, by its number, at these of its values."""
        if self._index.moves_with(column):
            table = self._selection.averaged
            each = (self._index.substituted(table, column, one) for one in _batches(values))
            shares = np.vstack(list(map(self._shares, each)))
        else:
            shares = self._shares_of_rows.repeat(values.size, axis=0)

        def averaged(at_nodes: Floats) -> Floats:
            # No matrix product: its rounding would depend on the other values.
            means = [(at_nodes[..., None, :] * one).sum(axis=-1) for one in _batches(shares)]
            return np.concatenate(means, axis=-1)

        return averaged

    def bands(
        self,
        column: int,
        values: Floats,
        averaged: Averaging,
        confidence: float,
        simultaneous: bool,
    ) -> Named:
        """Edges such as tau_lower, each as (1, values)."""
        estimates = {name: averaged(one) for name, one in self.query.estimates.items()}
        bands, table = self._selection.bands(self._pair), self._selection.averaged
        each = [bands.of_effect(table, column, one) for one in _batches(values)]
        return self._fit.edges(Band.joined(each), estimates, confidence, simultaneous)


def _batches(array: Floats) -> list[Floats]:
    return np.split(array, range(_VALUES_PER_BATCH, len(array), _VALUES_PER_BATCH))
