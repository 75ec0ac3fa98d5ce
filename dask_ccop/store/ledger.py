"""Which blocks are finished. A block counts once its record and all of its chunks exist."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from dask_ccop._arrays import Bools, Ints
from dask_ccop.errors import StoreError
from dask_ccop.store import keys
from dask_ccop.store.encoding import digest, encode_chunk, seal, unseal
from dask_ccop.store.files import Files
from dask_ccop.store.manifest import Manifest
from dask_ccop.study.block import BlockResult
from dask_ccop.study.layout import Blocks, Index, Variable

_TRANSFERS = 8


def write_block(
    files: Files,
    cell: str,
    blocks: Blocks,
    index: Index,
    variables: Sequence[Variable],
    result: BlockResult,
) -> None:
    """The chunks, and then their record. Repeating it writes the same bytes again."""
    digests, writes = {}, []
    # Writes mostly wait, on a disk's sync or an object store's reply.
    with ThreadPoolExecutor(_TRANSFERS) as pool:
        for variable in variables:
            if (chunk := blocks.chunk_of(variable.dims, index)) is not None:
                values = result.arrays[variable.name]
                shape = list(map(blocks.chunks.get, variable.dims, values.shape))
                content = encode_chunk(values, shape, variable.fill)
                key = keys.chunk(keys.join(cell, variable.name), chunk)
                writes.append(pool.submit(files.put, key, content))
                digests[key] = digest(content)
    for write in writes:
        write.result()
    errors = {str(r): f"{type(e).__name__}: {e}"[:2000] for r, e in result.failures.items()}
    outcome = keys.FAILED if errors else keys.DONE
    files.put(keys.record(outcome, cell, index), seal({"chunks": digests, "errors": errors}))


def forget_block(files: Files, cell: str, index: Index) -> None:
    for outcome in (keys.DONE, keys.FAILED):
        files.delete(keys.record(outcome, cell, index))


@dataclass
class CellProgress:
    """Each mask has one entry for each block."""

    blocks: Blocks
    recorded: Bools
    with_errors: Bools
    done: Bools

    def finished_replicates(self) -> Ints:
        whole = self.done.reshape(len(self.done), -1).all(axis=1)
        return np.flatnonzero(
            whole.repeat(self.blocks.chunks["replicate"])[: self.blocks.sizes["replicate"]]
        )


@dataclass
class Progress:
    cells: dict[str, CellProgress]
    # Static files that are absent or, after `verify`, wrong.
    faulty: list[str] = field(default_factory=list)

    @property
    def done(self) -> int:
        return sum(int(cell.done.sum()) for cell in self.cells.values())

    @property
    def total(self) -> int:
        return sum(cell.done.size for cell in self.cells.values())

    @property
    def complete(self) -> bool:
        return self.done == self.total and not self.faulty


def indices(mask: Bools) -> Iterator[Index]:
    for flat in np.flatnonzero(mask):
        yield tuple(map(int, np.unravel_index(flat, mask.shape)))


def _mark(mask: Bools | None, index: Sequence[str]) -> None:
    """Keys that name no block are someone else's, and are passed over."""
    if mask is not None and len(index) == mask.ndim and all(map(str.isdecimal, index)):
        place = tuple(map(int, index))
        if all(k < size for k, size in zip(place, mask.shape, strict=True)):
            mask[place] = True


def scan(files: Files, manifest: Manifest) -> Progress:
    """One listing of the store. It takes a few bytes of memory for each block."""
    records: dict[str, Bools] = {}
    chunks: dict[str, Bools] = {}
    for cell in manifest.cells:
        blocks = manifest.blocks(cell)
        counts = dict(zip(blocks.sizes, blocks.shape, strict=True))
        for outcome in (keys.DONE, keys.FAILED):
            records[keys.join(outcome, cell)] = np.zeros(blocks.shape, bool)
        for name, dims in manifest.variables(cell).items():
            chunks[keys.join(cell, name)] = np.zeros([counts.get(dim, 1) for dim in dims], bool)
    # Records are listed first: during a run, chunks are then at least as new as they are.
    for key in files.list(keys.LOG):
        folder, _, name = key.rpartition("/")
        _mark(records.get(folder), name.split("."))
    absent = set(manifest.static)
    for key in files.list():
        absent.discard(key)
        array, _, index = key.rpartition("/c/")
        _mark(chunks.get(array), index.split("/"))
    cells = {cell: _cell_progress(manifest, cell, records, chunks) for cell in manifest.cells}
    return Progress(cells, sorted(absent) if manifest.static else [keys.MANIFEST])


def _cell_progress(
    manifest: Manifest, cell: str, records: Mapping[str, Bools], chunks: Mapping[str, Bools]
) -> CellProgress:
    blocks, with_errors = manifest.blocks(cell), records[keys.join(keys.FAILED, cell)]
    recorded = records[keys.join(keys.DONE, cell)] | with_errors
    done = recorded.copy()
    for name, dims in manifest.variables(cell).items():
        owners = done[tuple(slice(None) if dim in dims else slice(1) for dim in blocks.sizes)]
        owners &= chunks[keys.join(cell, name)].reshape(owners.shape)
    return CellProgress(blocks, recorded, with_errors, done)


def read_errors(files: Files, cell: str, progress: CellProgress) -> dict[int, str]:
    """The error of each replicate that raised one."""
    errors: dict[int, str] = {}
    for index in indices(progress.with_errors & progress.done):
        record = unseal(files.get(keys.record(keys.FAILED, cell, index)))
        if record is None:
            raise StoreError(f"{files} is damaged. Use `status --verify`, and then run it again.")
        errors |= {int(replicate): error for replicate, error in record["errors"].items()}
    return {
        r: error for r, error in sorted(errors.items()) if r < progress.blocks.sizes["replicate"]
    }


def verify(files: Files, manifest: Manifest, progress: Progress) -> list[tuple[str, Index, str]]:
    """Check every file against its digest. Returns (cell, block, first faulty key) for each
    damaged block, and updates `progress`.
    """

    def is_right(key: str, expected: str) -> bool:
        content = files.get(key)
        return content is not None and digest(content) == expected

    def first_fault(cell: str, index: Index) -> str | None:
        outcome = keys.FAILED if progress.cells[cell].with_errors[index] else keys.DONE
        record = unseal(files.get(key := keys.record(outcome, cell, index)))
        if record is None:
            return key
        return next(
            (k for k, expected in record["chunks"].items() if not is_right(k, expected)), None
        )

    progress.faulty += [
        key
        for key, expected in manifest.static.items()
        if key not in progress.faulty and not is_right(key, expected)
    ]
    damaged = []
    with ThreadPoolExecutor(_TRANSFERS) as pool:
        for name, cell in progress.cells.items():
            waiting = indices(cell.recorded)
            while batch := list(islice(waiting, 256)):
                for index, key in zip(
                    batch, pool.map(first_fault, [name] * len(batch), batch), strict=True
                ):
                    if key is not None:
                        cell.done[index] = False
                        damaged.append((name, index, key))
    return damaged
