"""The axes, labels and colours that all plots share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from dask_ccop.model.measures import MEASURES

NO_VALUE_GREY = "0.8"


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def _label_axis(axis: Any, array: xr.DataArray) -> None:
    text = str(array.attrs.get("long_name", array.name))
    if zone := array.attrs.get("time_zone"):
        text += f" ({zone})"
    axis.set_label_text(text, parse_math=False)


def drawable(array: xr.DataArray) -> xr.DataArray:
    """Matplotlib knows no model calendars, so their dates are drawn as decimal years."""
    if array.dtype != object or not hasattr(array.values.flat[0], "calendar"):
        return array
    years = array.dt.decimal_year.values
    name = f"{array.attrs.get('long_name', array.name)} (year)"
    return xr.DataArray(years, dims=array.dims, name=array.name, attrs={"long_name": name})


def _is_skewed(values: np.ndarray) -> bool:
    """Whether most values would crowd into a corner of a linear axis, and not of a log one."""
    if values.dtype.kind != "f" or values.min() <= 0:
        return False
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return bool(high > 20 * low and middle - low < 0.25 * (high - low))


def label_and_scale(ax: Axes, which: str, array: xr.DataArray, log: bool | None = None) -> None:
    """`which` is "x" or "y". Unless `log` says, the axis is logarithmic for skewed values."""
    axis = getattr(ax, f"{which}axis")
    _label_axis(axis, array)
    if _is_skewed(array.values) if log is None else log:
        ax.set(**{f"{which}scale": "log"})
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
    elif array.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        # Few ticks, since a report's panels are narrow.
        axis.set_major_locator(AutoDateLocator(minticks=3, maxticks=6))
        axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))


def set_height(ax: Axes, low: float, high: float, least: float) -> None:
    """Shows `low` to `high`, widened to `least`: on a tight axis a flat curve would look steep."""
    margin = max(0, least - (high - low)) / 2
    ax.set_ylim(low - margin, high + margin)


def title_of(values: xr.DataArray) -> str:
    measure = MEASURES.get(str(values.name))
    return literal(values.attrs.get("long_name", measure.title if measure else ""))


def colours(values: xr.DataArray) -> dict[str, Any]:
    """Diverging for a measure with a sign, over its whole range."""
    measure = MEASURES.get(values.attrs.get("kind", values.name))
    if measure is None or measure.bounds == (-1, 1):
        return {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
    return {"cmap": "viridis"}
