"""New rows of a model with levels: the level of each, and the rest of its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.common.arrays import Ints
from dask_ccop.data.columns import to_pandas
from dask_ccop.data.grid import Grid, is_masked
from dask_ccop.data.new_rows import SEASON, UNSEEN, as_number
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError


def _as_table(x: Any, schema: Schema) -> pd.DataFrame:
    """A single value in a mapping stands for all rows."""
    if isinstance(x, xr.Dataset):
        x = x.to_dataframe().reset_index()
    elif isinstance(x, pd.Series | xr.DataArray) and x.name in schema.factors:
        x = {x.name: x}
    elif isinstance(x, pd.Series):
        x = x.to_dict()
    x = to_pandas(x)
    if not (isinstance(x, pd.DataFrame | Mapping) and set(schema.factors) <= set(map(str, x))):
        raise InputError(
            "Choose a level first, as in model.sel(level=...), or give x as a table or a mapping "
            f"that has the column(s) {', '.join(map(repr, schema.factors))}."
        )
    if isinstance(x, pd.DataFrame):
        return x.rename(columns=str)
    if is_masked(x):
        raise InputError("x holds a masked value. Drop or fill it.")
    columns = {}
    for name, values in x.items():
        if np.ndim(values) > 1:
            raise InputError(f"x[{name!r}] must be one value or a flat list.")
        own = values if np.ndim(values) else [np.asarray(values)[()]]
        columns[str(name)] = pd.Series(np.asarray(own) if isinstance(own, xr.DataArray) else own)
    count = max(map(len, columns.values()))
    for name, column in columns.items():
        if len(column) not in (1, count):
            raise InputError(
                f"x[{name!r}] has {len(column)} values. Give one, or one for each of the {count} "
                "rows. With levels, a mapping gives rows, and not a product grid."
            )
        columns[name] = column.repeat(count // max(1, len(column))).reset_index(drop=True)
    return pd.DataFrame(columns)


def split_levels(x: Any, schema: Schema) -> tuple[pd.Series, pd.DataFrame | None]:
    """Each row's label, and the other columns if there are any."""
    table = _as_table(x, schema)
    if not len(table):
        raise InputError("x has no rows.")
    texts = []
    for name in schema.factors:
        if table[name].isna().any():
            raise InputError(f"x[{name!r}] holds a missing value.")
        texts.append(table[name].astype(object).map(str))
    labels = pd.Series([", ".join(parts) for parts in zip(*texts, strict=True)])
    rest = table.drop(columns=list(schema.factors))
    # Where none is missing, a further column cannot be a misspelt one.
    if set(names := [column.name for column in schema.explaining]) <= set(rest):
        rest = rest.filter(list(dict.fromkeys([*names, *([SEASON] if schema.dates else [])])))
    return labels, rest if rest.columns.size else None


def level_numbers(labels: pd.Series, known: Sequence[str]) -> Ints:
    """Their places among the known labels, or `UNSEEN`."""

    def by_value(label: str) -> tuple[float | str, ...]:
        return tuple(map(as_number, label.split(", ")))

    exact = {label: place for place, label in enumerate(known)}
    alike = {by_value(label): place for label, place in exact.items()}
    codes, distinct = pd.factorize(labels)
    return np.array([exact.get(one, alike.get(by_value(one), UNSEEN)) for one in distinct])[codes]


def rows_of_grid(grid: Grid, rows: Ints) -> Grid:
    """Some of its points, as a list. Whatever all points share stays as it is."""

    def taken(values: np.ndarray) -> np.ndarray:
        return values if len(values) == 1 else values[rows]

    return replace(
        grid,
        columns=tuple(map(taken, grid.flat())),
        product=False,
        others={name: taken(values) for name, values in grid.others.items()},
        seasons=None if grid.seasons is None else taken(grid.seasons),
    )
