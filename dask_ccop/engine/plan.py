"""What a run has to do, given what its store already holds. Planning writes nothing."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Bools
from dask_ccop.engine.fingerprint import fingerprint
from dask_ccop.engine.sizes import block_files, require_feasible
from dask_ccop.store import keys
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import CellProgress, Progress, scan
from dask_ccop.store.manifest import (
    Manifest,
    cell_layout,
    package_versions,
    read_manifest,
)
from dask_ccop.store.same_study import require_same_study
from dask_ccop.study.cells import Cell
from dask_ccop.study.definition import Study, continuing, planned_cells
from dask_ccop.study.variables import variables

# A cell moves to larger blocks if its own would take this many times the files of a new store's.
_MOST_EXCESS = 1.5
# Without growth, only this many files that are still to come are worth a move.
_WORTH_MOVING = 10**5


@dataclass(frozen=True)
class Plan:
    cells: Mapping[str, Cell]
    # What the store holds now, and how far it has got. A new store has neither.
    stored: Manifest | None
    progress: Progress
    # What it is to hold, and how far those blocks have got.
    manifest: Manifest
    targets: dict[str, CellProgress]
    retry_failed: bool

    @property
    def code(self) -> dict[str, list[list[str]]]:
        return self.manifest.code

    @property
    def moving(self) -> list[str]:
        """The cells that move to larger blocks."""
        stored = {} if self.stored is None else self.stored.layout
        return [name for name, layout in stored.items() if self.manifest.layout[name] != layout]

    def holds_results(self, name: str) -> bool:
        return name in self.progress.cells and bool(self.progress.cells[name].done.any())

    def wanted(self, name: str) -> Bools:
        """The blocks to run."""
        target = self.targets[name]
        return ~target.done | target.with_errors if self.retry_failed else ~target.done

    def copying(self, name: str) -> Bools:
        """The blocks of a moving cell that take replicates from its former ones."""
        former = self.progress.cells[name]
        blocks = self.targets[name].blocks
        held = former.done.reshape(len(former.done), -1).any(axis=1)
        numbers = np.flatnonzero(held.repeat(former.blocks.chunks["replicate"]))
        runs = numbers[numbers < blocks.sizes["replicate"]] // blocks.chunks["replicate"]
        mask = np.zeros(blocks.shape, bool)
        mask[runs] = True
        return mask

    def missing(self, name: str) -> int:
        return int(self.wanted(name).sum())

    @functools.cached_property
    def tasks(self) -> int:
        """How many blocks are to run."""
        return sum(map(self.missing, self.cells))

    @property
    def total(self) -> int:
        """How many blocks the finished store has."""
        return sum(target.done.size for target in self.targets.values())

    def interim(self) -> Manifest:
        """While cells move, the store keeps its length and those cells their former blocks."""
        assert self.stored is not None
        growth = {
            "replicates": self.manifest.replicates,
            "layout": {name: self.manifest.layout[name] for name in self.moving},
        }
        layout = self.manifest.layout | self.stored.layout
        return replace(
            self.manifest, replicates=self.stored.replicates, layout=layout, growth=growth
        )


def _fingerprints(cells: Mapping[str, Cell]) -> dict[str, list[list[str]]]:
    known: dict[tuple[int, ...], list[list[str]]] = {}
    found = {}
    for name, cell in cells.items():
        if cell.functions:
            key = tuple(map(id, cell.functions))
            if key not in known:
                known[key] = fingerprint(cell.functions)
            found[name] = known[key]
    return found


def _fresh_manifest(study: Study) -> tuple[dict[str, Cell], Manifest]:
    """The cells, and what a new store would hold."""
    planned = planned_cells(study)
    cells = {name: cell for name, (cell, _) in planned.items()}
    records = {name: cell.record() for name, cell in cells.items()}
    layout = {
        name: cell_layout(blocks, {v.name: v.dims for v in variables(cell)})
        for name, (cell, blocks) in planned.items()
    }
    code = _fingerprints(cells)
    return cells, Manifest(study.replicates, records, layout, package_versions(), {}, code=code)


def _layout(name: str, stored: Manifest, fresh: Manifest, done: float) -> dict[str, Any]:
    """A cell's stored blocks, unless they would make far more files than a new store's."""
    kept = replace(stored, replicates=fresh.replicates).placement(name)
    files = block_files(kept)
    is_due = fresh.replicates > stored.replicates or files * (1 - done) > _WORTH_MOVING
    if is_due and files > _MOST_EXCESS * block_files(fresh.placement(name)):
        return fresh.layout[name] | {"generation": kept.generation + 1}
    return stored.layout[name]


def _carried_over(manifest: Manifest, name: str, progress: Progress) -> CellProgress:
    """A cell's progress in the blocks of the manifest, which may go on further than it did."""
    target = CellProgress.unstarted(manifest.placement(name))
    for known in progress.cells.get(name), progress.growing.get(name):
        if known is not None and known.place.generation == target.place.generation:
            runs = len(known.done)
            target.recorded[:runs] = known.recorded
            target.with_errors[:runs] = known.with_errors
            target.done[:runs] = known.done
    return target


def _continued(stored: Manifest, fresh: Manifest, progress: Progress) -> Manifest:
    layout = stored.grown().layout
    if stored.growth is None:
        done = {name: float(cell.done.mean()) for name, cell in progress.cells.items()}
        layout = {name: _layout(name, stored, fresh, done[name]) for name in layout}
    versions = stored.versions if progress.done else fresh.versions
    return replace(fresh, layout=fresh.layout | layout, versions=versions)


def make_plan(study: Study, files: Files, retry_failed: bool = False) -> Plan:
    """A store never shrinks. A growth that is under way is finished before any other."""
    stored = read_manifest(files)
    if stored is None:
        cells, manifest = _fresh_manifest(study)
        progress = Progress({})
    else:
        replicates = max(study.replicates, stored.replicates)
        if stored.growth is not None:
            replicates = stored.growth["replicates"]
        study = continuing(study, stored.cells).with_replicates(replicates)
        cells, fresh = _fresh_manifest(study)
        require_same_study(files, stored, fresh.cells)
        progress = scan(files, stored)
        if retry_failed and any(cell.with_errors.any() for cell in progress.cells.values()):
            progress.strays.discard(f"{keys.DRAFTS}/")  # they may be those of an earlier retry
        manifest = _continued(stored, fresh, progress)
    require_feasible(manifest)
    targets = {name: _carried_over(manifest, name, progress) for name in cells}
    return Plan(cells, stored, progress, manifest, targets, retry_failed)
