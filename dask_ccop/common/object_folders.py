"""What lies under a URL in S3, Google Cloud Storage or Azure, reached through obstore."""

import functools
import os
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any
from urllib.parse import urlsplit

import cachetools

from dask_ccop.common.checks import one_of
from dask_ccop.errors import InputError

_SCHEMES = ("s3", "s3a", "gs", "az", "azure", "abfs", "abfss", "adl")
_SECRET_NAME = re.compile("key|secret|token|password|sas|credential", re.IGNORECASE)
_PUBLIC_NAME = re.compile("endpoint|region|skip_signature|allow_http|virtual_hosted", re.IGNORECASE)
_CLOUD_PREFIXES = ("AWS_", "AZURE_", "GOOGLE_")
_RETRY: Any = {"max_retries": 6, "retry_timeout": timedelta(seconds=60)}
# fsspec's names for the commonest options, which is how many people know them.
_ALIASES = {"key": "access_key_id", "secret": "secret_access_key", "anon": "skip_signature"}


def is_url(place: object) -> bool:
    """Of anything but a local file."""
    return isinstance(place, str) and "://" in place and not place.startswith("file://")


def _ambient() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith(_CLOUD_PREFIXES)}


def _client_key(url: str, options: Mapping[str, Any]) -> tuple[Any, ...]:
    from dask.base import tokenize

    return os.getpid(), url, tokenize(options), *_ambient().items()


@cachetools.cached(cachetools.LRUCache(8), key=_client_key, lock=threading.Lock())
def _client(url: str, given: Mapping[str, Any]) -> Any:
    """One for a process, since each loads certificates, finds credentials and connects anew."""
    import obstore.store  # late, here and below: a local file does without it

    options = {"retry_config": _RETRY, **given}
    endpoints = [value for key, value in options.items() if "endpoint" in key]
    endpoints += [os.environ.get(name) for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT")]
    client = dict(options.pop("client_options", {}))
    if options.pop("allow_http", False) or any(str(e).startswith("http://") for e in endpoints):
        client["allow_http"] = True
    return obstore.store.from_url(url, client_options=client, **options)  # type: ignore[call-overload]


class ObjectFolder:
    """It prints as its URL, and no error that it raises quotes a credential."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        parts = urlsplit(url)
        one_of("kind of URL", parts.scheme, _SCHEMES)
        if parts.password or parts.query:
            raise InputError("Keep credentials out of the store's URL: use storage options.")
        self.url = url.rstrip("/")
        flat = {**options, **options.get("client_kwargs", {})}
        self._options = {_ALIASES.get(k, k): v for k, v in flat.items() if k != "client_kwargs"}

    def __getstate__(self) -> dict[str, Any]:
        """For workers, who need the credentials too."""
        return {"url": self.url, "_options": self._options}

    def __str__(self) -> str:
        return self.url

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @property
    def public_options(self) -> dict[str, Any]:
        """Those that say where the objects are, and not who asks for them."""
        return {
            name: value
            for name, value in self._options.items()
            if _PUBLIC_NAME.search(name) and "@" not in str(value)
        }

    @functools.cached_property
    def client(self) -> Any:
        try:
            return _client(self.url, self._options)
        except Exception as error:
            raise InputError(f"Cannot open {self}: {self._redacted(error)}") from None

    def _redacted(self, error: Exception) -> str:
        """Servers quote the key that they refuse, so messages are cleaned first."""
        message = str(error).split("\n\nDebug source")[0]
        for name, value in [*_ambient().items(), *self._options.items()]:
            if _SECRET_NAME.search(name) and len(str(value)) > 3:
                message = message.replace(str(value), "***")
        return " ".join(re.sub(r"\?\S+", "", message).split())[:500]

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        from obstore.exceptions import BaseError

        try:
            yield
        except FileNotFoundError as error:
            raise FileNotFoundError(self._redacted(error)) from None
        except (BaseError, OSError) as error:
            raise OSError(self._redacted(error)) from None

    def list(self, folder: str = "") -> Iterator[str]:
        with self.plain_errors():
            for batch in self.client.list(folder or None, chunk_size=1000):
                yield from (entry["path"] for entry in batch)

    def zarr_store(self) -> Any:
        from zarr.storage import ObjectStore

        return ObjectStore(self.client, read_only=True)
