"""A run, from a study to a finished store."""

import contextlib
import functools
import logging
import math
import numbers
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr
from distributed import Client

from dask_ccop.common.checks import whole_number
from dask_ccop.common.user_warnings import warn
from dask_ccop.engine import costs, preflight
from dask_ccop.engine.cluster import current_client, local_client
from dask_ccop.engine.connection import Connect, Connection
from dask_ccop.engine.filling import StoreFiller
from dask_ccop.engine.liveness import worker_threads
from dask_ccop.engine.map_input import MapInput, checking_seconds, require_same_input
from dask_ccop.engine.plan import Plan, make_plan
from dask_ccop.engine.same_results import require_same_code, require_same_results
from dask_ccop.engine.shipping import shipped
from dask_ccop.errors import InputError, RunError, StoreError
from dask_ccop.results.map_summary import map_summary
from dask_ccop.results.site_messages import cautions_of_maps
from dask_ccop.store.claim import claimed
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import Progress, wrong_static_files
from dask_ccop.store.locations import open_files
from dask_ccop.store.manifest import read_manifest
from dask_ccop.store.reading import by_cell, results_of
from dask_ccop.study.definition import Study, first_source

RESUME = "Finished blocks are kept, and running the same command again resumes."

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    """Those arguments of `run` that say how to go about it."""

    progress: bool = True
    timeout: float | None = None
    retry_failed: bool = False
    allow_edits: bool = False

    def __post_init__(self) -> None:
        timeout = self.timeout
        is_number = isinstance(timeout, numbers.Real) and not isinstance(timeout, bool)
        if timeout is not None and not (is_number and 0 < timeout < math.inf):
            raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}.")


def run(
    study: Study,
    store: str | os.PathLike[str],
    client: Client | None = None,
    *,
    workers: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool = True,
    timeout: float | None = None,
    retry_failed: bool = False,
    allow_edits: bool = False,
) -> Any:
    """Compute what the store lacks, and return it as `open_results` does.

    Parameters
    ----------
    study : Study
        What to compute.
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
    timeout : float, optional
        Record a replicate, or a map's site, as failed if it twice outlasts this many seconds.
    retry_failed : bool
        Compute again the replicates or sites that the store has as failed.
    allow_edits : bool
        Your generator or estimator has changed since the store was made, and you vouch that
        this alters no stored value.

    Returns
    -------
    Dataset or DataTree
        The store's results, read lazily. For a map, one `DataWarning` speaks for all sites.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> scenario = {"n": 100, "family": "frank", "tau": "x/2"}
    >>> study = cc.Study(simulation=scenario, replicates=4, grid=3)
    >>> cc.run(study, "study.zarr", progress=False).sizes["replicate"]
    4
    """
    if not isinstance(study, Study):
        raise InputError(f"run takes a Study, such as Study.from_file(path), not {study!r}.")
    options = Options(progress, timeout, retry_failed, allow_edits)
    results = completed_results(study, store, client, workers, storage_options, options)
    if first_source(study).sites is not None:
        warn_of_sites({name: map_summary(cell) for name, cell in by_cell(results).items()})
    return results


def completed_results(
    study: Study,
    store: str | os.PathLike[str],
    client: Client | None,
    workers: int | None,
    storage_options: Mapping[str, Any] | None,
    options: Options,
) -> Any:
    """`run` without its warning, which takes a pass over a map's sites."""
    if client is not None and (workers is not None or not isinstance(client, Client)):
        raise InputError("Give either client, a distributed.Client, or workers, a number.")
    if client is None and workers is None:
        client = current_client()
    connect = (
        on_local_cluster(workers) if client is None else lambda _: contextlib.nullcontext(client)
    )
    files = open_files(store, storage_options)
    return results_of(files, known=complete(study, files, connect, options, client))


def warn_of_sites(summaries: Mapping[str, xr.Dataset]) -> None:
    """A map's sites are read and checked only as they are fitted, so its study could not."""
    if told := list(cautions_of_maps(summaries.items())):
        warn("\n".join(told))


def on_local_cluster(workers: int | None) -> Connect:
    if workers is not None:
        whole_number("workers", workers, 1)

    def connect(plan: Plan) -> contextlib.AbstractContextManager[Client]:
        checking = checking_seconds(plan)
        # A map's input is checked in tasks of about a second.
        return local_client(workers, costs.seconds(plan) + checking, plan.tasks + int(checking))

    return connect


