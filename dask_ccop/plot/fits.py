"""Plots of one fit, or of the summary of a study."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from dask_ccop.common.checks import one_of
from dask_ccop.errors import InputError
from dask_ccop.model.conditional_copula import ConditionalCopula
from dask_ccop.model.measures import MEASURES
from dask_ccop.model.measures.stored import measure_names
from dask_ccop.plot.categories import draw_categories
from dask_ccop.plot.style import (
    NO_VALUE_GREY,
    axes_or_new,
    colours,
    drawable,
    label_and_scale,
    literal,
    title_of,
)
from dask_ccop.results.selections import with_shown_values

_MOST_DRAWN_POINTS = 5000


def _require_a_fit(result: xr.Dataset | xr.DataArray) -> None:
    """Refuses a single level that has no fit, since its picture would be empty."""
    reason = result.coords.get("reason")
    if reason is not None and not reason.ndim and (text := reason.values.item()):
        raise InputError(f"This level has no fit. {text}")


def _as_summary(
    result: xr.Dataset | xr.DataArray, measure: str, dims: int
) -> tuple[xr.Dataset, str]:
    """A model's result or band under the names that a summary uses."""
    if isinstance(result, xr.DataArray):
        is_named = result.name in MEASURES or "kind" in result.attrs
        measure = str(result.name) if is_named else measure
        result = result.to_dataset(name=measure)
    elif "estimate" in result:
        measure = result.attrs.get("measure", measure)
        stem = f"{measure}_simultaneous" if result.attrs.get("simultaneous") else measure
        edges = {edge: f"{stem}_{edge}" for edge in ("lower", "upper")}
        result = result.rename({"estimate": measure, **edges})
    _require_a_fit(result)
    estimate = result[one_of("measure", measure, measure_names(result))]
    if estimate.ndim != dims:
        raise InputError(
            f"This plot needs {dims} dimension(s), not {estimate.dims}. Use .sel first."
        )
    return result, measure


def curve(
    result: xr.Dataset | xr.DataArray,
    measure: str = "tau",
    *,
    ax: Axes | None = None,
    log: bool | None = None,
    label: str | None = None,
) -> Axes:
    """Draw a measure against the covariate, with whatever bands and truth `result` holds.

    Parameters
    ----------
    result : DataArray or Dataset
        From `model.tau`, `model.measure`, `model.band` or `summarize`.
    measure : str
        Which one, if `result` holds several.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    log : bool, optional
        Whether the covariate's axis is logarithmic. By default it is where that suits the values.
    label : str, optional
        The curve's name in the legend.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> model = cc.fit(*cc.Simulation(n=300, family="frank", tau="0.7*x").sample())
    >>> cc.plot.curve(model.band(v=[0.1, 0.5, 0.9])).get_ylabel()
    "Kendall's tau"
    """
    ax = axes_or_new(ax)
    summary, measure = _as_summary(result, measure, 1)
    if "covariate" in summary.coords and summary["covariate"].ndim == 0:
        # One covariate's effect, whose dates and categories are stored as numbers.
        summary = with_shown_values(summary)
    elif "covariate" in summary.coords and summary["covariate"].dims == summary[measure].dims:
        # A site of a map that has an x of its own.
        summary = summary.drop_vars("x", errors="ignore").rename(covariate="x")
    summary = summary.compute()
    if isinstance(summary["x"].values.flat[0], str):
        return draw_categories(summary, measure, ax, label)
    summary = summary.sortby("x")
    across = drawable(summary["x"])
    x = across.values
    (line,) = ax.plot(x, summary[measure].values, label=literal(label or "estimate"), zorder=3)
    shades = [
        ("simultaneous_lower", "simultaneous_upper", "simultaneous band", 0.12),
        ("lower", "upper", "pointwise band", 0.22),
        ("q05", "q95", "5% to 95% of replicates", 0.18),
    ]
    for low, high, name, alpha in shades:
        if f"{measure}_{low}" in summary:
            edges = summary[f"{measure}_{low}"].values, summary[f"{measure}_{high}"].values
            style: dict[str, Any] = {"color": line.get_color(), "label": None if label else name}
            if low == "q05" and f"{measure}_lower" in summary:
                dotted = ax.plot(x, np.transpose(edges), linestyle=":", color=line.get_color())
                dotted[0].set_label(name)
            else:
                ax.fill_between(x, *edges, alpha=alpha, linewidth=0, **style)
    if f"{measure}_true" in summary and not any(one.get_label() == "truth" for one in ax.lines):
        ax.plot(x, summary[f"{measure}_true"].values, "k--", label="truth", zorder=4)
    label_and_scale(ax, "x", across, log)
    ax.set_ylabel(title_of(summary[measure]))
    ax.legend(fontsize="small", frameon=False)
    return ax


