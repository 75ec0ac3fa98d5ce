"""Where a gridded variable's values are to be had: in files, or in the user's Dataset."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import xarray as xr

from dask_ccop.data.sites.base import MOST_SENT_BYTES
from dask_ccop.data.sites.regions import Region
from dask_ccop.data.tables.archives.joined_variable import JoinedVariable
from dask_ccop.data.tables.gridded_files import Place, load_part, place_from_plain, place_to_plain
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


def _slices(region: Region) -> dict[str, slice]:
    return {dim: slice(run.start, run.stop) for dim, run in region.items()}


def _part(variable: xr.Variable, region: Region) -> xr.Variable:
    """A dimension that the region lacks has length 1."""
    return variable[{dim: _slices(region).get(str(dim), 0) for dim in variable.dims}]


def _without_others(loaded: xr.Variable, region: Region) -> xr.Variable:
    return loaded[{dim: 0 for dim in loaded.dims if dim not in region}]


class InFile(VariableReader):
    """It is opened for each read, since a worker that kept it open would keep it locked."""

    def __init__(self, name: str, path: Place, shape: tuple[int, ...]) -> None:
        super().__init__(name)
        self.path = path.absolute() if isinstance(path, Path) else path
        self.shape = shape

    def to_plain(self) -> dict[str, Any]:
        return {"path": place_to_plain(self.path), "shape": self.shape}

    def _load(self, region: Region) -> xr.Variable:
        loaded = load_part(self.path, self._name, self.shape, _slices(region))
        return _without_others(loaded, region)


class InFiles(VariableReader):
    """Only those that hold some of a region are opened."""

    def __init__(self, name: str, joined: JoinedVariable) -> None:
        super().__init__(name)
        self.joined = joined

    def to_plain(self) -> dict[str, Any]:
        return {"files": self.joined.to_plain()}

    def _load(self, region: Region) -> xr.Variable:
        return _without_others(self.joined.load(_slices(region)), region)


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
        return InFile(name, place_from_plain(plain["path"]), plain["shape"])
    if "files" in plain:
        return InFiles(name, JoinedVariable.from_plain(plain["files"]))
    return InDataset(name, plain["variable"])
