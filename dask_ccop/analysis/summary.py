"""The summary of a study: the mean over replicates, its spread, and its errors."""

import contextlib
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dask_ccop._arrays import Floats
from dask_ccop.analysis import integrated
from dask_ccop.analysis.streaming import Transposer, replicate_tiles
from dask_ccop.ecbc.measures import MEASURES
from dask_ccop.ecbc.surface import MOST_SUPPORT_NEEDED
from dask_ccop.errors import CcopError, InputError, StoreError
from dask_ccop.model.grid import axis_names
from dask_ccop.study.variables import BAND_EDGES

GRID_DIMS = ("v", "v1", "v2", "v3", "point")
POSITIONS = ("x", "x1", "x2", "x3")


class _CellSummary(NamedTuple):
    dataset: xr.Dataset
    # Each replicate's integrated squared error, for paired comparisons.
    errors: xr.Dataset


def summarize(results: xr.Dataset | xr.DataTree) -> xr.Dataset:
    """Summarise results over their draws and replicates, reading a little at a time.

    For each measure, such as `tau`, the summary holds

    - `tau`: the mean estimate over replicates, or for a table the table's own estimate;
    - `tau_q05`, `tau_q95`: quantiles over replicates, or over a table's bootstrap replicates;
    - if the truth is known, `tau_true`, and `tau_ibias2`, `tau_ivar`, `tau_imse` with their `_se`;
    - a table's confidence band, or the coverage and width of a simulation's bands.

    A sweep gains the dimension `cell`, and `tau_imse_diff`: the paired difference from the
    first estimator that saw the same samples.
    """
    if isinstance(results, xr.DataTree):
        cells = {
            name: node.to_dataset() for name, node in results.children.items() if "tau" in node
        }
        if cells:
            return _compare({name: _summarize_cell(cell) for name, cell in cells.items()})
        results = results.to_dataset()
    return _summarize_cell(results).dataset


def _usable(results: Any) -> tuple[xr.Dataset, dict[str, Any]]:
    """The replicates that did not fail, and attributes that account for the rest."""
    if not (isinstance(results, xr.Dataset) and {*MEASURES, "weight"} <= results.keys()):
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


def _loaded(lazy: xr.Dataset) -> xr.Dataset:
    try:
        return lazy.compute()
    except CcopError:
        raise
    except ValueError as error:
        if "checksum" not in str(error):
            raise
        raise StoreError(
            "The store is damaged: a chunk fails its checksum. Use `dask-ccop status --verify`, "
            "and then run the study again."
        ) from None


def _per_replicate(tile: xr.Dataset, grid: list[str]) -> xr.Dataset:
    """Each replicate's estimate and, where the truth is known, how its bands did."""
    out, weight = xr.Dataset(), tile["weight"] / tile["weight"].sum("draw", skipna=False)
    for name in MEASURES:
        out[name] = (tile[name] * weight).sum("draw", skipna=False)
        if f"{name}_lower" in tile and f"{name}_true" in tile:
            lower, upper, floor, ceiling = (tile[f"{name}_{edge}"] for edge in BAND_EDGES)
            truth, known = tile[f"{name}_true"], lower.notnull()
            out[f"{name}_coverage"] = ((lower <= truth) & (truth <= upper)).sum(grid) / known.sum(
                grid
            )
            out[f"{name}_width"] = (upper - lower).sum(grid) / known.sum(grid)
            out[f"{name}_simultaneous_coverage"] = ~((truth < floor) | (truth > ceiling)).any(grid)
    # With several covariates, NaN is also how an unsupported point reads.
    holes = out["tau"].isnull() | out["rho"].isnull()
    if "n_eff" in tile:
        holes = (
            tile["n_eff"].isnull()
            | weight.isnull().any("draw")
            | (holes & (tile["n_eff"] >= MOST_SUPPORT_NEEDED))
        )
    return out.assign(holes=holes.any())


def _summarize_cell(results: xr.Dataset) -> _CellSummary:
    results, attrs = _usable(results)
    settings = json.loads(results.attrs.get("cell", "{}"))
    is_table = "data" in settings
    if is_table and results["replicate"][0] != 0:
        raise StoreError("Replicate 0, the table itself, is unfinished, failed or left out.")
    dims = [str(dim) for dim in results["tau"].dims if dim not in ("replicate", "draw")]
    grid = [dim for dim in dims if dim in GRID_DIMS]
    dims = [dim for dim in dims if dim not in grid] + grid
    coords = {name: c for name, c in results.coords.items() if set(c.dims) <= set(dims)}
    summary = xr.Dataset(coords=coords, attrs=_kept_attributes(results) | attrs).compute()
    errors, bands = xr.Dataset(coords={"replicate": results["replicate"]}), []
    with contextlib.ExitStack() as stack:
        spools = {name: stack.enter_context(contextlib.closing(Transposer())) for name in MEASURES}
        for tile in replicate_tiles(results):
            values = _loaded(_per_replicate(tile, grid))
            if values["holes"]:
                raise StoreError(
                    "The results have holes where nothing was computed. Finish the run, or use "
                    "open_results(..., partial=True)."
                )
            for name, spool in spools.items():
                spool.append(
                    values[name]
                    .transpose("replicate", *dims)
                    .values.reshape(tile.sizes["replicate"], -1)
                )
            bands.append(values.drop_vars([*MEASURES, "holes"]).drop_dims(grid, errors="ignore"))
        ranges = np.reshape(settings.get("simulation", {}).get("covariate", []), (-1, 2))
        weights = integrated.quadrature(results, grid, float(np.diff(ranges).prod()))
        for name, spool in spools.items():
            _add_measure(summary, errors, results, name, spool, dims, weights, is_table)
    for score in bands[0].data_vars:
        each = xr.concat([tile[score] for tile in bands], "replicate").transpose(..., "replicate")
        summary[score] = each.mean("replicate")
        summary[f"{score}_se"] = each.dims[:-1], integrated.standard_error(each.to_numpy())
    return _CellSummary(_with_context(summary, results, ranges, is_table), errors)


