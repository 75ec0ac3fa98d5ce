"""Where a gridded variable's values are to be had: in a file, or in the user's Dataset."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import xarray as xr

from dask_ccop.data.sites.base import MOST_SENT_BYTES, Region
from dask_ccop.data.tables.gridded import open_gridded
from dask_ccop.errors import MachineError


class VariableReader(ABC):
    # Whether workers can be sent it, to read it for themselves.
    is_portable = True

    def __init__(self, name: str) -> None:
        self._name = name

    @abstractmethod
    def _load(self, region: Region) -> xr.Variable: ...

    @abstractmethod
    def to_plain(self) -> dict[str, Any]:
        """For the pickle of a study."""

    def load(self, region: Region) -> xr.Variable:
        """A failure is never a site's own, and so is never stored."""
        try:
            return self._load(region)
        except MemoryError:
            raise
        except Exception as error:  # each library has errors of its own for a broken file
            raise MachineError(
                f"Cannot read {self._name!r} from the input: {type(error).__name__}: {error}"
            ) from error


def _part(variable: xr.Variable, region: Region) -> xr.Variable:
    """A dimension that the region lacks has length 1."""
    runs = {dim: slice(run.start, run.stop) for dim, run in region.items()}
    return variable[{dim: runs.get(str(dim), 0) for dim in variable.dims}]


class InFile(VariableReader):
    """It is opened for each read, since a worker that kept it open would keep it locked."""

    def __init__(self, name: str, path: Path, shape: tuple[int, ...]) -> None:
        super().__init__(name)
        self.path = path.absolute()
        self.shape = shape

    def to_plain(self) -> dict[str, Any]:
        return {"path": str(self.path), "shape": self.shape}

    def _load(self, region: Region) -> xr.Variable:
        with open_gridded(self.path) as dataset:
            variable = dataset.variables[self._name]
            if variable.shape != self.shape:
                raise ValueError(f"its shape has changed to {variable.shape}")
            return _part(variable, region).compute()


class _Meter:
    """A file that keeps nothing, and refuses to grow too large."""

    def __init__(self) -> None:
        self._size = 0

    def write(self, content: bytes) -> None:
        self._size += memoryview(content).nbytes
        if self._size > MOST_SENT_BYTES:
            raise pickle.PicklingError


def _is_small(variable: xr.Variable) -> bool:
    """Of a lazy variable, only the recipe counts."""
    try:
        cloudpickle.dump(variable, _Meter(), protocol=5)
    except (pickle.PicklingError, TypeError):
        return False
    return True


def is_in_memory(variable: xr.Variable) -> bool:
    """False if xarray does not tell. That changes the size of reads, and no value."""
    # Every public way to ask would load it.
    return getattr(variable, "_in_memory", None) is True


def _is_persisted(variable: xr.Variable) -> bool:
    if variable.chunks is None:
        return False
    from distributed import futures_of

    return bool(futures_of(variable.data))


class InDataset(VariableReader):
    def __init__(self, name: str, variable: xr.Variable) -> None:
        super().__init__(name)
        self.variable = variable
        is_persisted = _is_persisted(variable)
        # A task that waited for tasks of its own could block the cluster.
        self._scheduler = None if is_persisted else "synchronous"
        is_large = is_in_memory(variable) and variable.nbytes > MOST_SENT_BYTES
        self.is_portable = not (is_persisted or is_large) and _is_small(variable)

    def _load(self, region: Region) -> xr.Variable:
        return _part(self.variable, region).compute(scheduler=self._scheduler)

    def to_plain(self) -> dict[str, Any]:
        return {"variable": self.variable}


def reader_from_plain(name: str, plain: Mapping[str, Any]) -> VariableReader:
    if "path" in plain:
        return InFile(name, Path(plain["path"]), plain["shape"])
    return InDataset(name, plain["variable"])
