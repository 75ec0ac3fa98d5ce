"""What the page says about a simulation, and about a table."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop import plot
from dask_ccop.model.api import simplifying_test
from dask_ccop.model.copula import ConditionalCopula
from dask_ccop.model.observations import Observations
from dask_ccop.report import figures, frames, wording
from dask_ccop.report.figures import Panel, Picture
from dask_ccop.study.cell import Cell

_SHOWN_POINTS = 11
_MOST_SHOWN_ROWS = 150
_CONTOUR_RANKS = (0.1, 0.35, 0.65, 0.9)


class Section(NamedTuple):
    heading: str
    parts: list[str | Picture | pd.DataFrame]


def _values(summary: xr.Dataset) -> Iterator[str | pd.DataFrame]:
    table = frames.readable_curves(summary, _SHOWN_POINTS).head(_MOST_SHOWN_ROWS)
    yield table
    if len(table) < summary["tau"].size:
        yield f"{len(table):,} of {summary['tau'].size:,} rows; `summary --format csv` gives all."


def estimate_section(heading: str, summary: xr.Dataset, results: xr.Dataset) -> Section:
    told = " ".join(wording.description(summary))
    pictures = [*figures.estimates(summary), *figures.stored_copulas(results)]
    return Section(heading, [told, *wording.cautions(summary), *pictures, *_values(summary)])


def error_sections(summary: xr.Dataset) -> Iterator[Section]:
    scores = frames.readable_scores(summary)
    if not scores.empty:
        captions = [wording.ERRORS] + [wording.PAIRED] * ("cell" in summary.dims)
        yield Section("Errors against the truth", [" ".join(captions), scores])


def test_section(cell: Cell) -> Section:
    data = cell.observations(0)
    result = simplifying_test(*data.frames(), seed=cell.seed, components=cell.estimator.components)
    question, *answer = wording.test_verdict(result, data.schema)
    return Section(question, [*reversed(answer)])


def _pair_panels(responses: pd.DataFrame, covariates: pd.DataFrame) -> list[Panel]:
    pairs = [*itertools.combinations(responses.iloc[:, :3].items(), 2)]
    pairs += itertools.product(covariates.iloc[:, :3].items(), responses.iloc[:, :3].items())
    return [("", partial(plot.scatter, across, up)) for (_, across), (_, up) in pairs]


def data_section(data: Observations, model: ConditionalCopula, notes: list[str]) -> Section:
    y, x = data.frames()
    x = x[list(data.schema.covariates)]
    adjusted = pd.DataFrame(model.pseudo_observations.values, columns=y.columns).add_suffix(
        ", adjusted"
    )
    ranks = (x.rank() / (data.n + 1)).add_prefix("rank of ")
    caption = (
        "After removing the covariates' effect on each response. Against a covariate, these "
        "points should fill the square evenly."
    )
    pictures = [
        figures.picture("The data as given.", _pair_panels(y, x)),
        figures.picture(caption, _pair_panels(adjusted, ranks)),
    ]
    return Section("The data", [*(notes or [f"All {data.n:,} rows were used."]), *pictures])


def copula_section(cell: Cell, model: ConditionalCopula) -> Section:
    panels: list[Panel] = []
    for label in cell.schema.levels[: figures.MOST_PANELS] or [""]:
        part = model.sel(level=label) if label else model
        for rank in _CONTOUR_RANKS if cell.axes else [None]:
            v = None if rank is None else [[rank] * cell.axes]
            point = part.tau(v=v).isel(pair=0, missing_dims="ignore").squeeze()
            if np.isfinite(point):
                title = f"{label}\n{figures.place_title(point)}".strip()
                panels.append((title, partial(plot.contours, part, v=v)))
    caption = (
        "Level curves of the conditional copula (solid) and of independence (dashed). "
        "The squarer the corners, the stronger the positive dependence."
    )
    return Section("The copula", [figures.picture(caption, panels, 4, 1.1)] if panels else [])


def degrees_section(model: ConditionalCopula) -> Section:
    draws = model.draws.to_dataframe().reset_index().drop(columns="draw")
    chosen = [name for name in draws if name != "weight"]
    table = draws[draws["weight"] > 0].groupby(chosen, sort=False)["weight"].sum().reset_index()
    parts: list[str | Picture | pd.DataFrame] = [table.nlargest(12, "weight").sort_index().round(3)]
    if len(table) > 12:
        parts.append(f"The 12 heaviest of {len(table):,} distinct draws.")
    if "l1" in table:
        parts.append(
            "l is each response's degree and m the covariate's: the lower m, the smoother the "
            "curve. g and the numbered m adjust the margins, and are 1 where they showed no trend."
        )
    return Section("The degrees used" if "l1" in table else "The settings used", parts)
