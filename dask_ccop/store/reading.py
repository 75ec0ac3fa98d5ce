"""Opening a store's results, and the study that made them."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
import zarr

from dask_ccop.common.checks import one_of
from dask_ccop.common.user_warnings import warn
from dask_ccop.errors import CcopError, StoreError
from dask_ccop.store import keys
from dask_ccop.store.cell_view import CellView, cell_documents
from dask_ccop.store.files import Files
from dask_ccop.store.gaps import (
    dates_despite_gaps,
    finished_share,
    readable_replicates,
    without_gaps,
)
from dask_ccop.store.ledger import CellProgress, Progress, read_errors, scan
from dask_ccop.store.locations import open_files
from dask_ccop.store.manifest import Manifest, from_attributes, require_manifest
from dask_ccop.study.cell_building import restored_cell, restored_source
from dask_ccop.study.cells import Cell
from dask_ccop.study.definition import Study, study_from_cells
from dask_ccop.study.sources.base import Source

_MEND = "Use `dask-ccop status --verify`, and then run the study again."


@contextmanager
def _reading(files: Files) -> Iterator[None]:
    try:
        yield
    except CcopError:
        raise
    except OSError as error:
        raise StoreError(f"Cannot read {files}: {error}") from error
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise StoreError(f"{files} is damaged ({error}). {_MEND}") from error


def _open_cell(files: Files, root: Mapping[str, Any], progress: CellProgress) -> xr.Dataset:
    view = CellView(files.zarr_store(), root)
    errors = read_errors(files, progress)
    has_gaps = bool(errors) or not progress.done.all()
    dataset = xr.open_zarr(
        view,
        group=progress.place.cell or None,
        consolidated=True,
        zarr_format=3,
        decode_times=not has_gaps,
    )
    if has_gaps:
        dataset = dates_despite_gaps(dataset)
    dataset = dataset.assign_coords(dataset.coords.to_dataset().compute().coords)
    return without_gaps(dataset, progress, errors)


def _root_document(files: Files) -> dict[str, Any]:
    content = files.get(keys.METADATA)
    return {} if content is None else json.loads(content)


def _published(manifest: Manifest, root: Mapping[str, Any]) -> Manifest:
    """The root's metadata is written last, so until a growth is laid out it has the old shape."""
    shown = from_attributes(root.get("attributes", {}))
    if shown is None or (shown.replicates, shown.layout) == (manifest.replicates, manifest.layout):
        return manifest
    static = {key: one for key, one in manifest.static.items() if key == keys.METADATA}
    return replace(shown, static=static)


def results_of(
    files: Files, partial: bool = False, cell: str | None = None, known: Progress | None = None
) -> Any:
    """As `open_results`. A run that has just ended has the progress `known`, to save a listing."""
    with _reading(files):
        manifest = require_manifest(files)
        root = _root_document(files)
        progress = known or scan(files, _published(manifest, root))
        names = list(manifest.cells) if cell is None else [one_of("cell", cell, manifest.cells)]
        begun = {name: progress.cells[name] for name in names if name in progress.cells}
        counts = {name: readable_replicates(one).size for name, one in begun.items()}
        finished, wanted, kind = finished_share(list(begun.values()), manifest, len(names))
        state = f"{files} is incomplete: {finished:,} of {wanted:,} {kind} are finished"
        if finished < wanted and not (partial and finished):
            mend = ", or ask for those alone with partial=True (--partial)" if finished else ""
            raise StoreError(f"{state}. Run the study again to finish it{mend}.")
        for key in progress.faulty:
            its_cell = "" if "" in manifest.cells else key.partition("/")[0]
            if key == keys.METADATA or counts.get(its_cell):
                raise StoreError(f"{files} is incomplete: {key} is missing. Run the study again.")
        roots = {"": root} if "" in manifest.cells else cell_documents(root)
        cells = {
            name: _open_cell(files, roots[name], progress.cells[name])
            for name, count in counts.items()
            if count
        }
    if finished < wanted:
        warn(f"{state}, and only those are used.")
    if cell is not None or "" in cells:
        return cells[names[0]]
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=manifest.attributes()), **cells})


def by_cell(results: xr.Dataset | xr.DataTree, name: str = "") -> dict[str, xr.Dataset]:
    """A sweep's cells by their names. Other results are one cell, with the name given."""
    if isinstance(results, xr.DataTree):
        return {key: node.to_dataset() for key, node in results.children.items()}
    return {name: results}


def open_results(
    store: str | os.PathLike[str],
    *,
    partial: bool = False,
    cell: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Any:
    """Open a store lazily: a Dataset, or for a sweep a DataTree with a node for each cell.

    Parameters
    ----------
    store : path or URL
        Where `run` put it.
    partial : bool
        Accept an incomplete store, keep its finished replicates, and warn of their number. A map's
        unfinished sites are NaN, and it has no `qvalue` until all are in.
    cell : str, optional
        Open one cell of a sweep, as a Dataset.
    storage_options : mapping, optional
        Passed to obstore, for an object store.

    Returns
    -------
    Dataset or DataTree
        A replicate that failed is NaN, and the coordinate `error` then holds its message.
        A map's site that failed is NaN, and has a `reason`.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> scenario = {"n": 100, "family": "frank", "tau": "x/2"}
    >>> study = cc.Study(simulation=scenario, replicates=4, grid=3)
    >>> _ = cc.run(study, "study.zarr", progress=False)
    >>> cc.open_results("study.zarr").tau.dims
    ('replicate', 'draw', 'v')
    """
    return results_of(open_files(store, storage_options), partial, cell)


def stored_source(files: Files, record: Mapping[str, Any]) -> Source:
    def read_input() -> dict[str, np.ndarray]:
        group = zarr.open_group(files.zarr_store(), path=keys.INPUT, mode="r", zarr_format=3)
        return {name: np.asarray(array[:]) for name, array in group.arrays()}

    with _reading(files):
        return restored_source(record, read_input)


def stored_cell(files: Files, manifest: Manifest, name: str) -> Cell:
    record = manifest.cells[name]
    return restored_cell(name, stored_source(files, record), record)


def _stored_cells(files: Files, manifest: Manifest) -> Iterator[tuple[str, Cell]]:
    source = None
    for name, record in manifest.cells.items():
        # All cells of a table share it, and it is read once.
        if source is None or not source.is_observed:
            source = stored_source(files, record)
        yield name, restored_cell(name, source, record)


def open_study(
    store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> Study:
    """The study that a store holds, table included: to resume it, or to rebuild a replicate.

    A store holds no code, so a study with a function of your own must be built again instead.

    Parameters
    ----------
    store : path or URL
        Where `run` put it.
    storage_options : mapping, optional
        Passed to obstore, for an object store.

    Returns
    -------
    Study
        With as many replicates as the store has.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> scenario = {"n": 100, "family": "frank", "tau": "x/2"}
    >>> study = cc.Study(simulation=scenario, replicates=4, grid=3)
    >>> _ = cc.run(study, "study.zarr", progress=False)
    >>> cc.open_study("study.zarr").replicates
    4
    """
    files = open_files(store, storage_options)
    with _reading(files):
        manifest = require_manifest(files)
        cells = dict(_stored_cells(files, manifest))
        return study_from_cells(cells, manifest.grown().replicates)
