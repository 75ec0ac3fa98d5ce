"""Samples from the user's own function."""

import contextlib
import functools
import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import known_keys, whole_number
from dask_ccop.common.global_generators import globally_seeded
from dask_ccop.common.retries import refuse_if_machine_error, with_retries
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.data.observations import FEWEST_ROWS, Observations
from dask_ccop.data.observing import ALWAYS_SELECT, observe
from dask_ccop.data.sampling import sampling_arguments
from dask_ccop.data.scales import rank_of_category
from dask_ccop.data.schema import Schema
from dask_ccop.data.thin_levels import ThinLevels, named_reasons
from dask_ccop.errors import InputError
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.study.simulation.covariates import covariate_ranges
from dask_ccop.study.simulation.scenario import MOST_ROWS
from dask_ccop.study.sources.base import InputReader, Source
from dask_ccop.study.sources.table import ROLE_KEYS

_FUNCTIONS = ("generator", "true_tau", "true_rho")
_KEYS = ("n", "covariate", "time", *ROLE_KEYS, *_FUNCTIONS)
_TRIALS = 20
# Chosen: a true effect is a mean over about so many rows.
_TYPICAL_ROWS = 2**15


def _unlabelled(schema: Schema) -> Schema:
    """Samples may differ in which rare values of a category they have, unless it has levels."""
    columns = (one._replace(categories=()) if one.categories else one for one in schema.columns)
    return Schema(tuple(columns), schema.levels)


def _with_codes_of(first: Schema, data: Observations) -> Observations:
    """The covariates' categories keep the first sample's codes. Further values come after them."""
    x, columns = data.x.copy(), {column.name: column for column in data.schema.columns}
    for values, known in zip(x, first.covariate_columns, strict=True):
        if known.categories:
            own = columns[known.name].categories or ()
            labels = tuple(dict.fromkeys((*known.categories, *own)))
            values[:] = pd.Index(labels).get_indexer(pd.Index(own))[values.astype(int)]
            columns[known.name] = known._replace(categories=labels)
    return replace(data, schema=replace(data.schema, columns=tuple(columns.values())), x=x)


class GeneratorSource(Source):
    """`generator(n, rng)` returns (y, x); `true_tau(v)` and `true_rho(v)` are optional."""

    section = "simulation"
    kind = "generator"

    def __init__(self, settings: Mapping[str, Any], select_beyond: int | None) -> None:
        self._select_beyond = select_beyond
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
        start = time.perf_counter()
        replicate, first = self._first_sample(seed)
        between = time.perf_counter()
        again = self._draw(Streams(seed, replicate))
        # The first call may import and compile, and either may be held up.
        self.seconds = min(between - start, time.perf_counter() - between)
        if again.fingerprint() != first.fingerprint():
            raise InputError("The generator is not repeatable. Draw from its `rng` argument only.")
        self.schema = first.schema
        if self.ranges is not None and first.schema.adjusters and len(self.ranges) != len(first.x):
            raise InputError(
                "covariate must have a range for each column that is not adjusted for."
            )
        self.has_uniform_margins = bool(first.y.min() >= 0 and first.y.max() <= 1)
        probe = np.tile(np.linspace(0.05, 0.95, 7), (max(1, len(first.x)), 1))
        # Single precision, so that machines that round differently still agree.
        held = [one for one in (first.adjusters, first.group, first.weight) if one is not None]
        behaviour = [first.y, first.x, *held, *self.truth(probe, 0).values()]
        digest = hashlib.sha256(b"".join(array.astype("<f4").tobytes() for array in behaviour))
        self._fingerprint = digest.hexdigest()

    @classmethod
    def accepts(cls, settings: Any) -> bool:
        return "generator" in settings

    @classmethod
    def parse(cls, settings: Any, seed: int, select_beyond: int | None = None) -> Self:
        source = cls(settings, select_beyond)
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
        with globally_seeded(streams.generator(Purpose.GENERATORS_GLOBALS)):
            y, x = self._settings["generator"](self.n, streams.generator(Purpose.SAMPLE))
        roles: dict[str, Any] = {key: self._settings.get(key) for key in ("time", *ROLE_KEYS)}
        data = observe(y, x, **roles, select_beyond=self._select_beyond)
        # A summary compares every level over the same replicates, so this one fails as a whole.
        if thin := ThinLevels.of(data):
            raise InputError(f"Some levels cannot be fitted. {named_reasons(thin.reasons)}")
        return data

    def record(self) -> dict[str, Any]:
        """A function cannot be stored, so what it produces identifies it."""
        ranges = {} if self.ranges is None else {"covariate": self.ranges.squeeze().tolist()}
        series = {"time": True} if self._settings.get("time") else {}
        held = {"adjust_for": self.schema.adjusters} if self.schema.adjusters else {}
        sampling = sampling_arguments(self.schema)
        return {"n": self.n, "generator": self._fingerprint, **ranges, **series, **held, **sampling}

    def to_plain(self) -> dict[str, Any]:
        return {
            "settings": self._settings,
            "schema": self.schema.record(),
            "is_uniform": self.has_uniform_margins,
            "fingerprint": self._fingerprint,
            "seconds": self.seconds,
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        schema = Schema.from_record(plain["schema"])
        source = cls(plain["settings"], ALWAYS_SELECT if schema.selects else None)
        source.schema = schema
        source.has_uniform_margins = plain["is_uniform"]
        source._fingerprint = plain["fingerprint"]
        source.seconds = plain.get("seconds")
        return source

    def observations(self, streams: Streams) -> Observations:
        data = self._draw(streams)
        if _unlabelled(data.schema) != _unlabelled(self.schema):
            raise InputError("This sample's columns or levels differ from the first sample's.")
        return _with_codes_of(self.schema, data) if data.schema.selects else data

    def typical_ranks(self, seed: int) -> Floats:
        """Those of its first samples together, less any that fail."""
        samples = []
        for replicate in range(-(-_TYPICAL_ROWS // self.n)):
            with contextlib.suppress(Exception):
                samples.append(self.observations(Streams(seed, replicate)).x[:, :_TYPICAL_ROWS])
        x = np.hstack(samples or [self._first_sample(seed)[1].x])
        return np.array(
            [
                rank_of_category(values, len(labels)) if labels else rank(values.copy()).uniform()
                for (*_, labels), values in zip(self.schema.covariate_columns, x, strict=True)
            ]
        ).clip(0, 1)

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
