"""What Dask tells only through names that it does not document, and the answer without them."""

from collections.abc import Callable

import psutil
from distributed import Client, LocalCluster, Status, Worker

from dask_ccop.common.threads import permitted_cores


def core_count() -> int:
    """Dask's count heeds a container's quota as well as the cores that the process may use."""
    try:
        from dask.system import CPU_COUNT
    except ImportError:
        return permitted_cores()
    return CPU_COUNT


def machine_memory() -> int:
    """Dask's figure heeds a container's limit."""
    try:
        from distributed.system import MEMORY_LIMIT
    except ImportError:
        return psutil.virtual_memory().total
    return MEMORY_LIMIT


def memory_limit(worker: Worker) -> int:
    """In bytes. It is the machine's memory if the worker has no limit, or does not tell."""
    try:
        return worker.memory_manager.memory_limit or machine_memory()
    except AttributeError:
        return machine_memory()


def thread_count(worker: Worker) -> int:
    try:
        return worker.state.nthreads
    except AttributeError:
        return core_count()  # which is Dask's default


def is_closing(worker: Worker) -> bool:
    """False if the worker does not tell."""
    try:
        return worker.status in (Status.closing, Status.closed)
    except AttributeError:
        return False


def cancellation_check(worker: Worker) -> Callable[[], bool]:
    """A test of whether the calling task has been cancelled. False if the worker does not tell."""
    try:
        task = worker.state.tasks[worker.get_current_task()]
    except (AttributeError, LookupError, TypeError):
        return lambda: False
    return lambda: getattr(task, "state", None) == "cancelled"


def is_disconnected(client: Client) -> bool:
    """False if the client does not tell. A question to its scheduler then fails or times out."""
    return getattr(client, "status", None) in ("connecting", "closing", "closed")


def have_nannies_closed(cluster: LocalCluster) -> bool | None:
    """Whether all of them have, or None if they do not tell."""
    try:
        nannies = list(cluster.workers.values())
        return all(nanny.status in (Status.closed, Status.failed) for nanny in nannies)
    except AttributeError:
        return None
