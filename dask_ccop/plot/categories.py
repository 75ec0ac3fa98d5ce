"""A measure at each value of a category."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dask_ccop.plot.style import literal, title_of

_MOST_TICKS = 30
# Labels that are longer together than this many letters are slanted.
_LONGEST_ROW = 30


def draw_categories(summary: xr.Dataset, measure: str, ax: Axes, label: str | None) -> Axes:
    """A dot for each, with its band or else the spread of its replicates."""
    names = summary["x"].values
    places = np.arange(names.size)
    (dots,) = ax.plot(places, summary[measure].values, "o", label=literal(label or "estimate"))
    for ends in ("lower", "upper"), ("simultaneous_lower", "simultaneous_upper"), ("q05", "q95"):
        if f"{measure}_{ends[0]}" in summary:
            low, high = (summary[f"{measure}_{end}"].values for end in ends)
            ax.vlines(places, low, high, color=dots.get_color(), alpha=0.4, linewidth=4)
            break
    if f"{measure}_true" in summary:
        ax.plot(places, summary[f"{measure}_true"].values, "kx", label="truth")
    ticks = places[:: math.ceil(names.size / _MOST_TICKS)]
    texts = list(map(literal, names[ticks]))
    is_crowded = len("".join(texts)) > _LONGEST_ROW
    ax.set_xticks(ticks, texts, rotation=45 * is_crowded, ha="right" if is_crowded else "center")
    ax.set_xlim(-0.5, names.size - 0.5)
    ax.set_xlabel(summary["x"].attrs.get("long_name", "x"), parse_math=False)
    ax.set_ylabel(title_of(summary[measure]))
    ax.legend(fontsize="small", frameon=False)
    return ax
