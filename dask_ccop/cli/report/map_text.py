"""A map's summary in sentences and tables, and as CSV or JSON."""

import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.cli.report import dates, frames, text, wording
from dask_ccop.model.measures.stored import measure_names
from dask_ccop.results.grid_names import grid_dims, rank_names
from dask_ccop.results.map_summary import each_map, positions, runs_of_sites
from dask_ccop.results.notable_sites import DISCOVERY_RATE, notable_sites, site_label
from dask_ccop.results.selections import has_effects, selects
from dask_ccop.results.site_messages import cautions_of_maps
from dask_ccop.results.streaming import loaded
from dask_ccop.study.site_results import UNFINISHED_SITES, site_dims

ACROSS_CAPTION = "Quantiles over the sites, at the median of their covariates' values:"
DRIVERS_CAPTION = "The share of sites that select each covariate, and its mean importance:"

_FORMS = {"rows": ",", "pvalue": ".2g", "qvalue": ".2g"}
_SHOWN_POINTS = 5
_SHOWN_SITES = 10
_MOST_SHOWN_ROWS = 30
_SHARES = {"5%": 0.05, "median": 0.5, "95%": 0.95}
_SITES_IN_A_TABLE = 2**12


def description(summary: xr.Dataset) -> Iterator[str]:
    settings = json.loads(summary.attrs["cell"])
    sizes = ", ".join(f"{dim}: {summary.sizes[dim]:,}" for dim in site_dims(summary))
    subject = wording.subject(settings["data"])
    yield f"{subject}, at each of {summary.attrs['sites']:,} sites ({sizes})."
    rows = summary["rows"].values[(summary["reason"] == "").values]
    if rows.size:
        span = f"{rows.min():,}" + (f" to {rows.max():,}" if np.ptp(rows) else "")
        yield f"{rows.size:,} sites are fitted, on {span} rows each."
    yield f"Estimator: {wording.estimator_text(settings['estimator'])}."


def verdict(summary: xr.Dataset) -> Iterator[str]:
    if "pvalue" in summary and UNFINISHED_SITES in summary.attrs:
        yield (
            f"{summary.attrs[UNFINISHED_SITES]:,} sites are unfinished. A false-discovery rate "
            "needs them all, so there is no verdict yet."
        )
        return
    if "qvalue" not in summary:
        yield "No site was tested, so a change may be chance. test=True (--test) tells."
        return
    test = loaded(summary[[name for name in ("pvalue", "qvalue", "tau_change") if name in summary]])
    found = test["qvalue"] <= DISCOVERY_RATE
    tested = int(test["pvalue"].count())
    rate = f"a false-discovery rate of {DISCOVERY_RATE:.0%}"
    if not found.any():
        yield (
            f"At {rate}, no change in dependence is detected at any of the {tested:,} sites "
            "tested. That does not show that there is none."
        )
    else:
        yield f"At {rate}, the dependence changes at {int(found.sum()):,} of {tested:,} sites."
        if "tau_change" in test and test["tau_change"].dims == found.dims:
            change = test["tau_change"].where(found)
            yield (
                f"From the first point to the last, tau rises at {int((change > 0).sum()):,} of "
                f"them and falls at {int((change < 0).sum()):,}."
            )
    resamples = json.loads(summary.attrs["cell"])["test"]["resamples"]
    # A p-value is a multiple of 1 / (resamples + 1), and the half allows for rounding.
    is_least = test["pvalue"] < 1.5 / (resamples + 1)
    if undecided := int((is_least & ~found).sum()):
        yield (
            f"{undecided:,} site(s) have the least p-value that {resamples:,} resamples allow, "
            "which is not enough among so many. More resamples (--resamples) would decide them."
        )


def cautions(summary: xr.Dataset) -> Iterator[str]:
    return cautions_of_maps(each_map(summary))


