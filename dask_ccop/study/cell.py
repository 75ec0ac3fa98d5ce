"""One source of data under one estimator. A sweep has several cells; any other study has one."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dask_ccop._streams import Streams
from dask_ccop.model.estimator import Estimator
from dask_ccop.model.grid import Grid
from dask_ccop.model.level import Level, build_levels
from dask_ccop.model.observations import Observations, Schema
from dask_ccop.simulation.generator import UserSampler
from dask_ccop.simulation.scenario import Sampler
from dask_ccop.study.grids import CopulaGrid, grid_record
from dask_ccop.study.table_source import TableSource

Source = Sampler | UserSampler | TableSource


def outline(source: Source) -> tuple[Schema, int]:
    """The columns and the number of rows of each sample."""
    return (
        (source.data.schema, source.data.n)
        if isinstance(source, TableSource)
        else (source.schema, source.n)
    )


@dataclass(frozen=True, eq=False)
class Cell:
    name: str
    labels: Mapping[str, Any]
    seed: int
    source: Source
    estimator: Estimator
    grid: Grid
    copula: CopulaGrid | None
    band: float | None
    # The latest replicate's fit, which the blocks of its other draws and points can reuse.
    _latest: dict[int, list[Level]] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__} | {"_latest": {}}

    @property
    def schema(self) -> Schema:
        return outline(self.source)[0]

    @property
    def n(self) -> int:
        return outline(self.source)[1]

    @property
    def axes(self) -> int:
        return self.estimator.axes(self.schema)

    def sizes(self, replicates: int) -> dict[str, int]:
        """The dimensions along which work can be split."""
        coords = self.schema.coords
        labelled = {dim: len(coords[dim]) for dim in ("level", "pair") if dim in coords}
        draws = self.estimator.draws or 1
        return {"replicate": replicates, "draw": draws, **labelled, **self.grid.sizes}

    @property
    def whole_sizes(self) -> dict[str, int]:
        """The dimensions that are never split."""
        if self.copula is None:
            return {}
        points = self.copula.u.size
        return {"at": self.copula.at.flat().shape[1], "u1": points, "u2": points}

    def record(self) -> dict[str, Any]:
        """Everything that decides the cell's values, as plain JSON types."""
        record = {
            "labels": self.labels,
            "seed": self.seed,
            "data" if isinstance(self.source, TableSource) else "simulation": self.source.record(),
            "estimator": self.estimator.record(),
            "grid": grid_record(self.grid, self.schema),
            "copula": self.copula and self.copula.record(self.schema),
            "band": self.band,
        }
        return json.loads(json.dumps(record, default=lambda value: value.tolist()))

    def observations(self, replicate: int) -> Observations:
        """For a table, the table itself: `levels` draws the bootstrap rows."""
        if isinstance(self.source, TableSource):
            return self.source.data
        return self.source.observations(Streams(self.seed, replicate))

    def _fresh_levels(self, replicate: int) -> list[Level]:
        streams = Streams(self.seed, replicate)
        return build_levels(self.observations(replicate), self.estimator, streams)

    @functools.cached_property
    def _original(self) -> list[Level]:
        return self._fresh_levels(0)

    def levels(self, replicate: int) -> list[Level]:
        levels = self._latest.get(replicate)
        if levels is None:
            if not isinstance(self.source, TableSource):
                levels = self._fresh_levels(replicate)
            elif replicate == 0:
                levels = self._original
            else:
                levels = [level.resampled(replicate) for level in self._original]
            self._latest.clear()
            self._latest[replicate] = levels
        return levels
