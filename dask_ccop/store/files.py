"""Reads and atomic writes under a store's root, on a disk or an object store."""

import contextlib
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from dask_ccop.errors import InputError
from dask_ccop.store import keys

# How many files to read or write at once.
TRANSFERS = 8


class Files(ABC):
    """Failures surface as OSError."""

    name: str

    def __repr__(self) -> str:
        return self.name

    @abstractmethod
    def get(self, key: str) -> bytes | None: ...

    @abstractmethod
    def get_range(self, key: str, start: int, stop: int) -> bytes:
        """Some bytes of a file that must exist."""

    @abstractmethod
    def put(self, key: str, content: bytes) -> None:
        """Readers see the old content or all of the new, even after a crash."""

    @abstractmethod
    def delete(self, key: str) -> None: ...

    @abstractmethod
    def list(self, folder: str = "") -> Iterator[str]:
        """Every key below the folder."""

    @abstractmethod
    def zarr_store(self) -> Any:
        """The same files, read-only, for xarray."""

    def free_bytes(self) -> int | None:
        return None

    def free_inodes(self) -> int | None:
        return None

    def clear(self, prefix: str) -> None:
        """Delete every key that starts so."""
        doomed = [key for key in self.list(prefix.rpartition("/")[0]) if key.startswith(prefix)]
        with ThreadPoolExecutor(TRANSFERS) as pool:
            for _ in pool.map(self.delete, doomed):
                pass

    def tidy(self) -> None:
        """Remove what interrupted work left behind."""
        self.clear(f"{keys.SCRATCH}/")


class LocalFiles(Files):
    """Zarr's own local store does not sync, so a power cut could outrun a completion record."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._root = path.expanduser().absolute()

    def get(self, key: str) -> bytes | None:
        try:
            return (self._root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def get_range(self, key: str, start: int, stop: int) -> bytes:
        with (self._root / key).open("rb") as file:
            file.seek(start)
            return file.read(stop - start)

    def put(self, key: str, content: bytes) -> None:
        target = self._root / key
        scratch = self._root / keys.SCRATCH / uuid.uuid4().hex
        scratch.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch.replace(target)
        except BaseException:
            scratch.unlink(missing_ok=True)
            raise

    def delete(self, key: str) -> None:
        (self._root / key).unlink(missing_ok=True)

    def list(self, folder: str = "") -> Iterator[str]:
        try:
            entries = os.scandir(self._root / folder)
        except FileNotFoundError:
            return
        except NotADirectoryError:
            if not folder:
                raise InputError(
                    f"{self} is a file, or lies inside one. A store is a folder."
                ) from None
            return
        with entries:
            found: Iterable[os.DirEntry[str]] = entries
            if not folder:  # so that during a run, chunks are at least as new as their records
                found = sorted(entries, key=lambda entry: entry.name != keys.LEDGER)
            for entry in found:
                key = keys.join(folder, entry.name)
                if entry.is_dir():
                    yield from self.list(key)
                else:
                    yield key

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self._root, read_only=True)

    def _nearest_folder(self) -> Path:
        return next(path for path in (self._root, *self._root.parents) if path.exists())

    def free_bytes(self) -> int:
        return shutil.disk_usage(self._nearest_folder()).free

    def free_inodes(self) -> int | None:
        if not hasattr(os, "statvfs"):
            return None
        disk = os.statvfs(self._nearest_folder())
        return disk.f_favail if disk.f_files else None  # some file systems have no such limit

    def clear(self, prefix: str) -> None:
        if not prefix.endswith("/"):
            super().clear(prefix)
        elif (self._root / prefix).is_dir():
            shutil.rmtree(self._root / prefix)

    def tidy(self) -> None:
        super().tidy()
        # A run that never began leaves only empty folders, and these go too.
        for folder in (keys.CLAIMS, keys.LOG, keys.LEDGER):
            with contextlib.suppress(OSError):
                (self._root / folder).rmdir()
