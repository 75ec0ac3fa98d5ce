"""Whole-file reads and atomic writes under a store's root, on a disk or an object store."""

import contextlib
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from dask_ccop.errors import InputError
from dask_ccop.store import keys


class Files(ABC):
    """Failures surface as OSError."""

    name: str

    def __repr__(self) -> str:
        return self.name

    @abstractmethod
    def get(self, key: str) -> bytes | None: ...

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

    def tidy(self) -> None:  # noqa: B027
        """Remove what interrupted writes left behind."""


class LocalFiles(Files):
    """Zarr's own local store does not sync, so a power cut could outrun a completion record."""

    def __init__(self, path: Path) -> None:
        self.name, self._root = str(path), path.expanduser().absolute()

    def get(self, key: str) -> bytes | None:
        try:
            return (self._root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put(self, key: str, content: bytes) -> None:
        target, scratch = self._root / key, self._root / keys.SCRATCH / uuid.uuid4().hex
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
            for entry in entries:
                key = keys.join(folder, entry.name)
                if entry.is_dir():
                    yield from self.list(key)
                else:
                    yield key

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self._root, read_only=True)

    def free_bytes(self) -> int:
        return shutil.disk_usage(
            next(p for p in (self._root, *self._root.parents) if p.exists())
        ).free

    def tidy(self) -> None:
        for key in list(self.list(keys.SCRATCH)):
            self.delete(key)
        # A run that never began leaves only empty folders, and these go too.
        for folder in (keys.SCRATCH, keys.CLAIMS, keys.LOG, keys.LEDGER):
            with contextlib.suppress(OSError):
                (self._root / folder).rmdir()


def open_files(store: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Files:
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise InputError(f"The store must be a path or a URL, not {store!r}.")
    text = os.fspath(store)
    if text.startswith("file://"):
        text = url2pathname(urlsplit(text).path)
    if "://" in text:
        from dask_ccop.store.objects import ObjectFiles

        return ObjectFiles(text, options or {})
    if options:
        raise InputError(f"Storage options are for object stores, and {text} is a local path.")
    return LocalFiles(Path(text))
