"""The report: one HTML page that loads nothing else and runs no script."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NoReturn

import jinja2
import pandas as pd
import xarray as xr

from dask_ccop._version import __version__
from dask_ccop.cli.report import figures, findings, sections, wording
from dask_ccop.cli.report.driver_findings import of_selection
from dask_ccop.cli.report.map_sections import map_sections
from dask_ccop.cli.report.sections import Section
from dask_ccop.errors import DataWarning, InputError
from dask_ccop.model.conditional_copula import ConditionalCopula
from dask_ccop.model.estimators import AXES_SETTINGS, default_like
from dask_ccop.model.fitted.selected import SelectedFit
from dask_ccop.numerics.smoothing.resolution import MOST_COVARIATES
from dask_ccop.results.level_reasons import fitted_levels
from dask_ccop.results.selections import selects
from dask_ccop.results.summary import summarize
from dask_ccop.store.files import Files
from dask_ccop.store.manifest import Manifest, require_manifest
from dask_ccop.store.reading import by_cell, results_of, stored_source
from dask_ccop.study.cell_building import holds_own_estimator, restored_cell
from dask_ccop.study.cells import Cell
from dask_ccop.study.definition import model_of
from dask_ccop.study.site_results import UNFINISHED_SITES, is_map

_FINDINGS = "What was found"


def _absent_function(y: Any, x: Any, at: Any, rng: Any) -> NoReturn:
    """Stands in for a user's estimator, so that its cell can be restored."""
    raise InputError("A store does not hold the user's function.")


def _model_of_default(cell: Cell) -> ConditionalCopula | None:
    """A user's estimator is not in the store, so the default shows the data where it can."""
    if cell.axis_count > MOST_COVARIATES:
        return None
    return model_of(
        replace(cell, estimator=default_like(cell.estimator)), 0, with_thin_levels=False
    )


def _table_sections(
    files: Files, name: str, record: Mapping[str, Any], summary: xr.Dataset
) -> Iterator[Section]:
    """The findings come first."""
    is_own = holds_own_estimator(record)
    if is_own:
        kept = {key: record["estimator"].get(key) for key in AXES_SETTINGS}
        record = {**record, "estimator": {"method": _absent_function, **kept}}
    cell = restored_cell(name, stored_source(files, record), record)
    model = _model_of_default(cell) if is_own else model_of(cell, 0, with_thin_levels=False)
    found = [f"These findings are those of {name}."] if name else []
    fit = None if is_own else cell.replicate(0).fit(0)
    summary = fitted_levels(summary)
    found += of_selection(fit) if isinstance(fit, SelectedFit) else findings.of_table(summary)
    found += sections.test_findings(cell)
    if not is_own:
        found += sections.margin_findings(cell)
    # A store of listed points has no effects to draw.
    lacks_effects = cell.schema.selects and not cell.has_effects
    yield Section(
        _FINDINGS, [*found, *([figures.effects(model)] if model and lacks_effects else [])]
    )
    notes = [*cell.source.notes]
    if cell.thin:
        notes.append(
            f"The {(~cell.thin.is_fitted).sum():,} row(s) of levels with no fit are not shown."
        )
    yield sections.data_section(cell.replicate(0).fitted_data, model, notes)
    if model is not None:
        yield from sections.vine_sections(cell, model)
    if is_own or model is None or cell.schema.selects:
        return
    if cell.estimator.abilities.has_copula:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # unsupported points are just not drawn
            yield sections.copula_section(cell, model)
    if not cell.storage.pair_figures:
        yield sections.degrees_section(model)


def _sections(
    files: Files, manifest: Manifest, results: Any, cells: Mapping[str, xr.Dataset]
) -> list[Section]:
    data = next(iter(manifest.cells.values())).get("data")
    summaries = {name: summarize(cell) for name, cell in cells.items()}
    unnamed = "The estimate" if data else "Estimates"
    parts = [
        sections.estimate_section(name or unnamed, summaries[name], cell)
        for name, cell in cells.items()
    ]
    parts += [sections.driver_section(*one) for one in summaries.items() if selects(one[1])]
    if data:
        first = next(iter(cells))
        opening, *rest = _table_sections(files, first, manifest.cells[first], summaries[first])
        parts = [opening, *parts, *rest]
    else:
        whole = (
            summarize(results) if isinstance(results, xr.DataTree) else summaries[next(iter(cells))]
        )
        opening = Section(_FINDINGS, [*findings.of_simulation(whole)])
        parts = [opening, *sections.error_sections(whole, summaries), *parts]
    parts += sections.family_sections(cells, is_table=bool(data))
    parts.append(sections.settings_section(summaries))
    return parts


def render(files: Files, partial: bool = False, cell_name: str | None = None) -> str:
    manifest = require_manifest(files)
    results = results_of(files, partial, cell_name)
    cells = by_cell(results, cell_name or "")
    data = next(iter(manifest.cells.values())).get("data")
    if any(map(is_map, cells.values())):
        parts = [one for name, cell in cells.items() for one in map_sections(name, summarize(cell))]
    else:
        parts = _sections(files, manifest, results, cells)
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    environment.tests["table"] = lambda part: isinstance(part, pd.DataFrame)
    finished = sum(cell.sizes["replicate"] for cell in cells.values())
    incomplete = None
    if any(UNFINISHED_SITES in cell.attrs for cell in cells.values()):
        incomplete = "sites"
    elif finished < manifest.replicates * (1 if cell_name else len(manifest.cells)):
        incomplete = "replicates"
    return environment.get_template("page.html").render(
        title=wording.subject(data) if data else "Simulation study",
        source=data and data.get("file"),
        sections=parts,
        incomplete=incomplete,
        version=__version__,
    )
