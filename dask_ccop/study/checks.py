"""Building a cell from its settings, refusing what could not run."""

import warnings
from typing import Any

from dask_ccop.errors import DataWarning, InputError
from dask_ccop.model.estimator import Estimator
from dask_ccop.study.cell import Cell, Source, outline
from dask_ccop.study.grids import CopulaGrid, study_grid
from dask_ccop.study.sweep import Variant
from dask_ccop.study.table_source import TableSource
from dask_ccop.study.variables import nominal_ranks


def checked_cell(
    variant: Variant,
    seed: int,
    source: Source,
    estimator: Estimator,
    grid: Any,
    copula: Any,
    band: float | None,
) -> Cell:
    schema, n = outline(source)
    if isinstance(source, TableSource):
        estimator.check_data(source.data)
    else:
        estimator.check(schema, n)
        if estimator.margins == "known" and not source.uniform_margins:
            raise InputError("margins = 'known' needs uniform responses: no location or scale.")
    if estimator.method != "ecbc":
        copula = band = None
    points = study_grid(grid, schema, estimator.components)
    stored = None if copula is None else CopulaGrid.parse(copula, schema, estimator.components)
    cell = Cell(variant.name, variant.labels, seed, source, estimator, points, stored, band)
    for one in [points, *([stored.at] if stored else [])]:
        if one.scale == "x":
            nominal_ranks(cell, one)  # refuses values outside a simulation's range
            if isinstance(source, TableSource) and any(
                level.beyond_range(level.locate(one)).any() for level in cell.levels(0)
            ):
                message = "Some values of x lie outside the data, and get the estimate at its edge."
                warnings.warn(message, DataWarning, stacklevel=5)
    return cell
