"""One function for each command. Each returns the exit status."""

import contextlib
import json
import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from dask_ccop.cli import settings
from dask_ccop.cli.report import map_text, text, wording
from dask_ccop.cli.status import print_status
from dask_ccop.common.checks import whole_number
from dask_ccop.errors import InputError
from dask_ccop.model.simplifying import simplifying_test
from dask_ccop.results.summary import summarize
from dask_ccop.store.files import Files
from dask_ccop.store.reading import results_of
from dask_ccop.study.definition import Study
from dask_ccop.study.site_results import is_map

_log = logging.getLogger(__name__)


def _print_summary(results: Any, form: str) -> None:
    summary = summarize(results)
    cautions, formats = wording.cautions, text.FORMATS
    if is_map(summary):
        cautions, formats = map_text.cautions, map_text.FORMATS
    for note in cautions(summary):
        _log.info("%s", note)
    print(formats[form](summary))


def _run_and_print(study: Study, arguments: Namespace) -> None:
    from dask_ccop.cli.running import execute

    files = settings.store_files(arguments)
    if (progress := execute(study, files, arguments)) is not None:
        _print_summary(results_of(files, known=progress), arguments.format)


def run(arguments: Namespace) -> int:
    from dask_ccop.engine.probing import trials_probed

    with trials_probed(arguments.timeout):
        study = settings.file_study(arguments)
    if arguments.replicates is not None:
        study = study.with_replicates(arguments.replicates)
    _run_and_print(study, arguments)
    return 0


def fit(arguments: Namespace) -> int:
    output = arguments.report and _report_path(arguments.report)
    table = settings.fit_source(arguments)
    _run_and_print(settings.table_study(arguments, table), arguments)
    if output and not arguments.dry_run:
        _write_report(settings.store_files(arguments), output)
    return 0


def summary(arguments: Namespace) -> int:
    results = results_of(settings.store_files(arguments), arguments.partial, arguments.cell)
    _print_summary(results, arguments.format)
    return 0


def status(arguments: Namespace) -> int:
    return 0 if print_status(settings.store_files(arguments), arguments.verify) else 1


def _report_path(name: str) -> Path:
    path = Path(name)
    if path.is_dir() or (path.exists() and path.suffix.lower() not in (".html", ".htm")):
        raise InputError(f"{path} exists and is not an HTML page. Choose another name.")
    return path


def _write_report(files: Files, path: Path, partial: bool = False, cell: str | None = None) -> None:
    from dask_ccop.cli.report.page import render

    page = render(files, partial, cell)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8")
    _log.info("Wrote %s.", path)


def report(arguments: Namespace) -> int:
    path = _report_path(arguments.output)
    _write_report(settings.store_files(arguments), path, arguments.partial, arguments.cell)
    return 0


def test(arguments: Namespace) -> int:
    from dask_ccop.engine.cluster import local_client
    from dask_ccop.engine.preflight import require_package

    table = settings.tested_source(arguments)
    for note in table.notes:
        _log.info("%s", note)
    cluster = settings.outside_cluster(arguments)
    if arguments.workers is not None:
        cluster = local_client(whole_number("--workers", arguments.workers, 1))
    options = settings.given(arguments, "statistic", "resamples", "seed", "components")
    options |= settings.given(arguments, "margins", "seasons", "select")
    options |= table.data.role_arguments()
    options["period"] = settings.period(arguments)
    with cluster or contextlib.nullcontext() as client:
        if client is not None:
            require_package(client)
        result = simplifying_test(*table.data.frames(), **options, client=client, time=table.time)
    fields = {name: getattr(result, name) for name in ("statistic", "pvalue", "kind", "resamples")}
    fields |= {"rows": table.data.n, "dropped_rows": table.provenance["dropped_rows"]}
    if arguments.format == "table":
        print("\n".join(wording.test_verdict(result, table.data.schema)))
    elif arguments.format == "json":
        print(json.dumps(fields))
    else:
        print(text.frame_csv(pd.DataFrame([fields])))
    return 0