def complete(
    study: Study, files: Files, connect: Connect, options: Options, running: Client | None = None
) -> Progress:
    """Every refusal comes before the first write of anything but the claim and scratch.

    `running` is the client that `connect` gives, if it is there already.
    """
    with contextlib.ExitStack() as stack:
        claim = _claim(study, files, stack)
        connection = Connection(connect, stack, running)
        while True:
            plan = checked_plan(study, files, options)
            check_input = functools.partial(_check_input, files, plan, connection, options)
            must_tidy = bool(plan.progress.strays) and not isinstance(claim, OSError)
            if not must_tidy and _is_finished(files, plan, options.allow_edits):
                check_input()
                return plan.progress
            if isinstance(claim, OSError):
                raise StoreError(f"Cannot use {files} as a store: {claim}")
            try:
                _require_continuable(files, plan, check_input)
                if plan.tasks:
                    _carry_out(files, claim, plan, connection.client(plan), options)
                else:
                    check_input()
                    StoreFiller(files, claim, plan, options.timeout).lay_out()
            except OSError as error:
                raise RunError(f"Cannot write to {files}: {error}. {RESUME}") from None
            except RunError as error:
                raise RunError(f"{error} {RESUME}") from error.__cause__
            # Otherwise this only finished an earlier growth.
            if plan.manifest.replicates >= study.replicates:
                return Progress(plan.targets)


@contextlib.contextmanager
def _store_errors_explained(files: Files) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(f"Cannot use {files} as a store: {error}") from None


def _claim(study: Study, files: Files, stack: contextlib.ExitStack) -> str | OSError:
    """The claim's key, or why none can be written. A finished store needs none."""
    with _store_errors_explained(files):
        if read_manifest(files) is None:  # so that a refusal leaves no folder behind
            costs.require_space(files, make_plan(study, files))
    try:
        return stack.enter_context(claimed(files))
    except OSError as error:
        return error


def checked_plan(study: Study, files: Files, options: Options) -> Plan:
    """A map's input is not yet compared with the store, since that reads it."""
    with _store_errors_explained(files):
        plan = make_plan(study, files, options.retry_failed)
        if not options.allow_edits:
            require_same_code(files, plan)
    if plan.manifest.replicates > study.replicates:
        _log.info("%s already has %d replicates, and keeps them.", files, plan.manifest.replicates)
    if done := plan.total - plan.tasks:
        _log.info("%d of %d blocks are already done.", done, plan.total)
    return plan


def _is_finished(files: Files, plan: Plan, allow_edits: bool) -> bool:
    """Whether nothing is left to write. Another version's way of writing it is no reason."""
    stored = plan.stored
    if stored is None or plan.tasks or not plan.progress.complete:
        return False
    if stored.replicates != plan.manifest.replicates or (allow_edits and stored.code != plan.code):
        return False
    with _store_errors_explained(files):
        return not wrong_static_files(files, stored)


def _check_input(files: Files, plan: Plan, connection: Connection, options: Options) -> None:
    connect = functools.partial(connection.client_for_checking, plan)
    with _store_errors_explained(files):
        require_same_input(files, plan, connect, options.progress)


def _require_continuable(files: Files, plan: Plan, check_input: Callable[[], None]) -> None:
    with _store_errors_explained(files):
        costs.require_space(files, plan)
        try:
            require_same_results(files, plan)
        except StoreError:
            check_input()  # other input gives other values too, and the versions are not to blame
            raise


def _carry_out(files: Files, claim: str, plan: Plan, client: Client, options: Options) -> None:
    filler = StoreFiller(files, claim, plan, options.timeout)
    _check_cluster(client, files, claim)
    map_input = MapInput(files, claim, plan)
    with shipped(client, claim, map_input.cells()), map_input.prepared(client, options.progress):
        filler.lay_out()
        filler.compute(client, options.progress)


def _check_cluster(client: Client, files: Files, claim: str) -> None:
    try:
        preflight.require_package(client)
        preflight.require_shared_store(client, files, claim)
    except (OSError, AttributeError):
        worker_threads(client)  # says so if the scheduler is the cause
        raise
