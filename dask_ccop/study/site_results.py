"""How to know a map's results, and what they gain on opening, which no one block could know."""

import json

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats

# Attributes that count what a map lacks. Each is absent where its count would be 0.
UNFINISHED_SITES = "unfinished_sites"
FAILED_FITS = "failed_fits"


def is_map(results: xr.Dataset) -> bool:
    return "by" in results.attrs


def site_dims(results: xr.Dataset) -> list[str]:
    """Those that the results still have: `sel` may have taken some away."""
    return [dim for dim in json.loads(results.attrs.get("by", "[]")) if dim in results.dims]


def false_discovery_rates(pvalues: Floats) -> Floats:
    """Benjamini and Hochberg's, among the sites that were tested."""
    from scipy.stats import false_discovery_control

    tested = np.isfinite(pvalues)
    rates = np.full(pvalues.shape, np.nan)
    if tested.any():
        rates[tested] = false_discovery_control(pvalues[tested])
    return rates


def with_qvalues(results: xr.Dataset) -> xr.Dataset:
    if not is_map(results) or "pvalue" not in results:
        return results
    pvalue = results["pvalue"].variable.chunk(
        {"replicate": 1} | dict.fromkeys(site_dims(results), -1)
    )
    rates = pvalue.data.map_blocks(false_discovery_rates, meta=np.empty((0,) * pvalue.ndim))
    return results.assign(qvalue=(pvalue.dims, rates, {"long_name": "false-discovery rate"}))