def _kept_attributes(results: xr.Dataset) -> dict[str, Any]:
    kept = ("cell", "scenario", "n", "estimator", "dropped_rows")
    return {key: results.attrs[key] for key in kept if key in results.attrs}


def _add_measure(
    summary: xr.Dataset,
    errors: xr.Dataset,
    results: xr.Dataset,
    name: str,
    spool: Transposer,
    dims: list[str],
    weights: Floats,
    is_table: bool,
) -> None:
    """One curve at a time: a curve is the grid at one level and pair."""
    shape, count = [results.sizes[dim] for dim in dims], results.sizes["replicate"]
    outer = [dim for dim in dims if dim not in GRID_DIMS]
    curves, points = math.prod(shape) // weights.size, weights.size
    truth = None
    if f"{name}_true" in results:
        summary[f"{name}_true"] = _loaded(results[[f"{name}_true"]])[f"{name}_true"]
        truth = (
            summary[f"{name}_true"]
            .variable.set_dims(dict(zip(dims, shape, strict=True)))
            .values.reshape(curves, points)
        )
    centre, spread = np.empty((curves, points)), np.empty((2, curves, points))
    sums = [integrated.IntegratedErrors(count) for _ in range(curves * (truth is not None))]
    for curve in range(curves):
        for where, estimates in spool.slabs(curve * points, (curve + 1) * points):
            centre[curve, where] = estimates[:, 0] if is_table else estimates.mean(axis=1)
            if count > is_table:
                spread[:, curve, where] = np.quantile(
                    estimates[:, int(is_table) :], [0.05, 0.95], axis=1
                )
            if truth is not None:
                sums[curve].add(estimates, truth[curve, where], weights[where])
    summary[name] = dims, centre.reshape(shape), results[name].attrs
    if count > is_table:
        for suffix, values in zip(("q05", "q95"), spread, strict=True):
            summary[f"{name}_{suffix}"] = dims, values.reshape(shape)
    if truth is not None:
        parts = np.stack([one.parts for one in sums], axis=1).reshape(
            -1, *shape[: len(outer)], count
        )
        for error, values in zip(integrated.NAMES, parts, strict=True):
            summary[f"{name}_{error}"] = outer, values.mean(axis=-1)
            summary[f"{name}_{error}_se"] = outer, integrated.standard_error(values)
        errors[name] = (*outer, "replicate"), parts[-1]


def _with_context(
    summary: xr.Dataset, results: xr.Dataset, ranges: Floats, is_table: bool
) -> xr.Dataset:
    """Add the covariates in the user's units, a table's band, and the effective sample size."""
    positions = [name for name in POSITIONS if name in results]
    extra = positions + ["n_eff"] * ("n_eff" in results)
    if is_table:
        extra += [
            f"{name}_{edge}"
            for name in MEASURES
            for edge in BAND_EDGES
            if f"{name}_lower" in results
        ]
    by_formula = len(ranges) == len(positions) and "tau_true" in results
    wanted = results[[name for name in extra if not (by_formula and name in positions)]]
    if wanted.data_vars:
        dated = any(array.dtype.kind == "M" for array in wanted.values())
        first = is_table or dated
        reduced = (
            wanted.isel(replicate=0, drop=True)
            if first
            else wanted.mean("replicate", keep_attrs=True)
        )
        summary = summary.assign(_loaded(reduced).data_vars)
    if by_formula:
        for name, rank, (low, high) in zip(
            positions, axis_names("v", len(ranges)), ranges, strict=True
        ):
            summary[name] = (low + (high - low) * summary[rank]).assign_attrs(results[name].attrs)
    return summary.set_coords(positions)


def _compare(cells: Mapping[str, _CellSummary]) -> xr.Dataset:
    baselines: dict[tuple[Any, Any], str] = {}
    rows = []
    for name, (summary, errors) in cells.items():
        attrs = summary.attrs
        baseline = baselines.setdefault((attrs.get("scenario"), attrs.get("n")), name)
        for measure in errors.data_vars:
            # Subtraction keeps the replicates that both cells have.
            gaps = errors[measure] - cells[baseline].errors[measure]
            summary[f"{measure}_imse_diff"] = gaps.mean("replicate")
            summary[f"{measure}_imse_diff_se"] = (
                gaps.dims[:-1],
                integrated.standard_error(gaps.values),
            )
        labels = {key: attrs[key] for key in ("scenario", "n", "estimator") if key in attrs}
        counts = {key: attrs.get(key, "") for key in ("replicates", "failed", "first_error")}
        row = summary.drop_attrs(deep=False).assign(counts).expand_dims(cell=[name])
        rows.append(row.assign_coords({key: ("cell", [value]) for key, value in labels.items()}))
    combined = xr.concat(
        rows, "cell", data_vars="all", coords="different", compat="equals", join="outer"
    )
    first = next(iter(cells.values())).dataset.attrs
    return combined.assign_attrs({key: first[key] for key in ("dropped_rows",) if key in first})
