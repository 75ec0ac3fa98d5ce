"""What a model is made of, and the same as plain data, which is all that its pickle holds."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.checks import require_known_format
from dask_ccop.common.streams import Streams
from dask_ccop.common.threads import side_by_side, threads_allowed
from dask_ccop.data.levels import Level
from dask_ccop.data.observations import Observations
from dask_ccop.data.observing import observe
from dask_ccop.data.projection import Projection
from dask_ccop.data.regressors import Regressors
from dask_ccop.data.thin_levels import ThinLevels, without_thin_levels
from dask_ccop.model.cautions import Cautions
from dask_ccop.model.estimators import NAMED_ADJUSTMENTS, parse_estimator
from dask_ccop.model.estimators.adjusting import Adjusting
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.model.estimators.ecbc import Ecbc
from dask_ccop.model.estimators.fitting import checked_levels, fit_level
from dask_ccop.model.fitted.base import Fit
from dask_ccop.numerics.margins.base import StageOne

PICKLE_FORMAT = 3
# From timings: the rows, and the rows of all the pairs together, from which threads gain anything.
_FEWEST_ROWS = 1000
_FEWEST_IN_ALL = 5000


def _threads_for(data: Observations) -> AbstractContextManager[None]:
    in_all = data.n * len(data.schema.pairs)
    return threads_allowed(data.n >= _FEWEST_ROWS and in_all >= _FEWEST_IN_ALL)


class ModelState(NamedTuple):
    """`fits` is None until they are needed."""

    data: Observations
    estimator: Estimator
    levels: Sequence[Level]
    fits: Sequence[Fit] | None = None
    # Whether the responses are another model's pseudo-observations.
    is_simplified: bool = False
    # The table's levels that have no fit, and whose rows are not in `data`.
    thin: ThinLevels | None = None

    @classmethod
    def unfitted(
        cls, y: Any, x: Any, estimator: Estimator, streams: Streams, **roles: Any
    ) -> "ModelState":
        """From the arguments of `fit`. `roles` are `time`, `adjust_for`, `groups` and `weights`."""
        data = observe(y, x, **roles, select_beyond=estimator.select_beyond)
        with _threads_for(data):
            levels = checked_levels(estimator, data, streams)
        return cls(without_thin_levels(data), estimator, levels, thin=ThinLevels.of(data))

    def threads(self) -> AbstractContextManager[None]:
        """Lets the work within use the machine's cores, if there is enough of it."""
        return _threads_for(self.data)

    def fitted_with_cautions(self, time: Any) -> tuple["ModelState", list[str]]:
        """Given threads, the rows are searched for cautions while the degrees are chosen."""
        with self.threads():
            # Both steps need stage 1, and a sample shares its own for as long as that is held.
            held = self._shared_stage_ones()
            fits, cautions = side_by_side(
                lambda: [fit_level(self.estimator, level) for level in self.levels],
                self.cautions(time).of_estimates,
            )
            del held
        return self._replace(fits=fits), cautions

    def _shared_stage_ones(self) -> list[StageOne]:
        estimator = self.estimator
        if not isinstance(estimator, Adjusting) or estimator.margins not in NAMED_ADJUSTMENTS:
            return []
        with one_blas_thread():
            stage_ones = [estimator.stage_one(level.sample) for level in self.levels]
            for stage_one in stage_ones:
                stage_one.prepare()
        return stage_ones

    def cautions(self, time: Any) -> Cautions:
        """`time` is the argument of `fit`."""
        time_is_off = time is not None and self.data.time is None
        return Cautions(self.data, self.estimator, lambda: self.levels, time_is_off, self.thin)


def to_plain(state: ModelState) -> dict[str, Any]:
    data, estimator, levels, fits, is_simplified, thin = state
    projection = levels[0].projection
    return {
        "format": PICKLE_FORMAT,
        "data": data.to_plain(),
        "estimator": estimator.settings(),
        "streams": [tuple(level.streams) for level in levels],
        "projection": None if projection is None else tuple(projection),
        "regressors": [level.regressors and level.regressors.to_plain() for level in levels],
        "choices": None if fits is None else [fit.chosen.choices() for fit in fits],
        "simplified": is_simplified,
        "thin": thin and tuple(thin),
        "smooth": isinstance(estimator, Ecbc) and estimator.smooths_density,
    }


def from_plain(state: Mapping[str, Any]) -> ModelState:
    require_known_format("model", state, PICKLE_FORMAT)
    data = Observations.from_plain(state["data"])
    estimator = parse_estimator(state["estimator"])
    if state["smooth"] and isinstance(estimator, Ecbc):
        estimator = replace(estimator, smooths_density=True)
    periods = estimator.axes.periods(data.schema)
    projection = None if state["projection"] is None else Projection(*state["projection"])
    named_periods = estimator.axes.named_periods(data.schema)
    # Before format 3, no stage 1 was by regression.
    plain_regressors = state.get("regressors", [None] * len(state["streams"]))
    levels = []
    for place, (streams, plain) in enumerate(zip(state["streams"], plain_regressors, strict=True)):
        part = data.of_level(place)
        regressors = plain and Regressors.from_plain(plain, part.schema, named_periods)
        levels.append(Level(part, Streams(*streams), projection, periods, regressors))
    fits = None
    if state["choices"] is not None:
        fits = [fit_level(estimator, *one) for one in zip(levels, state["choices"], strict=True)]
    thin = ThinLevels(*state["thin"]) if state.get("thin") else None
    return ModelState(data, estimator, levels, fits, state["simplified"], thin)
