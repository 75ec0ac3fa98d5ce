"""The page's figures, each a grid of panels rendered to a PNG that the page can embed."""

import base64
import io
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from dask_ccop import plot
from dask_ccop.cli.report.dates import with_date_texts
from dask_ccop.cli.report.frames import position_text
from dask_ccop.model.conditional_copula import ConditionalCopula
from dask_ccop.model.measures.stored import measure_names
from dask_ccop.results.grid_names import grid_dims, position_names
from dask_ccop.results.selections import has_effects, leading_covariates

MOST_PANELS = 12
_PAGE_INCHES = 10
_DOTS_PER_INCH = 130

# A title, and a function that draws on the axes given as `ax`.
Panel = tuple[str, Callable[..., Any]]


class Picture(NamedTuple):
    caption: str
    png: str


def picture(
    caption: str,
    panels: Sequence[Panel],
    columns: int = 3,
    aspect: float = 0.85,
    most_inches: float = 5,
) -> Picture:
    """A panel is at most `most_inches` wide, and `aspect` times as high."""
    if len(panels) > MOST_PANELS:
        caption += f" The first {MOST_PANELS} of {len(panels)} panels are shown."
    panels = panels[:MOST_PANELS]
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    width = min(_PAGE_INCHES / columns, most_inches)
    figure = Figure((width * columns, width * aspect * rows), _DOTS_PER_INCH, layout="constrained")
    for place, (title, draw) in enumerate(panels):
        ax = figure.add_subplot(rows, columns, place + 1)
        draw(ax=ax)
        ax.set_title(title, fontsize="medium", parse_math=False)
    with warnings.catch_warnings():
        # The page's own text gives any name that the plotting font cannot.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return Picture(caption, base64.b64encode(_png(figure)).decode())


def _png(figure: Figure) -> bytes:
    """Not by `savefig`, which goes through every artist twice where there is a layout."""
    buffer = io.BytesIO()
    FigureCanvasAgg(figure).print_png(buffer)
    return buffer.getvalue()


def slices(data: xr.Dataset, dims: Sequence[str]) -> Iterator[tuple[str, xr.Dataset]]:
    """Each combination of whichever of these dimensions the data have, with its title."""
    present = [dim for dim in dims if dim in data.dims]
    for places in itertools.product(*(range(data.sizes[dim]) for dim in present)):
        part = data.isel(dict(zip(present, places, strict=True)))
        yield ", ".join(str(part[dim].item()) for dim in present), part


def place_title(point: xr.Dataset | xr.DataArray) -> str:
    names = [name for name in position_names(point) if not point[name].ndim]
    return "\n".join(
        f"{point[name].attrs.get('long_name', name)} = {position_text(point[name].values[()])}"
        for name in names
    )


def _low_middle_high(size: int) -> list[int]:
    return sorted({round(share * (size - 1)) for share in (0.1, 0.5, 0.9)})


def _diagonal(part: xr.Dataset, dims: Sequence[str]) -> list[dict[str, int]]:
    """The places at which these dimensions are all low, all middling and all high."""
    if not dims:
        return [{}]
    places = zip(*(_low_middle_high(part.sizes[dim]) for dim in dims), strict=False)
    return [dict(zip(dims, place, strict=True)) for place in places]


def _curves(summary: xr.Dataset) -> Iterator[Picture]:
    panels: list[Panel] = [
        (title, partial(plot.curve, part, measure))
        for title, part in slices(summary, ("level", "pair"))
        for measure in measure_names(summary)
        if measure != "rho" or summary["tau"].ndim == 1
    ]
    yield picture(
        "The dependence against the covariate.", panels, 2 if len(panels) < 5 else 3, 0.75
    )


def effects(result: ConditionalCopula | xr.Dataset) -> Picture:
    drivers = result.drivers() if isinstance(result, ConditionalCopula) else result
    names = leading_covariates(drivers)
    axes: list[Axes] = []

    def draw(ax: Axes) -> None:
        """All are drawn at the last, since they share a scale."""
        axes.append(ax)
        if len(axes) == min(len(names), MOST_PANELS):
            plot.effects(result, names[: len(axes)], ax=axes)

    caption = "The mean tau if every row had the same value of one covariate."
    return picture(caption, [("", draw)] * len(names))


def _planes(part: xr.Dataset) -> list[xr.Dataset]:
    """Over the first two covariates, at a few values of any others."""
    others = grid_dims(part)[2:]
    return [part.isel(place) for place in _diagonal(part, others)]


def _surfaces(summary: xr.Dataset) -> Iterator[Picture]:
    panels: list[Panel] = []
    readable = slices(with_date_texts(summary), ("level", "pair"))
    for (title, part), (_, texts) in zip(slices(summary, ("level", "pair")), readable, strict=True):
        for plane, place in zip(_planes(part), _planes(texts), strict=True):
            name = "\n".join(filter(None, [title, place_title(place)]))
            panels.append((name, partial(plot.heatmap, plane["tau"])))
            if "tau_true" in plane:
                panels.append(
                    (
                        f"{name} truth".strip(),
                        partial(plot.heatmap, plane["tau_true"].rename("tau")),
                    )
                )
            elif summary["tau"].ndim == 2 and "rho" in plane:
                panels.append((name, partial(plot.heatmap, plane["rho"])))
            for measure in measure_names(plane):
                if measure not in ("tau", "rho"):
                    panels.append((name, partial(plot.heatmap, plane[measure])))
    caption = (
        "The dependence over the covariates. Grey marks points where the data give no support."
    )
    yield picture(caption, panels, 2, 0.8)


def _matrices(summary: xr.Dataset, grid: Sequence[str]) -> Iterator[Picture]:
    panels: list[Panel] = []
    for title, part in slices(with_date_texts(summary), ("level",)):
        for place in _diagonal(part, grid):
            point = part["tau"].isel(place)
            panels.append(
                (f"{title}\n{place_title(point)}".strip(), partial(plot.pair_matrix, point))
            )
    yield picture("Kendall's tau of every pair.", panels)


def estimates(summary: xr.Dataset) -> Iterator[Picture]:
    """Whichever of curves, heat maps and matrices of pairs suit one cell's summary."""
    grid = [str(dim) for dim in summary["tau"].dims if dim not in ("level", "pair")]
    if has_effects(summary):
        yield effects(summary)
        return
    if "x" in summary.coords:
        yield from _curves(summary)
    elif "v2" in grid:
        yield from _surfaces(summary)
    if "pair" in summary.dims:
        yield from _matrices(summary, grid)


def stored_copulas(results: xr.Dataset) -> Iterator[Picture]:
    """The mean stored copula against the truth, for the first level and pair."""
    if "copula" not in results:
        return
    first = results.isel(level=0, pair=0, missing_dims="ignore")
    mean = first["copula"].mean("replicate").compute()
    panels = list[Panel]()
    for at in np.flatnonzero(mean.notnull().all(["u1", "u2"])):
        ranks = ", ".join(
            f"{float(mean[name][at]):.3g}" for name in mean.coords if str(name).startswith("at_v")
        )
        truth = first["copula_true"].isel(at=at) if "copula_true" in first else None
        panels.append((f"v = {ranks}", partial(plot.contours, mean.isel(at=at), truth=truth)))
    if panels:
        reference = "the truth" if "copula_true" in first else "independence"
        yield picture(
            f"The mean estimated copula (solid) and {reference} (dashed).", panels, 4, 1.05
        )
