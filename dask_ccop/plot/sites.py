"""Plots of a map: values over its sites, and single sites' curves."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from dask_ccop.common.checks import confidence_level, whole_number
from dask_ccop.errors import InputError
from dask_ccop.plot.fits import curve
from dask_ccop.plot.style import NO_VALUE_GREY, axes_or_new, colours, literal, title_of
from dask_ccop.results.map_summary import positions
from dask_ccop.results.notable_sites import DISCOVERY_RATE, change_of, notable_sites, site_label
from dask_ccop.study.site_results import is_map

_AXIS_NAMES = {
    "X": ("lon", "longitude", "nav_lon", "long", "rlon", "x", "easting"),
    "Y": ("lat", "latitude", "nav_lat", "rlat", "y", "northing"),
}
_MOST_TICKS = 40
# Noise alone should not fill the scale of colours.
_LEAST_REACH = 0.4


def _runs_along(axis: str, coord: xr.DataArray) -> bool:
    names = str(coord.name).lower(), coord.attrs.get("standard_name")
    is_named = coord.attrs.get("axis") == axis or any(name in _AXIS_NAMES[axis] for name in names)
    return is_named and coord.dtype.kind in "fi"


def _label_with_units(axis: Any, coord: xr.DataArray) -> None:
    text = str(coord.attrs.get("long_name", coord.name))
    if units := coord.attrs.get("units"):
        text += f" ({units})"
    axis.set_label_text(text, parse_math=False)


def _places(axis: Any, coord: xr.DataArray) -> np.ndarray:
    """Numbers lie where they say. Anything else is counted off, and named by the ticks."""
    _label_with_units(axis, coord)
    if coord.dtype.kind in "fi" and np.isfinite(coord.values).all():
        return coord.values
    places = np.arange(coord.size)
    ticks = places[:: math.ceil(coord.size / _MOST_TICKS)]
    labels = [literal(label) for label in coord.values[ticks]]
    axis.set_ticks(ticks, labels, rotation=90 * (axis.axis_name == "x"), fontsize="small")
    return places


def _dot_area(count: int, most: float) -> float:
    """In square points. Chosen so that the dots of many sites do not cover each other."""
    return float(np.clip(4000 / count, 0.3, most))


def _mesh(ax: Axes, sites: xr.Dataset, style: dict[str, Any]) -> ScalarMappable:
    up, across = sites["values"].dims
    if _runs_along("X", sites[up]) or _runs_along("Y", sites[across]):
        up, across = across, up
    numbered = [dim for dim in (up, across) if sites[dim].dtype.kind in "fi"]
    sites = sites.transpose(up, across).sortby([dim for dim in numbered if dim in sites.coords])
    x, y = _places(ax.xaxis, sites[across]), _places(ax.yaxis, sites[up])
    ax.set_facecolor(NO_VALUE_GREY)
    mesh = ax.pcolormesh(x, y, sites["values"].values, shading="nearest", **style)
    rows, columns = np.nonzero(sites["marked"].values)
    area = _dot_area(sites["values"].size, 14)
    ax.scatter(x[columns], y[rows], area, "k", edgecolors="w", linewidths=area / 30)
    return mesh


def _points(ax: Axes, sites: xr.Dataset, style: dict[str, Any]) -> ScalarMappable:
    """Stations lie at their longitude and latitude if they have them, and otherwise in a row."""
    values = sites["values"].values
    along = [one for one in sites.coords.values() if one.ndim]
    across, up = (next((one for one in along if _runs_along(axis, one)), None) for axis in "XY")
    if across is None or up is None:
        x, y = _places(ax.xaxis, sites[sites["values"].dims[0]]), values
        ax.set_ylabel(title_of(sites["values"]))
        ax.grid(alpha=0.3)
    else:
        x, y = across.values, up.values
        _label_with_units(ax.xaxis, across)
        _label_with_units(ax.yaxis, up)
    area = 8 * _dot_area(values.size, 9)
    lacking = np.isnan(values)
    ax.scatter(x[lacking], y[lacking], area, NO_VALUE_GREY, linewidths=0)
    dots = ax.scatter(x, y, area, values, edgecolors="0.5", linewidths=0.3, **style)
    marked = sites["marked"].values
    ax.scatter(x[marked], y[marked], area / 6, "k", edgecolors="w", linewidths=0.4)
    return dots


def _site_colours(values: xr.DataArray) -> dict[str, Any]:
    if values.name != "tau_change":
        is_measure = "kind" in values.attrs or values.name in ("tau", "rho")
        return colours(values) if is_measure else {"cmap": "viridis"}
    reach = max(float(abs(values).fillna(0).max()), _LEAST_REACH)
    return {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach}


def site_map(
    values: xr.DataArray, *, marked: xr.DataArray | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one value for each site. Sites that have none are grey.

    Parameters
    ----------
    values : DataArray
        Over one or two dimensions of sites, such as ``maps.tau.isel(v=0)``.
    marked : DataArray of bool, optional
        The sites to mark with a dot.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import xarray as xr
    >>> import dask_ccop as cc
    >>> values = xr.DataArray([[1.0, 0], [0, 1]], dims=("lat", "lon"), name="tau")
    >>> cc.plot.site_map(values, marked=values > 0).get_xlabel()
    'lon'
    """
    if values.ndim not in (1, 2):
        raise InputError(f"A map needs 1 or 2 dimensions, not {values.dims}. Use .sel first.")
    ax = axes_or_new(ax)
    is_marked = xr.Variable((), False) if marked is None else marked.variable
    arrays = {"values": values, "marked": is_marked.set_dims(dict(values.sizes))}
    sites = xr.Dataset(arrays).compute()
    draw = _mesh if values.ndim == 2 else _points
    drawn = draw(ax, sites, _site_colours(sites["values"].rename(values.name)))
    ax.figure.colorbar(drawn, ax=ax, label=title_of(values) or literal(values.name or ""))
    return ax


