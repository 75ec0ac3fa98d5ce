"""Reading results a few replicates at a time, and turning them round through a scratch file."""

import math
import tempfile
from collections.abc import Iterator

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.errors import CcopError, StoreError

_VALUES_IN_MEMORY = 2**22
_CHUNKS_PER_TILE = 512


def replicate_tiles(results: xr.Dataset) -> Iterator[xr.Dataset]:
    """Runs of whole chunks, each small as a graph and, once averaged over draws, as an array."""
    tau = results["tau"].variable
    per_replicate = tau.size // (tau.sizes["replicate"] * tau.sizes["draw"])
    runs = tau.chunksizes["replicate"]
    chunks_per_run = math.prod(map(len, tau.chunksizes.values())) // len(runs)
    start = stop = chunks = 0
    for run in runs:
        full = (stop + run - start) * per_replicate > _VALUES_IN_MEMORY
        if stop > start and (full or chunks >= _CHUNKS_PER_TILE):
            yield results.isel(replicate=slice(start, stop))
            start = stop
            chunks = 0
        stop += run
        chunks += chunks_per_run
    yield results.isel(replicate=slice(start, stop))


class Transposer:
    """Takes (replicates, columns) tiles, and gives back every replicate for a few columns.

    Exact quantiles need that, and it may not fit in memory.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(8 * _VALUES_IN_MEMORY)  # noqa: SIM115
        self._tiles: list[tuple[int, int]] = []

    def close(self) -> None:
        self._file.close()

    def append(self, tile: Floats) -> None:
        self._tiles.append((self._file.tell(), len(tile)))
        self._file.write(np.ascontiguousarray(tile.T, float).tobytes())

    def column_runs(self, first: int, stop: int) -> Iterator[tuple[slice, Floats]]:
        """Columns first to stop: their place counted from `first`, and (columns, replicates)."""
        width = max(1, _VALUES_IN_MEMORY // sum(rows for _, rows in self._tiles))
        for start in range(first, stop, width):
            count = min(width, stop - start)
            parts = []
            for offset, rows in self._tiles:
                self._file.seek(offset + 8 * start * rows)
                parts.append(np.frombuffer(self._file.read(8 * count * rows)).reshape(count, rows))
            yield slice(start - first, start - first + count), np.hstack(parts)


def loaded(lazy: xr.Dataset) -> xr.Dataset:
    """Computed, with a plain error if a chunk is damaged."""
    try:
        return lazy.compute()
    except CcopError:
        raise
    except ValueError as error:
        if "checksum" not in str(error):
            raise
        raise StoreError(
            "The store is damaged: a chunk fails its checksum. Use `dask-ccop status --verify`, "
            "and then run the study again."
        ) from None
