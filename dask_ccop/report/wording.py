"""Sentences that the command line and the page share."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from dask_ccop.analysis.cell_summary import GRID_DIMS
from dask_ccop.model.api import SimplifyingTestResult
from dask_ccop.model.observations import Schema

ERRORS = "Integrated errors x 100, with Monte Carlo standard errors in brackets."
PAIRED = "'IMSE - first' is the paired difference from the first estimator on the same samples."


def listing(names: tuple[str, ...] | list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def subject(data: Mapping[str, Any]) -> str:
    return f"{listing(data['responses'])} given {listing(data['covariates'] + data['factors'])}"


def description(summary: xr.Dataset) -> Iterator[str]:
    """What was estimated, and what the columns of its table mean."""
    if "cell" in summary.dims:
        yield f"A sweep of {summary.sizes['cell']} cell(s)."
        return
    settings, count = json.loads(summary.attrs["cell"]), summary.attrs["replicates"]
    estimator = ", ".join(f"{key} {value}" for key, value in settings["estimator"].items())
    if data := settings.get("data"):
        yield f"{subject(data)}: {data['rows']:,} rows used, {data['dropped_rows']:,} dropped."
    else:
        scenario = ", ".join(f"{key} = {value}" for key, value in settings["simulation"].items())
        yield f"Simulation: {scenario}."
    yield f"Estimator: {estimator}."
    if data and settings["band"]:
        yield f"lower and upper bound a {settings['band'] * 100:g}% pointwise confidence band."
        yield "The band corrects for smoothing, so the estimate need not lie at its centre."
    if not data:
        yield f"Means over {count:,} replicate(s); q05 and q95 are their 5% and 95% quantiles."
    elif count > 1:
        yield f"q05 and q95 are the 5% and 95% quantiles of {count - 1:,} bootstrap replicate(s)."


def cautions(summary: xr.Dataset) -> Iterator[str]:
    """What the figures leave out."""
    if "cell" in summary.dims:
        columns = (summary[name].values for name in ("cell", "failed", "first_error"))
        failures = [
            (f"In {cell}, ", count, error) for cell, count, error in zip(*columns, strict=True)
        ]
    else:
        failures = [("", summary.attrs["failed"], summary.attrs.get("first_error"))]
    for where, count, error in failures:
        if count:
            yield f"{where}{count:,} replicate(s) failed and are left out. The first was {error}"
    if "n_eff" in summary:
        others = [dim for dim in summary["tau"].dims if dim not in GRID_DIMS]
        empty = summary["tau"].isnull().any(others)
        if empty.any():
            yield (
                f"The data give no support at {int(empty.sum()):,} of {empty.size:,} points. "
                "These have no estimate, and do not count towards any error."
            )


def test_verdict(result: SimplifyingTestResult, schema: Schema) -> Iterator[str]:
    given = listing(schema.covariates + schema.factors)
    yield f"Does the dependence between {listing(schema.responses)} change with {given}?"
    method = f"{result.kind} statistic {result.statistic:.2f}, {result.resamples:,} permutations"
    yield f"p-value: {result.pvalue:.3g} ({method})"
    if result.pvalue <= 0.05:
        yield "At the 5% level, it changes: the simplifying assumption is rejected."
    else:
        yield "At the 5% level, no change is detected. That does not show that there is none."
