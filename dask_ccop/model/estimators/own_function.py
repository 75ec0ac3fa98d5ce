"""A user's own estimator: `function(y, x, at, rng)` returns {"tau": one value for each point}.

One that also takes `roles` gets every column by its role, and adjusts for itself. Any other gets
responses that are adjusted already, if there is something to adjust for.
"""

import functools
import hashlib
import inspect
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import suggestion
from dask_ccop.common.global_generators import globally_seeded
from dask_ccop.common.retries import refuse_if_machine_error, with_retries
from dask_ccop.common.streams import Purpose
from dask_ccop.data.axes import Axes
from dask_ccop.data.grid import Grid
from dask_ccop.data.levels import Level
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Role, Schema
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import NOT_A_SETTING, Abilities, Cost, Estimator, Storage
from dask_ccop.model.fitted.base import BAND_EDGES, Choices, Named, OneDraw, SingleFit
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.margins import tuned_stage_one
from dask_ccop.numerics.points import Points

# What a store's record has in place of the function.
RECORDED_METHOD = "function"

_MEASURES = ("tau", "rho")
_KEYS = (*_MEASURES, *(f"{measure}_{edge}" for measure in _MEASURES for edge in BAND_EDGES))
# Chosen: the samples on which a function may fail, before a study gives it up.
TRIALS = 20


class BrokenContract(InputError):
    """The function is at fault, and not the sample, so another sample would not help."""


def _takes_roles(function: Callable[..., Any]) -> bool:
    try:
        names = inspect.signature(function).parameters
    except ValueError:  # compiled code may not tell its arguments
        return False
    return "roles" in list(names)[4:] and "roles" not in getattr(function, "keywords", ())


