"""A summary as flat tables."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.data.schema import Schema
from dask_ccop.model.fitted.base import BAND_EDGES
from dask_ccop.model.labels import shown_values
from dask_ccop.model.measures.stored import companion_names, measure_names
from dask_ccop.results import pointwise
from dask_ccop.results.grid_names import grid_dims, position_names, rank_names
from dask_ccop.results.integrated import NAMES
from dask_ccop.results.selections import TEST_LEVEL, has_effects, leading_covariates, selects

# The columns that tell the rows of a table apart, besides the grid.
KEYS = ("cell", "scenario", "n", "estimator", "level", "pair", "covariate")
_SHOWN_POINTS = 11
_PER_POINT = ("", "_true", "_q05", "_q95", *(f"_{edge}" for edge in BAND_EDGES))
_BAND_SCORES = ("coverage", "width", "simultaneous_coverage")
# Each figure on a covariate, with its heading and its form.
_DRIVERS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "selected_true": ("matters", lambda value: "yes" if value > 0 else "no"),
    "selected": ("selected", lambda value: "yes" if value > 0 else "no"),
    "selection_rate": ("selected", "{:.0%}".format),
    "driver_pvalue": ("p-value", "{:.2g}".format),
    "rejection_rate": (f"p < {TEST_LEVEL}", "{:.0%}".format),
    "importance": ("importance", "{:.3f}".format),
}


def _flat(summary: xr.Dataset, names: list[str]) -> pd.DataFrame:
    every = (*KEYS, *grid_dims(summary))
    dims = [dim for dim in every if any(dim in summary[name].dims for name in names)]
    sizes = {dim: summary.sizes[dim] for dim in dims}
    keys = [key for key in KEYS if key in summary.coords]
    keys += [*rank_names(summary), *position_names(summary)]
    columns = [key for key in keys if set(summary[key].dims) <= set(dims)] + names
    return pd.DataFrame(
        {name: _labelled(summary, name).set_dims(sizes).values.ravel() for name in columns}
    )


def _labelled(summary: xr.Dataset, name: str) -> xr.Variable:
    """The values of a category are stored as codes, and an effect's dates as seconds."""
    variable = summary[name].variable
    if labels := variable.attrs.get("categories"):
        return variable.copy(data=np.array(json.loads(labels), object)[variable.values.astype(int)])
    if name != "x" or not has_effects(summary):
        return variable
    variable = variable.astype(object)
    if data := json.loads(summary.attrs.get("cell", "{}")).get("data"):
        for column in (one for one in Schema.from_record(data).covariate_columns if one.clock):
            own = {"covariate": summary["covariate"].values == column.name}
            dates = shown_values(column, summary["x"].variable[own].values.ravel())[0]
            variable[own] = np.reshape(list(map(position_text, dates)), variable[own].shape)
    if "category" not in summary.coords:
        return variable
    category = summary["category"].variable.fillna("")
    return variable.where(category == "", category)


def evenly_spaced(size: int, count: int) -> np.ndarray:
    """Up to `count` of so many places, from the first to the last."""
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))


def curves(summary: xr.Dataset, most_points: int | None = None) -> pd.DataFrame:
    """A row for each point, or the main columns for an even choice of about `most_points`."""
    grid = grid_dims(summary)
    if most_points and np.prod([summary.sizes[dim] for dim in grid]) > 2 * most_points:
        count = max(3, round(most_points ** (1 / len(grid))))
        summary = summary.isel({dim: evenly_spaced(summary.sizes[dim], count) for dim in grid})
    measures = measure_names(summary)
    names = [measure + suffix for measure in measures for suffix in _PER_POINT]
    names += [*companion_names(summary), "n_eff"]
    if most_points is None:
        names += [f"{measure}_{suffix}" for measure in measures for suffix in pointwise.SUFFIXES]
    if "reason" in summary.coords:
        names.append("reason")
    return _flat(summary, [name for name in names if name in summary])


