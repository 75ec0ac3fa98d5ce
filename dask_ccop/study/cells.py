"""One source of data under one estimator. A sweep has several cells; any other study has one."""

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dask_ccop.common.streams import Streams
from dask_ccop.data.axes import Regressing
from dask_ccop.data.grid import Grid
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Schema
from dask_ccop.data.thin_levels import ThinLevels, without_thin_levels
from dask_ccop.model.cautions import Cautions
from dask_ccop.model.estimators.base import Estimator, Storage
from dask_ccop.model.estimators.fitting import (
    checked_levels,
    fitted_rows,
    fitted_schema,
    storage_of,
)
from dask_ccop.model.measures.base import Measure
from dask_ccop.model.measures.rank_correlations import Rho, Tau
from dask_ccop.study.grid_settings import CopulaGrid, grid_record
from dask_ccop.study.replicate import Replicate
from dask_ccop.study.sources.base import Source

# Under this rule, seasons and the columns behind principal components leave the margins.
_MARGINS_RULE = 2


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
    # Those of [measures], by the user's names.
    named_measures: Mapping[str, Measure]
    # For an estimator that gives rho. A store may have its band by a rule of its own.
    rho: Rho = field(default_factory=Rho)
    # Whether its store has "adjust" for the estimator's `margins`, and means the ECBC's by it.
    has_former_margins: bool = False
    # For a map: the `statistic` and most `resamples` of the test at each site.
    test: Mapping[str, Any] | None = None
    # For a map: the rows of the site on which a user's estimator was seen to work.
    trial_site: Observations | None = field(default=None, repr=False)
    # The latest replicate, whose fit the blocks of its other draws and points can reuse.
    _latest: dict[int, Replicate] = field(default_factory=dict, repr=False, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__} | {"_latest": {}}

    @functools.cached_property
    def schema(self) -> Schema:
        return fitted_schema(self.estimator, self.source.schema)

    @property
    def has_effects(self) -> bool:
        """Whether its grid is one axis of ranks, which each covariate takes in turn."""
        return self.schema.selects and self.grid.product

    @property
    def axis_count(self) -> int:
        """How many coordinates a point of its grid has."""
        return 1 if self.has_effects else self.estimator.axes.count(self.schema)

    @property
    def functions(self) -> tuple[Callable[..., Any], ...]:
        """The user's code, which no store can hold."""
        return (*self.source.functions, *filter(callable, self.estimator.settings().values()))

    @functools.cached_property
    def storage(self) -> Storage:
        return storage_of(self.estimator, self.schema)

    @functools.cached_property
    def measures(self) -> dict[str, Measure]:
        """All that are stored, by the name of their variable."""
        both = {"tau": Tau(), "rho": self.rho}
        reported = {kind: both[kind] for kind in self.estimator.abilities.measures}
        return {**reported, **self.named_measures}

    def band_edges(self, measure: Measure) -> tuple[str, ...]:
        if self.has_effects and measure.kind not in self.estimator.abilities.measures:
            return ()
        return measure.band_edges(self.estimator.abilities, self.band is not None)

    def sizes(self, replicates: int) -> dict[str, int]:
        """The dimensions along which work can be split."""
        coords = self.schema.coords
        labelled: dict[str, int] = {
            dim: len(coords[dim]) for dim in ("level", "pair") if dim in coords
        }
        draws = self.storage.draws
        sites = self.source.site_sizes
        return {"replicate": replicates, "draw": draws, **sites, **labelled, **self.grid.sizes}

    @property
    def whole_sizes(self) -> dict[str, int]:
        """The dimensions that are never split."""
        sizes = {"covariate": len(self.schema.covariates)} if self.schema.selects else {}
        if self.copula is None:
            return sizes
        points = self.copula.u.size
        return sizes | {"at": self.copula.at.flat().shape[1], "u1": points, "u2": points}

    def rules(self) -> dict[str, int]:
        """The entries of its record that name a way of computing, where there is more than one."""
        rules = {}
        if self.band and self.estimator.abilities.has_bands and self.rho.band_rule:
            rules["rho_band_rule"] = self.rho.band_rule
        axes = self.estimator.axes
        if axes.regressing is Regressing.WHERE_NEEDED and (axes.components or self.schema.dates):
            rules["margins_rule"] = _MARGINS_RULE
        return rules

    def record(self) -> dict[str, Any]:
        """Everything that decides the cell's values, as plain JSON types."""
        estimator = self.estimator.record()
        if self.has_former_margins:
            estimator = estimator | {"margins": "adjust"}
        record = {
            "labels": self.labels,
            "seed": self.seed,
            self.source.section: self.source.record(),
            "estimator": estimator,
            "grid": grid_record(self.grid, self.schema),
            "copula": self.copula and self.copula.record(self.schema),
            "band": self.band,
            **self.rules(),
        }
        if self.test:
            record["test"] = self.test
        if self.named_measures:
            record["measures"] = {name: one.record() for name, one in self.named_measures.items()}
        return json.loads(json.dumps(record, default=lambda value: value.tolist()))

    @property
    def grids(self) -> list[Grid]:
        """Those of whole points."""
        grids = [] if self.has_effects else [self.grid]
        return grids if self.copula is None else [*grids, self.copula.at]

    def checks(self) -> Cautions:
        """For one table: the object that finds its `cautions`."""
        data = without_thin_levels(self._table())
        time_is_off = self.source.time is False
        return Cautions(
            data, self.estimator, lambda: self.replicate(0).levels, time_is_off, self.thin
        )

    def _table(self) -> Observations:
        return fitted_rows(self.estimator, self.source.observations(Streams(self.seed)))

    @functools.cached_property
    def thin(self) -> ThinLevels | None:
        """Those of one table. Each site of a map has its own."""
        return ThinLevels.of(self._table()) if self.source.is_one_table else None

    def cautions(self, pvalue: float | None = None) -> list[str]:
        """For one table: reasons to doubt its results, and its test's p-value if it has one."""
        cautions = self.checks()
        found = cautions.of_estimates(self.named_measures.values(), self.grids)
        if pvalue is None:
            return found
        return list(dict.fromkeys(found + cautions.of_test(pvalue, names_thin_levels=False)))

    def _drawn(self, number: int) -> Replicate:
        streams = Streams(self.seed, number)
        data = self.source.observations(streams)
        levels = checked_levels(self.estimator, data, streams)
        return Replicate(fitted_rows(self.estimator, data), levels, self.estimator)

    @functools.cached_property
    def _observed(self) -> Replicate:
        return self._drawn(0)

    def replicate(self, number: int) -> Replicate:
        replicate = self._latest.get(number)
        if replicate is None:
            if not self.source.is_observed:
                replicate = self._drawn(number)
            elif number == 0:
                replicate = self._observed
            else:
                replicate = self._observed.resample(number)
            self._latest.clear()
            self._latest[number] = replicate
        return replicate
