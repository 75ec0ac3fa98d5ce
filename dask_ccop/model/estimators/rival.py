"""What the paper's two rivals share: a bandwidth, one pair, one covariate and one draw."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import finite_number
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.adjusting import Adjusting, require_one_pair_and_covariate
from dask_ccop.model.estimators.base import Storage
from dask_ccop.model.fitted.base import Choices, Named, OneDraw, SingleFit, tau_and_rho
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.sample import RankedSample


class Smoother(Protocol):
    """It has an attribute for each of its estimator's parameters."""

    def measures(self, x: Floats) -> Floats: ...


@dataclass(frozen=True, kw_only=True)
class Rival(Adjusting):
    bandwidth: float | None = None

    @classmethod
    def checked_settings(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        checked = super().checked_settings(given)
        if "bandwidth" in given:
            checked["bandwidth"] = finite_number("bandwidth", given["bandwidth"], above=0)
        return checked

    def storage(self, schema: Schema) -> Storage:
        return Storage(parameters={"bandwidth": float})

    def check(self, schema: Schema, n: int) -> None:
        super().check(schema, n)
        require_one_pair_and_covariate(self, schema)

    def check_selecting(self, schema: Schema, n: int) -> None:
        if self.bandwidth is not None:
            raise InputError(
                "bandwidth is in one covariate's units, so it cannot go with selection among "
                "them. Leave it out."
            )
        super().check_selecting(schema, n)

    @abstractmethod
    def smoother(self, u: Floats, sample: RankedSample, settled: Mapping[str, Any]) -> Smoother:
        """Parameters that `settled` lacks are cross-validated."""

    def fit(self, level: Level, choices: Choices | None = None) -> "RivalFit":
        if choices is None:
            # Where nothing was selected, every bandwidth weights all rows alike.
            settled = self.settings() | ({} if len(level.data.x) else {"bandwidth": 1.0})
            return RivalFit(level, self, self.stage_one(level.sample), settled)
        stage_one = self.stage_one_kind(level.sample).fit(level.sample, choices["margins"])
        return RivalFit(level, self, stage_one, choices)


def _uniform(stage_one: StageOne, breaking: int = 0) -> Floats:
    return np.array([stage_one.pseudo_observations(j, breaking) for j in range(2)])


class RivalFit(SingleFit):
    """The first breaking of the ties chooses the parameters for all."""

    def __init__(self, level: Level, rival: Rival, stage_one: StageOne, settled: Choices) -> None:
        self.level = level
        self._stage_one = stage_one
        untied = stage_one.untied()
        first = rival.smoother(_uniform(untied), level.sample, settled)
        names = rival.storage(level.data.schema).parameters
        parameters = {name: getattr(first, name) for name in names}
        self.chosen = OneDraw(parameters, {"margins": stage_one.choices()})
        self._smoothers = [first]
        for breaking in untied.breakings[1:]:
            u = _uniform(untied, breaking)
            self._smoothers.append(rival.smoother(u, level.sample, parameters))

    def estimates(self, points: Points, pairs: Sequence[Pair]) -> Named:
        each = [smoother.measures(points.x[0]) for smoother in self._smoothers]
        return tau_and_rho(np.mean(each, axis=0)[:, None])

    def pseudo_observations(self) -> Floats:
        return self.level.sample.in_input_order(_uniform(self._stage_one))