def _median(values: np.ndarray) -> Any:
    """Of numbers or of dates."""
    known = np.sort(values[pd.notna(values)])
    return known[known.size // 2] if known.size else None


def _date_unit(summary: xr.Dataset, name: str) -> dates.Unit:
    """Judged from a few points of the grid, since the sites' dates may be too many to load."""
    dim = summary[name].dims[-1]
    few = summary.isel({dim: frames.evenly_spaced(summary.sizes[dim], _SHOWN_POINTS)})
    medians = np.array([_median(one) for one in few[name].values.reshape(-1, few.sizes[dim]).T])
    # Points that were given as dates have no ranks, and need none.
    rank = dict(zip(positions(summary), rank_names(summary), strict=False)).get(name)
    return dates.unit_of_points(medians, few[rank].values if rank else np.empty(0), summary.attrs)


def place_texts(summary: xr.Dataset, at: Mapping[str, int]) -> dict[str, str]:
    """By its title, each covariate's value at a point of the grid: the median over the sites."""
    texts = {}
    for name in positions(summary):
        position = summary[name].variable
        middle = _median(position.isel(at, missing_dims="ignore").values.ravel())
        if middle is None:
            shown = ""
        elif dates.holds_dates(np.array([middle])):
            shown = _date_unit(summary, name).text(middle)
        else:
            shown = frames.position_text(middle)
        texts[position.attrs.get("long_name", name)] = shown
    return texts


def _spread_row(values: xr.DataArray, at: Mapping[str, int]) -> dict[str, str]:
    known = values.isel(at).values
    known = known[np.isfinite(known)]
    return {
        title: f"{np.quantile(known, share):.3f}" if known.size else ""
        for title, share in _SHARES.items()
    }


def across_sites(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each measure at a few points: its quantiles over the sites."""
    count = _SHOWN_POINTS if len(grid_dims(summary)) == 1 else 2
    picks = {dim: frames.evenly_spaced(summary.sizes[dim], count) for dim in grid_dims(summary)}
    shown = loaded(summary[measure_names(summary)].isel(picks))
    rows = []
    for name, values in shown.items():
        others = [str(dim) for dim in values.dims if dim not in site_dims(summary)]
        places = np.ndindex(*(values.sizes[dim] for dim in others))
        for place in itertools.islice(places, _MOST_SHOWN_ROWS):
            at = dict(zip(others, place, strict=True))
            labels = {dim: str(shown[dim][at[dim]].item()) for dim in others if dim not in picks}
            rows.append(
                {"measure": name} | labels | place_texts(shown, at) | _spread_row(values, at)
            )
    return pd.DataFrame(rows).fillna("")


def across_sites_drivers(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each covariate and pair, the most often selected first."""
    sites = site_dims(summary)
    means = loaded(summary[["selected", "importance"]].reset_coords(drop=True).mean(sites))
    table = (
        means.to_dataframe().reset_index().sort_values("selected", ascending=False, kind="stable")
    )
    table["selected"] = table["selected"].map("{:.0%}".format)
    table["importance"] = table["importance"].map("{:.3f}".format)
    return table.head(_MOST_SHOWN_ROWS)


def notable(summary: xr.Dataset) -> pd.DataFrame:
    sites = site_dims(summary)
    names = ["rows", "tau_change", "tau_range", "pvalue", "qvalue"]
    names = [name for name in names if name in summary and set(summary[name].dims) <= set(sites)]
    figures = loaded(summary[names])
    rows = []
    for place in notable_sites(summary, _SHOWN_SITES):
        values = {name: figures[name].isel(place).item() for name in names}
        shown = {name: format(value, _FORMS.get(name, ".3f")) for name, value in values.items()}
        rows.append({"site": site_label(summary, place), **shown})
    return pd.DataFrame(rows)


def notable_caption(summary: xr.Dataset) -> str:
    if "pvalue" in summary:
        return "The sites with the least p-values, and among those the widest range of tau:"
    return "The sites where tau varies most:"


def as_table(summary: xr.Dataset) -> str:
    parts = []
    for name, one in each_map(summary):
        parts.append("\n".join([*([f"{name}:"] if name else []), *description(one), *verdict(one)]))
        if one.attrs["unfitted"] < one.attrs["sites"]:
            if selects(one):
                table = across_sites_drivers(one).to_string(index=False)
                parts.append(f"{DRIVERS_CAPTION}\n{table}\n{wording.STAND_INS}")
            if not has_effects(one):
                parts.append(f"{ACROSS_CAPTION}\n{across_sites(one).to_string(index=False)}")
            parts.append(f"{notable_caption(one)}\n{notable(one).to_string(index=False)}")
    return text.printable("\n\n".join([*parts, "--format csv gives every site."]))


def _tables(summary: xr.Dataset) -> Iterator[pd.DataFrame]:
    """A row for each site and point."""
    summary = summary.drop_vars("about", errors="ignore")
    dims = [str(dim) for dim in summary["tau"].dims]
    summary = summary.drop_dims([dim for dim in summary.dims if dim not in dims])
    for run in runs_of_sites(summary, _SITES_IN_A_TABLE):
        coords = [name for name in run.coords if name not in dims and run[name].ndim]
        sizes = {dim: run.sizes[dim] for dim in dims}
        yield pd.DataFrame(
            {
                name: _column(run[name].variable.set_dims(sizes).values.ravel())
                for name in [*dims, *coords, *run.data_vars]
            }
        )


def _column(values: np.ndarray) -> np.ndarray:
    """Text of any kind, and dates of a model's calendar, as plain strings."""
    return np.array(list(map(str, values)), object) if values.dtype.kind in "OTU" else values


def as_csv(summary: xr.Dataset) -> str:
    parts = map(text.frame_csv, _tables(summary))
    return "\n".join([next(parts), *(part.partition("\n")[2] for part in parts)])


def as_json(summary: xr.Dataset) -> str:
    about = {}
    for name, one in each_map(summary):
        nested = {key: json.loads(one.attrs[key]) for key in ("by", "reasons", "cautions")}
        about[name] = one.attrs | nested
        about[name]["study"] = json.loads(about[name].pop("cell"))
    estimates = [record for table in _tables(summary) for record in text.records(table)]
    return json.dumps(about.get("", {"cells": about}) | {"estimates": estimates}, indent=1)


FORMATS: dict[str, Callable[[xr.Dataset], str]] = {
    "table": as_table,
    "csv": as_csv,
    "json": as_json,
}
