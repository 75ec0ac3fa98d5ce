"""One function for each command. Each returns the exit status."""

import contextlib
import datetime
import json
import logging
from argparse import Namespace
from pathlib import Path

import pandas as pd
from dask.utils import format_bytes

from dask_ccop._checks import whole_number
from dask_ccop.analysis.summary import summarize
from dask_ccop.cli import settings
from dask_ccop.errors import InputError
from dask_ccop.model.api import simplifying_test
from dask_ccop.report import text, wording
from dask_ccop.store import ledger
from dask_ccop.store.claim import claimants
from dask_ccop.store.files import Files
from dask_ccop.store.manifest import require_manifest
from dask_ccop.store.reading import results_of
from dask_ccop.study.study import Study, planned_cells
from dask_ccop.study.table_source import TableSource

_log = logging.getLogger(__name__)


def _print_notes(table: TableSource) -> None:
    for note in table.provenance["notes"]:
        _log.info("%s", note)


def _print_summary(files: Files, form: str, partial: bool = False, cell: str | None = None) -> None:
    summary = summarize(results_of(files, partial, cell))
    for note in wording.cautions(summary):
        _log.info("%s", note)
    print(text.FORMATS[form](summary))


def _dry_run(study: Study, files: Files, workers: int | None) -> None:
    from dask.system import CPU_COUNT

    from dask_ccop.engine.plan import make_plan, require_space

    plan = make_plan(study, files)
    workers = max(1, min(workers or CPU_COUNT, plan.tasks))
    seconds = plan.seconds(measured=True)
    alone, shared = (datetime.timedelta(seconds=round(seconds / k)) for k in (1, workers))
    print(f"Tasks: {plan.tasks:,} to run, of {plan.progress.total:,}")
    print(f"Store size: up to {format_bytes(plan.bytes_to_write())} to write")
    print(f"Estimated time: {shared} on {workers} worker(s), from {alone} of work")
    require_space(files, plan)


def _execute(study: Study, arguments: Namespace) -> int:
    from dask_ccop.engine.driver import complete, on_local_cluster

    files, outside = settings.store_files(arguments), settings.outside_cluster(arguments)
    connect = on_local_cluster(arguments.workers) if outside is None else lambda _: outside
    if arguments.dry_run:
        _dry_run(study, files, arguments.workers)
        return 0
    complete(study, files, connect, not arguments.no_progress)
    _print_summary(files, arguments.format)
    return 0


def run(arguments: Namespace) -> int:
    study = Study.from_file(arguments.study)
    source = next(iter(planned_cells(study).values()))[0].source
    if isinstance(source, TableSource):
        _print_notes(source)
    if arguments.replicates is not None:
        study = study.with_replicates(arguments.replicates)
    return _execute(study, arguments)


def fit(arguments: Namespace) -> int:
    output = arguments.report and _report_path(arguments.report)
    table = settings.table_source(arguments)
    _print_notes(table)
    status = _execute(settings.table_study(arguments, table), arguments)
    if output and not arguments.dry_run:
        _write_report(settings.store_files(arguments), output)
    return status


def summary(arguments: Namespace) -> int:
    _print_summary(
        settings.store_files(arguments), arguments.format, arguments.partial, arguments.cell
    )
    return 0


def status(arguments: Namespace) -> int:
    files = settings.store_files(arguments)
    manifest = require_manifest(files)
    progress = ledger.scan(files, manifest)
    damaged = ledger.verify(files, manifest, progress) if arguments.verify else []
    for name, index, key in damaged:
        print(f"Damaged or missing: {key}")
        ledger.forget_block(files, name, index)
    for key in progress.faulty:
        print(f"Damaged or missing: {key}")
    for name, cell in progress.cells.items():
        errors = ledger.read_errors(files, name, cell)
        print(
            f"{name}{': ' * bool(name)}{cell.done.sum():,} of {cell.done.size:,} blocks done; "
            f"{cell.finished_replicates().size:,} of {manifest.replicates:,} replicates finished"
            + (f", of which {len(errors):,} failed" if errors else "")
        )
    if progress.complete:
        print(
            "The store is complete" + (", and every file is intact." if arguments.verify else ".")
        )
        return 0
    running = claimants(files)
    advice = f"It is claimed by {running[0]}." if running else "Run the study again to finish it."
    print(f"The store is {'damaged' if damaged else 'incomplete'}. {advice}")
    return 1


def _report_path(name: str) -> Path:
    path = Path(name)
    if path.is_dir() or (path.exists() and path.suffix.lower() not in (".html", ".htm")):
        raise InputError(f"{path} exists and is not an HTML page. Choose another name.")
    return path


def _write_report(files: Files, path: Path, partial: bool = False, cell: str | None = None) -> None:
    from dask_ccop.report.page import render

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

    table = settings.table_source(arguments)
    _print_notes(table)
    cluster = settings.outside_cluster(arguments)
    if arguments.workers is not None:
        cluster = local_client(whole_number("--workers", arguments.workers, 1))
    options = settings.given(arguments, "statistic", "resamples", "seed", "components")
    with cluster or contextlib.nullcontext() as client:
        if client is not None:
            require_package(client)
        result = simplifying_test(*table.data.frames(), **options, client=client)
    fields = {name: getattr(result, name) for name in ("statistic", "pvalue", "kind", "resamples")}
    fields |= {"rows": table.data.n, "dropped_rows": table.provenance["dropped_rows"]}
    if arguments.format == "table":
        print("\n".join(wording.test_verdict(result, table.data.schema)))
    else:
        print(
            json.dumps(fields)
            if arguments.format == "json"
            else text.frame_csv(pd.DataFrame([fields]))
        )
    return 0
