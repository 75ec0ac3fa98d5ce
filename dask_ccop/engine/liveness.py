"""Asking the scheduler how large the cluster is, which also shows that it is still there."""

from distributed import Client

from dask_ccop.errors import RunError

ANSWER_SECONDS = 30.0


def lost_scheduler() -> RunError:
    return RunError("The connection to the Dask scheduler was lost.")


def worker_threads(client: Client) -> int:
    if client.status != "running" or client.scheduler is None:
        raise lost_scheduler()
    try:
        threads = client.sync(client.scheduler.ncores, callback_timeout=ANSWER_SECONDS)
    except (OSError, RuntimeError, AttributeError):
        raise lost_scheduler() from None
    return sum(threads.values())
