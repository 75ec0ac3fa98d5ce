"""A study's cells as plain data, for its pickle. The user's own functions stay functions."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from dask_ccop.data.grid import Grid
from dask_ccop.model.estimators import SETTINGS, parse_estimator
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.study.cell_building import parse_measures
from dask_ccop.study.cells import Cell
from dask_ccop.study.grid_settings import CopulaGrid
from dask_ccop.study.resuming import under_pickled_rules
from dask_ccop.study.sources import SOURCES
from dask_ccop.study.sources.base import Source


def _grid_to_plain(grid: Grid) -> dict[str, Any]:
    return {"scale": grid.scale, "columns": grid.columns, "product": grid.product}


def _cell_to_plain(cell: Cell) -> dict[str, Any]:
    estimator = cell.estimator
    copula = cell.copula
    return {
        "name": cell.name,
        "labels": dict(cell.labels),
        "seed": cell.seed,
        "estimator": {field.name: getattr(estimator, field.name) for field in fields(estimator)},
        "grid": _grid_to_plain(cell.grid),
        "copula": copula and {"at": _grid_to_plain(copula.at), "u": copula.u},
        "band": cell.band,
        "measures": {name: one.record() for name, one in cell.named_measures.items()},
        "test": cell.test,
        "has_former_margins": cell.has_former_margins,
        **cell.rules(),
    }


def _estimator_from_plain(plain: Mapping[str, Any]) -> Estimator:
    """What is no setting was learned by trying the user's function, which is not tried again."""
    settings = {key: value for key, value in plain.items() if key in SETTINGS}
    learned = {key: value for key, value in plain.items() if key not in SETTINGS}
    return replace(parse_estimator(settings), **learned)


def _cell_from_plain(plain: Mapping[str, Any], source: Source) -> Cell:
    copula = plain["copula"]
    cell = Cell(
        name=plain["name"],
        labels=plain["labels"],
        seed=plain["seed"],
        source=source,
        estimator=_estimator_from_plain(plain["estimator"]),
        grid=Grid(**plain["grid"]),
        copula=copula and CopulaGrid(Grid(**copula["at"]), copula["u"]),
        band=plain["band"],
        named_measures=parse_measures(plain["measures"]),
        test=plain["test"],
        has_former_margins=plain.get("has_former_margins", False),
    )
    return under_pickled_rules(cell, plain)


def cells_to_plain(cells: Mapping[str, Cell]) -> dict[str, Any]:
    """A source that several cells share is listed once, and they give its number."""
    sources = dict.fromkeys(cell.source for cell in cells.values())
    numbers = {source: number for number, source in enumerate(sources)}
    return {
        "sources": [{"kind": source.kind, **source.to_plain()} for source in sources],
        "cells": [_cell_to_plain(one) | {"source": numbers[one.source]} for one in cells.values()],
    }


def cells_from_plain(plain: Mapping[str, Any]) -> dict[str, Cell]:
    kinds = {kind.kind: kind for kind in SOURCES}
    sources = [kinds[one["kind"]].from_plain(one) for one in plain["sources"]]
    return {one["name"]: _cell_from_plain(one, sources[one["source"]]) for one in plain["cells"]}
