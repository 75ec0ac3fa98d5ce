"""What the page says about a simulation, and about a table."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop import plot
from dask_ccop.cli.report import dates, figures, frames, wording
from dask_ccop.cli.report.error_figures import pointwise_errors
from dask_ccop.cli.report.figures import Panel, Picture
from dask_ccop.data.observations import Observations
from dask_ccop.errors import DataWarning
from dask_ccop.model.conditional_copula import ConditionalCopula
from dask_ccop.model.estimators import AXES_SETTINGS, default_like
from dask_ccop.model.simplifying import has_one_level_alone, simplifying_test
from dask_ccop.numerics.blend.copula_weights import FAMILY_WEIGHTS
from dask_ccop.numerics.inference.leftovers import LEAST_SHIFT
from dask_ccop.numerics.inference.uniformity import departures
from dask_ccop.numerics.smoothing.resolution import MOST_COVARIATES
from dask_ccop.results.grid_names import position_names
from dask_ccop.results.level_reasons import fitted_levels
from dask_ccop.study.cells import Cell

_MOST_SHOWN_ROWS = 150
_MOST_SHOWN_DRAWS = 12
_MOST_NAMED_FAULTS = 5
_CONTOUR_RANKS = (0.1, 0.35, 0.65, 0.9)


# A paragraph, a picture or a table.
Part: TypeAlias = str | Picture | pd.DataFrame


class Section(NamedTuple):
    heading: str
    parts: list[Part]


def _values(summary: xr.Dataset) -> Iterator[str | pd.DataFrame]:
    table = frames.readable_curves(dates.with_date_texts(summary))
    table = table.head(_MOST_SHOWN_ROWS)
    yield table
    if len(table) < summary["tau"].size:
        yield f"{len(table):,} of {summary['tau'].size:,} rows; `summary --format csv` gives all."


def estimate_section(heading: str, summary: xr.Dataset, results: xr.Dataset) -> Section:
    told = " ".join(wording.description(summary, with_settings=False))
    fitted = fitted_levels(summary)
    pictures = [*figures.estimates(fitted), *figures.stored_copulas(fitted_levels(results))]
    return Section(heading, [told, *wording.cautions(summary), *pictures, *_values(fitted)])


def driver_section(name: str, summary: xr.Dataset) -> Section:
    table = frames.readable_drivers(summary).head(_MOST_SHOWN_ROWS)
    caption = "Importance is the standard deviation of tau as that covariate alone varies."
    return Section(f"The covariates: {name}" if name else "The covariates", [table, caption])


def error_sections(summary: xr.Dataset, of_cells: Mapping[str, xr.Dataset]) -> Iterator[Section]:
    scores = frames.readable_scores(summary)
    if not scores.empty:
        captions = " ".join(wording.error_captions(summary))
        yield Section("Errors against the truth", [captions, scores, *pointwise_errors(of_cells)])


def test_findings(cell: Cell) -> Iterator[str]:
    """The test's verdict, and then every caution."""
    if cell.axis_count > MOST_COVARIATES and not cell.schema.selects:
        yield f"With more than {MOST_COVARIATES} covariates, the dependence is not tested."
        yield from cell.cautions()
        return
    data = cell.replicate(0).fitted_data
    is_alone = cell.thin and has_one_level_alone(data.schema)
    if is_alone or not data.schema.covariates + data.schema.factors:
        yield from cell.cautions()
        return
    held = default_like(cell.estimator).settings()
    options: dict[str, Any] = {
        **{key: held[key] for key in (*AXES_SETTINGS, "margins") if key in held},
        "seed": cell.seed,
        "select": data.schema.selects,
        **data.role_arguments(),
        "time": cell.source.time,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the cell's cautions include them
        result = simplifying_test(*data.frames(), **options)
    question, method, verdict = wording.test_verdict(result, data.schema)
    scope = " It leaves out the levels that have no fit." if cell.thin else ""
    yield f"{question} {verdict} The test's {method}.{scope}"
    yield from cell.cautions(result.pvalue)


def margin_findings(cell: Cell) -> Iterator[str]:
    """Stage 2 assumes that stage 1 has left each response uniform at every covariate value."""
    replicate = cell.replicate(0)
    schema = replicate.fitted_data.schema
    titles = () if schema.selects else cell.estimator.axes.titles(schema)
    faults = []
    for place, level in enumerate(replicate.levels if titles else []):
        within = f" in level {schema.levels[place]}" if schema.levels else ""
        adjusted = replicate.fit(place).pseudo_observations()[:, level.sample.order]
        for one in departures(level.sample, adjusted):
            title = titles[one.covariate]
            value: Any = one.value
            if clock := schema.clock(title):
                unit = dates.unit_of_rows(clock, level.data.by_name()[title])
                value = unit.text(clock.labels(np.array([value]))[0])
            where = f"{title} = {frames.position_text(value)}"
            faults.append(f"{schema.responses[one.response]}{within}, most of all near {where}")
    if faults:
        is_regression = any(level.regressors for level in replicate.levels)
        cure = "" if is_regression else "Try margins = 'regression'."
        yield (
            f"Caution: the adjusted margins are not uniform along the covariate: "
            f"{'; '.join(faults[:_MOST_NAMED_FAULTS])}. A trend that is left in both responses "
            f"can pass for dependence. {cure}"
        )
    elif schema.explaining and not cell.checks().leftovers:
        yield _what_was_checked(cell)


def _what_was_checked(cell: Cell) -> str:
    names = [column.name for column in cell.schema.explaining]
    columns = wording.listing_or_count(names, "the {} columns")
    serials = [level.sample.serial for level in cell.replicate(0).levels]
    looked_at = ["a cycle in the order of the rows"]
    if cell.schema.explaining_dates:
        looked_at.insert(0, "the cycles of the calendar that the dates span twice")
    if not any(serial and serial.too_persistent for serial in serials):
        looked_at.insert(0, f"{columns}, taken singly" if len(names) > 1 else columns)
    return (
        f"The adjusted responses were compared with {'; '.join(looked_at)}. Nothing was found "
        f"there that two of them follow enough to move tau by {LEAST_SHIFT}. Whatever was not "
        "given as a column could not be checked, and would pass for dependence if it moves both."
    )


def _pair_panels(responses: pd.DataFrame, covariates: pd.DataFrame) -> list[Panel]:
    pairs = [*itertools.combinations(responses.iloc[:, :3].items(), 2)]
    pairs += itertools.product(covariates.iloc[:, :3].items(), responses.iloc[:, :3].items())
    return [("", partial(plot.scatter, across, up)) for (_, across), (_, up) in pairs]


def data_section(
    data: Observations, model: ConditionalCopula | None, notes: Sequence[str]
) -> Section:
    y, x = data.frames()
    x = x[[column.name for column in data.schema.covariate_columns if not column.categories]]
    pictures = [figures.picture("The data as given.", _pair_panels(y, x))]
    if model is not None:
        adjusted = pd.DataFrame(model.pseudo_observations.values, columns=y.columns + ", adjusted")
        ranks = (x.rank() / (data.n + 1)).add_prefix("rank of ")
        caption = (
            "After removing the covariates' effect on each response. Against a covariate, these "
            "points should fill the square evenly."
        )
        pictures.append(figures.picture(caption, _pair_panels(adjusted, ranks)))
    return Section("The data", [*(notes or [f"All {data.n:,} rows were used."]), *pictures])


def _shown_levels(cell: Cell) -> Sequence[str]:
    return cell.replicate(0).fitted_data.schema.levels[: figures.MOST_PANELS]


def _place_title(point: xr.DataArray, data: Observations) -> str:
    for name in position_names(point):
        position = point[name].variable
        title = position.attrs["long_name"]
        if clock := data.schema.clock(title):
            unit = dates.unit_of_rows(clock, data.by_name()[title])
            texts = dates.date_texts(position.values, unit)
            point = point.assign_coords({name: position.copy(data=texts)})
    return figures.place_title(point)


def copula_section(cell: Cell, model: ConditionalCopula) -> Section:
    panels: list[Panel] = []
    for label in _shown_levels(cell) or [""]:
        part = model.sel(level=label) if label else model
        for rank in _CONTOUR_RANKS if cell.axis_count else [None]:
            v = None if rank is None else [[rank] * cell.axis_count]
            point = part.tau(v=v).isel(pair=0, missing_dims="ignore").squeeze()
            if np.isfinite(point):
                title = f"{label}\n{_place_title(point, cell.replicate(0).data)}".strip()
                panels.append((title, partial(plot.contours, part, v=v)))
    caption = (
        "Level curves of the conditional copula (solid) and of independence (dashed). "
        "The squarer the corners, the stronger the positive dependence."
    )
    return Section("The copula", [figures.picture(caption, panels, 4, 1.1)] if panels else [])


def vine_sections(cell: Cell, model: ConditionalCopula) -> Iterator[Section]:
    """For a blend of three or more responses."""
    if not cell.estimator.abilities.has_vine or len(cell.schema.responses) == 2:
        return
    labels = _shown_levels(cell)
    vines = {label: model.sel(level=label).edges() for label in labels} or {"": model.edges()}
    panels: list[Panel] = [(label, partial(plot.first_tree, one)) for label, one in vines.items()]
    caption = (
        "The vine's first tree: the strongest links between the responses, each with its tau or "
        "its range of tau. A dotted link is independent."
    )
    table = pd.concat({label: one.to_dataframe() for label, one in vines.items()}, names=["level"])
    table = table[table["kind"] != "independent"].reset_index()
    shown = ["edge", "kind", "covariates", "family", "tau", "tau_lowest", "tau_highest"]
    table = table[["level", *shown] if labels else shown].rename(
        columns=lambda name: name.replace("_", " ")
    )
    parts: list[Part] = [figures.picture(caption, panels, 2, 0.75, 8)]
    if table.empty:
        parts.append("No dependence was found between any two responses.")
    else:
        parts.append(table.head(_MOST_SHOWN_ROWS).round(2))
        parts.append(
            f"The vine has {len(table):,} edge(s) that are not independent. Responses after a bar "
            "are given, so that edge holds only the dependence that they do not explain."
        )
    yield Section("The responses together", parts)


def family_sections(cells: Mapping[str, xr.Dataset], is_table: bool) -> Iterator[Section]:
    """For each cell of the blend: a table's own weights, or their mean over simulations."""
    for name, results in cells.items():
        if not set(FAMILY_WEIGHTS) <= set(results):
            continue
        weights = results[list(FAMILY_WEIGHTS)].reset_coords(drop=True)
        weights = (weights.isel(replicate=[0]) if is_table else weights).mean("replicate")
        table = weights.expand_dims("row").to_dataframe().reset_index().drop(columns="row")
        table.columns = [column.removeprefix("weight_").replace("_", " ") for column in table]
        caption = (
            "Each family's weight in the copula. What no family explains goes to the ECBC. Clayton "
            "joins the lower tails and Gumbel the upper; rotated, they join another corner."
        )
        heading = f"The families used: {name}" if name else "The families used"
        yield Section(heading, [table.head(_MOST_SHOWN_ROWS).round(2), caption])


def settings_section(summaries: Mapping[str, xr.Dataset]) -> Section:
    lines = {name: wording.estimator_settings(summary) for name, summary in summaries.items()}
    return Section(
        "Settings", [f"{name}. {line}" if name else line for name, line in lines.items()]
    )


def degrees_section(model: ConditionalCopula) -> Section:
    draws = model.draws.to_dataframe().reset_index().drop(columns="draw")
    chosen = [name for name in draws if name != "weight"]
    table = draws[draws["weight"] > 0].groupby(chosen, sort=False)["weight"].sum().reset_index()
    heaviest = table.nlargest(_MOST_SHOWN_DRAWS, "weight").sort_index()
    parts: list[Part] = [heaviest.round(3)]
    if len(table) > len(heaviest):
        parts.append(f"The {len(heaviest)} heaviest of {len(table):,} distinct draws.")
    if "l1" in table:
        parts.append(
            "l is each response's degree and m the covariate's: the lower m, the smoother the "
            "curve. g and the numbered m adjust the margins, and are 1 where they showed no trend."
        )
    return Section("The degrees used" if "l1" in table else "The settings used", parts)
