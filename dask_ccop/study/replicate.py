"""One sample of a cell, ranked at once and fitted on demand."""

from dask_ccop.data.bootstrap import resampled
from dask_ccop.data.levels import Level, pooled_observations
from dask_ccop.data.observations import Observations
from dask_ccop.data.thin_levels import ThinLevels, without_thin_levels
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.model.estimators.fitting import fit_level
from dask_ccop.model.fitted.base import Fit


class Replicate:
    """`data` has every row. `levels` and `fitted_data` are without the `thin` levels."""

    def __init__(
        self,
        data: Observations,
        levels: list[Level],
        estimator: Estimator,
        original: "Replicate | None" = None,
    ) -> None:
        self.data = data
        # A resample has only the levels that its original could fit.
        self.thin = ThinLevels.of(data) if original is None else None
        self.fitted_data = without_thin_levels(data) if self.thin else data
        self.levels = levels
        self.original = original
        self._estimator = estimator
        self._fits: dict[int, Fit] = {}

    def place_of(self, label: str) -> int | None:
        """Among its `levels`. None for a level that has no fit."""
        labels = self.fitted_data.schema.levels
        return labels.index(label) if label in labels else None

    def fit(self, level: int) -> Fit:
        """A resample keeps its original's choices, since repeated rows would mislead tuning."""
        if level not in self._fits:
            choices = None if self.original is None else self.original.fit(level).chosen.choices()
            self._fits[level] = fit_level(self._estimator, self.levels[level], choices)
        return self._fits[level]

    def resample(self, number: int) -> "Replicate":
        levels = [resampled(level, number) for level in self.levels]
        data = pooled_observations(self.fitted_data.schema, levels)
        return Replicate(data, levels, self._estimator, self)
