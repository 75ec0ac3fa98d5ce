"""A summary as an aligned table, CSV or JSON."""

import json
from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from dask_ccop.cli.report import dates, frames, wording
from dask_ccop.results.level_reasons import fitted_levels
from dask_ccop.results.selections import has_effects, selects

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def printable(text: str) -> str:
    """Names come from the user's file, and must not carry commands to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def as_table(summary: xr.Dataset) -> str:
    """The notes name any level that has no fit."""
    summary = fitted_levels(summary)
    parts = ["\n".join(wording.description(summary))]
    if selects(summary):
        parts.append(
            f"{wording.STAND_INS}\n{frames.readable_drivers(summary).to_string(index=False)}"
        )
    scores = frames.readable_scores(summary)
    if "cell" not in summary.dims or scores.empty:
        curves = frames.readable_curves(dates.with_date_texts(summary))
        parts.append(curves.to_string(index=False))
        if len(curves) < summary["tau"].size:
            parts[-1] += (
                f"\n({len(curves):,} of {summary['tau'].size:,} rows; --format csv gives all)"
            )
    if not scores.empty:
        parts.append("\n".join([*wording.error_captions(summary), scores.to_string(index=False)]))
    return printable("\n\n".join(parts))


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def frame_csv(frame: pd.DataFrame) -> str:
    texts = {name: column.map(_inert) for name, column in frame.items() if column.dtype.kind == "O"}
    return frame.assign(**texts).to_csv(index=False, lineterminator="\n").rstrip("\n")


def as_csv(summary: xr.Dataset) -> str:
    """A row for each point, with the errors repeated; for a simulated sweep, one for each cell."""
    scores = frames.scores(summary)
    is_by_cell = "cell" in summary.dims and not scores.empty
    table, others = (scores, []) if is_by_cell else (frames.curves(summary), [scores])
    if has_effects(summary):
        others.append(frames.drivers(summary))
    for other in (one for one in others if not one.empty):
        keys = [key for key in frames.KEYS if key in other]
        table = table.merge(other, "left", keys) if keys else table.merge(other, how="cross")
    return frame_csv(table)


def records(frame: pd.DataFrame) -> Any:
    return json.loads(frame.to_json(orient="records", date_format="iso", double_precision=15))


def as_json(summary: xr.Dataset) -> str:
    about = {key: value for key, value in summary.attrs.items() if key != "cell"}
    if "cell" in summary.attrs:
        about["study"] = json.loads(summary.attrs["cell"])
    tables = {
        "errors": records(frames.scores(summary)),
        "estimates": records(frames.curves(summary)),
    }
    if selects(summary):
        tables["drivers"] = records(frames.drivers(summary))
    return json.dumps(about | tables, indent=1)


FORMATS: dict[str, Callable[[xr.Dataset], str]] = {
    "table": as_table,
    "csv": as_csv,
    "json": as_json,
}
