"""Plots. Each draws on the Matplotlib axes that it is given, or new ones, and returns them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from dask_ccop._checks import one_of
from dask_ccop.ecbc.measures import MEASURES
from dask_ccop.errors import InputError
from dask_ccop.model.copula import ConditionalCopula
from dask_ccop.study.variables import TITLES

__all__ = ["contours", "curve", "heatmap", "pair_matrix", "scatter"]

_MOST_DRAWN_POINTS = 5000


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _literal(text: object) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def _label(axis: Any, array: xr.DataArray) -> None:
    axis.set_label_text(str(array.attrs.get("long_name", array.name)), parse_math=False)


def _is_skewed(values: np.ndarray) -> bool:
    """Whether most values would crowd into a corner of a linear axis, and not of a log one."""
    if values.dtype.kind != "f" or values.min() <= 0:
        return False
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return bool(high > 20 * low and middle - low < 0.25 * (high - low))


def _scale(ax: Axes, which: str, array: xr.DataArray, log: bool | None = None) -> None:
    axis = getattr(ax, f"{which}axis")
    _label(axis, array)
    if _is_skewed(array.values) if log is None else log:
        ax.set(**{f"{which}scale": "log"})
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif array.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))


def _as_summary(
    result: xr.Dataset | xr.DataArray, measure: str, dims: int
) -> tuple[xr.Dataset, str]:
    """A model's result or band under the names that a summary uses."""
    if isinstance(result, xr.DataArray):
        measure = str(result.name) if result.name in MEASURES else measure
        result = result.to_dataset(name=measure)
    elif "estimate" in result:
        measure = result.attrs.get("measure", measure)
        kind = "_simultaneous" * result.attrs.get("simultaneous", 0)
        edges = {edge: f"{measure}{kind}_{edge}" for edge in ("lower", "upper")}
        result = result.rename({"estimate": measure, **edges})
    estimate = result[one_of("measure", measure, MEASURES)]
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
    """tau or rho against the covariate, with whatever bands and truth `result` holds.

    `result` comes from `model.tau`, `model.band` or `summarize`. The axis is logarithmic
    where that suits the covariate, unless `log` decides.
    """
    ax, (summary, measure) = _axes(ax), _as_summary(result, measure, 1)
    summary = summary.sortby("x")
    x = summary["x"].values
    (line,) = ax.plot(x, summary[measure].values, label=_literal(label or "estimate"), zorder=3)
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
                ax.plot(x, edges[0], x, edges[1], linestyle=":", color=line.get_color())[
                    0
                ].set_label(name)
            else:
                ax.fill_between(x, *edges, alpha=alpha, linewidth=0, **style)
    if f"{measure}_true" in summary and not any(one.get_label() == "truth" for one in ax.lines):
        ax.plot(x, summary[f"{measure}_true"].values, "k--", label="truth", zorder=4)
    _scale(ax, "x", summary["x"], log)
    ax.set_ylabel(TITLES[measure])
    ax.legend(fontsize="small", frameon=False)
    return ax


def heatmap(
    result: xr.Dataset | xr.DataArray, measure: str = "tau", *, ax: Axes | None = None
) -> Axes:
    """tau or rho on a product grid of two covariates. Points with no support are grey."""
    ax, (summary, measure) = _axes(ax), _as_summary(result, measure, 2)
    across, up = (summary[f"x{str(dim)[1:]}"] for dim in summary[measure].dims)
    summary = summary.sortby([across, up])
    across, up = summary[across.name], summary[up.name]
    ax.set_facecolor("0.8")
    mesh = ax.pcolormesh(
        across.values,
        up.values,
        summary[measure].values.T,
        cmap="RdBu_r",
        vmin=-1,
        vmax=1,
        shading="nearest",
    )
    for which, array in ("x", across), ("y", up):
        _scale(ax, which, array)
        ax.set(**{f"{which}lim": (array.values[0], array.values[-1])})
    ax.figure.colorbar(mesh, ax=ax, label=TITLES[measure])
    return ax


def pair_matrix(result: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """A value for each `pair`, such as tau at one covariate value, as a matrix of the responses."""
    if result.dims != ("pair",):
        raise InputError(
            f"This plot needs the dimension pair alone, not {result.dims}. Use .sel first."
        )
    ax, ends = _axes(ax), [result[name].values.tolist() for name in ("response1", "response2")]
    names = list(dict.fromkeys(ends[0] + ends[1]))
    matrix = np.full((len(names), len(names)), np.nan)
    first, second = ([names.index(name) for name in end] for end in ends)
    matrix[first, second] = matrix[second, first] = result.values
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.set_xticks(range(len(names)), list(map(_literal, names)), rotation=60, ha="right")
    ax.set_yticks(range(len(names)), list(map(_literal, names)))
    ax.grid(visible=False)
    ax.figure.colorbar(image, ax=ax, label=TITLES.get(str(result.name), ""), shrink=0.8)
    return ax


def scatter(across: Any, up: Any, *, ax: Axes | None = None) -> Axes:
    """One named column against another. Beyond 5,000 rows, an even choice of them is drawn."""
    ax, columns = (
        _axes(ax),
        [xr.DataArray(np.asarray(c), name=getattr(c, "name", "")) for c in (across, up)],
    )
    step = -(-columns[0].size // _MOST_DRAWN_POINTS)
    ax.scatter(columns[0].values[::step], columns[1].values[::step], s=8, alpha=0.5, linewidths=0)
    for which, column in zip("xy", columns, strict=True):
        _scale(ax, which, column)
    return ax


def contours(
    copula: ConditionalCopula | xr.DataArray,
    *,
    x: Any = None,
    v: Any = None,
    truth: xr.DataArray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Level curves of a model's copula at one covariate value, or of values on (u1, u2).

    Dashed lines show `truth` if it is given, and otherwise independence. Of more than two
    responses, a model shows the first pair.
    """
    ax = _axes(ax)
    if isinstance(copula, ConditionalCopula):
        u, names = np.linspace(0, 1, 41), copula.responses
        points = np.ones((u.size, u.size, len(names)))
        points[..., 0], points[..., 1] = u[:, None], u
        values = copula.cdf(points, x=x, v=v)
    else:
        u, names, values = copula["u1"].values, ("u1", "u2"), copula.transpose("u1", "u2").values
    reference = np.outer(u, u) if truth is None else truth.transpose("u1", "u2").values
    levels = np.arange(1, 10) / 10
    ax.contour(
        u,
        u,
        reference.T,
        levels,
        colors="0.65" if truth is None else "k",
        linestyles="--",
        linewidths=0.9,
    )
    ax.clabel(
        ax.contour(u, u, values.T, levels, colors="C0", linewidths=1.3),
        levels[::2],
        fontsize="x-small",
    )
    ax.set_xlabel(names[0], parse_math=False)
    ax.set_ylabel(names[1], parse_math=False)
    ax.set_aspect("equal")
    return ax
