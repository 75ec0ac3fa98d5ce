"""A checked data set: an array for each role that its columns play."""

import functools
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.data.sampling import sampling_arguments
from dask_ccop.data.schema import Column, Role, Schema
from dask_ccop.errors import InputError

FEWEST_ROWS = 8
MOST_RESPONSES = 100
MOST_LEVELS = 200
# Advice for a table that has levels which cannot be fitted.
FEWER_LEVELS = (
    "To use every row, name the categories that only need holding fixed in adjust_for= "
    "(--adjust-for), or fit all levels together with select=True (--select)."
)


@dataclass(frozen=True, eq=False)
class Observations:
    """The last axis of every array runs over the rows. A role that no column plays is None."""

    schema: Schema
    # The responses, as (d, n), and the schema's `covariates`, as (p, n).
    y: Floats
    x: Floats
    # The number of each row's level.
    level: Ints | None = None
    # It grows with time. Dates are in seconds, in which the cautions look for seasons.
    time: Floats | None = None
    # The covariates of the margins only, as (q, n). A category is given by its code.
    adjusters: Floats | None = None
    # The number of each row's group, and its sampling weight, which is above 0.
    group: Ints | None = None
    weight: Floats | None = None

    @property
    def n(self) -> int:
        return self.y.shape[1]

    def arrays(self) -> dict[str, np.ndarray]:
        """Those that it has. Whatever copies rows goes through this, so no role is left behind."""
        every = {name: getattr(self, name) for name in _ARRAYS}
        return {name: array for name, array in every.items() if array is not None}

    def explaining(self) -> list[Floats]:
        """The values of the schema's `explaining` columns."""
        return [*self.x, *(() if self.adjusters is None else self.adjusters)]

    def by_name(self) -> dict[str, Floats]:
        """The responses and the `explaining` columns, as views of its arrays."""
        names = self.schema.responses + self.schema.covariates + self.schema.adjusters
        return dict(zip(names, [*self.y, *self.explaining()], strict=True))

    def rows_of(self, level: int) -> Ints | slice:
        return slice(None) if self.level is None else np.flatnonzero(self.level == level)

    def take(self, rows: Ints | slice) -> "Observations":
        taken = {name: array[..., rows] for name, array in self.arrays().items()}
        return Observations(self.schema, **taken)

    def of_level(self, level: int) -> "Observations":
        if self.level is None:
            return self
        schema = self.schema.with_levels((), ())
        return replace(self.take(self.rows_of(level)), schema=schema, level=None)

    def for_selecting(self) -> "Observations":
        if self.schema.selects:
            return self
        x = self.x if self.level is None else np.vstack([self.x, self.level])
        return replace(self, schema=self.schema.for_selecting(), x=x, level=None)

    def without_covariates(self) -> "Observations":
        """For one copula of all these rows."""
        return replace(self, schema=self.schema.without(Role.COVARIATE), x=self.x[:0], level=None)

    def with_adjusted(self, pseudo_observations: Floats) -> "Observations":
        """The responses after stage 1, which has used up the adjusters."""
        schema = self.schema.without(Role.ADJUSTER)
        return replace(self, schema=schema, y=pseudo_observations, adjusters=None)

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for array in self.arrays().values():
            digest.update(np.ascontiguousarray(array + 0, "<f8").data)  # + 0 turns -0.0 into 0.0
        return digest.hexdigest()

    def to_plain(self) -> dict[str, Any]:
        return {"schema": self.schema.record(), **self.arrays()}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Observations":
        return cls(**{**plain, "schema": Schema.from_record(plain["schema"])})

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """(y, x), as `observe` takes them."""
        schema = self.schema
        x = pd.DataFrame(self.x.T, columns=list(schema.covariates), copy=True)
        for column, own in zip(schema.covariate_columns, self.x, strict=True):
            if column.clock or column.categories:
                x[column.name] = _as_given(column, own)
        if self.level is not None:
            x[", ".join(schema.factors)] = pd.Categorical.from_codes(self.level, [*schema.levels])
        others = {Role.ADJUSTER: self.adjusters, Role.GROUP: self.group, Role.WEIGHT: self.weight}
        for role, values in others.items():
            if values is not None:
                for column, own in zip(schema.with_role(role), np.atleast_2d(values), strict=True):
                    x[column.name] = _as_given(column, own)
        return pd.DataFrame(self.y.T, columns=list(schema.responses), copy=True), x

    def role_arguments(self) -> dict[str, Any]:
        """The arguments of `fit` that name the columns of `frames` which are no covariates."""
        return {"adjust_for": self.schema.adjusters, **sampling_arguments(self.schema)}

    @functools.cached_property
    def faults(self) -> tuple[str, ...]:
        """For each level: why it cannot be fitted, or "" if it can."""
        places = range(max(1, len(self.schema.levels)))
        return tuple(self.of_level(place)._fault() for place in places)

    def _fault(self) -> str:
        if self.n < FEWEST_ROWS:
            return f"Too few rows: {self.n}, where a fit needs at least {FEWEST_ROWS}."
        # Selection passes over a constant covariate, and says so.
        names = self.schema.responses + (() if self.schema.selects else self.schema.covariates)
        for name, column in zip(names, [*self.y, *self.x], strict=False):
            if column.min() == column.max():
                return f"Column {name!r} is constant, so it cannot be ranked."
        return ""

    def check_spread(self) -> None:
        """Refuse the rows unless some level can be fitted."""
        if not all(self.faults):
            return
        # Without levels, or where they are not the cause, the whole table has the fault.
        if fault := self._fault():
            raise InputError(fault)
        raise InputError(
            f"None of the {len(self.faults)} levels can be fitted. The first is "
            f"{self.schema.levels[0]!r}: {self.faults[0]} {FEWER_LEVELS}"
        )


_ARRAYS = [field.name for field in fields(Observations) if field.name != "schema"]


def _as_given(column: Column, values: np.ndarray) -> Any:
    if column.categories:
        return pd.Categorical.from_codes(values.astype(int), list(column.categories))
    return column.clock.column(values) if column.clock else values.copy()
