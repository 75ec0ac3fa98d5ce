"""Which blocks are finished. A block counts once its record and all of its chunks exist."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice, repeat
from typing import Self

import numpy as np

from dask_ccop.common.arrays import Bools, Ints
from dask_ccop.errors import StoreError
from dask_ccop.store import keys
from dask_ccop.store.block_values import errors_from_record
from dask_ccop.store.encoding import digest, unseal
from dask_ccop.store.files import TRANSFERS, Files
from dask_ccop.store.manifest import Manifest
from dask_ccop.store.placement import Placement, split_key
from dask_ccop.study.layout import Blocks, Index, Unit, units_of


def forget_block(files: Files, place: Placement, index: Index) -> None:
    for outcome in keys.OUTCOMES:
        files.delete(place.record_key(outcome, index))


@dataclass
class CellProgress:
    """Each mask has one entry for each block."""

    place: Placement
    recorded: Bools
    # Whether its record is under FAILED.
    with_errors: Bools
    # Whether it has a record and all of its chunks, with errors or not.
    done: Bools

    @classmethod
    def unstarted(cls, place: Placement) -> Self:
        return cls(place, *(np.zeros(place.blocks.shape, bool) for _ in range(3)))

    @property
    def blocks(self) -> Blocks:
        return self.place.blocks

    def note(self, index: Index, has_failures: bool) -> None:
        self.recorded[index] = True
        self.done[index] = True
        self.with_errors[index] = has_failures

    def finished_replicates(self) -> Ints:
        whole = self.done.reshape(len(self.done), -1).all(axis=1)
        return np.flatnonzero(
            whole.repeat(self.blocks.chunks["replicate"])[: self.blocks.sizes["replicate"]]
        )

    def finished_sites(self) -> Bools:
        """Of a map: whether each site has replicate 0, which is its own fit."""
        sizes, chunks = self.blocks.sizes, self.blocks.chunks
        dims = self.place.site_dims
        first = self.done[tuple(slice(None) if dim in dims else 0 for dim in sizes)]
        return first[np.ix_(*(np.arange(sizes[dim]) // chunks[dim] for dim in dims))]


@dataclass
class Progress:
    cells: dict[str, CellProgress]
    # Static files that are absent or, after `verify`, wrong.
    faulty: list[str] = field(default_factory=list)
    # The larger blocks that a growth under way is filling.
    growing: dict[str, CellProgress] = field(default_factory=dict)
    # The prefixes of files that are of no more use: other generations', and spent drafts.
    strays: set[str] = field(default_factory=set)

    @property
    def done(self) -> int:
        return sum(int(cell.done.sum()) for cell in self.cells.values())

    @property
    def total(self) -> int:
        return sum(cell.done.size for cell in self.cells.values())

    @property
    def complete(self) -> bool:
        return self.done == self.total and not self.faulty and not self.growing


def indices(mask: Bools) -> Iterator[Index]:
    for flat in np.flatnonzero(mask):
        yield tuple(map(int, np.unravel_index(flat, mask.shape)))


def _mark(mask: Bools | None, index: Sequence[str]) -> None:
    """Keys that name no block are someone else's, and are passed over."""
    if mask is not None and len(index) == mask.ndim and all(map(str.isdecimal, index)):
        place = tuple(map(int, index))
        if all(k < size for k, size in zip(place, mask.shape, strict=True)):
            mask[place] = True


def _masks(places: Iterable[Placement]) -> dict[str, Bools]:
    """By prefix, an entry for each record and for each chunk."""
    masks = {}
    for place in places:
        for outcome in keys.OUTCOMES:
            masks[place.record_prefix(outcome)] = np.zeros(place.blocks.shape, bool)
        for name in place.dims:
            masks[place.chunk_prefix(name)] = np.zeros(place.chunk_counts(name), bool)
    return masks


