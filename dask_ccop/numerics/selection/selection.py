"""The selection of one sample: an index for each pair of responses, and what follows from them."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.regression.terms import RememberingTable, Table
from dask_ccop.numerics.selection.bands import IndexBands
from dask_ccop.numerics.selection.index import Index, searched_index
from dask_ccop.numerics.selection.pair_scores import pair_scores
from dask_ccop.numerics.selection.pvalues import driver_pvalues
from dask_ccop.numerics.selection.rows import Rows
from dask_ccop.numerics.selection.scores import UNTIED_GUIDE
from dask_ccop.numerics.selection.search import Found, Search

Pair = tuple[int, int]

# Chosen: an effect is a mean over at most so many rows, and an importance is over so many values.
_AVERAGED_ROWS = 4096
_IMPORTANCE_VALUES = 64


class Selection:
    """With `choices`, one for each pair in turn, nothing is chosen afresh."""

    def __init__(
        self,
        rows: Rows,
        stage_one: StageOne,
        is_latent: bool,
        choices: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        self.rows = rows
        self._is_latent = is_latent
        self._bands: dict[Pair, IndexBands] = {}
        self._pvalues: dict[Pair, Floats] = {}
        self._scores = pair_scores(stage_one, rows)
        self.indices: dict[Pair, Index] = {}
        if choices is None:
            search = Search(rows)
            for pair, scores in self._scores.items():
                self.indices[pair] = searched_index(search, scores, is_latent)
        else:
            for (pair, scores), own in zip(self._scores.items(), choices, strict=True):
                self.indices[pair] = Index(rows, scores.likelihood(own["guide"]), own)

    def table(self, x: Floats) -> Table:
        """Of new (p, k) rows."""
        return Table(self.rows.table.columns, x)

    @functools.cached_property
    def averaged(self) -> Table:
        """The rows over which an effect is averaged."""
        table = self.rows.table
        return RememberingTable(table.columns, table.values[:, self.rows.typical(_AVERAGED_ROWS)])

    def bands(self, pair: Pair) -> IndexBands:
        if pair not in self._bands:
            scores, index = self._scores[pair], self.indices[pair]
            is_behind_ties = self._is_latent and index.guide != UNTIED_GUIDE
            own = scores.likelihood(index.guide) if is_behind_ties else scores.concordance()
            self._bands[pair] = IndexBands(self.rows, index, own, scores.blur)
        return self._bands[pair]

    def pvalues(self, pair: Pair) -> Floats:
        if pair not in self._pvalues:
            scores, index = self._scores[pair], self.indices[pair]
            robust = scores.for_testing(scores.likelihood(index.guide))
            self._pvalues[pair] = driver_pvalues(self.rows, robust, Found(index.z, index.doubts))
        return self._pvalues[pair]

    def importances(self, pair: Pair) -> Floats:
        table, index = self.averaged, self.indices[pair]
        places = (2 * np.arange(_IMPORTANCE_VALUES) + 1) * table.n // (2 * _IMPORTANCE_VALUES)
        values = np.sort(table.values)[:, places]
        return np.array([index.importance(table, *one) for one in enumerate(values)])
