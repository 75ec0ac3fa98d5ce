"""What open results show where a replicate or a site is unfinished, or has failed."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Ints
from dask_ccop.store.ledger import CellProgress
from dask_ccop.store.manifest import Manifest
from dask_ccop.study.layout import Unit
from dask_ccop.study.site_results import FAILED_FITS, UNFINISHED_SITES, with_qvalues

_UNFINISHED = "The run has not finished this site."
_FAILED_WITH_ITS_BLOCK = "A site of its block crashed or hung, and all were stopped."


def _lacks_sites(progress: CellProgress) -> bool:
    return bool(progress.place.site_dims) and not progress.finished_sites().all()


def readable_replicates(progress: CellProgress) -> Ints:
    """The finished ones. While a map lacks sites, its first run of replicates, if that has any."""
    if not _lacks_sites(progress):
        return progress.finished_replicates()
    first_run = min(progress.blocks.chunks["replicate"], progress.blocks.sizes["replicate"])
    return np.arange(first_run if progress.finished_sites().any() else 0)


def finished_share(
    begun: Sequence[CellProgress], manifest: Manifest, cells: int
) -> tuple[int, int, str]:
    """How many are finished, of how many, and of what. A map's sites come before its resamples."""
    if any(map(_lacks_sites, begun)):
        sites = [one.finished_sites() for one in begun]
        return sum(int(one.sum()) for one in sites), sites[0].size * cells, "sites"
    finished = sum(one.finished_replicates().size for one in begun)
    return finished, manifest.grown().replicates * cells, "replicates"


def dates_despite_gaps(undecoded: xr.Dataset) -> xr.Dataset:
    """A model's calendar has no missing date, so a gap takes any, until it is masked."""
    filled = {name: one.fillna(0) for name, one in undecoded.items() if "calendar" in one.attrs}
    return xr.decode_cf(undecoded.assign(filled), mask_and_scale=False, decode_coords=False)


def _masked(dataset: xr.Dataset, sound: xr.DataArray) -> xr.Dataset:
    for name, variable in dataset.data_vars.items():
        if "replicate" in variable.dims:
            # Objects are text, or else the dates of a model's calendar.
            is_text = variable.dtype.kind in "OT" and "calendar" not in variable.encoding
            fill = "" if is_text else -1 if variable.dtype.kind == "i" else None
            dataset[name] = variable.where(sound) if fill is None else variable.where(sound, fill)
    return dataset


def _without_failed_replicates(dataset: xr.Dataset, errors: Mapping[Unit, str]) -> xr.Dataset:
    """A replicate may have failed in only some of its blocks; none of it is to be used."""
    messages = np.array([errors.get(Unit(r), "") for r in dataset["replicate"].values], object)
    dataset = _masked(dataset, xr.DataArray(messages == "", dims="replicate"))
    return dataset.assign_coords(error=("replicate", messages))


def _without_missing_sites(
    dataset: xr.Dataset, progress: CellProgress, errors: Mapping[Unit, str]
) -> xr.Dataset:
    # An unfinished block may have written some of its chunks.
    finished = xr.DataArray(progress.finished_sites(), dims=progress.place.site_dims)
    unfinished = int((~finished).sum())
    if errors or unfinished:
        is_written = dataset["rows"] >= 0
        dataset = _masked(dataset, is_written & finished)
        reason = dataset["reason"].where(is_written, _FAILED_WITH_ITS_BLOCK)
        dataset["reason"] = reason.where(finished, _UNFINISHED)
    counts = {FAILED_FITS: len(errors), UNFINISHED_SITES: unfinished}
    dataset = dataset.assign_attrs({name: count for name, count in counts.items() if count})
    return dataset if unfinished else with_qvalues(dataset)


def without_gaps(
    dataset: xr.Dataset, progress: CellProgress, errors: Mapping[Unit, str]
) -> xr.Dataset:
    """So that no gap can pass for a value."""
    readable = readable_replicates(progress)
    if readable.size != dataset.sizes["replicate"]:
        dataset = dataset.isel(replicate=readable)
    if progress.place.site_dims:
        return _without_missing_sites(dataset, progress, errors)
    return _without_failed_replicates(dataset, errors) if errors else dataset
