"""What a data set's columns are called, and the role that each plays."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.data.clocks import Clock
from dask_ccop.errors import InputError


class Role(StrEnum):
    """Stores and pickles hold these values: add new ones, and never rename."""

    RESPONSE = "response"
    # The copula may change with it, and so may the margins.
    COVARIATE = "covariate"
    # A covariate of the margins only: stage 1 holds it fixed, and stage 2 never sees it.
    ADJUSTER = "adjuster"
    # Rows that are near in it may depend on each other.
    TIME = "time"
    # Rows that share its value may depend on each other.
    GROUP = "group"
    # How much of the population a row stands for.
    WEIGHT = "weight"


MAY_BE_CATEGORICAL = (Role.COVARIATE, Role.ADJUSTER)


class Column(NamedTuple):
    """It holds numbers, unless it has a `clock` for dates, or `categories`."""

    name: str
    role: Role
    clock: Clock | None = None
    # The labels that its codes 0, 1, ... stand for. A categorical covariate that is
    # crossed into the schema's `levels` has none of its own.
    categories: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Schema:
    """The time is not among the `columns`: it may be a covariate too, or just the rows' order.

    Where a fit `selects` among the covariates, categorical ones are columns like the others, and
    there are no levels.
    """

    columns: tuple[Column, ...]
    levels: tuple[str, ...] = ()
    selects: bool = False

    @classmethod
    def of_numbers(
        cls, responses: Iterable[str], covariates: Iterable[str] = (), adjusters: Iterable[str] = ()
    ) -> "Schema":
        named = {Role.RESPONSE: responses, Role.COVARIATE: covariates, Role.ADJUSTER: adjusters}
        return cls(tuple(Column(name, role) for role, names in named.items() for name in names))

    def with_role(self, role: Role) -> list[Column]:
        return [column for column in self.columns if column.role is role]

    def without(self, *roles: Role) -> "Schema":
        columns = tuple(column for column in self.columns if column.role not in roles)
        return Schema(columns) if Role.COVARIATE in roles else replace(self, columns=columns)

    def with_levels(self, factors: Iterable[str], levels: Iterable[str]) -> "Schema":
        """With these categorical covariates in place of its own."""
        kept = (column for column in self.columns if column.name not in self.factors)
        added = (Column(name, Role.COVARIATE, categories=()) for name in factors)
        return replace(self, columns=(*kept, *added), levels=tuple(levels))

    def for_selecting(self) -> "Schema":
        """Its levels become the values of a last covariate."""
        if len(self.factors) > 1:
            raise InputError(
                f"Some estimators cross {' and '.join(map(repr, self.factors))} into levels, and "
                "others select among them. Give each kind a study of its own."
            )
        added = [Column(name, Role.COVARIATE, categories=self.levels) for name in self.factors]
        return Schema((*self.with_levels((), ()).columns, *added), selects=True)

    @functools.cached_property
    def responses(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.with_role(Role.RESPONSE))

    @functools.cached_property
    def covariate_columns(self) -> tuple[Column, ...]:
        """The copula's covariates that are not crossed into levels."""
        return tuple(one for one in self.with_role(Role.COVARIATE) if one.categories != ())

    @functools.cached_property
    def covariates(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.covariate_columns)

    @functools.cached_property
    def factors(self) -> tuple[str, ...]:
        """The copula's covariates that are crossed into levels."""
        return tuple(one.name for one in self.with_role(Role.COVARIATE) if one.categories == ())

    @functools.cached_property
    def adjusters(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.with_role(Role.ADJUSTER))

    @functools.cached_property
    def explaining(self) -> tuple[Column, ...]:
        """What may move a level's margins: the `covariates`, and then the adjusters."""
        return (*self.covariate_columns, *self.with_role(Role.ADJUSTER))

    @property
    def dates(self) -> tuple[str, ...]:
        """The copula's covariates that hold dates."""
        return tuple(column.name for column in self.with_role(Role.COVARIATE) if column.clock)

    @property
    def explaining_dates(self) -> tuple[str, ...]:
        """Those of `dates`, and then the adjusters that hold dates."""
        return tuple(column.name for column in self.explaining if column.clock)

    def clock(self, name: str) -> Clock | None:
        """None unless there is such a column of dates."""
        return next((column.clock for column in self.columns if column.name == name), None)

    def in_level(self, place: int) -> str:
        """For a message, such as " in level 'wet'". It is empty if there are no levels."""
        return f" in level {self.levels[place]!r}" if self.levels else ""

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

    def record(self) -> dict[str, Any]:
        """As plain data. What most data sets lack is left out, so it never changes their record."""
        record: dict[str, Any] = {
            "responses": self.responses,
            "covariates": self.covariates,
            "dates": self.dates,
            "factors": self.factors,
            "levels": self.levels,
        }
        clocks = tuple(one.clock.record() for one in self.with_role(Role.COVARIATE) if one.clock)
        if any(clocks):
            record["clocks"] = clocks
        if self.selects:
            record["selects"] = True
            record["categories"] = tuple(column.categories for column in self.covariate_columns)
        if others := self.without(Role.RESPONSE, Role.COVARIATE).columns:
            record["other_columns"] = tuple(
                (name, role.value, clock and clock.record(), categories)
                for name, role, clock, categories in others
            )
        return record

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Schema":
        """The inverse of `record`. Further keys are ignored."""
        texts = itertools.zip_longest(record["dates"], record.get("clocks", ()), fillvalue="")
        clocks = {name: Clock.from_record(text) for name, text in texts}
        columns = [Column(name, Role.RESPONSE) for name in record["responses"]]
        for name, labels in itertools.zip_longest(
            record["covariates"], record.get("categories", ())
        ):
            columns.append(Column(name, Role.COVARIATE, clocks.get(name), labels and (*labels,)))
        for name, role, text, labels in record.get("other_columns", ()):
            clock = None if text is None else Clock.from_record(text)
            columns.append(Column(name, Role(role), clock, None if labels is None else (*labels,)))
        schema = cls(tuple(columns), selects=record.get("selects", False))
        return schema.with_levels(record["factors"], record["levels"])
