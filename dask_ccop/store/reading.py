"""Opening a store's results, and the study that made them."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
import zarr

from dask_ccop._checks import one_of
from dask_ccop.errors import CcopError, DataWarning, StoreError
from dask_ccop.model.observations import Observations, Schema
from dask_ccop.store import keys
from dask_ccop.store.files import Files, open_files
from dask_ccop.store.ledger import CellProgress, read_errors, scan
from dask_ccop.store.manifest import Manifest, require_manifest
from dask_ccop.study.study import Study, study_from_records
from dask_ccop.study.table_source import PROVENANCE, TableSource

_MEND = "Use `dask-ccop status --verify`, and then run the study again."


@contextmanager
def _reading(files: Files) -> Iterator[None]:
    try:
        yield
    except CcopError:
        raise
    except OSError as error:
        raise StoreError(f"Cannot read {files}: {error}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{files} is damaged ({error}). {_MEND}") from error


def _open_cell(files: Files, name: str, progress: CellProgress) -> xr.Dataset:
    dataset = xr.open_zarr(files.zarr_store(), group=name or None, consolidated=True, zarr_format=3)
    dataset = dataset.assign_coords(dataset.coords.to_dataset().compute().coords)
    finished = progress.finished_replicates()
    if finished.size != dataset.sizes["replicate"]:
        dataset = dataset.isel(replicate=finished[finished < dataset.sizes["replicate"]])
    errors = read_errors(files, name, progress)
    if errors:
        messages = np.array([errors.get(r, "") for r in dataset["replicate"].values], object)
        sound = xr.DataArray(messages == "", dims="replicate")
        # A replicate may have failed in only some of its blocks; none of it is to be used.
        for variable in ("tau", "rho", "weight"):
            dataset[variable] = dataset[variable].where(sound)
        dataset = dataset.assign_coords(error=("replicate", messages))
    return dataset


def results_of(files: Files, partial: bool = False, cell: str | None = None) -> Any:
    with _reading(files):
        manifest = require_manifest(files)
        progress = scan(files, manifest)
        names = list(manifest.cells) if cell is None else [one_of("cell", cell, manifest.cells)]
        counts = {name: progress.cells[name].finished_replicates().size for name in names}
        finished, wanted = sum(counts.values()), manifest.replicates * len(names)
        state = f"{files} is incomplete: {finished:,} of {wanted:,} replicates are finished"
        if finished < wanted and not (partial and finished):
            mend = ", or ask for those alone with partial=True (--partial)" if finished else ""
            raise StoreError(f"{state}. Run the study again to finish it{mend}.")
        for key in progress.faulty:
            if any(counts.get(name) for name in ("", key.partition("/")[0])):
                raise StoreError(f"{files} is incomplete: {key} is missing. Run the study again.")
        cells = {
            name: _open_cell(files, name, progress.cells[name]) for name in names if counts[name]
        }
        if any(cells[name].sizes["replicate"] < counts[name] for name in cells):
            raise StoreError(f"{files} stopped while it was growing. Run the study again.")
    if finished < wanted:
        warnings.warn(f"{state}, and only those are used.", DataWarning, stacklevel=3)
    if cell is not None or "" in cells:
        return cells[names[0]]
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=manifest.attributes()), **cells})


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
    partial : bool
        Accept an incomplete store, keep its finished replicates, and warn of their number.
    cell : str, optional
        Open one cell of a sweep, as a Dataset.
    storage_options : mapping, optional
        Passed to obstore, for an object store.

    Notes
    -----
    A replicate that raised is NaN, and the coordinate `error` then holds its message.
    """
    return results_of(open_files(store, storage_options), partial, cell)


def _stored_table(files: Files, record: Mapping[str, Any]) -> TableSource:
    group = zarr.open_group(files.zarr_store(), path=keys.INPUT, mode="r", zarr_format=3)
    arrays = {name: np.asarray(array[:]).T for name, array in group.arrays()}
    schema = Schema(*(tuple(record[name]) for name in Schema._fields))
    y = np.ascontiguousarray(arrays["y"])
    data = Observations(
        schema, y, np.ascontiguousarray(arrays.get("x", y[:0])), arrays.get("level_code")
    )
    if data.fingerprint() != record["fingerprint"]:
        raise StoreError(f"The copy of the table in {files} is damaged. {_MEND}")
    return TableSource(data, {key: record[key] for key in PROVENANCE if key in record})


def study_of(files: Files, manifest: Manifest, only: str | None = None) -> Study:
    records = manifest.cells if only is None else {only: manifest.cells[only]}
    data = next(iter(records.values())).get("data")
    with _reading(files):
        table = None if data is None else _stored_table(files, data)
    return study_from_records(records, manifest.replicates, table)


def open_study(
    store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> Study:
    """The study that a store holds, table included: to resume it, or to rebuild a replicate."""
    files = open_files(store, storage_options)
    with _reading(files):
        return study_of(files, require_manifest(files))
