"""The first tree of the blend's vine."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import cm, colors
from matplotlib.axes import Axes

from dask_ccop.errors import InputError
from dask_ccop.model.conditional_copula import ConditionalCopula
from dask_ccop.plot.style import axes_or_new

# With more links than this, their figures would hide the tree.
_MOST_LABELLED = 20
# A line runs through its link's range of tau in so many steps.
_STEPS = 24


def _places(links: list[tuple[str, str]]) -> dict[str, Any]:
    import networkx  # late: it slows every start

    return networkx.kamada_kawai_layout(networkx.Graph(links))


def _label(edge: xr.Dataset) -> str:
    if edge["kind"] == "constant":
        return f"{float(edge['tau']):.2f}"
    return f"{float(edge['tau_lowest']):.2f} to {float(edge['tau_highest']):.2f}"


def first_tree(result: ConditionalCopula | xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the responses, linked as in the first tree of the blend's vine.

    A link's colours run from its lowest tau to its highest. An independent link is dotted.

    Parameters
    ----------
    result : ConditionalCopula or Dataset
        A blend of three or more responses, or its `edges()`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> truth = cc.Simulation(n=300, family="frank", tau=0.4, responses=3)
    >>> ax = cc.plot.first_tree(cc.fit(*truth.sample(), method="blend"))
    >>> "y3" in [text.get_text() for text in ax.texts]
    True
    """
    edges = result.edges() if isinstance(result, ConditionalCopula) else result
    if not isinstance(edges, xr.Dataset) or "tree" not in edges.coords:
        raise InputError("This plot needs a blend of three or more responses, or its edges().")
    edges = edges.isel(edge=edges["tree"].values == 1)
    links = list(zip(edges["response1"].values, edges["response2"].values, strict=True))
    places = _places(links)
    ax = axes_or_new(ax)
    scale = cm.ScalarMappable(colors.Normalize(-1, 1), "coolwarm")
    is_crowded = len(links) > _MOST_LABELLED
    text: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
    for number, (first, second) in enumerate(links):
        edge = edges.isel(edge=number)
        line = np.linspace(places[first], places[second], _STEPS + 1)
        if edge["kind"] == "independent":
            ax.plot(*line.T, ":", color="0.6")
            continue
        taus = np.linspace(float(edge["tau_lowest"]), float(edge["tau_highest"]), _STEPS)
        for step, colour in enumerate(scale.to_rgba(taus)):
            ax.plot(*line[step : step + 2].T, color=colour, linewidth=5)
        if not is_crowded:
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
            ax.annotate(_label(edge), line.mean(axis=0), fontsize="x-small", bbox=box, **text)
    for name, place in places.items():
        box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "0.4"}
        ax.annotate(name, place, fontsize="xx-small" if is_crowded else "small", bbox=box, **text)
    ax.margins(0.1)
    ax.set_axis_off()
    ax.figure.colorbar(scale, ax=ax, label="Kendall's tau", shrink=0.7)
    return ax
