"""Running a study for `run` and `fit`, or only saying what that would take."""

import datetime
import logging
from argparse import Namespace

from dask.utils import format_bytes

from dask_ccop.cli import settings
from dask_ccop.engine import costs
from dask_ccop.engine.dask_internals import core_count
from dask_ccop.engine.driver import Options, checked_plan, complete, on_local_cluster
from dask_ccop.engine.map_input import portions_to_copy
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import Progress
from dask_ccop.study.definition import Study

_log = logging.getLogger(__name__)


def _dry_run(study: Study, files: Files, options: Options, workers: int | None) -> None:
    plan = checked_plan(study, files, options)
    print(f"Tasks: {plan.tasks:,} to run, of {plan.total:,}")
    print(f"Store size: up to {format_bytes(costs.bytes_to_write(plan))} to write")
    if copied := sum(portion.nbytes for portion in portions_to_copy(plan)):
        print(f"Scratch space: {format_bytes(copied)} in the store, while the run lasts")
    print(f"Inodes: about {costs.inodes_to_write(plan):,} to write, folders included")
    costs.require_space(files, plan)  # the rest is slow to find for a study that is too large
    workers = max(1, min(workers or core_count(), plan.tasks))
    seconds = costs.seconds(plan, measured=True)
    alone, shared = (datetime.timedelta(seconds=round(seconds / k)) for k in (1, workers))
    print(f"Files: {costs.files_when_finished(plan):,} in the finished store")
    print(f"Estimated time: {shared} on {workers} worker(s), from {alone} of work")
    if plan.manifest.replicates < study.replicates:
        print(f"That finishes an earlier growth to {plan.manifest.replicates:,}. More will follow.")


def execute(study: Study, files: Files, arguments: Namespace) -> Progress | None:
    """The finished store's progress, or None after a dry run."""
    options = Options(
        progress=not arguments.no_progress,
        timeout=arguments.timeout,
        retry_failed=arguments.retry_failed,
        allow_edits=getattr(arguments, "allow_edits", False),  # `fit` runs no user's function
    )
    outside = settings.outside_cluster(arguments)
    connect = on_local_cluster(arguments.workers) if outside is None else lambda _: outside
    if arguments.dry_run:
        _dry_run(study, files, options, arguments.workers)
        return None
    progress = complete(study, files, connect, options)
    # A map is left out, since its summary gives this advice itself.
    cells = (cell for cell in progress.cells.values() if not cell.place.site_dims)
    if not options.retry_failed and any(cell.with_errors.any() for cell in cells):
        _log.info("To compute failed replicates again, add --retry-failed.")
    return progress