def change_map(maps: xr.Dataset, q: float = DISCOVERY_RATE, *, ax: Axes | None = None) -> Axes:
    """Draw the change in tau at each site, with a dot where the test finds a change.

    The change runs from the grid's first point to its last. With several covariates or a cycle,
    the range of tau is drawn instead.

    Parameters
    ----------
    maps : Dataset
        From `fit_by`, or `summarize` of a map.
    q : float
        The false-discovery rate among the marked sites.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import xarray as xr
    >>> import dask_ccop as cc
    >>> maps = xr.Dataset({"tau_change": ("site", [0.4, 0]), "qvalue": ("site", [0.01, 0.9])})
    >>> len(cc.plot.change_map(maps).collections[-1].get_offsets())
    1
    """
    q = confidence_level("q", q)
    marked = maps["qvalue"] <= q if "qvalue" in maps else None
    return site_map(change_of(maps), marked=marked, ax=ax)


def site_curves(
    maps: xr.Dataset, measure: str = "tau", count: int = 4, *, ax: Axes | None = None
) -> Axes:
    """Draw the curves of the sites with the least p-values, or else where tau varies most.

    Parameters
    ----------
    maps : Dataset
        From `fit_by`, or `summarize` of a map, with one covariate.
    measure : str
        Which one to draw.
    count : int
        How many sites. For one of your choice, use ``curve(maps.sel(...))``.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import xarray as xr
    >>> import dask_ccop as cc
    >>> tau = ("site", "v"), [[0.1, 0.2], [0.3, 0.8]]
    >>> maps = xr.Dataset({"tau": tau}, {"x": ("v", [1.0, 2.0])}, {"by": '["site"]'})
    >>> cc.plot.site_curves(maps, count=1).lines[0].get_label()
    'site 1'
    """
    if not is_map(maps) or len(positions(maps)) != 1:
        raise InputError("This plot needs what fit_by or summarize gives, with one covariate.")
    ax = axes_or_new(ax)
    unshaded = maps.drop_vars([name for name in maps if "simultaneous" in str(name)])
    for place in notable_sites(maps, whole_number("count", count, 1)):
        curve(unshaded.isel(place), measure, ax=ax, label=site_label(maps, place))
    return ax
