"""A checked data set: responses, continuous covariates, and the levels of categorical ones."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop._arrays import Floats, Ints
from dask_ccop.errors import InputError
from dask_ccop.model import columns
from dask_ccop.model.columns import Column

FEWEST_ROWS = 8
MOST_RESPONSES = 100
MOST_LEVELS = 200


class Schema(NamedTuple):
    """The names of a data set's columns and levels."""

    responses: tuple[str, ...]
    covariates: tuple[str, ...]
    dates: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.responses)), 2))

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of the `level` and `pair` dimensions, where results have them."""
        coords: dict[str, Any] = {}
        if self.levels:
            coords["level"] = np.array(self.levels, object)
        if len(self.responses) > 2:
            names = np.array(list(itertools.combinations(self.responses, 2)), object)
            coords["pair"] = names[:, 0] + " & " + names[:, 1]
            coords["response1"], coords["response2"] = ("pair", names[:, 0]), ("pair", names[:, 1])
        return coords


@dataclass(frozen=True, eq=False)
class Observations:
    """`y` and `x` hold one column of the data in each of their rows."""

    schema: Schema
    y: Floats
    x: Floats
    level: Ints | None = None

    @property
    def n(self) -> int:
        return self.y.shape[1]

    def rows_of(self, level: int) -> Ints | slice:
        return slice(None) if self.level is None else np.flatnonzero(self.level == level)

    def of_level(self, level: int) -> "Observations":
        rows = self.rows_of(level)
        schema = self.schema._replace(factors=(), levels=())
        return replace(self, schema=schema, y=self.y[:, rows], x=self.x[:, rows], level=None)

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for array in (self.y, self.x, *(() if self.level is None else [self.level])):
            digest.update(np.ascontiguousarray(array + 0, "<f8").data)  # + 0 turns -0.0 into 0.0
        return digest.hexdigest()

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """(y, x), as `fit` takes them."""
        x = pd.DataFrame(self.x.T, columns=list(self.schema.covariates), copy=True)
        for name in self.schema.dates:
            x[name] = columns.to_dates(x[name].to_numpy())
        if self.level is not None:
            levels = pd.Categorical.from_codes(self.level, list(self.schema.levels))
            x[", ".join(self.schema.factors)] = levels
        return pd.DataFrame(self.y.T, columns=list(self.schema.responses), copy=True), x

    def check_spread(self) -> None:
        names = self.schema.responses + self.schema.covariates
        for place, label in enumerate(self.schema.levels or [None]):
            part = self.of_level(place)
            where = "" if label is None else f" in level {label!r}"
            if part.n < FEWEST_ROWS:
                raise InputError(
                    f"Too few rows{where}: {part.n}, where a fit needs at least {FEWEST_ROWS}."
                )
            for name, column in zip(names, [*part.y, *part.x], strict=True):
                if column.min() == column.max():
                    raise InputError(f"Column {name!r} is constant{where}, so it cannot be ranked.")


def _check_alignment(named: Sequence[Column]) -> None:
    names, (first_name, first) = [name for name, _ in named], named[0]
    for name, column in named:
        if names.count(name) > 1:
            raise InputError(f"Column {name!r} is given twice. Each column plays one part.")
        if len(column) != len(first):
            raise InputError(
                f"Unequal lengths: {first_name!r} has {len(first)} rows, "
                f"and {name!r} has {len(column)}."
            )


def _check_labels(named: Sequence[Column]) -> None:
    """Rows pair up by position, which would be silently wrong if their labels disagreed."""
    for (name, column), (other_name, other) in itertools.pairwise(named):
        if not column.index.equals(other.index):
            raise InputError(
                f"{name!r} and {other_name!r} have different row labels. Align them, or pass "
                "plain arrays to pair the rows by position."
            )


def _has_labels(data: Any) -> bool:
    if isinstance(data, xr.DataArray | xr.Dataset):
        return any(len(index) == max(data.sizes.values()) for index in data.indexes.values())
    if isinstance(data, dict | list | tuple):
        parts = list(data.values()) if isinstance(data, dict) else data[:MOST_RESPONSES]
        return all(map(_has_labels, parts))
    return isinstance(data, pd.Series | pd.DataFrame)


def _levels(factors: Sequence[Column]) -> tuple[Ints | None, tuple[str, ...]]:
    """Number the combinations of the categorical columns that occur."""
    if not factors:
        return None, ()
    categories = [pd.Categorical(column) for _, column in factors]
    for (name, _), category in zip(factors, categories, strict=True):
        if category.isna().any():
            raise InputError(f"Column {name!r} has missing values. Drop or mend those rows.")
    found, level = np.unique([c.codes for c in categories], axis=1, return_inverse=True)
    if found.shape[1] > MOST_LEVELS:
        raise InputError(
            f"{' and '.join(repr(name) for name, _ in factors)} is not numeric, so it is taken as "
            f"categorical, but it has {found.shape[1]:,} levels and the limit is {MOST_LEVELS}."
        )
    labels = tuple(
        ", ".join(str(c.categories[code]) for c, code in zip(categories, codes, strict=True))
        for codes in found.T
    )
    return level.ravel().astype(np.int64), labels


def observe(y: Any, x: Any) -> Observations:
    """Check arrays, pandas or xarray objects, and take what a fit needs from them."""
    along = next(iter(x.dims), None) if isinstance(x, xr.DataArray | xr.Dataset) else None
    responses, given = columns.split_columns(y, "y", along), columns.split_columns(x, "x")
    if not 2 <= len(responses) <= MOST_RESPONSES:
        raise InputError(
            f"y must have 2 to {MOST_RESPONSES} columns, one for each response, "
            f"not {len(responses)}."
        )
    if not given:
        raise InputError("x has no columns. Give at least one covariate.")
    _check_alignment(responses + given)
    _check_labels((responses if _has_labels(y) else []) + (given if _has_labels(x) else []))
    factors = [column for column in given if columns.is_categorical(column[1])]
    covariates = [column for column in given if not columns.is_categorical(column[1])]
    level, labels = _levels(factors)
    schema = Schema(
        responses=tuple(name for name, _ in responses),
        covariates=tuple(name for name, _ in covariates),
        dates=tuple(name for name, column in covariates if columns.is_date(column)),
        factors=tuple(name for name, _ in factors),
        levels=labels,
    )
    numbers = np.array([columns.to_numbers(*column) for column in responses + covariates])
    data = Observations(schema, numbers[: len(responses)], numbers[len(responses) :], level)
    data.check_spread()
    return data
