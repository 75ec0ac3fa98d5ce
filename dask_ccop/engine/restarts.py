"""Keeping a local cluster's workers, which their nannies restart when they die."""

import contextlib
from contextlib import AbstractContextManager

import dask
from distributed import Client, LocalCluster
from distributed.core import Status

from dask_ccop.errors import RunError


class PrivateCluster(LocalCluster):
    """A run's own cluster, to which nobody else will add a worker."""


def restarts_awaited(client: Client) -> AbstractContextManager[object]:
    """Stop Dask from giving up on a local worker.

    15 s after a death, it closes the nanny for good unless a worker is connected just then. A slow
    restart, or a second death, would leave the run a worker short, or with none.
    """
    if not isinstance(client.cluster, LocalCluster):
        return contextlib.nullcontext()
    return dask.config.set({"distributed.deploy.lost-worker-timeout": "365d"})


def require_a_nanny(client: Client) -> None:
    """A nanny closes when it cannot start a worker again."""
    if not isinstance(client.cluster, PrivateCluster):
        return
    nannies = list(client.cluster.workers.values())
    if all(nanny.status in (Status.closed, Status.failed) for nanny in nannies):
        raise RunError("The local workers have all stopped, and none could be restarted.")
