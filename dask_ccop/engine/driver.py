"""A run, from a study to a finished store."""

import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any

from distributed import Client
from tqdm import tqdm

from dask_ccop._checks import whole_number
from dask_ccop._version import __version__
from dask_ccop.engine import preflight
from dask_ccop.engine.cluster import current_client, local_client
from dask_ccop.engine.liveness import worker_threads
from dask_ccop.engine.plan import Plan, make_plan, require_same_results, require_space
from dask_ccop.engine.shipping import is_shipped, shipped
from dask_ccop.engine.task import Job
from dask_ccop.engine.window import Work, run_all
from dask_ccop.errors import InputError, RunError, StoreError
from dask_ccop.store.claim import claimed
from dask_ccop.store.files import Files, open_files
from dask_ccop.store.ledger import forget_block, indices
from dask_ccop.store.reading import results_of
from dask_ccop.store.skeleton import publish
from dask_ccop.study.study import Study

# Opens a client for a plan. It is called only if there is work to do.
Connect = Callable[[Plan], AbstractContextManager[Client]]

RESUME = "Finished blocks are kept, and running the same command again resumes."

_log = logging.getLogger(__name__)


def run(
    study: Study,
    store: str | os.PathLike[str],
    client: Client | None = None,
    *,
    workers: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Any:
    """Compute what the store lacks, and return it as `open_results` does.

    Parameters
    ----------
    study : Study
    store : path or URL
        Created if need be. If it holds the same study, the run resumes it or grows it.
    client : distributed.Client, optional
        By default the current client if there is one, or else a local cluster.
    workers : int, optional
        Start a local cluster of this many processes.
    storage_options : mapping, optional
        Passed to obstore, for an object store.
    progress : bool
        Show a progress bar on standard error.
    """
    if not isinstance(study, Study):
        raise InputError(f"run takes a Study, such as Study.from_file(path), not {study!r}.")
    if client is not None and (workers is not None or not isinstance(client, Client)):
        raise InputError("Give either client, a distributed.Client, or workers, a number.")
    if client is None and workers is None:
        client = current_client()
    connect = (
        on_local_cluster(workers) if client is None else lambda _: contextlib.nullcontext(client)
    )
    files = open_files(store, storage_options)
    complete(study, files, connect, progress)
    return results_of(files)


def on_local_cluster(workers: int | None) -> Connect:
    if workers is not None:
        whole_number("workers", workers, 1)
    return lambda plan: local_client(workers, plan.seconds(), plan.tasks)


def complete(study: Study, files: Files, connect: Connect, progress: bool) -> None:
    """Every refusal comes before the first write of anything but the claim."""
    with contextlib.ExitStack() as stack:
        try:
            require_space(files, make_plan(study, files))
            claim = stack.enter_context(claimed(files))
            # Again, since another run may have worked on the store until the claim was won.
            plan = make_plan(study, files)
            require_same_results(files, plan)
        except OSError as error:
            raise StoreError(f"Cannot use {files} as a store: {error}") from None
        _announce(study, files, plan)
        try:
            client = stack.enter_context(connect(plan)) if plan.tasks else None
            if client is not None:
                _check_cluster(client, files, claim)
                stack.enter_context(shipped(client, claim, plan.cells))
            if files.get(claim) is None:
                raise RunError(f"Another run has taken {files} over.")
            publish(files, plan.manifest, plan.cells)
            if client is not None:
                _compute(client, files, claim, plan, progress)
        except OSError as error:
            raise RunError(f"Cannot write to {files}: {error}. {RESUME}") from None
        except RunError as error:
            raise RunError(f"{error} {RESUME}") from error.__cause__


def _announce(study: Study, files: Files, plan: Plan) -> None:
    if plan.manifest.replicates > study.replicates:
        _log.info("%s already has %d replicates, and keeps them.", files, plan.manifest.replicates)
    if plan.progress.done:
        _log.info("%d of %d blocks are already done.", plan.progress.done, plan.progress.total)


def _check_cluster(client: Client, files: Files, claim: str) -> None:
    try:
        preflight.require_package(client)
        preflight.require_shared_store(client, files, claim)
    except (OSError, AttributeError):
        worker_threads(client)  # says so if the scheduler is the cause
        raise


def _work(files: Files, claim: str, plan: Plan) -> Iterator[Work]:
    for name, cell in plan.cells.items():
        progress = plan.progress.cells[name]
        job = Job(files, claim, name, progress.blocks, __version__, is_shipped(cell))
        for index in indices(~progress.done):
            if progress.recorded[index]:  # one of its chunks has gone
                forget_block(files, name, index)
            yield Work(job, index)


def _compute(client: Client, files: Files, claim: str, plan: Plan, progress: bool) -> None:
    with tqdm(
        total=plan.progress.total,
        initial=plan.progress.done,
        unit="block",
        smoothing=0.05,
        disable=not progress,
        # A log file gets a line now and then, and not ten a second.
        mininterval=0.1 if sys.stderr.isatty() else 5,
    ) as bar:
        run_all(client, _work(files, claim, plan), lambda _: bar.update())
