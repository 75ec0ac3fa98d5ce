"""Samples from a built-in scenario."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Self

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import known_keys
from dask_ccop.common.streams import Streams
from dask_ccop.data.observations import Observations
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.points import Points
from dask_ccop.study.simulation.scenario import Sampler, Simulation
from dask_ccop.study.sources.base import Source

_KEYS = [field.name for field in fields(Simulation)]


class ScenarioSource(Source):
    section = "simulation"
    kind = "scenario"

    def __init__(self, simulation: Simulation) -> None:
        self._sampler = Sampler(simulation)
        self.schema = self._sampler.schema
        self.n = self._sampler.n
        self.ranges = self._sampler.ranges
        self.has_uniform_margins = self._sampler.uniform_margins

    @classmethod
    def parse(cls, settings: Any, seed: int, select_beyond: int | None = None) -> Self:
        return cls(Simulation(**known_keys("[simulation]", settings, _KEYS, ("n", "family"))))

    def record(self) -> dict[str, Any]:
        return self._sampler.record()

    def to_plain(self) -> dict[str, Any]:
        return {"settings": self.record()}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        return cls(Simulation(**plain["settings"]))

    def observations(self, streams: Streams) -> Observations:
        return self._sampler.observations(streams)

    def truth(self, v: Floats, level: int) -> dict[str, Floats]:
        return self._sampler.truth(v, level)

    def typical_ranks(self, seed: int) -> Floats:
        return self._sampler.typical_ranks()

    def true_cdf(self, u1: Floats, u2: Floats, v: Floats, level: int) -> Floats:
        return self._sampler.true_cdf(u1, u2, v, level)

    def true_points(self, v: Floats) -> Points:
        return self._sampler.true_points(v)

    def true_distribution(self, level: int) -> Distribution:
        return self._sampler.true_distribution(level)