def scores(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each cell, level and pair: the errors, and how the bands did. It may be empty."""
    stems = (*NAMES, "imse_diff", *_BAND_SCORES)
    names = [
        f"{measure}_{stem}{se}"
        for measure in measure_names(summary)
        for stem in stems
        for se in ("", "_se")
    ]
    names = [name for name in names if name in summary]
    if not names:
        return pd.DataFrame()
    return _flat(summary, [name for name in ("replicates", "failed") if name in summary] + names)


def readable_scores(summary: xr.Dataset) -> pd.DataFrame:
    """Errors times 100, each with its standard error, and a row for each measure."""
    table = scores(summary)
    parts = []
    titles = {"ibias2": "IBIAS²", "ivar": "IVAR", "imse": "IMSE", "imse_diff": "IMSE - first"}
    for measure in (name for name in measure_names(summary) if f"{name}_imse" in table):
        part = table[
            [key for key in (*KEYS, "replicates") if key in table and key != "cell"]
        ].assign(measure=measure)
        for stem in (*titles, *_BAND_SCORES):
            if (name := f"{measure}_{stem}") in table:
                scale = 100 if stem in titles else 1
                part[titles.get(stem, stem.replace("_", " "))] = [
                    "" if np.isnan(value) or value == error == 0 else f"{value:.3f} ({error:.3f})"
                    for value, error in zip(
                        scale * table[name], scale * table[f"{name}_se"], strict=True
                    )
                ]
        parts.append(part[table[f"{measure}_imse"].notna()] if "cell" in table else part)
    return pd.concat(parts, ignore_index=True) if parts else table


def position_text(value: Any) -> str:
    """A covariate's value: a number, a date or a label."""
    if isinstance(value, str):
        return value
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[m]")).replace("T", " ").removesuffix(" 00:00")
    if hasattr(value, "calendar"):
        return value.strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def _shown_effects(summary: xr.Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """Those of the leading covariates, with each value of one once."""
    table = table[table["covariate"].isin(leading_covariates(summary))]
    return table.drop_duplicates([key for key in (*KEYS, "x") if key in table]).drop(columns="v")


def drivers(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each covariate, cell and pair. It is empty without selection."""
    if not selects(summary):
        return pd.DataFrame()
    return _flat(summary, [name for name in _DRIVERS if name in summary]).dropna(
        subset="importance"
    )


def readable_drivers(summary: xr.Dataset) -> pd.DataFrame:
    """The most important first."""
    table = drivers(summary)
    tie_breakers = ["driver_pvalue"] if "driver_pvalue" in table else []
    groups = [key for key in KEYS if key in table and key != "covariate"]
    table = table.assign(order=-table["importance"]).sort_values([*groups, "order", *tie_breakers])
    table = table.drop(columns=["order", "cell"], errors="ignore")
    for name, (_, form) in _DRIVERS.items():
        if name in table:
            table[name] = table[name].map(form)
    return table.rename(columns={name: title for name, (title, _) in _DRIVERS.items()})


def readable_curves(summary: xr.Dataset) -> pd.DataFrame:
    """A few points of each curve, as text."""
    positions = position_names(summary)
    table = curves(summary, _SHOWN_POINTS)
    if has_effects(summary):
        table = _shown_effects(summary, table)
    table = table.drop(columns=[name for name in table if "simultaneous" in name or name == "cell"])
    for name, column in table.items():
        if column.dtype.kind == "f":
            # Rare events' chances, and their return periods, need significant digits.
            is_plain = name not in (*positions, "n_eff") and 0.05 < column.abs().max() < 100
            shown = (
                "{:.3f}".format if is_plain or str(name)[:3] in ("tau", "rho") else position_text
            )
            table[name] = ["" if np.isnan(value) else shown(value) for value in column]
        elif column.dtype.kind == "M":
            long = column.max() - column.min() > pd.Timedelta(days=30)
            table[name] = column.dt.strftime("%Y-%m-%d" if long else "%Y-%m-%d %H:%M:%S")
        elif name in positions:
            table[name] = column.map(position_text)
    units = {
        name: summary[name].attrs.get("long_name", name) for name in positions if name in table
    }
    return table.rename(columns=units)
