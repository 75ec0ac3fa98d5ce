"""The rows that a model is asked about: its covariates, and any of its adjusters, by name."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import known_keys
from dask_ccop.data.columns import to_pandas
from dask_ccop.data.grid import (
    EITHER_X_OR_V,
    Grid,
    given_numbers,
    is_masked,
    parse_grid,
    point_columns,
)
from dask_ccop.data.sampling import sampling_arguments
from dask_ccop.data.schema import Column, Role, Schema
from dask_ccop.errors import InputError

# The key of dates whose seasons a measure is to be taken at.
SEASON = "season"
# The code of a category that the fit did not see.
UNSEEN = -1
# What the columns of plain arrays are called: those of x, and those given as `adjust_for`.
_UNNAMED = re.compile(r"([xz])(\d*)")


def _named(x: Any, schema: Schema) -> Any:
    """As a table or a mapping by name, if it has every column. Anything else is left as it is."""
    names = [column.name for column in schema.explaining]
    if isinstance(x, xr.Dataset):
        return x.to_dataframe().reset_index()[[name for name in names if name in x.variables]]
    if isinstance(x, pd.Series) and set(names) <= set(x.index):
        return {name: x[name] for name in names}
    if isinstance(x, pd.DataFrame):
        # As in a fit, columns that are only numbered are x1, x2, ...
        if list(x.columns) == list(range(len(names))) and "0" not in names:
            return _named(x.to_numpy(), schema)
        table = x.rename(columns=str)
        # Where none is missing, a further column cannot be a misspelt one.
        return (
            table.filter(list(dict.fromkeys([*names, SEASON])))
            if set(names) <= set(table)
            else table
        )
    if isinstance(x, Mapping) or np.ndim(x) != 2 or np.shape(x)[1] != len(names):
        return x
    matches = [match for name in names if (match := _UNNAMED.fullmatch(name))]
    if len(matches) < len(names):
        raise InputError(f"Give x as a table or a mapping, with the columns {', '.join(names)}.")
    ordered = sorted(matches, key=lambda match: (match[1], int(match[2] or 0)))
    return pd.DataFrame(x, columns=[match[0] for match in ordered]).infer_objects()


def column_values(column: Column, given: Any) -> Floats:
    if column.categories is None:
        return given_numbers(f"x[{column.name!r}]", given, column.clock)
    labels = pd.Series(np.atleast_1d(np.asarray(given, object)).ravel())
    if labels.isna().any():
        raise InputError(f"x[{column.name!r}] holds a missing value.")
    codes = {label: code for code, label in enumerate(column.categories)}
    by_number = {as_number(label): code for label, code in codes.items()}
    places, texts = pd.factorize(labels.map(str))
    found = [codes.get(text, by_number.get(as_number(text), UNSEEN)) for text in texts]
    return np.array(found, float)[places]


def as_number(label: str) -> float | str:
    """So that 1, 1.0 and True are one category, as they are one key of a dict."""
    try:
        return float({"True": "1", "False": "0"}.get(label, label))
    except ValueError:
        return label


def parse_rows(v: Any, x: Any, schema: Schema, components: int | None) -> Grid:
    """As `parse_grid`, but a table or a mapping may also give adjusters, and `SEASON`."""
    if isinstance(x, pd.DataFrame):
        # New rows are often rows of the fit's own table. How they were sampled changes nothing.
        x = x.drop(columns=list(sampling_arguments(schema).values()), errors="ignore")
    if x is None or not (schema.adjusters or schema.dates or schema.selects) or is_masked(x):
        return parse_grid(v, x, schema, components)
    table = to_pandas(x)
    if schema.selects:
        table = _by_position(table, schema)
    if schema.adjusters or schema.selects:
        table = _named(table, schema)
    if not isinstance(table, pd.DataFrame | Mapping):
        return parse_grid(v, x, schema, components)
    optional = {column.name: column for column in schema.with_role(Role.ADJUSTER)}
    if schema.dates and SEASON not in schema.covariates:
        optional.setdefault(SEASON, Column(SEASON, Role.TIME, schema.clock(schema.dates[0])))
    keys = list(map(str, table))
    known_keys("x", dict.fromkeys(keys), [*schema.covariates, *optional], schema.covariates)
    given = {
        name: column_values(column, table[name])
        for name, column in optional.items()
        if name in keys
    }
    if not (given or schema.selects):
        return parse_grid(v, table, schema, components)
    if v is not None:
        raise InputError(EITHER_X_OR_V)
    rows = max(map(len, given.values()), default=1)
    if schema.selects:
        grid = _as_rows(table, rows, schema)
    else:
        grid = _of_covariates(table, rows, schema, components)
    seasons = given.pop(SEASON) if SEASON in given and SEASON not in schema.adjusters else None
    grid = replace(grid, others=given, seasons=seasons)
    count = grid.flat().shape[1]
    for name, values in [*given.items(), (SEASON, seasons)]:
        if values is not None and len(values) not in (1, count):
            raise InputError(
                f"x[{name!r}] has {len(values)} values. Give one, or one for each of the {count} "
                "point(s). A DataFrame gives whole rows."
            )
    return grid


def _by_position(x: Any, schema: Schema) -> Any:
    """Plain values of just the covariates, by their names. Anything else is left as it is."""
    names = schema.covariates
    has_names = isinstance(x, pd.Series) and set(names) <= set(x.index)
    if has_names or isinstance(x, pd.DataFrame | Mapping | xr.Dataset):
        return x
    if schema.adjusters and np.ndim(x) == 2 and np.shape(x)[1] == len(schema.explaining):
        return x
    return dict(zip(names, point_columns("x", x, names), strict=True))


def _as_rows(table: Any, rows: int, schema: Schema) -> Grid:
    """A single value stands for all rows."""
    columns = {one.name: column_values(one, table[one.name]) for one in schema.covariate_columns}
    rows = max(rows, *map(len, columns.values()))
    for name, values in columns.items():
        if len(values) not in (1, rows):
            raise InputError(
                f"x[{name!r}] has {len(values)} values. Give one, or one for each of the {rows} "
                "rows. With selection, a mapping gives rows, and not a product grid."
            )
    return Grid("x", tuple(np.broadcast_to(one, rows) for one in columns.values()), product=False)


def _of_covariates(table: Any, rows: int, schema: Schema, components: int | None) -> Grid:
    if not schema.covariates:
        return Grid("x", (), product=False)
    if isinstance(table, pd.DataFrame):
        return parse_grid(None, table[list(schema.covariates)], schema, components)
    grid = parse_grid(None, {name: table[name] for name in schema.covariates}, schema, components)
    if len(grid.columns) == 1 and grid.columns[0].size == 1:
        return replace(grid, columns=(grid.columns[0].repeat(rows),))
    return grid


def require_adjusters(grid: Grid, schema: Schema) -> None:
    if lacking := [name for name in schema.adjusters if name not in grid.others]:
        more = f" and {len(lacking) - 5} more" if len(lacking) > 5 else ""
        raise InputError(
            f"The margins depend on {', '.join(map(repr, lacking[:5]))}{more}. Give x as a table "
            "or a mapping that has every column of the fit."
        )
