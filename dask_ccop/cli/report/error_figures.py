"""A simulation's bias, variance and mean squared error along the covariate."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dask_ccop.cli.report.figures import Panel, Picture, picture, slices
from dask_ccop.model.measures.stored import measure_names
from dask_ccop.plot.style import NO_VALUE_GREY
from dask_ccop.results.grid_names import grid_dims
from dask_ccop.results.selections import has_effects, leading_covariates

_TITLES = {"bias": "bias", "variance": "variance", "mse": "mean squared error"}


def _lines(summaries: Mapping[str, xr.Dataset], name: str, *, ax: Axes) -> None:
    for label, summary in summaries.items():
        is_curve = "x" in summary.coords and summary[name].ndim == 1
        ordered = summary.sortby("x") if is_curve else summary
        values = ordered[name].values.ravel()
        reach = 2 * ordered[f"{name}_se"].values.ravel()
        x = ordered["x"].values if is_curve else np.arange(values.size)
        (line,) = ax.plot(x, values, label=label, marker="" if is_curve else ".")
        ax.fill_between(x, values - reach, values + reach, color=line.get_color(), alpha=0.2, lw=0)
        title = summary["x"].attrs.get("long_name", "x") if is_curve else "point of the grid"
        ax.set_xlabel(title, parse_math=False)
    ax.axhline(0, color="0.6", linewidth=0.8)
    if len(summaries) > 1:
        ax.legend(fontsize="small", frameon=False)


def _surface(summary: xr.Dataset, name: str, *, ax: Axes) -> None:
    ordered = summary.sortby(["v1", "v2"])
    values = ordered[name].transpose("v2", "v1").values
    mesh = ax.pcolormesh(ordered["v1"].values, ordered["v2"].values, values, shading="nearest")
    ax.set(xlabel="v1", ylabel="v2", facecolor=NO_VALUE_GREY)
    ax.figure.colorbar(mesh, ax=ax)


def _panels(summaries: Mapping[str, xr.Dataset], measure: str) -> Iterator[Panel]:
    """A row of three panels for each curve; for surfaces, for each estimator too."""
    parts: dict[str, dict[str, xr.Dataset]] = defaultdict(dict)
    for label, summary in summaries.items():
        if has_effects(summary):
            summary = summary.sel(covariate=leading_covariates(summary))
        for title, part in slices(summary, ("level", "pair", "covariate")):
            parts[title][label] = part
    for title, compared in parts.items():
        if all(tuple(grid_dims(one)) == ("v1", "v2") for one in compared.values()):
            rows = {label: partial(_surface, one) for label, one in compared.items()}
        else:
            rows = {"": partial(_lines, compared)}
        for label, draw in rows.items():
            for error, words in _TITLES.items():
                heading = ", ".join(filter(None, [label, title, words]))
                yield heading, partial(draw, f"{measure}_{error}")


def pointwise_errors(summaries: Mapping[str, xr.Dataset]) -> Iterator[Picture]:
    """From each cell's summary. Estimators that saw the same samples share their axes."""
    groups: dict[tuple[str, str], dict[str, xr.Dataset]] = defaultdict(dict)
    for summary in summaries.values():
        attrs = summary.attrs
        samples = ", ".join(f"{key} {attrs[key]}" for key in ("scenario", "n") if key in attrs)
        for measure in measure_names(summary):
            if f"{measure}_mse" in summary:
                groups[samples, measure][attrs.get("estimator", "")] = summary
    for (samples, measure), compared in groups.items():
        subject = f"{measure} ({samples})" if samples else measure
        caption = f"Errors of {subject} at each point. Shading is two Monte Carlo standard errors."
        yield picture(caption, list(_panels(compared, measure)), 3, 0.9)
