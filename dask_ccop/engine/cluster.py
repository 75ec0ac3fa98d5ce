"""Dask clients: a local cluster, someone's scheduler, or Slurm."""

import contextlib
import logging
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security, default_client

from dask_ccop.common.lasting_imports import import_for_good
from dask_ccop.engine.dask_internals import core_count
from dask_ccop.engine.restarts import PrivateCluster, restarts_awaited
from dask_ccop.errors import InputError

LOOPBACK = "127.0.0.1"
# Dask serves its health routes even with no dashboard, and by default on every interface.
PRIVATE_HTTP = f"{LOOPBACK}:0"
# Less work than this is over before worker processes would have started.
_WORTH_PROCESSES_SECONDS = 3.0
_CONNECT_SECONDS = 15
# Dask's default makes glibc hand back every freed array, and a third of the time then goes
# on page faults.
MALLOC_SETTINGS = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}
# Workers hold no results to spill, so one that paused for lack of memory would never resume.
# Its nanny restarts it instead.
NEVER_PAUSE = {f"distributed.worker.memory.{step}": False for step in ("target", "spill", "pause")}


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Stop spawned workers from running the user's script, which may have no __main__ guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextlib.contextmanager
def local_client(
    workers: int | None, seconds: float = 1e9, blocks: int = 10**9
) -> Iterator[Client]:
    """Worker processes, or for a small job, if `workers` is not given, threads in this one.

    The job takes `seconds` on one core, and has `blocks` tasks. By default it counts as large.
    """
    processes = workers is not None or (seconds > _WORTH_PROCESSES_SECONDS and blocks > 1)
    settings = {
        **{f"distributed.nanny.pre-spawn-environ.{k}": size for k, size in MALLOC_SETTINGS.items()},
        **NEVER_PAUSE,
        # Sampling stacks costs the kernels a few percent, and nobody would see the result.
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
        # On a few cores, these checks at their usual rates cost as much again.
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.tick.cycle": "5s",
        "distributed.worker.memory.monitor-interval": "1s",
    }
    with (
        dask.config.set(settings),
        _main_module_hidden(),
        PrivateCluster(
            n_workers=(workers or min(core_count(), blocks)) if processes else 1,
            threads_per_worker=1 if processes else core_count(),
            processes=processes,
            protocol="tcp://",
            host=LOOPBACK,
            dashboard_address=PRIVATE_HTTP,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        restarts_awaited(client),
    ):
        if processes:
            client.run(import_for_good, "dask_ccop.engine.task", on_error="ignore")
        yield client


def current_client() -> Client | None:
    """The client that the user has already made, as other Dask libraries would use it."""
    try:
        return default_client()
    except ValueError:
        return None


def tls_security(files: Mapping[str, str | None]) -> Security | None:
    """From the paths ca_file, cert and key. With none, Dask's own configuration applies."""
    if not any(files.values()):
        return None
    for name, path in files.items():
        if path is None or not Path(path).is_file():
            raise InputError(
                f"TLS needs --tls-{name.replace('_', '-')}, naming a file that exists."
            )
    return Security(
        require_encryption=True,
        tls_ca_file=files["ca_file"],
        tls_client_cert=files["cert"],
        tls_client_key=files["key"],
    )


@contextlib.contextmanager
def remote_client(address: str, security: Security | None = None) -> Iterator[Client]:
    try:
        client: Any = Client(
            address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot connect to the scheduler at {address}: {error}. Check the address, and for "
            "tls:// the three --tls flags."
        ) from None
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):  # a lost scheduler cannot say goodbye
            client.close(timeout=5)
