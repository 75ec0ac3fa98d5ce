"""Checks of a cluster before any work is sent to it."""

import logging
import pickle
import time
from collections.abc import Callable
from typing import Any

from distributed import Client

from dask_ccop._version import __version__
from dask_ccop.engine.liveness import Reminder, worker_threads
from dask_ccop.errors import InputError
from dask_ccop.store.files import Files

_log = logging.getLogger(__name__)


def _version_probe() -> Callable[[], str | None]:
    # Nested, so that it is pickled whole and runs where this package is absent.
    def installed_version() -> str | None:
        try:
            import dask_ccop
        except ImportError:
            return None
        return getattr(dask_ccop, "__version__", "unknown")

    return installed_version


def _sees_claim(pickled_files: bytes, claim: str) -> str | None:
    try:
        return None if pickle.loads(pickled_files).get(claim) else "it finds no such store"
    except (OSError, InputError) as error:
        return str(error)


def _on_workers(client: Client, function: Any, *arguments: Any) -> dict[str, Any]:
    """A worker that dies meanwhile gives no answer. Tasks check their own workers again."""
    return client.run(function, *arguments, on_error="ignore")


def require_package(client: Client) -> None:
    if not worker_threads(client):
        _log.info("Waiting for a worker to join the cluster.")
        reminder = Reminder()
        while not worker_threads(client):
            if reminder.is_due():
                _log.warning("No worker has joined the cluster in %.0f s.", reminder.seconds)
            time.sleep(0.2)
    versions = {
        f"The worker {at}": found for at, found in _on_workers(client, _version_probe()).items()
    }
    # The scheduler unpickles tasks too.
    versions["The scheduler"] = client.run_on_scheduler(_version_probe())
    for who, found in versions.items():
        if found != __version__:
            has = "lacks dask-ccop" if found is None else f"has dask-ccop {found}"
            raise InputError(f"{who} {has}. Install version {__version__} throughout the cluster.")


def require_shared_store(client: Client, files: Files, claim: str) -> None:
    for worker, problem in _on_workers(client, _sees_claim, pickle.dumps(files), claim).items():
        if problem:
            raise InputError(
                f"The worker {worker} cannot see {files}: {problem}. Use a shared file system, "
                "or an object store to which the workers have access."
            )
