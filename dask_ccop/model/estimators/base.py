"""What an estimator is: checked settings that can fit one level.

What it can give is its `Abilities`, and what a study keeps of it is its `Storage`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from dask_ccop.common.checks import whole_number
from dask_ccop.data.axes import Axes, Period, checked_period
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Role, Schema
from dask_ccop.errors import InputError
from dask_ccop.model.fitted.base import BAND_EDGES, Choices, Chosen, Fit

# The metadata of a field that the user does not set.
NOT_A_SETTING = {"setting": False}


class Abilities(NamedTuple):
    """What a method takes and gives. Nothing else is ever asked of its fits."""

    # Why a question is refused. {} stands for what was asked.
    refusal: str
    # Data with a column in any other role is refused, so that none is ever ignored.
    roles: frozenset[Role] = frozenset({Role.RESPONSE, Role.COVARIATE, Role.TIME})
    # How many continuous covariates the copula may have, if there is a limit.
    most_covariates: int | None = None
    needs_uniform_margins: bool = False
    # The measures that its fits report themselves.
    measures: tuple[str, ...] = ("tau", "rho")
    # Bands at any confidence.
    has_bands: bool = False
    # Edges, such as "tau_lower", that its fits give unasked, at a confidence of their own.
    own_edges: tuple[str, ...] = ()
    # A copula, with margins.
    has_copula: bool = False
    # Whether its copula of three or more responses is a vine, whose cdf is simulated.
    has_vine: bool = False
    has_stage_one: bool = False
    # Whether its tau of tied responses counts a tied pair as 0.
    gives_tau_a: bool = False
    # Whether a value is the same whichever other points and pairs are asked for.
    is_pointwise: bool = True

    def lacks(self, asked: str) -> InputError:
        return InputError(asked.join(self.refusal.rsplit("{}", 1)))

    def band_edges(self, measure: str, wanted: bool) -> tuple[str, ...]:
        """The edges that a study stores for one of `measures`."""
        if wanted and self.has_bands:
            return BAND_EDGES
        return tuple(edge for edge in BAND_EDGES if f"{measure}_{edge}" in self.own_edges)


class Storage(NamedTuple):
    """What a study stores of each fit besides its measures. The fit's `Chosen` has the values."""

    draws: int = 1
    # The name and type of what each draw chooses.
    parameters: Mapping[str, type] = {}
    # The names of figures on the whole fit, and on each pair of responses.
    diagnostics: tuple[str, ...] = ()
    pair_figures: tuple[str, ...] = ()


class Cost(NamedTuple):
    """Rough seconds, which size blocks of work."""

    choice: float
    draw: float  # for each draw of each pair
    point: float  # for each point of each draw


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The fields are the settings, with their defaults filled in."""

    method: Any
    components: int | None = None
    period: Period | None = None
    # False, or None for the default, which a record then does not mention.
    seasons: bool | None = None

    @classmethod
    def setting_names(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.metadata != NOT_A_SETTING]

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        checked = cls.checked_settings(given)
        if "components" in given:
            checked["components"] = whole_number("components", given["components"], 1)
        if "period" in given:
            checked["period"] = checked_period(given["period"]) or None
        if "seasons" in given:
            if not isinstance(given["seasons"], bool | np.bool_):
                raise InputError(f"seasons must be True or False, not {given['seasons']!r}.")
            checked["seasons"] = None if given["seasons"] else False
        return cls(**{**given, **checked})

    @classmethod
    def checked_settings(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The method's own settings, checked, where they differ from what was given."""
        return {}

    def settings(self) -> dict[str, Any]:
        """What `parse` reads back."""
        values = {name: getattr(self, name) for name in self.setting_names()}
        return {name: value for name, value in values.items() if value is not None}

    def record(self) -> dict[str, Any]:
        """What identifies the estimator in a store, as plain data."""
        return self.settings()

    @property
    def label(self) -> str:
        return str(self.method)

    @property
    def axes(self) -> Axes:
        return Axes(self.components, self.period, self.seasons is None)


@dataclass(frozen=True, kw_only=True)
class Estimator(Settings, ABC):
    """Call it through `fitting`, which does what is the same for every method."""

    @property
    @abstractmethod
    def abilities(self) -> Abilities: ...

    @abstractmethod
    def storage(self, schema: Schema) -> Storage: ...

    @abstractmethod
    def cost(self, n: int) -> Cost: ...

    @abstractmethod
    def check(self, schema: Schema, n: int) -> None:
        """Refuse, before any work, what it cannot fit and its abilities do not already rule out."""

    @abstractmethod
    def fit(self, level: Level, choices: Choices | None = None) -> Fit:
        """With an earlier fit's `choices`, nothing is chosen afresh."""

    @property
    def select_beyond(self) -> int | None:
        """It selects among the covariates if more than so many are continuous. None for never."""
        return None

    def check_selecting(self, schema: Schema, n: int) -> None:
        """In place of `check`, for a schema that selects."""
        raise InputError(f"{self.label!r} cannot select among the covariates.")

    def fit_selecting(self, level: Level, choices: Choices | None = None) -> Fit:
        """In place of `fit`, for a level that has passed `check_selecting`."""
        raise NotImplementedError

    def simplified(self, chosen: Chosen, schema: Schema) -> "Estimator":
        """The estimator that fits one copula to the pseudo-observations of such a fit."""
        raise self.abilities.lacks("the simplified copula")
