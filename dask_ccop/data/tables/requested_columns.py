"""The columns to be read, with their roles and the options of reading: for a table or a map."""

import codecs
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from dask_ccop.common.checks import one_of, whole_number
from dask_ccop.data.observations import Observations
from dask_ccop.data.observing import observe, will_select
from dask_ccop.data.sampling import ARGUMENTS
from dask_ccop.data.schema import Role
from dask_ccop.data.tables.raw_table import ReadOptions, Request, folded
from dask_ccop.errors import InputError

READ_OPTIONS = tuple(field.name for field in dataclasses.fields(ReadOptions))


class RequestedColumns(NamedTuple):
    # Responses, and then covariates and adjusters.
    roles: Mapping[str, Role]
    options: ReadOptions
    # As the user gave it: a column's name, true, false or nothing.
    time: str | bool | None = None
    # For a map: the dimensions or columns that tell the sites apart.
    by: Sequence[str] = ()
    # As for `observe`.
    select_beyond: int | None = None
    # The names of the groups and of the weights, where there are any.
    sampling: Mapping[Role, str] = {}

    @classmethod
    def parse(cls, settings: Mapping[str, Any], select_beyond: int | None = None) -> Self:
        """From the keys of a study's [data], of which `responses` and `covariates` are needed."""
        options = _read_options({key: settings.get(key) for key in READ_OPTIONS})
        roles = _roles(
            settings["responses"], settings["covariates"], settings.get("adjust_for"), options
        )
        by = _listed(settings["by"]) if "by" in settings else []
        if "by" in settings and not (by and all(isinstance(name, str) for name in by)):
            raise InputError("by must name the dimensions or columns that tell the sites apart.")
        require_distinct([*roles, *by])
        time = settings.get("time")
        if not isinstance(time, str | bool | None):
            where = "With by," if by else "[data]"
            raise InputError(f"{where} time must be a column's name, true or false.")
        sampling = {
            role: settings[key] for role, key in ARGUMENTS.items() if settings.get(key) is not None
        }
        for role, name in sampling.items():
            if not isinstance(name, str):
                raise InputError(f"With a table or a map, {ARGUMENTS[role]} must name one column.")
        return cls(roles, options, time, by, select_beyond, sampling)

    @property
    def columns(self) -> list[tuple[str, Role]]:
        """The groups, the weights and the time come last, and may repeat another column."""
        columns = [*self.roles.items(), *((name, role) for role, name in self.sampling.items())]
        return [*columns, (self.time, Role.TIME)] if isinstance(self.time, str) else columns

    def place_of(self, role: Role) -> int | None:
        """Among `columns`, for a role that only one can have."""
        return next((place for place, one in enumerate(self.columns) if one[1] is role), None)

    @property
    def responses(self) -> list[str]:
        return [name for name, role in self.roles.items() if role is Role.RESPONSE]

    def request(self, *more: str) -> Request:
        """For a reader, which knows no roles."""
        others = [name for name, role in self.columns if role is not Role.RESPONSE]
        return Request(self.responses, [*others, *more], self.options)

    def frames(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """(y, x), from rows that begin with `columns`."""
        d = len(self.responses)
        return rows.iloc[:, :d], rows.iloc[:, d : len(self.roles)]

    def selects(self, rows: pd.DataFrame) -> bool:
        """Whether `observe` will make these rows ready for selecting."""
        named = zip(rows.items(), self.roles.values(), strict=False)
        covariates = [(str(name), one) for (name, one), role in named if role is Role.COVARIATE]
        return will_select(covariates, self.select_beyond)

    def observe(self, rows: pd.DataFrame) -> Observations:
        arguments: dict[str, Any] = {"time": self.time, "select_beyond": self.select_beyond}
        for role, argument in (ARGUMENTS | {Role.TIME: "time"}).items():
            if (place := self.place_of(role)) is not None:
                arguments[argument] = rows.iloc[:, place]
        # By their places, since the file may spell a name in another way.
        named = zip(map(str, rows.columns), self.roles.values(), strict=False)
        adjusters = {name: role for name, role in named if role is Role.ADJUSTER}
        return observe(*self.frames(rows), roles=adjusters, **arguments)


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple | pd.Index | np.ndarray) else [values]


def _read_options(given: dict[str, Any]) -> ReadOptions:
    given = {key: value for key, value in given.items() if value is not None}
    for key, value in given.items():
        if key in ("categorical", "missing", "keep"):
            given[key] = _listed(value)
        elif key == "first_year":
            given[key] = whole_number(key, value, 1700, 2100)
        else:
            given[key] = str(value)
    if "decimal" in given:
        one_of("decimal mark", given["decimal"], (".", ","))
    if given.get("delimiter") in ("tab", "\\t"):
        given["delimiter"] = "\t"
    if len(given.get("delimiter", ",")) != 1 or given.get("delimiter") in ('"', "\n", "\r"):
        raise InputError("The delimiter must be one character, or the word tab.")
    try:
        codecs.getincrementaldecoder(given.get("encoding", "utf-8"))
        b"a".decode(given.get("encoding", "utf-8"), "replace")
    except LookupError:
        raise InputError(f"Unknown encoding {given['encoding']!r}. Try utf-8 or cp1252.") from None
    return ReadOptions(**given)


def _roles(
    responses: Any, covariates: Any, adjust_for: Any, options: ReadOptions
) -> dict[str, Role]:
    """A column to adjust for may be among the covariates too, as it is among the columns of x."""
    responses = list(map(str, _listed(responses)))
    adjusters = [] if adjust_for is None else _listed(adjust_for)
    if not all(isinstance(name, str) for name in adjusters):
        raise InputError("With a table or a map, adjust_for must name columns of it.")
    held = set(map(folded, adjusters))
    covariates = [name for name in map(str, _listed(covariates)) if folded(name) not in held]
    named = held | set(map(folded, covariates))
    covariates += [str(name) for name in options.categorical if folded(name) not in named]
    if len(responses) < 2 or not covariates + adjusters:
        raise InputError("Name at least two responses and one covariate.")
    require_distinct(responses + covariates + adjusters)
    return (
        dict.fromkeys(responses, Role.RESPONSE)
        | dict.fromkeys(covariates, Role.COVARIATE)
        | dict.fromkeys(adjusters, Role.ADJUSTER)
    )


def require_distinct(names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Column {name!r} is given twice. Each column plays one part.")
