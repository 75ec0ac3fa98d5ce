"""A study: checked in full when it is built, and computed only on demand."""

import copy
import dataclasses
import os
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dask_ccop._checks import confidence_level, known_keys, one_of, whole_number
from dask_ccop.errors import DataWarning, InputError
from dask_ccop.model.api import fitted
from dask_ccop.model.copula import ConditionalCopula
from dask_ccop.model.estimator import Estimator
from dask_ccop.model.level import pooled_observations
from dask_ccop.simulation.generator import UserSampler
from dask_ccop.simulation.scenario import Sampler, Simulation
from dask_ccop.study.cell import Cell, Source
from dask_ccop.study.checks import checked_cell
from dask_ccop.study.layout import Blocks
from dask_ccop.study.planning import plan_blocks
from dask_ccop.study.sweep import Variant, variants
from dask_ccop.study.table_source import TableSource

_KEYS = (
    *("seed", "replicates", "grid", "band"),
    *("simulation", "data", "estimator", "sweep", "copula", "chunks"),
)
_SIMULATION_KEYS = [field.name for field in dataclasses.fields(Simulation)]
_CHUNKED_DIMS = ("replicate", "draw", "pair", "v", "v1", "v2", "v3", "point")
_MOST_REPLICATES = 10**8


class Study:
    """What to compute. The arguments are the keys of a study file.

    Parameters
    ----------
    simulation : Simulation or mapping
        A built-in scenario, or ``{"n": ..., "generator": function}``.
    data : mapping, or a tuple (y, x)
        A table instead: `path` or `table`, with `responses` and `covariates`.
    estimator : mapping
        Arguments of `fit`, such as `degrees` and `draws`.
    seed : int
    replicates : int
        100 for a simulation by default. For a table 1, and later ones are bootstrap replicates.
    grid : int or mapping
        A number of evenly spaced v, 101 by default, or ``{"v": [...]}`` or ``{"x": [...]}``.
    band : float
        Also store confidence bands of this level.
    copula : mapping
        Also store the copula on a grid of `points` x `points`, at the values `v` or `x`.
    sweep : mapping
        Lists of `n`, and named tables of `scenario` and `estimator` settings, to cross.
    chunks : mapping
        A block's length along `replicate`, `draw` or `v`. It changes no value.
    """

    def __init__(
        self,
        *,
        simulation: Simulation | Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | tuple[Any, Any] | TableSource | None = None,
        estimator: Mapping[str, Any] | None = None,
        seed: int = 0,
        replicates: int | None = None,
        grid: Any = None,
        band: float | None = None,
        copula: Mapping[str, Any] | None = None,
        sweep: Mapping[str, Any] | None = None,
        chunks: Mapping[str, int] | None = None,
    ) -> None:
        if isinstance(simulation, Simulation):
            simulation = Sampler(simulation).record()
        if (
            data is None
            and simulation is None
            and isinstance(sweep, Mapping)
            and "scenario" in sweep
        ):
            simulation = {}
        if (simulation is None) == (data is None):
            raise InputError("A study needs either [simulation] or [data], and not both.")
        for name, table in ("simulation", simulation), ("estimator", estimator):
            if not isinstance(table, Mapping | None):
                raise InputError(f"[{name}] must be a table of settings, not {table!r}.")
        self._seed = whole_number("seed", seed, 0)
        replicates = (100 if data is None else 1) if replicates is None else replicates
        self._replicates = whole_number("replicates", replicates, 1, _MOST_REPLICATES)
        wishes = known_keys("[chunks]", {} if chunks is None else chunks, _CHUNKED_DIMS)
        self._chunks = {
            dim: whole_number(f"[chunks] {dim}", size, 1) for dim, size in wishes.items()
        }
        self._table = None if data is None else TableSource.parse(data)
        band = None if band is None else confidence_level("band", band)
        self._cells = {
            variant.name: self._cell(variant, grid, copula, band)
            for variant in variants(sweep, simulation, estimator or {})
        }
        if (band or copula is not None) and not any(
            c.band or c.copula for c in self._cells.values()
        ):
            raise InputError("Bands and [copula] need the ECBC; the rivals give tau and rho only.")

    def _source(self, simulation: Mapping[str, Any] | None) -> Source:
        if self._table is not None:
            return self._table
        if simulation and "generator" in simulation:
            return UserSampler(simulation, self._seed)
        settings = known_keys("[simulation]", simulation, _SIMULATION_KEYS, ("n", "family"))
        return Sampler(Simulation(**settings))

    def _cell(self, variant: Variant, grid: Any, copula: Any, band: float | None) -> Cell:
        try:
            source, estimator = self._source(variant.simulation), Estimator.parse(variant.estimator)
            return checked_cell(variant, self._seed, source, estimator, grid, copula, band)
        except InputError as error:
            if not variant.name:
                raise
            raise InputError(f"In the cell {variant.name!r}: {error}") from error.__cause__

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a TOML study file. A table's path is relative to the file."""
        settings = known_keys("the study file", read_toml(path), _KEYS)
        data = settings.get("data")
        if isinstance(data, dict) and isinstance(data.get("path"), str):
            data["path"] = Path(path).parent / Path(data["path"]).expanduser()
        return cls(**settings)

    def __repr__(self) -> str:
        lines = [f"<Study: {self._replicates:,} replicate(s), seed {self._seed}>"]
        for name, cell in self._cells.items():
            sizes = ", ".join(
                f"{dim}: {size}" for dim, size in cell.sizes(self._replicates).items()
            )
            lines.append(
                f"  {name}{': ' * bool(name)}n = {cell.n:,}, {cell.estimator.label} ({sizes})"
            )
        return "\n".join(lines)

    @property
    def replicates(self) -> int:
        return self._replicates

    @property
    def cells(self) -> tuple[str, ...]:
        """The names of a sweep's cells, which are its groups in the store."""
        return tuple(name for name in self._cells if name)

    def with_replicates(self, replicates: int) -> "Study":
        """The same study with another number of replicates."""
        other = copy.copy(self)
        other._replicates = whole_number("replicates", replicates, 1, _MOST_REPLICATES)
        return other

    def _chosen(self, cell: str | None) -> Cell:
        if cell is None and len(self._cells) == 1:
            return next(iter(self._cells.values()))
        if cell is None:
            raise InputError(f"This study is a sweep. Name a cell, such as {self.cells[0]!r}.")
        return self._cells[one_of("cell", cell, self._cells)]

    def sample(
        self, replicate: int = 0, cell: str | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Rebuild the (y, x) of one replicate."""
        chosen, replicate = self._chosen(cell), whole_number("replicate", replicate, 0)
        if self._table is None or replicate == 0:
            return chosen.observations(replicate).frames()
        return pooled_observations(chosen.schema, chosen.levels(replicate)).frames()

    def fit(self, replicate: int = 0, cell: str | None = None) -> ConditionalCopula:
        """Rebuild the fit of one replicate. If it failed in a run, this raises its error."""
        chosen, replicate = self._chosen(cell), whole_number("replicate", replicate, 0)
        levels = chosen.levels(replicate)
        if self._table is None or replicate == 0:
            return fitted(chosen.observations(replicate), levels)
        return fitted(pooled_observations(chosen.schema, levels), levels)

    def to_dataset(self, cell: str | None = None) -> Any:
        """The results as a lazy, Dask-backed Dataset; for a whole sweep, a DataTree of them.

        Nothing is computed yet, and nothing is stored.
        """
        from dask_ccop.study.lazy import lazy_dataset

        if cell is None and self.cells:
            return xr.DataTree.from_dict({name: self.to_dataset(name) for name in self.cells})
        chosen = self._chosen(cell)
        return lazy_dataset(chosen, plan_blocks(chosen, self._replicates, self._chunks))


def planned_cells(study: Study) -> dict[str, tuple[Cell, Blocks]]:
    """For the engine: each cell, with the blocks that a new store would give it."""
    return {
        name: (cell, plan_blocks(cell, study.replicates, study._chunks))
        for name, cell in study._cells.items()
    }


def study_from_records(
    records: Mapping[str, Mapping[str, Any]], replicates: int, table: TableSource | None
) -> Study:
    """The inverse of `Cell.record`, for each cell of a store."""
    cells = {}
    for name, record in records.items():
        if "generator" in record.get("simulation", ()):
            raise InputError("A store cannot hold a Python generator. Build that study again.")
        settings = {key: value for key, value in record.items() if key in _KEYS} | {"data": table}
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # given at first
            study = Study(**settings, replicates=replicates)
        cells[name] = dataclasses.replace(study._cells[""], name=name, labels=record["labels"])
    study._cells = cells
    return study


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        raw = Path(path).read_bytes()
        return tomllib.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{os.fspath(path)} is not valid TOML: {error}.") from None
