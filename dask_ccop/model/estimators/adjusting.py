"""The settings `margins` and `select`, for estimators that start from a stage 1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dask_ccop.common.checks import one_of, whole_number
from dask_ccop.data.axes import Axes, Regressing
from dask_ccop.data.levels import Level
from dask_ccop.data.observing import ALWAYS_SELECT
from dask_ccop.data.schema import Role, Schema
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import Abilities, Estimator
from dask_ccop.model.fitted.base import Choices, Fit
from dask_ccop.model.fitted.selected import IndexMethod, SelectedFit
from dask_ccop.numerics.margins import STAGE_ONES, adjusting_kind, tuned_stage_one
from dask_ccop.numerics.margins.base import MarginDegrees, StageOne
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.smoothing.resolution import MOST_COVARIATES

# Both chosen, to refuse degrees whose tables would not fit in memory.
_MOST_DEGREE = 50_000
_MOST_BOXES = 50_000
_REGRESSING: dict[object, Regressing] = {
    "adjust": Regressing.WHERE_NEEDED,
    "regression": Regressing.ALWAYS,
}


def whole_numbers(name: str, values: Any) -> tuple[int, ...]:
    if not isinstance(values, list | tuple | np.ndarray):
        raise InputError(f"{name} must be a name or a list of whole numbers, not {values!r}.")
    return tuple(whole_number(f"Each of {name}", value, 1, _MOST_DEGREE) for value in values)


def require_few_boxes(m: tuple[int, ...]) -> None:
    if math.prod(m) > _MOST_BOXES:
        raise InputError(f"The covariates' degrees must multiply to at most {_MOST_BOXES:,}.")


def require_one_pair_and_covariate(estimator: Estimator, schema: Schema) -> None:
    d = len(schema.responses)
    p = estimator.axes.count(schema)
    if (d, p) != (2, 1):
        raise InputError(
            f"{estimator.label!r} takes two responses and one continuous covariate, not "
            f"{d} and {p}. Use the default, 'tuned'."
        )


def along_an_index(schema: Schema) -> Schema:
    """What the method itself is given after selection."""
    return Schema.of_numbers(schema.responses[:2], ["index"])


@dataclass(frozen=True, kw_only=True)
class Adjusting(Estimator):
    """`margins` is "adjust", names one of `STAGE_ONES`, or gives the degrees of the ECBC's.

    `select` is None to select only among more covariates than the method can smooth over.
    """

    margins: str | MarginDegrees = "adjust"
    select: bool | None = None

    @classmethod
    def checked_settings(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        select = given.get("select")
        if not isinstance(select, bool | np.bool_ | None):
            raise InputError(f"select must be True or False, not {select!r}.")
        if select and "components" in given:
            raise InputError(
                "select and components are two ways to reduce the covariates. Keep one."
            )
        margins = given.get("margins", "adjust")
        if isinstance(margins, list | tuple | np.ndarray):
            margins = tuple(whole_numbers("margins", margin) for margin in margins)
        else:
            margins = one_of("margins", margins, ["adjust", *STAGE_ONES])
        return {"margins": margins, "select": None if select is None else bool(select)}

    @property
    def smoothed_covariates(self) -> int:
        """The most continuous covariates that the method takes as they are."""
        return 1

    @property
    def select_beyond(self) -> int | None:
        if self.select is False or self.components:
            return None
        return ALWAYS_SELECT if self.select else self.smoothed_covariates

    def check_selecting(self, schema: Schema, n: int) -> None:
        if not schema.covariates:
            raise InputError("Every column is adjusted for, so there is none to select.")
        if self.margins not in (*_REGRESSING, "none", "known"):
            raise InputError(
                "The ECBC's stage 1 cannot adjust for covariates that are selected among. "
                "Leave margins out, or set it to 'regression' or 'none'."
            )
        self.check(along_an_index(schema), n)

    def fit_selecting(self, level: Level, choices: Choices | None = None) -> Fit:
        sample = level.sample
        if choices is None:
            stage_one = self.stage_one(sample)
        else:
            stage_one = self.stage_one_kind(sample).fit(sample, choices["margins"])
        jointly = None if self.abilities.has_vine else self.fit_jointly
        method = IndexMethod(self.fit, jointly, self.is_latent)
        return SelectedFit(level, stage_one, method, choices)

    @property
    def is_latent(self) -> bool:
        """Whether it estimates the copula behind the responses' ties."""
        return False

    def fit_jointly(self, level: Level) -> Fit:
        """After selection: all of three or more responses, along their indices' components."""
        raise self.abilities.lacks("the copula of several responses")

    @property
    def abilities(self) -> Abilities:
        abilities = Abilities(
            f"Method {self.label!r} gives only tau, rho and tau_b. For {{}}, use the default.",
            roles=frozenset({Role.RESPONSE, Role.COVARIATE, Role.TIME, Role.GROUP}),
            # The ECBC smooths their margins, and gives them their bands.
            most_covariates=MOST_COVARIATES,
            needs_uniform_margins=self.margins == "known",
            has_stage_one=True,
            gives_tau_a=True,
        )
        if self.margins in _REGRESSING:
            return abilities._replace(roles=abilities.roles | {Role.ADJUSTER})
        return abilities

    @property
    def axes(self) -> Axes:
        regressing = _REGRESSING.get(self.margins, Regressing.FOR_ADJUSTERS)
        return replace(super().axes, regressing=regressing)

    def stage_one_kind(self, sample: RankedSample) -> type[StageOne]:
        if self.margins in _REGRESSING:
            return adjusting_kind(sample)
        return STAGE_ONES[self.margins if isinstance(self.margins, str) else "ecbc"]

    def stage_one(self, sample: RankedSample) -> StageOne:
        kind = self.stage_one_kind(sample)
        if not isinstance(self.margins, str):
            return kind.fit(sample, self.margins)
        return tuned_stage_one(sample) if kind is adjusting_kind(sample) else kind.fit(sample)

    def check(self, schema: Schema, n: int) -> None:
        if isinstance(self.margins, str):
            return
        d = len(schema.responses)
        p = max(1, self.axes.count(schema))
        if [len(margin) for margin in self.margins] != [1 + p] * d:
            raise InputError(
                f"margins must be {d} lists, one for each response, of g and then {p} m; "
                f"not {self.margins}."
            )
        for margin in self.margins:
            require_few_boxes(margin[1:])