def scan(files: Files, manifest: Manifest) -> Progress:
    """One listing of the store. It takes a few bytes of memory for each block."""
    places = [manifest.placement(cell) for cell in manifest.cells]
    grown = manifest.grown()
    coming = [grown.placement(cell) for cell in (manifest.growth or {}).get("layout", ())]
    masks = _masks([*places, *coming])
    others = {prefix for place in places for one in place.neighbours() for prefix in one.prefixes()}
    others -= masks.keys()
    strays = set()
    has_drafts = False
    absent = set(manifest.static)
    for key in files.list():
        absent.discard(key)
        prefix, index = split_key(key)
        _mark(masks.get(prefix), index)
        if prefix in others:
            strays.add(prefix)
        has_drafts |= key.startswith(keys.DRAFTS)
    progress = Progress(
        cells={place.cell: _cell_progress(place, masks) for place in places},
        faulty=sorted(absent) if manifest.static else [keys.MANIFEST],
        growing={place.cell: _cell_progress(place, masks) for place in coming},
        strays=strays,
    )
    if has_drafts and progress.complete:
        strays.add(f"{keys.DRAFTS}/")
    return progress


def _cell_progress(place: Placement, masks: Mapping[str, Bools]) -> CellProgress:
    with_errors = masks[place.record_prefix(keys.FAILED)]
    recorded = masks[place.record_prefix(keys.DONE)] | with_errors
    done = recorded.copy()
    for name, dims in place.dims.items():
        owners = done[tuple(slice(None) if dim in dims else slice(1) for dim in place.blocks.sizes)]
        owners &= masks[place.chunk_prefix(name)].reshape(owners.shape)
    return CellProgress(place, recorded, with_errors, done)


def read_errors(files: Files, progress: CellProgress) -> dict[Unit, str]:
    """The error of each replicate, or each of a map's sites, that failed."""
    errors: dict[Unit, str] = {}
    for index in indices(progress.with_errors & progress.done):
        record = unseal(files.get(progress.place.record_key(keys.FAILED, index)))
        if record is None:
            raise StoreError(f"{files} is damaged. Use `status --verify`, and then run it again.")
        found = errors_from_record(record)
        # An older record fails all the sites of its block together, in their replicate's name.
        for unit in units_of(progress.blocks.selection(index), progress.place.site_dims):
            if error := found.get(unit) or found.get(Unit(unit.replicate)):
                errors[unit] = error
    return dict(sorted(errors.items()))


def _is_right(files: Files, key: str, expected: str) -> bool:
    content = files.get(key)
    return content is not None and digest(content) == expected


def wrong_static_files(files: Files, manifest: Manifest) -> list[str]:
    with ThreadPoolExecutor(TRANSFERS) as pool:
        verdicts = pool.map(_is_right, repeat(files), manifest.static, manifest.static.values())
        return [
            key for key, is_right in zip(manifest.static, verdicts, strict=True) if not is_right
        ]


def _faults(files: Files, cell: CellProgress, index: Index) -> list[str]:
    key = cell.place.record_key(keys.FAILED if cell.with_errors[index] else keys.DONE, index)
    record = unseal(files.get(key))
    if record is None:
        return [key]
    return [k for k, expected in record["chunks"].items() if not _is_right(files, k, expected)]


def verify(
    files: Files, manifest: Manifest, progress: Progress
) -> list[tuple[Placement, Index, list[str]]]:
    """Check every file against its digest, and update `progress`.

    Returns each damaged block, with its faulty keys.
    """
    progress.faulty = sorted({*progress.faulty, *wrong_static_files(files, manifest)})
    damaged = []
    with ThreadPoolExecutor(TRANSFERS) as pool:
        for cell in [*progress.cells.values(), *progress.growing.values()]:
            waiting = indices(cell.recorded)
            while batch := list(islice(waiting, 256)):
                found = pool.map(_faults, repeat(files), repeat(cell), batch)
                for index, faults in zip(batch, found, strict=True):
                    if faults:
                        cell.done[index] = False
                        damaged.append((cell.place, index, faults))
    return damaged
