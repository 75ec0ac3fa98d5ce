"""Single replicates: which are usable, their estimates, and how their bands did."""

from typing import Any

import numpy as np
import xarray as xr

from dask_ccop.errors import InputError, StoreError
from dask_ccop.model.measures.stored import may_be_undefined, measure_names
from dask_ccop.numerics.smoothing.support import MOST_SUPPORT_NEEDED
from dask_ccop.results.streaming import loaded

# Of the estimates over replicates, by the suffix of their variable.
QUANTILES = {"q05": 0.05, "q95": 0.95}
HOLES = "The results have holes where nothing was computed. Finish the run"


def usable(results: Any) -> tuple[xr.Dataset, dict[str, Any]]:
    """The replicates that did not fail, and attributes that account for the rest."""
    if not (isinstance(results, xr.Dataset) and {"tau", "weight"} <= results.keys()):
        raise InputError("summarize takes what run, open_results or Study.to_dataset returns.")
    for dim in ("draw", "replicate"):
        results = results if dim in results.dims else results.expand_dims(dim)
    if not results["tau"].chunks:
        results = results.chunk(replicate=max(1, 2**22 // results["tau"][0].size))
    attrs: dict[str, Any] = {"failed": 0}
    if "error" in results.coords:
        errors = results["error"].values
        failed = np.flatnonzero(errors != "")
        if failed.size:
            first = f"replicate {int(results['replicate'][failed[0]])}: {errors[failed[0]]}"
            attrs = {"failed": failed.size, "first_error": first}
            if failed.size == errors.size:
                raise StoreError(f"Every replicate failed. The first was {first}")
        results = results.drop_vars("error").drop_isel(replicate=failed)
    if not results.sizes["replicate"]:
        raise InputError("There are no replicates to summarise.")
    return results, attrs | {"replicates": results.sizes["replicate"]}


def require_original(results: xr.Dataset) -> None:
    """For the user's own data, whose later replicates are only its resamples."""
    if results["replicate"][0] != 0:
        raise StoreError("Replicate 0, the table itself, is unfinished, failed or left out.")


def mean_over_draws(results: xr.Dataset, measure: str) -> xr.DataArray:
    if "draw" not in results[measure].dims:
        return results[measure]
    weight = results["weight"] / results["weight"].sum("draw", skipna=False)
    return xr.dot(results[measure], weight, dim="draw")


def _band_scores(tile: xr.Dataset, name: str, grid: list[str]) -> dict[str, xr.DataArray]:
    truth = tile[f"{name}_true"]
    scores = {}
    if f"{name}_lower" in tile:
        lower, upper = tile[f"{name}_lower"], tile[f"{name}_upper"]
        points = lower.count(grid)
        scores[f"{name}_coverage"] = ((lower <= truth) & (truth <= upper)).sum(grid) / points
        scores[f"{name}_width"] = (upper - lower).sum(grid) / points
    if f"{name}_simultaneous_lower" in tile:
        lower, upper = tile[f"{name}_simultaneous_lower"], tile[f"{name}_simultaneous_upper"]
        scores[f"{name}_simultaneous_coverage"] = ~((truth < lower) | (truth > upper)).any(grid)
    return scores


def per_replicate(tile: xr.Dataset, grid: list[str]) -> xr.Dataset:
    """Compute each replicate's estimates and, where the truth is known, its bands' scores."""
    out = xr.Dataset()
    holes = xr.DataArray(False)
    for name in measure_names(tile):
        out[name] = mean_over_draws(tile, name)
        if not may_be_undefined(tile[name]):
            holes = holes | out[name].isnull()
        if f"{name}_true" in tile:
            out = out.assign(_band_scores(tile, name, grid))
    if "n_eff" in tile:
        # NaN is also how a point with no support reads.
        is_unwritten = tile["weight"].isnull().any("draw")
        holes = (holes & ~(tile["n_eff"] < MOST_SUPPORT_NEEDED)) | is_unwritten
    if "reason" in tile.coords:
        # And how a level with no fit does.
        holes = holes & (tile["reason"] == "")
    out = loaded(out.assign(holes=holes.any()))
    if out["holes"]:
        raise StoreError(f"{HOLES}, or use open_results(..., partial=True).")
    return out.drop_vars("holes")