def heatmap(
    result: xr.Dataset | xr.DataArray, measure: str = "tau", *, ax: Axes | None = None
) -> Axes:
    """Draw a measure on a product grid of two covariates. Points with no support are grey.

    Parameters
    ----------
    result : DataArray or Dataset
        From `model.tau`, `model.measure` or `summarize`.
    measure : str
        Which one, if `result` holds several.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> truth = cc.Simulation(n=300, family="frank", tau="x1/2", covariate=[[0, 1], [0, 1]])
    >>> tau = cc.fit(*truth.sample()).tau(v={"v1": [0.3, 0.7], "v2": [0.3, 0.7]})
    >>> cc.plot.heatmap(tau).get_xlabel()
    'x1'
    """
    ax = axes_or_new(ax)
    summary, measure = _as_summary(result, measure, 2)
    # The dimension v1 has its values in the coordinate x1, and so on.
    across, up = (summary[f"x{str(dim)[1:]}"] for dim in summary[measure].dims)
    summary = summary.sortby([across, up])
    across, up = drawable(summary[across.name]), drawable(summary[up.name])
    ax.set_facecolor(NO_VALUE_GREY)
    mesh = ax.pcolormesh(
        across.values,
        up.values,
        summary[measure].values.T,
        shading="nearest",
        **colours(summary[measure]),
    )
    for which, array in ("x", across), ("y", up):
        label_and_scale(ax, which, array)
        ax.set(**{f"{which}lim": (array.values[0], array.values[-1])})
    ax.figure.colorbar(mesh, ax=ax, label=title_of(summary[measure]))
    return ax


def pair_matrix(result: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw a value for each pair of responses, as a matrix.

    Parameters
    ----------
    result : DataArray
        Along `pair` alone, such as tau at one covariate value.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> model = cc.fit(*cc.Simulation(n=300, family="frank", tau=0.4, responses=3).sample())
    >>> cc.plot.pair_matrix(model.tau(v=0.5)).images[0].get_array().shape
    (3, 3)
    """
    if result.dims != ("pair",):
        raise InputError(
            f"This plot needs the dimension pair alone, not {result.dims}. Use .sel first."
        )
    _require_a_fit(result)
    ax = axes_or_new(ax)
    ends = [result[name].values.tolist() for name in ("response1", "response2")]
    names = list(dict.fromkeys(ends[0] + ends[1]))
    matrix = np.full((len(names), len(names)), np.nan)
    first, second = ([names.index(name) for name in end] for end in ends)
    matrix[first, second] = matrix[second, first] = result.values
    image = ax.imshow(matrix, **colours(result))
    ax.set_xticks(range(len(names)), list(map(literal, names)), rotation=60, ha="right")
    ax.set_yticks(range(len(names)), list(map(literal, names)))
    ax.grid(visible=False)
    ax.figure.colorbar(image, ax=ax, label=title_of(result), shrink=0.8)
    return ax


def _named_array(column: Any) -> xr.DataArray:
    attrs = {}
    if zone := getattr(getattr(column, "dtype", None), "tz", None):
        attrs["time_zone"] = str(zone)
        column = pd.Series(column).dt.tz_localize(None)
    return xr.DataArray(np.asarray(column), name=getattr(column, "name", ""), attrs=attrs)


def scatter(across: Any, up: Any, *, ax: Axes | None = None) -> Axes:
    """Draw one column against another. Beyond 5,000 rows, an even choice of them is drawn.

    Parameters
    ----------
    across, up : Series or DataArray
        Their names label the axes.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> y, x = cc.Simulation(n=300, family="clayton", tau=0.5).sample()
    >>> cc.plot.scatter(y["y1"], y["y2"]).get_xlabel()
    'y1'
    """
    ax = axes_or_new(ax)
    columns = [drawable(_named_array(column)) for column in (across, up)]
    step = math.ceil(columns[0].size / _MOST_DRAWN_POINTS)
    ax.scatter(columns[0].values[::step], columns[1].values[::step], s=8, alpha=0.5, linewidths=0)
    for which, column in zip("xy", columns, strict=True):
        label_and_scale(ax, which, column)
    return ax


def contours(
    copula: ConditionalCopula | xr.DataArray,
    *,
    x: Any = None,
    v: Any = None,
    truth: xr.DataArray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the level curves of a copula.

    Parameters
    ----------
    copula : ConditionalCopula or DataArray
        A model, of which the first pair of responses is shown; or stored values on (u1, u2).
    x, v : number, optional
        For a model: one covariate value, in its units or as a rank.
    truth : DataArray, optional
        Values on (u1, u2) to draw as dashed lines. By default those show independence.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> model = cc.fit(*cc.Simulation(n=300, family="frank", tau="0.7*x").sample())
    >>> cc.plot.contours(model, x=0.8).get_xlabel()
    'y1'
    """
    ax = axes_or_new(ax)
    if isinstance(copula, ConditionalCopula):
        u = np.linspace(0, 1, 41)
        names = copula.responses
        points = np.ones((u.size, u.size, len(names)))
        points[..., 0] = u[:, None]
        points[..., 1] = u
        values = copula.cdf(points, x=x, v=v)
    else:
        _require_a_fit(copula)
        u = copula["u1"].values
        names = ("u1", "u2")
        values = copula.transpose("u1", "u2").values
    reference = np.outer(u, u) if truth is None else truth.transpose("u1", "u2").values
    heights = np.arange(1, 10) / 10
    ax.contour(
        u,
        u,
        reference.T,
        heights,
        colors="0.65" if truth is None else "k",
        linestyles="--",
        linewidths=0.9,
    )
    ax.clabel(
        ax.contour(u, u, values.T, heights, colors="C0", linewidths=1.3),
        heights[::2],
        fontsize="x-small",
    )
    ax.set_xlabel(names[0], parse_math=False)
    ax.set_ylabel(names[1], parse_math=False)
    ax.set_aspect("equal")
    return ax
