"""A store in S3, Google Cloud Storage or Azure."""

from collections.abc import Iterator, Mapping
from typing import Any

import obstore

from dask_ccop.common.object_folders import ObjectFolder
from dask_ccop.store.files import Files


class ObjectFiles(Files):
    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._folder = ObjectFolder(url, options)
        self.name = self._folder.url
        # Wrong options are refused here, and not at the first request.
        _ = self._folder.client

    def get(self, key: str) -> bytes | None:
        try:
            with self._folder.plain_errors():
                return bytes(obstore.get(self._folder.client, key).bytes())
        except FileNotFoundError:
            return None

    def get_range(self, key: str, start: int, stop: int) -> bytes:
        with self._folder.plain_errors():
            return bytes(obstore.get_range(self._folder.client, key, start=start, end=stop))

    def put(self, key: str, content: bytes) -> None:
        with self._folder.plain_errors():
            obstore.put(self._folder.client, key, content, use_multipart=False)

    def delete(self, key: str) -> None:
        try:
            with self._folder.plain_errors():
                obstore.delete(self._folder.client, key)
        except FileNotFoundError:
            return

    def list(self, folder: str = "") -> Iterator[str]:
        return self._folder.list(folder)

    def zarr_store(self) -> Any:
        return self._folder.zarr_store()
