"""The default estimator: the ECBC's settings, and how they become an `EcbcFit`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dask_ccop.common.checks import one_of, whole_number
from dask_ccop.common.user_warnings import warn
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Role, Schema
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.adjusting import (
    Adjusting,
    require_few_boxes,
    require_one_pair_and_covariate,
    whole_numbers,
)
from dask_ccop.model.estimators.base import NOT_A_SETTING, Abilities, Cost, Storage
from dask_ccop.model.fitted.base import Choices, Chosen, Fit
from dask_ccop.model.fitted.distinct_values import with_distinct_values
from dask_ccop.model.fitted.ecbc import EcbcFit, restored_draws
from dask_ccop.numerics.degrees import STRATEGIES
from dask_ccop.numerics.degrees.strategy import Strategy, draw_seconds
from dask_ccop.numerics.ecbc.draws import Draw, Draws, degree_names, typical_degrees
from dask_ccop.numerics.margins.ecbc import EcbcStageOne
from dask_ccop.numerics.smoothing.resolution import MOST_COVARIATES

# A rough timing, of one draw's curve at one point. It only sizes blocks of work.
_POINT_SECONDS = 6e-8


def _checked_degrees(degrees: Any) -> str | tuple[int, ...]:
    if isinstance(degrees, str):
        return one_of("degrees", degrees, STRATEGIES)
    return whole_numbers("degrees", degrees)


def _checked_draws(draws: Any, degrees: str | tuple[int, ...]) -> int:
    strategy = STRATEGIES[degrees] if isinstance(degrees, str) else None
    if draws is None:
        return strategy.default_draws if strategy else 1
    wanted = whole_number("draws", draws, 1, 10**6)
    most = (strategy.most_draws or wanted) if strategy else 1
    if wanted > most:
        warn(
            f"draws = {wanted} has become {most}, the most that degrees = {degrees!r} can use. "
            "Many draws are for 'prior' and 'posterior'."
        )
    return min(wanted, most)


@dataclass(frozen=True, kw_only=True)
class Ecbc(Adjusting):
    degrees: str | tuple[int, ...]
    draws: int
    # Whether its density is a fit of its own, as that of `tuned` always is.
    smooths_density: bool = field(default=False, metadata=NOT_A_SETTING)

    @classmethod
    def checked_settings(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        checked = super().checked_settings(given)
        if checked["margins"] == "known":
            raise InputError("The ECBC uses ranks alone. For margins that are known, use 'none'.")
        degrees = _checked_degrees(given.get("degrees", "tuned"))
        return checked | {"degrees": degrees, "draws": _checked_draws(given.get("draws"), degrees)}

    @property
    def strategy(self) -> Strategy | None:
        return STRATEGIES[self.degrees] if isinstance(self.degrees, str) else None

    @property
    def label(self) -> str:
        return self.degrees if isinstance(self.degrees, str) else f"degrees {self.degrees}"

    @property
    def abilities(self) -> Abilities:
        abilities = super().abilities._replace(has_bands=True, has_copula=True)
        if self.strategy and self.strategy.needs_simple_sample:
            return abilities._replace(roles=abilities.roles - {Role.GROUP})
        return abilities._replace(roles=abilities.roles | {Role.WEIGHT})

    @property
    def smoothed_covariates(self) -> int:
        return MOST_COVARIATES if self.strategy is None or self.strategy.multivariate else 1

    def storage(self, schema: Schema) -> Storage:
        names = degree_names(len(schema.responses), max(1, self.axes.count(schema)))
        diagnostics = self.strategy.diagnostics if self.strategy else ()
        return Storage(self.draws, dict.fromkeys(names, int), diagnostics)

    def check(self, schema: Schema, n: int) -> None:
        super().check(schema, n)
        if isinstance(self.degrees, tuple):
            self._check_fixed(self.degrees, len(schema.responses), max(1, self.axes.count(schema)))
            return
        strategy = STRATEGIES[self.degrees]
        if not strategy.multivariate:
            require_one_pair_and_covariate(self, schema)
        if strategy.most_rows and n > strategy.most_rows:
            raise InputError(
                f"{self.label!r} takes at most {strategy.most_rows:,} rows, not {n:,}. "
                "Use 'tuned', which works at any size."
            )

    @staticmethod
    def _check_fixed(degrees: tuple[int, ...], d: int, p: int) -> None:
        if len(degrees) != d + p:
            names = ", ".join(degree_names(d, p)[: d + p])
            raise InputError(f"degrees must be {d + p} numbers ({names}), not {degrees}.")
        require_few_boxes(degrees[d:])

    def cost(self, n: int) -> Cost:
        if isinstance(self.degrees, tuple):
            return Cost(1e-3, draw_seconds(n, self.degrees[0], self.degrees[-1]), _POINT_SECONDS)
        return Cost(*STRATEGIES[self.degrees].cost(n), _POINT_SECONDS)

    def fit(self, level: Level, choices: Choices | None = None) -> Fit:
        fit = self.smooth_fit(level, choices)
        if self.strategy is None:
            return fit
        return with_distinct_values(fit, _fit_alone, choices)

    def fit_jointly(self, level: Level) -> Fit:
        return Ecbc.parse({"method": "ecbc", "margins": self.margins}).fit(level)

    def smooth_fit(self, level: Level, choices: Choices | None = None) -> EcbcFit:
        if choices is None:
            draws = self._chosen(level)
        else:
            draws = restored_draws(choices, self.stage_one_kind(level.sample), level.sample)
        return EcbcFit(
            level,
            draws,
            is_tuned=self.degrees == "tuned",
            smooths_density=self._has_smooth_density,
            shares_stage_one=not self._strategy_adjusts(level),
        )

    @property
    def _has_smooth_density(self) -> bool:
        return self.smooths_density or self.degrees == "tuned"

    def _strategy_adjusts(self, level: Level) -> bool:
        """A strategy has its own way to choose the degrees of the ECBC's stage 1."""
        return isinstance(self.margins, str) and self.stage_one_kind(level.sample) is EcbcStageOne

    def _chosen(self, level: Level) -> Draws:
        sample = level.sample
        if isinstance(self.degrees, tuple):
            l, m = self.degrees[: sample.d], self.degrees[sample.d :]
            return Draws([Draw(l, m, self.stage_one(sample))], np.ones(1))
        stage_one = None if self._strategy_adjusts(level) else self.stage_one(sample)
        return STRATEGIES[self.degrees].choose(sample, self.draws, level.streams, stage_one)

    def simplified(self, chosen: Chosen, schema: Schema) -> "Ecbc":
        """At the fit's typical degrees for the responses, unless each pair has its own."""
        columns = list(chosen.parameters(range(self.draws)).values())
        if not columns:
            return Ecbc.parse({"method": "ecbc", "margins": "none"})
        l = typical_degrees(chosen.weights, np.column_stack(columns[: len(schema.responses)]))
        return Ecbc(
            method="ecbc",
            margins="none",
            degrees=(*l, 1),
            draws=1,
            smooths_density=self._has_smooth_density,
        )


def _fit_alone(level: Level) -> Fit:
    return Ecbc.parse({"method": "ecbc"}).smooth_fit(level).unsmoothed()
