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
            "`status --verify` again with permission to write.",
            error,
        )


def _finished(count: int, total: int, kind: str, failed: int = 0) -> str:
    return f"{count:,} of {total:,} {kind}" + (f", of which {failed:,} failed" if failed else "")


def _cell_line(files: Files, cell: ledger.CellProgress, replicates: int) -> str:
    errors = ledger.read_errors(files, cell)
    parts = [_finished(cell.done.sum(), cell.done.size, "blocks done")]
    whole = cell.finished_replicates().size
    if not cell.place.site_dims:
        parts.append(_finished(whole, replicates, "replicates finished", len(errors)))
    else:
        sites = cell.finished_sites()
        failed_sites = sum(unit.replicate == 0 for unit in errors)
        parts.append(_finished(sites.sum(), sites.size, "sites finished", failed_sites))
        if replicates > 1:
            parts.append(_finished(whole, replicates, "replicates finished at every site"))
        if len(errors) > failed_sites:
            parts.append(f"{len(errors) - failed_sites:,} fit(s) of resamples failed")
    return (f"{cell.place.cell}: " if cell.place.cell else "") + "; ".join(parts)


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
