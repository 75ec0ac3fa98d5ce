"""One cache, bounded in bytes, for tables that depend on a degree alone."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from cachetools import FIFOCache

TableBuilder = TypeVar("TableBuilder", bound=Callable[..., Any])

# Chosen.
_MOST_BYTES = 128 * 2**20

_tables: FIFOCache[Any, Any] = FIFOCache(_MOST_BYTES, getsizeof=lambda table: table.nbytes)
_lock = threading.Lock()


def cached_table(build: TableBuilder) -> TableBuilder:
    """A hit takes no lock: `cachetools.cached` would cost a small draw a fifth of its time."""

    def lookup(*arguments: Hashable) -> Any:
        key = (build, arguments)
        try:
            return _tables[key]
        except KeyError:
            table = build(*arguments)
        if table.nbytes <= _tables.maxsize // 2:
            with _lock:
                _tables[key] = table
        return table

    lookup.__doc__ = build.__doc__
    return cast(TableBuilder, lookup)
