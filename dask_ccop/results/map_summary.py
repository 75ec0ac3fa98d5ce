"""The summary of a map: each site's estimate, lazily, and counts of what befell the sites."""

import functools
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.errors import InputError, StoreError
from dask_ccop.model.measures.stored import measure_names
from dask_ccop.results.grid_names import grid_dims, position_names
from dask_ccop.results.replicates import HOLES, QUANTILES, mean_over_draws, require_original, usable
from dask_ccop.results.selections import has_effects, selects
from dask_ccop.results.site_messages import Tally
from dask_ccop.results.streaming import loaded
from dask_ccop.results.sweeps import along_cells
from dask_ccop.study.site_results import FAILED_FITS, UNFINISHED_SITES, site_dims

_KEPT_ATTRIBUTES = ("cell", "by", "estimator", FAILED_FITS, UNFINISHED_SITES)
# The variables that a summary lists right after the measures.
_FIRST = ("tau_change", "tau_range", "pvalue", "qvalue", "rows", "reason")
_SITES_IN_MEMORY = 2**16


def positions(summary: xr.Dataset) -> list[str]:
    """The variables that hold the covariates' values at each point of the grid."""
    names = [*position_names(summary), *position_names(summary, "covariate")]
    if selects(summary):
        names += position_names(summary, "value")
    grid = set(grid_dims(summary))
    return [name for name in names if grid & {*summary[name].dims}]


def curve_dim(summary: xr.Dataset) -> str | None:
    """The grid's dimension, if there is one covariate."""
    names = positions(summary)
    return str(summary[names[0]].dims[-1]) if len(names) == 1 else None


def runs_of_sites(data: xr.Dataset, sites: int = _SITES_IN_MEMORY) -> Iterator[xr.Dataset]:
    """Loaded in turn, with about so many sites in each."""
    dims = site_dims(data)
    if not dims:
        yield loaded(data)
        return
    step = max(1, sites // math.prod(data.sizes[dim] for dim in dims[1:]))
    for start in range(0, data.sizes[dims[0]], step):
        yield loaded(data.isel({dims[0]: slice(start, start + step)}))


def _counts(summary: xr.Dataset) -> dict[str, int | str]:
    messages = summary[["reason", "caution", "rows"]]
    # Sites with no labels are called by their place in the whole map, and not in a run.
    messages = messages.assign_coords({dim: messages[dim] for dim in site_dims(messages)})
    reasons = Tally("reason", has_several=False)
    cautions = Tally("caution", has_several=True)
    for run in runs_of_sites(messages):
        if ((run["rows"] < 0) & (run["reason"] == "")).any():
            raise StoreError(f"{HOLES}.")
        reasons.add(run)
        cautions.add(run)
    return {
        "sites": summary["rows"].size,
        "unfitted": reasons.sites,
        "reasons": reasons.record(),
        "cautions": cautions.record(),
    }


def _estimates(results: xr.Dataset) -> dict[str, xr.Variable]:
    """Replicate 0's, and quantiles over the bootstrap replicates that a site has."""
    found = {}
    for name in measure_names(results):
        values = mean_over_draws(results, name)
        found[name] = values.variable.isel(replicate=0)
        found[name].attrs = results[name].attrs
        if results.sizes["replicate"] > 1:
            resamples = values.variable.isel(replicate=slice(1, None))
            for suffix, share in QUANTILES.items():
                quantile = functools.partial(_quantile, share=share)
                found[f"{name}_{suffix}"] = _reduced(quantile, resamples, ["replicate"])
    return found


def _reduced(
    reduce: Callable[[Floats], Floats], values: xr.Variable, dims: Sequence[str]
) -> xr.Variable:
    """Lazily, by a function of the last axis. NumPy's own would warn of each site with no value."""

    def of_chunk(chunk: Floats) -> Floats:
        return reduce(chunk.reshape(*chunk.shape[: -len(dims)], -1))

    whole = values.chunk(dict.fromkeys(dims, -1))
    return xr.apply_ufunc(
        of_chunk, whole, input_core_dims=[dims], dask="parallelized", output_dtypes=[float]
    )


def _quantile(values: Floats, share: float) -> Floats:
    is_empty = np.isnan(values).all(axis=-1)
    quantiles = np.nanquantile(np.where(np.expand_dims(is_empty, -1), 0.0, values), share, axis=-1)
    return np.where(is_empty, np.nan, quantiles)


def _range(values: Floats) -> Floats:
    return np.fmax.reduce(values, axis=-1) - np.fmin.reduce(values, axis=-1)


def _changes(summary: xr.Dataset) -> dict[str, xr.Variable]:
    tau = summary["tau"].variable
    kept = (*site_dims(summary), "pair", "covariate")
    others = [str(dim) for dim in tau.dims if dim not in kept]
    along = [dim for dim in others if dim != "level"] or others
    found = {}
    if math.prod(tau.sizes[dim] for dim in along) > 1:
        found["tau_range"] = _reduced(_range, tau, along)
        found["tau_range"].attrs = {"long_name": "range of Kendall's tau"}
        is_cycle = "period" in json.loads(summary.attrs["cell"])["estimator"]
        if not (is_cycle or has_effects(summary)) and (dim := curve_dim(summary)):
            found["tau_change"] = tau.isel({dim: -1}) - tau.isel({dim: 0})
            found["tau_change"].attrs = {"long_name": "change in Kendall's tau"}
    return found


def map_summary(results: xr.Dataset) -> xr.Dataset:
    results, counts = usable(results)
    require_original(results)
    summary = results.isel(replicate=0, drop=True).drop_dims("draw").drop_vars("checksum")
    summary = summary.assign(_estimates(results)).set_coords(positions(results))
    summary = summary.assign(_changes(summary))
    first = [*measure_names(summary), *(name for name in _FIRST if name in summary)]
    summary = summary[[*first, *sorted(map(str, summary.keys() - set(first)))]]
    summary.attrs = {key: results.attrs[key] for key in _KEPT_ATTRIBUTES if key in results.attrs}
    return summary.assign_attrs(counts | _counts(summary))


def compared_maps(cells: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """One map for each estimator of a sweep. Each one's attributes become coordinates."""
    summaries = [map_summary(cell) for cell in cells.values()]
    if "cell" in summaries[0].dims:
        raise InputError("The sites are called cell, as a sweep's parts are. Open one with cell=.")
    combined = along_cells(summaries)
    about = [json.dumps(one.attrs) for one in summaries]
    combined.attrs = {"by": summaries[0].attrs["by"]}
    return combined.assign_coords(cell=list(cells), about=("cell", about))


def each_map(summary: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """The inverse of `compared_maps`. Any other map is its own only part, with no name."""
    if "about" not in summary.coords:
        yield "", summary
        return
    for name, about in zip(summary["cell"].values, summary["about"].values, strict=True):
        yield str(name), summary.sel(cell=name, drop=True).assign_attrs(json.loads(about))
