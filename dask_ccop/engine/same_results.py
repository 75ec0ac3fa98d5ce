"""Refusing to add values to a store whose own were made differently."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dask_ccop.compat.stores import announce_unrecorded_code, why_values_differ
from dask_ccop.engine.fingerprint import CODE_LABEL, changed_parts, fingerprint
from dask_ccop.engine.plan import Plan
from dask_ccop.engine.unit_work import ReplicateWork, fit_as_table, unit_work
from dask_ccop.errors import RunError, StoreError, is_machine_error
from dask_ccop.store.block_values import BlockValues
from dask_ccop.store.blocks import BlockFiles
from dask_ccop.store.files import Files
from dask_ccop.store.ledger import CellProgress
from dask_ccop.store.manifest import Manifest, package_versions
from dask_ccop.store.placement import Placement
from dask_ccop.study.block_sizes import unit_seconds
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Blocks, Index, Unit, part_of, units_of
from dask_ccop.study.trials import tried
from dask_ccop.study.variables import variables

Arrays = dict[str, np.ndarray]

_TOLERANCE = 1e-8
# A simultaneous band's reach is simulated, and another processor's rounding redraws it. The
# pointwise band, which has the same centre and standard error, is held to the strict tolerance.
_SIMULATED_TOLERANCE = 0.02
# How many stored units of a cell are computed again, and the work that more may cost in all.
_FEWEST_SAMPLES = 2
_MOST_SAMPLES = 32
_SAMPLING_SECONDS = 2.0


def _in_cell(name: str) -> str:
    return f" in the cell {name!r}" if name else ""


@contextlib.contextmanager
def _checking(cell: Cell) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_machine_error(error):
            raise
        raise RunError(
            f"Cannot check the stored values{_in_cell(cell.name)}: {type(error).__name__}: {error}."
        ) from error


def _run_functions_once(cell: Cell, blocks: Blocks) -> None:
    """On the sample of the study's trial, since another might crash this process."""
    with _checking(cell):
        if cell.source.sites is None:
            ReplicateWork(replace(cell), blocks, (0,) * len(blocks.shape)).control(0)
        elif (site := cell.trial_site or tried(cell).trial_site) is not None:
            fit_as_table(cell, site)


def _edits(cell: Cell, blocks: Blocks, stored: list[list[str]], now: list[list[str]]) -> list[str]:
    """What the functions change by running, such as a count of their calls, is no edit."""
    changed = changed_parts(stored, now)
    if not changed or any(label.startswith(CODE_LABEL) for label in changed):
        return changed
    before = fingerprint(cell.functions)
    _run_functions_once(cell, blocks)
    self_changing = changed_parts(before, fingerprint(cell.functions))
    return [label for label in changed if label not in self_changing]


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


def _spaced(size: int, count: int) -> list[int]:
    """Up to `count` positions, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, size - 1, min(size, count)).astype(int)).tolist()


def _stored_unit(kept: BlockValues, place: Placement, index: Index, unit: Unit) -> Arrays:
    selection = place.blocks.selection(index)
    return {
        name: values[part_of(unit, place.dims[name], selection, place.site_dims)]
        for name, values in kept.arrays.items()
    }


def _comparable_units(kept: BlockValues, place: Placement, index: Index) -> list[Unit]:
    """Not those that failed, which may hang or crash, nor sites with no rows."""
    return [
        unit
        for unit in units_of(place.blocks.selection(index), place.site_dims)
        if unit not in kept.errors
        and (not unit.site or _stored_unit(kept, place, index, unit)["rows"].item() > 0)
    ]


def _mismatch(kept: Arrays, again: BlockValues) -> str | None:
    # A site's failure shows in its reason.
    if errors := [error for unit, error in again.errors.items() if not unit.site]:
        return f"now fails with {errors[0]}"
    for name, new in again.arrays.items():
        if name == "caution":  # advice, which may improve while every value stays
            continue
        old = kept[name][tuple(map(slice, new.shape))]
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
    each = unit_seconds(cell, progress.blocks)
    count = int(np.clip(seconds / each, _FEWEST_SAMPLES, _MOST_SAMPLES))
    finished = np.argwhere(progress.done)
    chosen = finished[_spaced(len(finished), count)]
    for index in map(tuple, chosen.tolist()):
        kept = stored.read(index)
        # Damage is for `status --verify` to report.
        if kept is None or not (units := _comparable_units(kept, progress.place, index)):
            continue
        with _checking(cell):
            work = unit_work(cell, progress.blocks, index)
            for unit in (units[k] for k in _spaced(len(units), count // len(chosen))):
                old = _stored_unit(kept, progress.place, index, unit)
                if found := _mismatch(old, work.compute(unit)):
                    site = f" of the site at position {list(unit.site)}" if unit.site else ""
                    return f"replicate {unit.replicate}{site} {found}"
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
