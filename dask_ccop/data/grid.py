"""The covariate values at which a fit is evaluated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import known_keys
from dask_ccop.data.clocks import Clock
from dask_ccop.data.columns import to_pandas
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError

# Each is a dimension of the results, and NumPy broadcasts over no more than 32.
_MOST_AXES = 20
EITHER_X_OR_V = "Give either x, in the covariate's units, or v, on the rank scale."


def axis_names(letter: str, p: int) -> tuple[str, ...]:
    return (letter,) if p == 1 else tuple(f"{letter}{axis + 1}" for axis in range(p))


@dataclass(frozen=True, eq=False)
class Grid:
    """Values on the scale "v" or "x": the axes of a product grid, or the columns of a list.

    `others` has the adjusters that were given, and `seasons` any dates that the covariates' seasons
    are to be read from. Each has one value for all points, or one for each.
    """

    scale: str
    columns: tuple[Floats, ...]
    product: bool = True
    others: Mapping[str, Floats] = field(default_factory=dict)
    seasons: Floats | None = None

    def __post_init__(self) -> None:
        if self.product and len(self.columns) > _MOST_AXES:
            raise InputError(
                f"A product grid has at most {_MOST_AXES} axes, not {len(self.columns)}. "
                "List its points instead."
            )

    @property
    def sizes(self) -> dict[str, int]:
        if not self.product:
            return {"point": self.columns[0].size if self.columns else self.flat().shape[1]}
        names = axis_names("v", len(self.columns))
        return {name: column.size for name, column in zip(names, self.columns, strict=True)}

    def dim_of(self, axis: int) -> str:
        return list(self.sizes)[axis if self.product else 0]

    def part(self, selection: Mapping[str, range]) -> "Grid":
        runs = [selection[self.dim_of(axis)] for axis in range(len(self.columns))]
        columns = (c[run.start : run.stop] for c, run in zip(self.columns, runs, strict=True))
        return replace(self, columns=tuple(columns))

    def origin(self) -> "Grid":
        """Its first point alone."""
        return replace(self, columns=tuple(column[:1] for column in self.columns))

    def flat(self) -> Floats:
        """Every point, as (p, k). With no continuous covariate they have no length."""
        if not self.columns:
            return np.empty((0, max(map(len, self.others.values()), default=1)))
        columns = np.meshgrid(*self.columns, indexing="ij") if self.product else self.columns
        return np.array([column.ravel() for column in columns])

    def along(self, axis: int, flat: Floats) -> Floats:
        """Undo `flat` for values that vary with one covariate only."""
        if not self.product:
            return flat
        lines = np.moveaxis(flat.reshape(*self.sizes.values()), axis, -1)
        return lines[(0,) * (lines.ndim - 1)]


def given_numbers(scale: str, values: Any, clock: Clock | None) -> Floats:
    array = np.atleast_1d(np.asarray(values))
    if clock and array.dtype.kind in "fiu":
        raise InputError("The covariate is a date, so give x as dates, such as '2020-01-31'.")
    if array.ndim != 1 or not array.size:
        raise InputError(f"{scale} must be a number or a flat list, not of shape {array.shape}.")
    try:
        if clock:
            numbers = clock.seconds(array)
        elif array.dtype.kind in "Mmcb":
            raise TypeError
        else:
            numbers = array.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        kind = "dates, such as '2020-01-31'" if clock else "numbers"
        raise InputError(f"{scale} must hold {kind}.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{scale} holds a missing or infinite value.")
    if scale == "v" and not (numbers.min() >= 0 and numbers.max() <= 1):
        raise InputError("v is a rank between 0 and 1. Use x for the covariate's own units.")
    return numbers


def is_masked(values: Any) -> bool:
    """Converting a masked array would bring back whatever lies under its mask."""
    if isinstance(values, Mapping):
        values = list(values.values())
    if isinstance(values, list | tuple):
        return any(map(is_masked, values))
    return isinstance(values, np.ma.MaskedArray) and bool(np.ma.is_masked(values))


def point_columns(scale: str, values: Any, names: Sequence[str]) -> list[Any]:
    if isinstance(values, pd.DataFrame) and scale == "x":
        known_keys("x", dict.fromkeys(map(str, values.columns)), names, names)
        return [values.rename(columns=str)[name] for name in names]
    table = np.asarray(values, dtype=None if isinstance(values, np.ndarray) else object)
    if len(names) == 1 and table.ndim < 2:
        return [values]
    table = np.atleast_2d(table)
    if table.ndim != 2 or table.shape[1] != len(names):
        raise InputError(f"{scale} must have shape (points, {len(names)}), not {table.shape}.")
    return [np.array(column.tolist()) if table.dtype == object else column for column in table.T]


def parse_grid(v: Any, x: Any, schema: Schema, components: int | None) -> Grid:
    """Points as (k, p), or a mapping from each axis to its values for a product grid."""
    if not schema.covariates:
        if v is not None or x is not None:
            raise InputError("There is no continuous covariate, so give neither v nor x.")
        return Grid("v", ())
    if (v is None) == (x is None):
        raise InputError(EITHER_X_OR_V)
    scale, values = ("v", v) if x is None else ("x", x)
    if is_masked(values):
        raise InputError(f"{scale} holds a masked value. Drop or fill it.")
    values = to_pandas(values)
    names = (
        axis_names("v", components or len(schema.covariates)) if x is None else schema.covariates
    )
    projected = scale == "x" and components is not None
    product = isinstance(values, Mapping) or (len(names) == 1 and not (projected or schema.selects))
    if isinstance(values, Mapping):
        if projected:
            raise InputError("With principal components, give x as a list of points.")
        axes = known_keys(scale, values, names, names)
        given = [axes[name] for name in names]
    else:
        given = point_columns(scale, values, names)
    columns = (
        given_numbers(scale, column, schema.clock(name) if scale == "x" else None)
        for name, column in zip(names, given, strict=True)
    )
    return Grid(scale, tuple(columns), product)
