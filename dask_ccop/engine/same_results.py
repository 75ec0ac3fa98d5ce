"""Refusing to add values to a store whose own were made differently."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dask_ccop.compat.stores import announce_unrecorded_code, why_values_differ
from dask_ccop.engine.fingerprint import CODE, changed_parts, fingerprint
from dask_ccop.engine.plan import Plan
from dask_ccop.engine.unit_work import compute_replicate
from dask_ccop.errors import RunError, StoreError, is_machine_error
from dask_ccop.store.block_values import BlockValues
from dask_ccop.store.blocks import BlockFiles
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import CellProgress
from dask_ccop.store.manifest import Manifest, package_versions
from dask_ccop.study.block_sizes import estimated_seconds
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Blocks, Index
from dask_ccop.study.variables import variables

_TOLERANCE = 1e-8
# A simultaneous band's reach is simulated, and another processor's rounding redraws it. The
# pointwise band, which has the same centre and standard error, is held to the strict tolerance.
_SIMULATED_TOLERANCE = 0.02
# How many stored replicates of a cell are computed again, and the work that more may cost in all.
_FEWEST_SAMPLES = 2
_MOST_SAMPLES = 32
_SAMPLING_SECONDS = 2.0


def _in_cell(name: str) -> str:
    return f" in the cell {name!r}" if name else ""


def _computed(cell: Cell, blocks: Blocks, index: Index, number: int) -> BlockValues:
    try:
        return compute_replicate(cell, blocks, index, number)
    except Exception as error:
        if not is_machine_error(error):
            raise
        raise RunError(
            f"Cannot check replicate {number}{_in_cell(cell.name)} against the store: "
            f"{type(error).__name__}: {error}."
        ) from error


def _edits(cell: Cell, blocks: Blocks, stored: list[list[str]], now: list[list[str]]) -> list[str]:
    """What the functions change by running, such as a count of their calls, is no edit."""
    changed = changed_parts(stored, now)
    if not changed or any(label.startswith(CODE) for label in changed):
        return changed
    before = fingerprint(cell.functions)
    _computed(replace(cell), blocks, (0,) * len(blocks.shape), 0)
    moving = changed_parts(before, fingerprint(cell.functions))
    return [label for label in changed if label not in moving]


def require_same_code(files: Files, plan: Plan) -> None:
    if plan.stored is None:
        return
    for name, stored in plan.stored.code.items():
        if not plan.holds_results(name):
            continue
        blocks = plan.manifest.blocks(name)
        if edits := _edits(plan.cells[name], blocks, stored, plan.code[name]):
            python = package_versions()["python"]
            was = plan.stored.versions.get("python", python)
            cause = "" if was == python else f" Python {was} compiled it, and this is {python}."
            raise StoreError(
                f"Your function has changed since {files} was made{_in_cell(name)}: "
                f"{', '.join(edits[:5])} differ{'s' if len(edits) == 1 else ''}.{cause} Choose "
                "another store, or undo the change. If it alters no stored value, say so with "
                "--allow-edits, or from Python allow_edits=True."
            )


def _samples(progress: CellProgress, count: int) -> Iterator[tuple[Index, list[int]]]:
    """Finished blocks from first to last, with some of the replicates of each."""
    finished = np.flatnonzero(progress.done)
    places = np.unique(np.linspace(0, finished.size - 1, count).astype(int))
    for flat in finished[places]:
        index = tuple(map(int, np.unravel_index(flat, progress.done.shape)))
        yield index, list(progress.blocks.selection(index)["replicate"][: count // places.size])


def _mismatch(kept: BlockValues, position: int, again: BlockValues) -> str | None:
    if again.errors:
        return f"now fails with {next(iter(again.errors.values()))}"
    for name, new in again.arrays.items():
        if name == "caution":  # advice, which may improve while every value stays
            continue
        old = kept.arrays[name][position:][tuple(map(slice, new.shape))]
        tolerance = _SIMULATED_TOLERANCE if "_simultaneous_" in name else _TOLERANCE
        if old.dtype.kind != "f":
            if not np.array_equal(new, old):
                return f"has another {name}"
        elif not np.allclose(new, old, rtol=_TOLERANCE, atol=tolerance, equal_nan=True):
            gap = np.nan_to_num(np.abs(new - old)).max()
            return f"has another {name}" + (f", by up to {gap:.2g}" if gap else "")
    return None


def _disagreement(files: Files, cell: Cell, progress: CellProgress, seconds: float) -> str | None:
    stored = BlockFiles(files, progress.place, variables(cell), cell.whole_sizes)
    if {one.name: one.dims for one in stored.variables} != progress.place.dims:
        return "each replicate has other variables"
    each = estimated_seconds(cell, {**progress.blocks.chunks, "replicate": 1})
    count = int(np.clip(seconds / each, _FEWEST_SAMPLES, _MOST_SAMPLES))
    for index, numbers in _samples(progress, count):
        kept = stored.read(index)
        if kept is None:  # damage is for `status --verify` to report
            continue
        for position, number in enumerate(numbers):
            if number in kept.errors:
                continue
            if found := _mismatch(kept, position, _computed(cell, progress.blocks, index, number)):
                return f"replicate {number} {found}"
    return None


def _other_versions(stored: Manifest) -> str:
    current = package_versions()
    return ", ".join(f"{k} {v}" for k, v in stored.versions.items() if current.get(k) != v)


def require_same_results(files: Files, plan: Plan) -> None:
    """Under other package versions, stored replicates must come out the same again.

    Every cell is tried, finished or not, since the cells of a sweep are compared with each other.
    """
    if plan.stored is None:
        return
    versions = _other_versions(plan.stored)
    if not versions:
        return
    names = [name for name in plan.stored.cells if plan.holds_results(name)]
    unknown = {name for name in names if name in plan.code and name not in plan.stored.code}
    for name in names:
        seconds = _SAMPLING_SECONDS / len(names)
        if found := _disagreement(files, plan.cells[name], plan.progress.cells[name], seconds):
            why = why_values_differ(plan.stored.versions.get("dask-ccop"), name in unknown)
            raise StoreError(
                f"{files} was made with {versions}, and the versions here give other values"
                f"{_in_cell(name)}: {found}.{why} Finish it with those versions, or use a new "
                "store. Its results can still be read."
            )
    if unknown:
        announce_unrecorded_code(files)
