"""Building a cell: from settings, refusing what could not run, or from its stored record."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dask_ccop.common.checks import known_keys, whole_number
from dask_ccop.errors import InputError
from dask_ccop.model.cautions import measure_cautions
from dask_ccop.model.estimators import default_like, parse_estimator
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.model.estimators.fitting import fitted_schema, require_fittable
from dask_ccop.model.estimators.own_function import RECORDED_METHOD
from dask_ccop.model.measures import MEASURES, parse_measure
from dask_ccop.model.measures.base import Measure
from dask_ccop.model.simplifying import DEFAULT_STATISTIC, require_something_to_test, statistic_name
from dask_ccop.study.cells import Cell
from dask_ccop.study.grid_settings import CopulaGrid, study_grid
from dask_ccop.study.resuming import under_stored_rules
from dask_ccop.study.sources import SOURCES, source_kind
from dask_ccop.study.sources.base import InputReader, Source
from dask_ccop.study.trials import trial_samples, tried
from dask_ccop.study.true_values import nominal_ranks
from dask_ccop.study.variables import require_free_names

_MEASURE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_TEST_DEFAULTS = {"statistic": DEFAULT_STATISTIC, "resamples": 1999}


def parse_measures(settings: Any) -> dict[str, Measure]:
    """The table [measures]."""
    if not isinstance(settings, Mapping):
        raise InputError(f"[measures] must be a table of named measures, not {settings!r}.")
    found = {}
    for name, table in settings.items():
        if not _MEASURE_NAME.fullmatch(str(name)):
            raise InputError(f"The measure's name {name!r} may hold only letters, digits and _.")
        if not isinstance(table, Mapping) or "kind" not in table:
            raise InputError(f'[measures] {name} needs a kind, as in {{ kind = "tau" }}.')
        if name in MEASURES and name != table["kind"]:
            raise InputError(f"{name!r} is another kind of measure. Choose a different name.")
        parameters = {key: value for key, value in table.items() if key != "kind"}
        found[name] = parse_measure(table["kind"], parameters)
    return found


def _parse_test(settings: Any, source: Source, estimator: Estimator) -> dict[str, Any] | None:
    if settings is None or settings is False:
        return None
    if source.sites is None:
        raise InputError(
            "test is for a map, which needs by. For one table, use cc.simplifying_test or "
            "`dask-ccop test`."
        )
    default = default_like(estimator)
    schema = fitted_schema(default, fitted_schema(estimator, source.schema))
    require_something_to_test(schema)
    require_fittable(default, schema, source.n)
    test = _TEST_DEFAULTS | known_keys("test", {} if settings is True else settings, _TEST_DEFAULTS)
    return {
        "statistic": statistic_name(test["statistic"], schema),
        "resamples": whole_number("resamples", test["resamples"], 19, 10**7),
    }


def _assembled(name: str, source: Source, settings: Mapping[str, Any]) -> Cell:
    """`settings` has the keys of a cell's record. What the estimator cannot give is left out."""
    estimator = parse_estimator(settings["estimator"])
    source.check(estimator)
    schema = fitted_schema(estimator, source.schema)
    copula = None
    if settings["copula"] is not None and estimator.abilities.has_copula:
        copula = CopulaGrid.parse(settings["copula"], schema, estimator.components)
    measures = parse_measures(settings.get("measures", {}))
    return Cell(
        name=name,
        labels=settings["labels"],
        seed=settings["seed"],
        source=source,
        estimator=estimator,
        grid=study_grid(settings["grid"], schema, estimator.components),
        copula=copula,
        band=settings["band"],
        named_measures={
            key: one for key, one in measures.items() if one.applies_to(estimator.abilities)
        },
        test=_parse_test(settings.get("test"), source, estimator),
    )


def cell_cautions(cell: Cell) -> list[str]:
    """Those of a table. A map's sites each speak for themselves, when they are fitted."""
    if cell.source.is_observed:
        return cell.cautions() if cell.source.sites is None else []
    # A simulation's ties and times are the user's own design, but its samples may be too small.
    levels = list(itertools.islice(trial_samples(cell), 1)) if cell.named_measures else []
    return [text for one in cell.named_measures.values() for text in measure_cautions(one, levels)]


def checked_cell(name: str, source: Source, settings: Mapping[str, Any]) -> Cell:
    cell = _assembled(name, source, settings)
    for grid in cell.grids if source.sites is None else ():
        nominal_ranks(cell, grid)  # refuses values outside a simulation's range
    for key, measure in cell.named_measures.items():
        measure.check(cell.schema)
        if cell.has_effects and not measure.is_pairwise:
            raise InputError(
                f"The measure {key!r} needs whole rows, and this study stores effects. List the "
                "grid's points, as in grid = { x = [[...], [...]] }."
            )
    cell = tried(cell)
    if not any(map(cell.band_edges, cell.measures.values())):
        cell = replace(cell, band=None)
    require_free_names(cell)
    return cell


def restored_source(record: Mapping[str, Any], read_input: InputReader) -> Source:
    section = next(kind.section for kind in SOURCES if kind.section in record)
    return source_kind(section, record[section]).restore(record[section], read_input)


def holds_own_estimator(record: Mapping[str, Any]) -> bool:
    return record["estimator"]["method"] == RECORDED_METHOD


def restored_cell(name: str, source: Source, record: Mapping[str, Any]) -> Cell:
    """The inverse of `Cell.record`."""
    if holds_own_estimator(record):
        raise InputError("A store cannot hold a Python estimator. Build that study again.")
    return under_stored_rules(_assembled(name, source, record), record)
