"""Boosted trees for what the terms left of one response's location, by LightGBM.

The rows are split into folds, and a row's own correction comes from trees that never saw its fold.
The first fold decides whether trees help at all, and how many to grow.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.errors import MachineError
from dask_ccop.numerics.regression.columns import Category
from dask_ccop.numerics.regression.terms import Table

# All chosen. `benchmarks/adjusting.py real` measures what they leave on real tables.
FOLDS = 5
FEWEST_ROWS = 300
_MOST_TRAINING_ROWS = 200_000
_MOST_TREES = 600
# Growing stops when the held-out error has not fallen for so many trees, or for half of all so far.
_PATIENCE = 4
# Trees are kept if the held-out error falls by this share, and by so many standard errors.
_LEAST_GAIN = 0.005
_LEAST_STANDARD_ERRORS = 1.5
# What is left of an effect is common to the responses, and the trees' noise is not. So more trees
# are grown than would predict best.
_OVERGROWTH = 3
_SETTINGS = {
    "objective": "regression",
    "metric": "none",
    "learning_rate": 0.15,
    "min_data_in_leaf": 5,
    "lambda_l2": 2.0,
    "min_data_per_group": 10,
    "boost_from_average": False,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "seed": 0,
    "verbosity": -1,
}


def _lightgbm() -> Any:
    try:
        import lightgbm  # late: it is slow to import
    except OSError as error:
        raise MachineError(
            f"LightGBM cannot load ({error}). It needs the OpenMP library: libgomp1 on Debian and "
            "Ubuntu, or libomp from Homebrew."
        ) from error
    return lightgbm


def _features(table: Table, location: Floats) -> Floats:
    """(n, q + 1). With the location itself, a tree can mend what h has left bent."""
    return np.column_stack([*map(table.position, range(len(table.columns))), location])


class Trees(NamedTuple):
    """One booster for each fold."""

    boosters: Sequence[Any]

    def at(self, table: Table, location: Floats) -> Floats:
        """For new rows, and the location that the terms give them."""
        features = _features(table, location)
        total: Floats = np.zeros(table.n)
        for booster in self.boosters:
            total += booster.predict(features, num_threads=1)
        return total / len(self.boosters)


class Boosting:
    """The rows' `fold` runs from 0 to `FOLDS` - 1."""

    def __init__(
        self, table: Table, location: Floats, residuals: Floats, weights: Floats, fold: Ints
    ) -> None:
        self._features = _features(table, location)
        self._categories = [j for j, one in enumerate(table.columns) if isinstance(one, Category)]
        self._residuals = residuals
        self._weights = weights / weights.mean()
        self._fold = fold

    def _rows(self, rows: Ints) -> Any:
        rows = rows[:: -(-rows.size // _MOST_TRAINING_ROWS)]
        arrays = self._features[rows], self._residuals[rows]
        return _lightgbm().Dataset(
            *arrays,
            weight=self._weights[rows],
            categorical_feature=self._categories,
            params=_SETTINGS,
        )

    def _booster(self, fold: int) -> Any:
        rows = np.flatnonzero(self._fold != fold)
        leaves = int(np.clip(rows.size**0.5 / 3, 6, 63))
        return _lightgbm().Booster(_SETTINGS | {"num_leaves": leaves}, self._rows(rows))

    def useful_count(self) -> int:
        """How many trees to grow, which is 0 unless held-out rows show a clear gain."""
        booster = self._booster(0)
        held = np.flatnonzero(self._fold == 0)[:_MOST_TRAINING_ROWS]
        features, weights, left = self._features[held], self._weights[held], self._residuals[held]
        at_first = least = weights * left**2
        best = 0
        for count in range(1, _MOST_TREES + 1):
            if booster.update() or count - best > max(_PATIENCE, best // 2):
                break
            left = left - booster.predict(features, count - 1, 1, num_threads=1)
            if (losses := weights * left**2).sum() < least.sum():
                best, least = count, losses
        gains = at_first - least
        noise = _LEAST_STANDARD_ERRORS * gains.std() * np.sqrt(gains.size)
        is_clear = gains.sum() > max(_LEAST_GAIN * at_first.sum(), noise)
        return round(_OVERGROWTH * best) if is_clear else 0

    def cross_fitted(self, count: int) -> tuple[Trees, Floats]:
        """The trees, and each row's correction from those that did not see it."""
        out = np.zeros(self._residuals.size)
        boosters = []
        for fold in np.unique(self._fold):
            booster = self._booster(fold)
            for _ in range(count):
                booster.update()
            rows = np.flatnonzero(self._fold == fold)
            out[rows] = booster.predict(self._features[rows], num_threads=1)
            boosters.append(booster.free_dataset())
        return Trees(boosters), out
