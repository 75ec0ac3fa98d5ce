"""Cells that hold a user's function, and so cannot reach the workers through the store."""

import contextlib
import pickle
from collections.abc import Iterator, Mapping

import cloudpickle
from distributed import Client, WorkerPlugin, get_worker

from dask_ccop.errors import InputError
from dask_ccop.simulation.generator import UserSampler
from dask_ccop.study.cell import Cell


class _Parcel(WorkerPlugin):
    """A plugin reaches each worker once, latecomers too. Scattered data dies with its worker."""

    def __init__(self, cells: Mapping[str, bytes]) -> None:
        self.cells = cells


def is_shipped(cell: Cell) -> bool:
    return isinstance(cell.source, UserSampler)


@contextlib.contextmanager
def shipped(client: Client, claim: str, cells: Mapping[str, Cell]) -> Iterator[None]:
    try:
        pickled = {
            name: cloudpickle.dumps(cell) for name, cell in cells.items() if is_shipped(cell)
        }
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"The generator cannot be sent to the workers: {error}.") from None
    if not pickled:
        yield
        return
    client.register_plugin(_Parcel(pickled), claim)
    try:
        yield
    finally:
        if client.status == "running":
            with contextlib.suppress(OSError):  # a worker that has died holds nothing
                client.unregister_worker_plugin(claim)


def shipped_cell(claim: str, name: str) -> Cell:
    parcel = get_worker().plugins[claim]
    assert isinstance(parcel, _Parcel)
    return pickle.loads(parcel.cells[name])