@dataclass(frozen=True, kw_only=True)
class UserEstimator(Estimator):
    # A study learns these by trying the function.
    returns: tuple[str, ...] | None = field(default=None, metadata=NOT_A_SETTING)
    fingerprint: str | None = field(default=None, metadata=NOT_A_SETTING)
    seconds: float | None = field(default=None, metadata=NOT_A_SETTING, compare=False)
    # How many of a map's sites the trial passed over, up to the last that crashed or hung.
    skipped_sites: int = field(default=0, metadata=NOT_A_SETTING)

    @classmethod
    def checked_settings(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        try:
            more = {"roles": None} if _takes_roles(given["method"]) else {}
            inspect.signature(given["method"]).bind("y", "x", "at", "rng", **more)
        except TypeError as error:
            raise InputError(f"An estimator must take (y, x, at, rng): {error}.") from None
        except ValueError:
            pass  # compiled code may not tell its arguments
        return {}

    @property
    def label(self) -> str:
        function = getattr(self.method, "func", self.method)  # through functools.partial
        return str(getattr(function, "__name__", type(function).__name__))

    def record(self) -> dict[str, Any]:
        """A function cannot be stored, so its name and what it produces identify it."""
        return self.settings() | {
            "method": RECORDED_METHOD,
            "name": self.label,
            "returns": self.returns,
            "fingerprint": self.fingerprint,
            **({"skipped_sites": self.skipped_sites} if self.skipped_sites else {}),
        }

    @property
    def abilities(self) -> Abilities:
        returns = self.returns or _MEASURES
        return Abilities(
            f"The estimator {self.label!r} does not give {{}}. Use the default method.",
            roles=frozenset({Role.RESPONSE, Role.COVARIATE, Role.ADJUSTER, Role.TIME}),
            measures=tuple(key for key in returns if key in _MEASURES),
            own_edges=tuple(key for key in returns if key not in _MEASURES),
            is_pointwise=False,
        )

    @property
    def axes(self) -> Axes:
        """A function that adjusts for itself also sees to the seasons."""
        return replace(super().axes, seasons=False) if _takes_roles(self.method) else super().axes

    def storage(self, schema: Schema) -> Storage:
        return Storage()

    def check(self, schema: Schema, n: int) -> None:
        if not schema.covariates:
            raise InputError(f"The estimator {self.label!r} needs a continuous covariate.")

    def cost(self, n: int) -> Cost:
        return Cost(2e-3 + 1e-5 * n, 0.0, 0.0)

    def fit(self, level: Level, choices: Choices | None = None) -> "UserFit":
        return UserFit(level, self, choices)

    def tried(self, samples: Iterator[Level], grid: Grid) -> Self:
        """The estimator as a study runs it, once the function has been seen at work."""
        level, first, seconds = self._first_result(samples, grid)
        again, seconds_again = self._timed_result(level, grid)
        if not all(np.array_equal(first[key], again.get(key, ())) for key in first):
            raise InputError(
                f"The estimator {self.label!r} is not repeatable. "
                "Draw from its `rng` argument only."
            )
        # Single precision, so that machines that round differently still agree.
        digest = hashlib.sha256(b"".join(one.astype("<f4").tobytes() for one in first.values()))
        # The first call may import and compile, and either may be held up.
        seconds = min(seconds, seconds_again)
        return replace(self, returns=tuple(first), fingerprint=digest.hexdigest(), seconds=seconds)

    def _timed_result(self, level: Level, grid: Grid) -> tuple[Named, float]:
        fit, points = self.fit(level), level.scale.locate(grid)
        start = time.perf_counter()
        return fit.results(points), time.perf_counter() - start

    def _first_result(self, samples: Iterator[Level], grid: Grid) -> tuple[Level, Named, float]:
        failures = []
        for level in islice(samples, TRIALS):
            try:
                return level, *with_retries(functools.partial(self._timed_result, level, grid))
            except BrokenContract as error:
                raise InputError(str(error)) from None
            except Exception as error:
                refuse_if_machine_error(f"The estimator {self.label!r}", error)
                failures.append(error)
        raise InputError(
            f"The estimator {self.label!r} failed on each of its first {len(failures)} sample(s), "
            f"last with {type(failures[-1]).__name__}: {failures[-1]}"
        ) from failures[-1]


def _as_given(columns: Floats) -> Floats:
    """(k,) or (k, p). A copy, since the function may change it."""
    return columns[0].copy() if len(columns) == 1 else columns.T.copy()


def _tables_by_role(data: Observations) -> dict[str, pd.DataFrame]:
    """Every role has a table, which may have no columns."""
    y, x = data.frames()
    schema = data.schema
    times = pd.DataFrame({} if data.time is None else {"time": data.time.copy()}, y.index)
    return {
        Role.RESPONSE.value: y,
        Role.COVARIATE.value: x[list(schema.covariates)],
        Role.ADJUSTER.value: x[list(schema.adjusters)],
        Role.TIME.value: times,
    }


def _adjusted_responses(level: Level) -> Floats:
    sample = level.sample
    if sample.regression is None:
        return level.data.y
    stage_one = tuned_stage_one(sample)
    return sample.in_input_order(
        np.array(list(map(stage_one.pseudo_observations, range(sample.d))))
    )


class UserFit(SingleFit):
    def __init__(self, level: Level, estimator: UserEstimator, choices: Choices | None) -> None:
        self.level = level
        adjusted: Choices = {}
        if level.sample.regression is not None and not _takes_roles(estimator.method):
            fitted = level.sample.regression.whole.fitted((choices or {}).get("margins"))
            adjusted = {"margins": fitted.choices}
        self.chosen = OneDraw({}, adjusted)
        self._estimator = estimator
        self._latest: tuple[Points, Named] | None = None

    def results(self, points: Points) -> Named:
        """All that the function returns, each as (pairs, points). One call serves a replicate."""
        latest = self._latest
        if latest is None or latest[0] is not points:
            data = self.level.data
            x = data.x if self.level.projection is None else self.level.projection(data.x)
            rng = self.level.streams.generator(Purpose.ESTIMATOR)
            method = self._estimator.method
            more = {"roles": _tables_by_role(data)} if _takes_roles(method) else {}
            y = data.y if more else _adjusted_responses(self.level)
            with globally_seeded(self.level.streams.generator(Purpose.ESTIMATORS_GLOBALS)):
                returned = method(y.T.copy(), _as_given(x), _as_given(points.x), rng, **more)
            shape = len(data.schema.pairs), points.x.shape[1]
            latest = (
                points,
                {key: self._values(key, returned[key], shape) for key in self._keys(returned)},
            )
            self._latest = latest
        return latest[1]

    def _broken(self, fault: str) -> InputError:
        return BrokenContract(f"The estimator {self._estimator.label!r} {fault}")

    def _keys(self, returned: object) -> list[str]:
        if not isinstance(returned, Mapping):
            raise self._broken(
                f"must return a dict, as in {{'tau': values}}, not {type(returned).__name__}."
            )
        if "tau" not in returned:
            raise self._broken(f"returned no 'tau'. Its keys are {list(returned)}.")
        for key in returned:
            if key not in _KEYS:
                raise self._broken(f"returned the unknown key {key!r}. {suggestion(key, _KEYS)}")
            stem = key.rpartition("_")[0]
            partners = [key.partition("_")[0], f"{stem}_lower", f"{stem}_upper"] if stem else []
            for partner in partners:
                if partner not in returned:
                    raise self._broken(f"returned {key!r} without {partner!r}.")
        keys = [key for key in _KEYS if key in returned]
        expected = self._estimator.returns
        if expected is not None and tuple(keys) != expected:
            raise self._broken(f"returned {keys} here, and {list(expected)} at first.")
        return keys

    def _values(self, key: str, returned: Any, shape: tuple[int, int]) -> Floats:
        try:
            values: Floats = np.ma.filled(np.ma.array(returned, float, copy=True), np.nan)
        except (TypeError, ValueError):
            raise self._broken(f"returned something other than numbers as {key!r}.") from None
        wanted = shape[1:] if shape[0] == 1 else shape
        if values.shape not in (wanted, shape):
            each = "point" if shape[0] == 1 else "pair and point"
            raise self._broken(
                f"returned {key!r} with shape {values.shape}. It needs one value for each {each} "
                f"of `at`: shape {wanted}."
            )
        if not np.isfinite(values).all():
            raise FloatingPointError(f"{key!r} is not finite at every point.")
        return values.reshape(shape)

    def estimates(self, points: Points, pairs: Sequence[Pair]) -> Named:
        rows = list(map(self.level.data.schema.pairs.index, pairs))
        return {key: one[rows] for key, one in self.results(points).items() if key in _MEASURES}

    def bands(
        self, points: Points, pairs: Sequence[Pair], confidence: float | None, simultaneous: bool
    ) -> Named:
        rows = list(map(self.level.data.schema.pairs.index, pairs))
        return {key: one[rows] for key, one in self.results(points).items() if key not in _MEASURES}
