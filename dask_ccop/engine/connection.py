"""A run's way to its cluster, which is opened only once there is a use for it."""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager

from distributed import Client

from dask_ccop.engine import preflight
from dask_ccop.engine.dask_internals import is_disconnected
from dask_ccop.engine.liveness import worker_threads
from dask_ccop.engine.map_input import checking_seconds
from dask_ccop.engine.plan import Plan
from dask_ccop.engine.restarts import restarts_awaited

# Opens a client for a plan. It is called only if there is work to do.
Connect = Callable[[Plan], AbstractContextManager[Client]]

# Chosen: a check of the input that is shorter is over before any worker would have started.
_WORTH_A_CLUSTER_SECONDS = 5.0


class Connection:
    def __init__(
        self, connect: Connect, stack: contextlib.ExitStack, running: Client | None
    ) -> None:
        """`running` is the client that `connect` gives, if it is there already."""
        self._connect = connect
        self._stack = stack
        self._running = running
        self._client: Client | None = None

    def client(self, plan: Plan) -> Client:
        if self._client is None:
            self._client = self._stack.enter_context(self._connect(plan))
            self._stack.enter_context(restarts_awaited(self._client))
        return self._client

    def client_for_checking(self, plan: Plan) -> Client | None:
        """None if the driver had better check a map's input itself than wait for workers."""
        running = self._running
        is_ready = running is not None and not is_disconnected(running) and worker_threads(running)
        if not is_ready and checking_seconds(plan) < _WORTH_A_CLUSTER_SECONDS:
            return None
        client = self.client(plan)
        preflight.require_package(client)
        return client
