"""What the page says about a map. It rests on the store alone."""

import itertools
import json
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dask_ccop import plot
from dask_ccop.cli.report import figures, map_text
from dask_ccop.cli.report.figures import Panel, Picture
from dask_ccop.cli.report.sections import Part, Section
from dask_ccop.cli.report.wording import STAND_INS, listing
from dask_ccop.model.measures.stored import measure_names
from dask_ccop.plot.style import set_height
from dask_ccop.results.grid_names import grid_dims
from dask_ccop.results.map_summary import curve_dim
from dask_ccop.results.notable_sites import DISCOVERY_RATE, notable_sites, site_label
from dask_ccop.results.selections import has_effects, selects
from dask_ccop.results.site_messages import site_cautions
from dask_ccop.study.site_results import site_dims

_SHOWN_CURVES = 6
_NAMED_COVARIATES = 3
# Chosen, in units of tau.
_LEAST_HEIGHT = 0.6
_MAP_ASPECT = 0.72


def _layers(summary: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Parts that fit on one picture each: one level and pair, and two dimensions of sites."""
    sites = site_dims(summary)
    labelled = [dim for dim in ("level", "pair") if dim in summary.dims and dim not in sites]
    for title, part in figures.slices(summary, labelled):
        outer = sites[:-2]
        for place in np.ndindex(*(summary.sizes[dim] for dim in outer)):
            at = dict(zip(outer, place, strict=True))
            yield ", ".join(filter(None, [title, site_label(summary, at)])), part.isel(at)


def _ends(summary: xr.Dataset, measure: str) -> Picture:
    grid = grid_dims(summary)
    ends = [dict.fromkeys(grid, 0), {dim: summary.sizes[dim] - 1 for dim in grid}]
    panels: list[Panel] = []
    for title, layer in itertools.islice(_layers(summary[[measure]]), figures.MOST_PANELS):
        for at in ends[:1] if ends[0] == ends[1] else ends:
            places = (f"{name} {text}" for name, text in map_text.place_texts(layer, at).items())
            heading = "\n".join(filter(None, [title, ", ".join(places)]))
            panels.append((heading, partial(plot.site_map, layer[measure].isel(at))))
    title = summary[measure].attrs.get("long_name", measure)
    where = " at the first and the last point of the grid" if ends[0] != ends[1] else ""
    return figures.picture(f"{title}{where}. Grey sites have no estimate.", panels, 2, _MAP_ASPECT)


def _changes(summary: xr.Dataset) -> Iterator[Picture]:
    if "tau_range" not in summary:
        return
    if has_effects(summary):
        summary = summary.assign(tau_range=summary["tau_range"].max("covariate", keep_attrs=True))
    names = [name for name in ("tau_change", "tau_range", "qvalue") if name in summary]
    panels: list[Panel] = [
        (title, partial(plot.change_map, layer)) for title, layer in _layers(summary[names])
    ]
    caption = "The range of tau: its highest value less its lowest."
    if "tau_change" in summary:
        caption = "The change in tau from the first point to the last."
    if "qvalue" in summary:
        caption += (
            f" Dots mark the sites where the test finds a change of any shape; about "
            f"{DISCOVERY_RATE:.0%} of them at most are expected to be false."
        )
    yield figures.picture(caption, panels, 2, _MAP_ASPECT, most_inches=7.5)


def _curve_on_wide_axis(site: xr.Dataset, ax: Axes) -> None:
    low, high = plot.curve(site, ax=ax).get_ylim()
    set_height(ax, low, high, _LEAST_HEIGHT)


def _curves(summary: xr.Dataset) -> Iterator[Picture]:
    if curve_dim(summary) is None or selects(summary):
        return
    panels: list[Panel] = []
    for place in notable_sites(summary, _SHOWN_CURVES):
        for title, part in itertools.islice(
            figures.slices(summary.isel(place), ("level", "pair")), 2
        ):
            heading = "\n".join(filter(None, [site_label(summary, place), title]))
            panels.append((heading, partial(_curve_on_wide_axis, part)))
    caption = "Their curves. These sites were picked for their change, which overstates it."
    yield figures.picture(caption, panels)


def _drivers(summary: xr.Dataset) -> Iterator[Part]:
    table = map_text.across_sites_drivers(summary)
    names = list(table["covariate"][table["selected"] != "0%"].unique())
    if names:
        shares = table.drop_duplicates("covariate").head(min(len(names), _NAMED_COVARIATES))
        told = [
            f"{name} ({share} of sites)" for name, share in shares[["covariate", "selected"]].values
        ]
        yield f"The dependence changes most often with {listing(told)}. {STAND_INS}"
        panels: list[Panel] = [
            (", ".join(filter(None, [name, title])), partial(plot.site_map, layer["importance"]))
            for name in names
            for title, layer in _layers(summary[["importance"]].sel(covariate=name))
        ]
        caption = "The standard deviation of tau as that covariate alone varies."
        yield figures.picture(caption, panels, 2, _MAP_ASPECT)
    else:
        yield "No covariate is selected at as many as 1% of the sites."
    yield from (map_text.DRIVERS_CAPTION, table)


def map_sections(name: str, summary: xr.Dataset) -> Iterator[Section]:
    suffix = f": {name}" if name else ""
    notes = json.loads(summary.attrs["cell"])["data"]["notes"]
    told = " ".join(map_text.description(summary))
    if summary.attrs["unfitted"] < summary.attrs["sites"]:
        verdict = " ".join(map_text.verdict(summary))
        if selects(summary):
            yield Section(f"Which covariates matter{suffix}", [*_drivers(summary)])
        yield Section(f"Where the dependence changes{suffix}", [verdict, *_changes(summary)])
        if not has_effects(summary):
            ends = [_ends(summary, one) for one in measure_names(summary) if one != "rho"]
            spread = map_text.across_sites(summary)
            yield Section(f"The dependence{suffix}", [*ends, map_text.ACROSS_CAPTION, spread])
        listed = [map_text.notable_caption(summary), map_text.notable(summary)]
        yield Section(f"Single sites{suffix}", [*listed, *_curves(summary)])
    yield Section(f"The data{suffix}", [told, *notes, *site_cautions(summary)])
