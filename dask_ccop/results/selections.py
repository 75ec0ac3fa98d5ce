"""What the results of a fit that selects hold on each covariate."""

import json

import numpy as np
import xarray as xr

from dask_ccop.data.schema import Schema
from dask_ccop.model.labels import shown_values
from dask_ccop.results.streaming import loaded
from dask_ccop.study.selection_outputs import DRIVER_VARIABLES

# A `rejection_rate` counts the p-values below this.
TEST_LEVEL = 0.05
_SHOWN_IF_NONE = 3


def has_effects(results: xr.Dataset) -> bool:
    return "covariate" in results["tau"].dims and "importance" in results


def selects(results: xr.Dataset) -> bool:
    return "importance" in results and "covariate" in results["importance"].dims


def driver_summary(results: xr.Dataset, is_table: bool) -> xr.Dataset:
    """A table's own figures, or their rates and mean over a simulation's replicates."""
    names = [name for name in (*DRIVER_VARIABLES.values(), "selected_true") if name in results]
    drivers = results[names].reset_coords(drop=True)
    if is_table:
        drivers = loaded(drivers.isel(replicate=0, drop=True))
        return drivers.assign(selected=drivers["selected"] > 0)
    rates = drivers.rename(selected="selection_rate", driver_pvalue="rejection_rate")
    rates["rejection_rate"] = rates["rejection_rate"] < TEST_LEVEL
    return loaded(rates.mean("replicate"))


def with_shown_values(effect: xr.Dataset) -> xr.Dataset:
    """One covariate's curve, once at each of its values, which are numbers, dates or labels."""
    covariate = str(effect["covariate"].item())
    curve = effect.drop_vars("covariate").compute()
    if "value" in curve.coords:  # a site of a map that has an x of its own
        curve = curve.drop_vars("x").rename(value="x")
    curve = curve.isel(v=np.unique(curve["x"].values, return_index=True)[1])
    values, attrs = curve["x"].values, {"long_name": covariate}
    if "category" in curve.coords and (curve["category"] != "").any():
        values = curve["category"].values.astype(object)
    elif data := json.loads(effect.attrs.get("cell", "{}")).get("data"):
        columns = {column.name: column for column in Schema.from_record(data).covariate_columns}
        if covariate in columns:
            values, attrs = shown_values(columns[covariate], values)
    return curve.assign_coords(x=("v", values, attrs))


def leading_covariates(drivers: xr.Dataset) -> list[str]:
    """The most important first. If none was selected, the first few of the table."""
    importance = drivers["importance"]
    most = importance.max([dim for dim in importance.dims if dim != "covariate"]).values
    order = np.argsort(-most, kind="stable")[: np.count_nonzero(most > 0) or _SHOWN_IF_NONE]
    return list(map(str, drivers["covariate"].values[order]))
