"""Cells that go on with a store, and so must keep to the rules of what it already holds."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dask_ccop.compat.stores import (
    announce_former_margins,
    announce_former_rules,
    former_margins_refusal,
    has_former_margins,
    stored_rho,
)
from dask_ccop.data.axes import Regressing
from dask_ccop.errors import StoreError
from dask_ccop.model.estimators import parse_estimator
from dask_ccop.study.cells import Cell
from dask_ccop.study.sources.base import Source
from dask_ccop.study.trials import trial_samples, tried

# Chosen: so many sites or samples are looked at for seasons that a store has left in.
_SAMPLES_TRIED = 20


def under_stored_rules(cell: Cell, record: Mapping[str, Any]) -> Cell:
    settings = cell.estimator.settings()
    if has_former_margins(record, cell.schema) and settings.get("margins") in ("adjust", "ecbc"):
        estimator = parse_estimator(settings | {"margins": "ecbc", "seasons": None})
        cell = replace(cell, estimator=estimator, has_former_margins=True)
    rho = stored_rho(record)
    return cell if rho == cell.rho else replace(cell, rho=rho)


def under_pickled_rules(cell: Cell, plain: Mapping[str, Any]) -> Cell:
    """So that a study from an earlier release is still the one that its store holds."""
    if has_former_margins(plain, cell.schema):
        announce_former_margins()
    return under_stored_rules(cell, plain)


def _require_same_margins(cell: Cell, record: Mapping[str, Any]) -> None:
    """A store goes on unasked only where its values need no correction."""
    axes = cell.estimator.axes
    if has_former_margins(record, cell.schema) and axes.regressing is Regressing.WHERE_NEEDED:
        levels = itertools.islice(trial_samples(cell), _SAMPLES_TRIED)
        if any(level.regressors for level in levels):
            raise former_margins_refusal(bool(axes.components))


def _require_same_time(source: Source, record: Mapping[str, Any]) -> None:
    was_untimed = "data" in record and "time" not in record["data"]
    if was_untimed and source.is_one_table and "time" in source.record():
        raise StoreError(
            "The store took its rows as independent, and here they are a time series, which "
            "changes the values. A date covariate makes them one if they are serially dependent, "
            "or show seasons. Choose another store, or go on as before with time = false "
            "(--no-time)."
        )


def _with_stored_trial(cell: Cell, record: Mapping[str, Any]) -> Cell:
    """A site that crashed or hung then may pass now, but the store knows another one's result."""
    skipped = record["estimator"].get("skipped_sites", 0)
    is_same = skipped == cell.estimator.record().get("skipped_sites", 0)
    return cell if is_same else tried(cell, skipped)


def resumed_cells(cells: Mapping[str, Cell], stored: Mapping[str, Any]) -> dict[str, Cell]:
    """`stored` has the record of each cell that the store holds. A sweep may add others."""
    for name in cells.keys() & stored.keys():
        _require_same_margins(cells[name], stored[name])
    _require_same_time(next(iter(cells.values())).source, next(iter(stored.values())))
    announce_former_rules(stored.values())
    resumed = dict(cells)
    for name in cells.keys() & stored.keys():
        cell = _with_stored_trial(cells[name], stored[name])
        resumed[name] = under_stored_rules(cell, stored[name])
    return resumed
