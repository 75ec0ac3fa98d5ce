"""Samples from the user's own function."""

import functools
import hashlib
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import known_keys, whole_number
from dask_ccop.common.retries import refuse_if_machine_error, with_retries
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.data.observations import FEWEST_ROWS, Observations
from dask_ccop.data.observing import observe
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.study.simulation.covariates import covariate_ranges
from dask_ccop.study.simulation.scenario import MOST_ROWS
from dask_ccop.study.sources.base import InputReader, Source

_FUNCTIONS = ("generator", "true_tau", "true_rho")
_KEYS = ("n", "covariate", "time", "adjust_for", *_FUNCTIONS)
_TRIALS = 20


def _unlabelled(schema: Schema) -> Schema:
    """Samples may differ in which rare values of an adjusting category they have."""
    columns = (one._replace(categories=()) if one.categories else one for one in schema.columns)
    return Schema(tuple(columns), schema.levels)


class GeneratorSource(Source):
    """`generator(n, rng)` returns (y, x); `true_tau(v)` and `true_rho(v)` are optional."""

    section = "simulation"
    kind = "generator"

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = known_keys("[simulation]", settings, _KEYS, ("n", "generator"))
        for key in _FUNCTIONS:
            if key in settings and not callable(settings[key]):
                raise InputError(
                    f"{key} must be a function. A study file names one as 'module:function'."
                )
        if not isinstance(settings.get("time", False), bool):
            raise InputError(
                "[simulation] time must be true, if rows come in time order, or false."
            )
        self.n = whole_number("n", settings["n"], FEWEST_ROWS, MOST_ROWS)
        self.ranges = covariate_ranges(settings["covariate"]) if "covariate" in settings else None

    def _try(self, seed: int) -> None:
        """Learn the columns, and what identifies the function."""
        replicate, first = self._first_sample(seed)
        if self._draw(Streams(seed, replicate)).fingerprint() != first.fingerprint():
            raise InputError("The generator is not repeatable. Draw from its `rng` argument only.")
        self.schema = first.schema
        if self.ranges is not None and first.schema.adjusters and len(self.ranges) != len(first.x):
            raise InputError(
                "covariate must have a range for each column that is not adjusted for."
            )
        self.has_uniform_margins = bool(first.y.min() >= 0 and first.y.max() <= 1)
        probe = np.tile(np.linspace(0.05, 0.95, 7), (max(1, len(first.x)), 1))
        # Single precision, so that machines that round differently still agree.
        held = [] if first.adjusters is None else [first.adjusters]
        behaviour = [first.y, first.x, *held, *self.truth(probe, 0).values()]
        digest = hashlib.sha256(b"".join(array.astype("<f4").tobytes() for array in behaviour))
        self._fingerprint = digest.hexdigest()

    @classmethod
    def accepts(cls, settings: Any) -> bool:
        return "generator" in settings

    @classmethod
    def parse(cls, settings: Any, seed: int) -> Self:
        source = cls(settings)
        source._try(seed)
        return source

    @classmethod
    def restore(cls, record: Mapping[str, Any], read_input: InputReader) -> Self:
        raise InputError("A store cannot hold a Python generator. Build that study again.")

    @property
    def functions(self) -> tuple[Callable[..., Any], ...]:
        return tuple(self._settings[key] for key in _FUNCTIONS if key in self._settings)

    def _first_sample(self, seed: int) -> tuple[int, Observations]:
        for replicate in range(_TRIALS):
            draw = functools.partial(self._draw, Streams(seed, replicate))
            try:
                return replicate, with_retries(draw)
            except Exception as error:
                refuse_if_machine_error("The generator", error)
                failure = error
        raise InputError(
            f"The generator failed on each of its first {_TRIALS} samples, last with "
            f"{type(failure).__name__}: {failure}"
        ) from failure

    def _draw(self, streams: Streams) -> Observations:
        y, x = self._settings["generator"](self.n, streams.generator(Purpose.SAMPLE))
        return observe(
            y, x, self._settings.get("time"), adjust_for=self._settings.get("adjust_for")
        )

    def record(self) -> dict[str, Any]:
        """A function cannot be stored, so what it produces identifies it."""
        ranges = {} if self.ranges is None else {"covariate": self.ranges.squeeze().tolist()}
        time = {"time": True} if self._settings.get("time") else {}
        held = {"adjust_for": self.schema.adjusters} if self.schema.adjusters else {}
        return {"n": self.n, "generator": self._fingerprint, **ranges, **time, **held}

    def to_plain(self) -> dict[str, Any]:
        return {
            "settings": self._settings,
            "schema": self.schema.record(),
            "is_uniform": self.has_uniform_margins,
            "fingerprint": self._fingerprint,
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        source = cls(plain["settings"])
        source.schema = Schema.from_record(plain["schema"])
        source.has_uniform_margins = plain["is_uniform"]
        source._fingerprint = plain["fingerprint"]
        return source

    def observations(self, streams: Streams) -> Observations:
        data = self._draw(streams)
        if _unlabelled(data.schema) != _unlabelled(self.schema):
            raise InputError("This sample's columns or levels differ from the first sample's.")
        return data

    def truth(self, v: Floats, level: int) -> dict[str, Floats]:
        out = {}
        for measure in ("tau", "rho"):
            if function := self._settings.get(f"true_{measure}"):
                try:
                    out[measure] = np.broadcast_to(function(*v), v.shape[1]).astype(float)
                except (TypeError, ValueError) as error:
                    raise InputError(
                        f"true_{measure} must take an array of v for each covariate, and return "
                        f"one number for each point: {error}"
                    ) from error
                if not (np.abs(out[measure]) <= 1).all():
                    raise InputError(f"true_{measure} must stay between -1 and 1.")
        return out
