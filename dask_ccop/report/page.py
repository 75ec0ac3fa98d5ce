"""The report: one HTML page that loads nothing else and runs no script."""

import warnings
from collections.abc import Iterator

import jinja2
import pandas as pd
import xarray as xr

from dask_ccop._version import __version__
from dask_ccop.analysis.summary import summarize
from dask_ccop.errors import DataWarning
from dask_ccop.report import sections, wording
from dask_ccop.report.sections import Section
from dask_ccop.store.files import Files
from dask_ccop.store.manifest import require_manifest
from dask_ccop.store.reading import results_of, study_of
from dask_ccop.study.study import Study, planned_cells
from dask_ccop.study.table_source import TableSource


def _table_sections(study: Study, name: str, results: xr.Dataset) -> Iterator[Section]:
    cell, model = planned_cells(study)[name][0], study.fit(0, name)
    assert isinstance(cell.source, TableSource)
    yield sections.estimate_section(name or "The estimate", summarize(results), results)
    yield sections.test_section(cell)
    yield sections.data_section(cell.source.data, model, cell.source.provenance["notes"])
    if cell.estimator.method == "ecbc":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # unsupported points are just not drawn
            yield sections.copula_section(cell, model)
    yield sections.degrees_section(model)


def render(files: Files, partial: bool = False, only: str | None = None) -> str:
    manifest, results = require_manifest(files), results_of(files, partial, only)
    cells = {only or "": results}
    if isinstance(results, xr.DataTree):
        cells = {name: node.to_dataset() for name, node in results.children.items()}
    data = next(iter(manifest.cells.values())).get("data")
    if data:
        study = study_of(files, manifest)
        title = wording.subject(data)
        first, *others = cells
        parts = [*_table_sections(study, first, cells[first])]
    else:
        title, parts, others = (
            "Simulation study",
            [*sections.error_sections(summarize(results))],
            [*cells],
        )
    parts += [
        sections.estimate_section(name or "Estimates", summarize(cells[name]), cells[name])
        for name in others
    ]
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    environment.tests["table"] = lambda part: isinstance(part, pd.DataFrame)
    finished = sum(cell.sizes["replicate"] for cell in cells.values())
    return environment.get_template("page.html").render(
        title=title,
        source=data and data.get("file"),
        sections=parts,
        incomplete=finished < manifest.replicates * (1 if only else len(manifest.cells)),
        version=__version__,
    )
