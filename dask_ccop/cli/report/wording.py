"""Sentences that the command line and the page share."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from dask_ccop.data.sampling import sampling_arguments
from dask_ccop.data.schema import Role, Schema
from dask_ccop.data.thin_levels import named_reasons
from dask_ccop.model.measures.stored import measure_names
from dask_ccop.model.simplifying import SimplifyingTestResult
from dask_ccop.results.grid_names import grid_dims
from dask_ccop.results.level_reasons import fitted_levels, level_reasons
from dask_ccop.results.selections import has_effects

_MOST_NAMED = 8
_ERRORS = "Integrated errors x 100, with Monte Carlo standard errors in brackets."
_PAIRED = "'IMSE - first' is the paired difference from the first estimator on the same samples."
STAND_INS = (
    "A covariate may stand in for one that it is correlated with, in the table or not. Each "
    "p-value is given the other covariates."
)


def error_captions(summary: xr.Dataset) -> list[str]:
    return [_ERRORS, _PAIRED] if "cell" in summary.dims else [_ERRORS]


def estimator_text(record: Mapping[str, Any]) -> str:
    if "name" in record:
        return f"your function {record['name']}"
    return ", ".join(f"{key} {value}" for key, value in record.items())


def listing(names: tuple[str, ...] | list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def subject(data: Mapping[str, Any]) -> str:
    schema = Schema.from_record(data)
    given = schema.covariates + schema.factors
    text = listing(schema.responses) + (f" given {_covariates(schema)}" if given else "")
    return text + _held_fixed(schema)


def listing_or_count(names: tuple[str, ...] | list[str], counted: str) -> str:
    """Too many to name are `counted`, in which {} stands for their number."""
    return listing(names) if len(names) <= _MOST_NAMED else counted.format(len(names))


def _covariates(schema: Schema, quantifier: str = "") -> str:
    names = schema.covariates + schema.factors
    if not schema.selects:
        return listing(names)
    return quantifier * (len(names) > 1) + listing_or_count(names, "{} covariates")


def _held_fixed(schema: Schema) -> str:
    names = schema.adjusters
    return f", adjusted for {listing_or_count(names, '{} columns')}" if names else ""


def estimator_settings(summary: xr.Dataset) -> str:
    return f"Estimator: {estimator_text(json.loads(summary.attrs['cell'])['estimator'])}."


def description(summary: xr.Dataset, with_settings: bool = True) -> Iterator[str]:
    """What was estimated, and what the columns of its table mean."""
    if "cell" in summary.dims:
        yield f"A sweep of {summary.sizes['cell']} cell(s)."
        return
    settings = json.loads(summary.attrs["cell"])
    count = summary.attrs["replicates"]
    if data := settings.get("data"):
        yield f"{subject(data)}: {data['rows']:,} rows used, {data['dropped_rows']:,} dropped."
    else:
        scenario = ", ".join(f"{key} = {value}" for key, value in settings["simulation"].items())
        yield f"Simulation: {scenario}."
    if data and "time" in data:
        order = "" if data["time"] is True else f" in {data['time']}"
        yield f"The rows are a time series{order}, and any serial dependence is allowed for."
    for name, role, *_ in data.get("other_columns", ()) if data else ():
        if role == Role.GROUP:
            yield f"Rows with the same {name} may depend on each other, and that is allowed for."
        elif role == Role.WEIGHT:
            yield f"The rows are weighted by {name}, so the figures are those of the population."
    if with_settings:
        yield estimator_settings(summary)
    if has_effects(summary):
        yield "Each value is an effect: the mean if every row had that value of the covariate."
    if data and settings["band"]:
        yield f"lower and upper bound a {settings['band'] * 100:g}% pointwise confidence band."
    if data and settings["band"] and "name" not in settings["estimator"]:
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
    if reasons := level_reasons(summary):
        yield f"{len(reasons):,} level(s) have no fit. {named_reasons(reasons)}"
        summary = fitted_levels(summary)
    for name in measure_names(summary):
        undefined = summary[name].isnull() & summary["tau"].notnull()
        if "cell" not in summary.dims and undefined.any():
            yield f"{name} has no estimate at some points, for which a sample has no rows to go by."
    if "n_eff" in summary:
        others = [dim for dim in summary["tau"].dims if dim not in grid_dims(summary)]
        empty = summary["tau"].isnull().any(others)
        if empty.any():
            yield (
                f"The data give no support at {int(empty.sum()):,} of {empty.size:,} points. "
                "These have no estimate, and do not count towards any error."
            )


def test_verdict(result: SimplifyingTestResult, schema: Schema) -> Iterator[str]:
    given = _covariates(schema, "any of ") + _held_fixed(schema)
    yield f"Does the dependence between {listing(schema.responses)} change with {given}?"
    resamples = "sign changes in blocks of time" if result.in_blocks else "permutations"
    if (schema.selects or sampling_arguments(schema)) and not result.in_blocks:
        resamples = "sign changes"
    method = f"{result.kind} statistic {result.statistic:.2f}, {result.resamples:,} {resamples}"
    yield f"p-value: {result.pvalue:.3g} ({method})"
    if result.pvalue <= 0.05:
        yield "At the 5% level, it changes: the simplifying assumption is rejected."
    else:
        yield "At the 5% level, no change is detected. That does not show that there is none."
