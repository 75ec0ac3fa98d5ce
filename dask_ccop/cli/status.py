"""The `status` command."""

import logging

from dask_ccop.store import ledger
from dask_ccop.store.claim import claimants
from dask_ccop.store.files import Files
from dask_ccop.store.manifest import require_manifest
from dask_ccop.store.placement import Placement
from dask_ccop.study.layout import Index

_log = logging.getLogger(__name__)


def _mark_for_repair(files: Files, damaged: list[tuple[Placement, Index, list[str]]]) -> None:
    try:
        for place, index, _ in damaged:
            ledger.forget_block(files, place, index)
    except OSError as error:
        _log.warning(
            "The damage cannot be marked for repair (%s). Before the next run, use "
            "`status --verify` again with leave to write.",
            error,
        )


def _cell_line(files: Files, cell: ledger.CellProgress, replicates: int) -> str:
    errors = ledger.read_errors(files, cell)
    prefix = f"{cell.place.cell}: " if cell.place.cell else ""
    return (
        f"{prefix}{cell.done.sum():,} of {cell.done.size:,} blocks done; "
        f"{cell.finished_replicates().size:,} of {replicates:,} replicates finished"
        + (f", of which {len(errors):,} failed" if errors else "")
    )


def print_status(files: Files, verify: bool) -> bool:
    """Returns whether the store is complete."""
    manifest = require_manifest(files)
    progress = ledger.scan(files, manifest)
    damaged = ledger.verify(files, manifest, progress) if verify else []
    for key in [*(key for _, _, faults in damaged for key in faults), *progress.faulty]:
        print(f"Damaged or missing: {key}")
    _mark_for_repair(files, damaged)
    for cell in progress.cells.values():
        print(_cell_line(files, cell, manifest.grown().replicates))
    if progress.complete:
        print("The store is complete" + (", and every file is intact." if verify else "."))
        return True
    running = claimants(files)
    advice = f"It is claimed by {running[0]}." if running else "Run the study again to finish it."
    print(f"The store is {'damaged' if damaged else 'incomplete'}. {advice}")
    return False
