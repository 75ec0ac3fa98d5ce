"""Samples from the user's own function."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop._checks import known_keys, whole_number
from dask_ccop._streams import Purpose, Streams
from dask_ccop.errors import InputError
from dask_ccop.model.observations import FEWEST_ROWS, Observations, observe
from dask_ccop.simulation.scenario import MOST_ROWS, covariate_ranges

_KEYS = ("n", "generator", "covariate", "true_tau", "true_rho")
_TRIALS = 20


class UserSampler:
    """`generator(n, rng)` returns (y, x); `true_tau(v)` and `true_rho(v)` are optional."""

    def __init__(self, settings: Mapping[str, Any], seed: int) -> None:
        self._settings = known_keys("[simulation]", settings, _KEYS, ("n", "generator"))
        for key in ("generator", "true_tau", "true_rho"):
            if key in settings and not callable(settings[key]):
                raise InputError(f"{key} must be a function, so it can be given from Python only.")
        self.n = whole_number("n", settings["n"], FEWEST_ROWS, MOST_ROWS)
        self.ranges = covariate_ranges(settings["covariate"]) if "covariate" in settings else None
        replicate, first = self._first_sample(seed)
        if self._draw(Streams(seed, replicate)).fingerprint() != first.fingerprint():
            raise InputError("The generator is not repeatable. Draw from its `rng` argument only.")
        self.schema = first.schema
        self.uniform_margins = bool(first.y.min() >= 0 and first.y.max() <= 1)
        probe = np.tile(np.linspace(0.05, 0.95, 7), (max(1, len(first.x)), 1))
        # Single precision, so that machines that round differently still agree.
        behaviour = [first.y, first.x, *self.truth(probe, 0).values()]
        digest = hashlib.sha256(b"".join(array.astype("<f4").tobytes() for array in behaviour))
        self._fingerprint = digest.hexdigest()

    def _first_sample(self, seed: int) -> tuple[int, Observations]:
        for replicate in range(_TRIALS):
            try:
                return replicate, self._draw(Streams(seed, replicate))
            except Exception as error:
                failure = error
        raise InputError(
            f"The generator failed on each of its first {_TRIALS} samples, last with "
            f"{type(failure).__name__}: {failure}"
        ) from failure

    def _draw(self, streams: Streams) -> Observations:
        y, x = self._settings["generator"](self.n, streams.generator(Purpose.SAMPLE))
        return observe(y, x)

    def record(self) -> dict[str, Any]:
        """A function cannot be stored, so what it produces identifies it."""
        ranges = {} if self.ranges is None else {"covariate": self.ranges.squeeze().tolist()}
        return {"n": self.n, "generator": self._fingerprint, **ranges}

    def observations(self, streams: Streams) -> Observations:
        data = self._draw(streams)
        if data.schema != self.schema:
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
