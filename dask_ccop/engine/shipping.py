"""Cells that hold a user's function or a map's input, and so cannot travel through the store."""

import contextlib
import pickle
from collections.abc import Iterator, Mapping

from distributed import Client, Worker, WorkerPlugin, get_worker

from dask_ccop.engine.by_value import pickled_by_value
from dask_ccop.engine.dask_internals import is_disconnected
from dask_ccop.errors import InputError
from dask_ccop.study.cells import Cell

# The pickled cells, by worker and run's claim. Several workers may share a process.
_received: dict[tuple[Worker, str], Mapping[str, bytes]] = {}


class _ShippedCells(WorkerPlugin):
    """A plugin reaches each worker once, latecomers too. Scattered data dies with its worker."""

    def __init__(self, claim: str, cells: Mapping[str, bytes]) -> None:
        self._claim = claim
        self._cells = cells

    def setup(self, worker: Worker) -> None:
        _received[worker, self._claim] = self._cells

    def teardown(self, worker: Worker) -> None:
        _received.pop((worker, self._claim), None)


def is_shipped(cell: Cell) -> bool:
    return bool(cell.functions) or cell.source.sites is not None


@contextlib.contextmanager
def shipped(client: Client, claim: str, cells: Mapping[str, Cell]) -> Iterator[None]:
    sent = {name: cell for name, cell in cells.items() if is_shipped(cell)}
    functions = (one for cell in sent.values() for one in cell.functions)
    try:
        pickled = dict(zip(sent, pickled_by_value(list(sent.values()), functions), strict=True))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"Your function cannot be sent to the workers: {error}.") from None
    if not pickled:
        yield
        return
    client.register_plugin(_ShippedCells(claim, pickled), claim)
    try:
        yield
    finally:
        if not is_disconnected(client):
            # A worker that has died holds nothing, and a closed client has no scheduler to ask.
            with contextlib.suppress(OSError, RuntimeError, AttributeError):
                client.unregister_worker_plugin(claim)


def shipped_cell(claim: str, name: str) -> bytes:
    return _received[get_worker(), claim][name]
