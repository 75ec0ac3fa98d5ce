"""What a block stores of a fit that selects: its drivers, and its effects."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.data.grid import Grid
from dask_ccop.data.scales import category_at
from dask_ccop.model.drivers import driver_figures
from dask_ccop.model.effects import Effects
from dask_ccop.model.fitted.base import Named
from dask_ccop.model.fitted.selected import SelectedFit
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.study.cells import Cell

# A map's `pvalue` is that of its test at each site.
DRIVER_VARIABLES = {"selected": "selected", "pvalue": "driver_pvalue", "importance": "importance"}

Outputs = Iterator[tuple[str, Any]]


def driver_outputs(fit: SelectedFit, pairs: Sequence[Pair], is_resample: bool) -> Outputs:
    """A resample repeats rows, which would make its p-values too small."""
    for name, values in driver_figures(fit, pairs, with_pvalues=not is_resample).items():
        yield DRIVER_VARIABLES[name], values


def effect_values(cell: Cell, fit: SelectedFit, v: Floats) -> Floats:
    """Each covariate at the ranks v, as (p, k). Every sample has the cell's own categories."""
    columns = cell.schema.covariate_columns
    values = fit.level.scale.locate(Grid("v", (v,) * len(columns), product=False)).x
    for own, column in zip(values, columns, strict=True):
        if column.categories:
            own[:] = category_at(v, len(column.categories))
    return values


def effect_outputs(
    cell: Cell,
    each: Sequence[Effects],
    values: Floats,
    wanted: Collection[str],
    confidence: float | None,
) -> Outputs:
    """Each is (pairs, covariates, k), after any draws."""
    by_pair = [_of_pair(cell, effects, values, wanted, confidence) for effects in each]
    for name in by_pair[0]:
        yield name, np.concatenate([own[name] for own in by_pair], axis=-3)


def _of_pair(
    cell: Cell, effects: Effects, values: Floats, wanted: Collection[str], confidence: float | None
) -> Named:
    measures = {name: one for name, one in cell.measures.items() if name in wanted}
    at_nodes = {name: one.stored_values(effects.query) for name, one in measures.items()}
    edges = {
        f"{name}_{edge}": f"{one.kind}_{edge}"
        for name, one in cell.measures.items()
        for edge in cell.band_edges(one)
        if f"{name}_{edge}" in wanted
    }
    found = defaultdict(list)
    for column, own in enumerate(values):
        averaged = effects.averaging(column, own)
        for name, table in at_nodes.items():
            found[name].append(averaged(table))
        if edges and confidence:
            band = effects.bands(column, own, averaged, confidence, simultaneous=True)
            for name, edge in edges.items():
                found[name].append(band[edge])
    return {name: np.stack(each, axis=-2) for name, each in found.items()}
