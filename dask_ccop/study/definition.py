"""`Study`: checked in full when it is built, and computed only on demand.

The functions after the class give the rest of the package its cells, which are not public.
"""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dask_ccop.common.checks import (
    confidence_level,
    known_keys,
    one_of,
    require_known_format,
    whole_number,
)
from dask_ccop.common.user_warnings import warn
from dask_ccop.data.tables.places import has_url, relative_to
from dask_ccop.errors import InputError
from dask_ccop.model.conditional_copula import ConditionalCopula
from dask_ccop.model.estimators import select_beyond
from dask_ccop.model.state import ModelState
from dask_ccop.study.argument_checks import (
    checked_chunks,
    keys_in_place,
    require_all_used,
    require_comparable,
)
from dask_ccop.study.block_sizes import plan_blocks
from dask_ccop.study.cell_building import cell_cautions, checked_cell
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Blocks
from dask_ccop.study.plain_cells import cells_from_plain, cells_to_plain
from dask_ccop.study.resuming import resumed_cells
from dask_ccop.study.simulation.scenario import Sampler, Simulation
from dask_ccop.study.sources import source_kind
from dask_ccop.study.sources.base import Source
from dask_ccop.study.study_files import import_functions, read_toml
from dask_ccop.study.sweep import Variant, variants

_KEYS = (
    *("seed", "replicates", "grid", "band"),
    *("simulation", "data", "estimator", "sweep", "copula", "measures", "test", "chunks"),
)
_MOST_REPLICATES = 10**8
_PICKLE_FORMAT = 1


class Study:
    """What to compute. The arguments are the keys of a study file.

    Parameters
    ----------
    simulation : Simulation or mapping
        A built-in scenario, or ``{"n": ..., "generator": function}``.
    data : mapping, or a tuple (y, x) or (y, x, time)
        A table instead: `path` or `table`, with `responses` and `covariates`. For a time series,
        `time` names a column, or is true if the rows are in time order. `by` makes a map, with
        one fit at each site, as in `fit_by`. `adjust_for` names columns of the margins only,
        and `groups` and `weights` each name one column, as in `fit`.
    estimator : mapping
        Arguments of `fit`, such as `degrees`, or `method`: a name or your own function.
    seed : int
        Decides every sample and every random choice.
    replicates : int
        100 for a simulation by default. For a table 1, and later ones are bootstrap replicates.
    grid : int or mapping
        A number of evenly spaced v, 101 by default, or ``{"v": [...]}`` or ``{"x": [...]}``.
        With selection, each covariate's effect is stored at those v, unless points are listed.
    band : float
        Also store confidence bands of this level.
    copula : mapping
        Also store the copula on a grid of `points` x `points`, at the values `v` or `x`.
    measures : mapping
        Further measures to store, each under your own name: its `kind` and parameters.
    test : bool or mapping
        For a map, also test each site. A mapping may give `statistic` and `resamples`.
    sweep : mapping
        Lists of `n`, and named tables of `scenario` and `estimator` settings, to cross.
    chunks : mapping
        A block's length along `replicate`, `draw`, `pair`, the grid or a map's sites. It changes
        no value.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> scenario = {"n": 100, "family": "frank", "tau": "x/2"}
    >>> study = cc.Study(simulation=scenario, replicates=4, grid=3)
    >>> study
    <Study: 4 replicate(s), seed 0>
      n = 100, tuned (replicate: 4, draw: 4, v: 3)
    """

    # Pickles then name the public class, wherever its source lies.
    __module__ = "dask_ccop"

    def __init__(
        self,
        *,
        simulation: Simulation | Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | tuple[Any, ...] | Source | None = None,
        estimator: Mapping[str, Any] | None = None,
        seed: int = 0,
        replicates: int | None = None,
        grid: Any = None,
        band: float | None = None,
        copula: Mapping[str, Any] | None = None,
        measures: Mapping[str, Any] | None = None,
        test: bool | Mapping[str, Any] = False,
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
        data, estimator = keys_in_place(data, estimator)
        scenario, estimator = keys_in_place(simulation, estimator)
        self._seed = whole_number("seed", seed, 0)
        replicates = (100 if data is None else 1) if replicates is None else replicates
        self._replicates = whole_number("replicates", replicates, 1, _MOST_REPLICATES)
        shared = {
            "seed": self._seed,
            "grid": grid,
            "band": None if band is None else confidence_level("band", band),
            "copula": copula,
            "measures": {} if measures is None else measures,
            "test": test,
        }
        sources: dict[Any, Source] = {}
        every = list(variants(sweep, scenario, estimator or {}))
        beyond = select_beyond(variant.estimator for variant in every)
        if data is not None:
            sources[None, None] = source_kind("data", data).parse(data, self._seed, beyond)
            # Before any refusal, which dropped rows may explain.
            for note in sources[None, None].notes:
                warn(note)
        self._cells = {one.name: _cell_of(one, sources, shared, beyond) for one in every}
        require_comparable(self._cells.values())
        self._chunks = checked_chunks(chunks, first_source(self))
        require_all_used(shared, list(self._cells.values()))
        cautions = (text for cell in self._cells.values() for text in cell_cautions(cell))
        for caution in dict.fromkeys(cautions):
            warn(caution)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        allow_import: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> "Study":
        """Read a study file.

        Parameters
        ----------
        path : path
            A TOML file whose keys are the arguments of `Study`. A table's path is relative to it.
        allow_import : bool
            Let the file name functions as "package.module:function". They are imported, from the
            file's folder first, so allow it only for files that you trust.
        storage_options : mapping, optional
            For input at a URL, besides those in the file, which is no place for credentials.

        Returns
        -------
        Study
            Checked in full.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> with open("study.toml", "w") as file:
        ...     print('simulation = { n = 100, family = "frank", tau = 0.3 }', file=file)
        >>> cc.Study.from_file("study.toml").replicates
        100
        """
        settings = known_keys("the study file", read_toml(path), _KEYS)
        folder = Path(path).parent
        import_functions(settings, folder.absolute(), allow_import)
        data = settings.get("data")
        if isinstance(data, dict) and "path" in data:
            data["path"] = relative_to(folder, data["path"])
            own = data.get("storage_options", {})
            if storage_options and has_url(data["path"]) and isinstance(own, dict):
                data["storage_options"] = {**own, **storage_options}
        return cls(**settings)

    def __getstate__(self) -> dict[str, Any]:
        sizes = {"replicates": self._replicates, "chunks": self._chunks}
        return {"format": _PICKLE_FORMAT, **sizes, **cells_to_plain(self._cells)}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        require_known_format("study", state, _PICKLE_FORMAT)
        made = study_from_cells(cells_from_plain(state), state["replicates"], state["chunks"])
        vars(self).update(vars(made))

    def __copy__(self) -> "Study":
        """The cells are shared. By default a copy would rebuild them from plain data."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __repr__(self) -> str:
        lines = [f"<Study: {self._replicates:,} replicate(s), seed {self._seed}>"]
        for name, cell in self._cells.items():
            sizes = ", ".join(
                f"{dim}: {size}" for dim, size in cell.sizes(self._replicates).items()
            )
            line = f"n = {cell.source.n:,}, {cell.estimator.label} ({sizes})"
            lines.append(f"  {name}: {line}" if name else f"  {line}")
        return "\n".join(lines)

    @property
    def replicates(self) -> int:
        """The number of samples of each cell."""
        return self._replicates

    @property
    def cells(self) -> tuple[str, ...]:
        """The names of a sweep's cells, which are its groups in the store."""
        return tuple(name for name in self._cells if name)

    def with_replicates(self, replicates: int) -> "Study":
        """The same study with another number of replicates. Running it grows the first one's store.

        Parameters
        ----------
        replicates : int
            The new number.

        Returns
        -------
        Study
            A copy.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> scenario = {"n": 100, "family": "frank", "tau": "x/2"}
        >>> study = cc.Study(simulation=scenario, replicates=4, grid=3)
        >>> study.with_replicates(1000).replicates
        1000
        """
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
        """Rebuild the rows of one replicate.

        Parameters
        ----------
        replicate : int
            Its number, from 0.
        cell : str, optional
            The name of a cell, in a sweep.

        Returns
        -------
        y, x : DataFrame
            The responses and the covariates, as `fit` takes them.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> scenario = {"n": 100, "family": "frank", "tau": "x/2"}
        >>> study = cc.Study(simulation=scenario, replicates=4, grid=3)
        >>> y, x = study.sample(replicate=2)
        >>> y.shape, x.shape
        ((100, 2), (100, 1))
        """
        return self._chosen(cell).replicate(whole_number("replicate", replicate, 0)).data.frames()

    def fit(self, replicate: int = 0, cell: str | None = None) -> ConditionalCopula:
        """Rebuild the fit of one replicate. If it failed in a run, this raises its error.

        Parameters
        ----------
        replicate : int
            Its number, from 0.
        cell : str, optional
            The name of a cell, in a sweep.

        Returns
        -------
        ConditionalCopula
            The model whose values a run stores.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> scenario = {"n": 100, "family": "frank", "tau": "x/2"}
        >>> study = cc.Study(simulation=scenario, replicates=4, grid=3)
        >>> study.fit(replicate=2).tau(v=[0.2, 0.8]).dims
        ('v',)
        """
        return model_of(self._chosen(cell), whole_number("replicate", replicate, 0))

    def to_dataset(self, cell: str | None = None) -> Any:
        """The results as Dask arrays. Nothing is computed yet, and nothing is stored.

        Parameters
        ----------
        cell : str, optional
            The name of one cell of a sweep.

        Returns
        -------
        Dataset or DataTree
            What `run` would return. A whole sweep is a DataTree, with a node for each cell.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> scenario = {"n": 100, "family": "frank", "tau": "x/2"}
        >>> study = cc.Study(simulation=scenario, replicates=4, grid=3)
        >>> dict(study.to_dataset().tau.sizes)
        {'replicate': 4, 'draw': 4, 'v': 3}
        """
        from dask_ccop.study.lazy_dataset import lazy_dataset

        if cell is None and self.cells:
            return xr.DataTree.from_dict({name: self.to_dataset(name) for name in self.cells})
        chosen = self._chosen(cell)
        return lazy_dataset(chosen, plan_blocks(chosen, self._replicates, self._chunks))


def _cell_of(
    variant: Variant, sources: dict[Any, Source], shared: Mapping[str, Any], beyond: int | None
) -> Cell:
    """Estimators that see the same samples share their source."""
    samples = variant.labels.get("scenario"), variant.labels.get("n")
    try:
        if samples not in sources:
            kind = source_kind("simulation", variant.simulation)
            sources[samples] = kind.parse(variant.simulation, shared["seed"], beyond)
        settings = {**shared, "labels": variant.labels, "estimator": variant.estimator}
        return checked_cell(variant.name, sources[samples], settings)
    except InputError as error:
        if not variant.name:
            raise
        raise InputError(f"In the cell {variant.name!r}: {error}") from error.__cause__


def model_of(cell: Cell, number: int, with_thin_levels: bool = True) -> ConditionalCopula:
    replicate = cell.replicate(number)
    fits = [replicate.fit(place) for place in range(len(replicate.levels))]
    state = ModelState(replicate.fitted_data, cell.estimator, replicate.levels, fits)
    return ConditionalCopula(state._replace(thin=replicate.thin) if with_thin_levels else state)


def first_source(study: Study) -> Source:
    return next(iter(study._cells.values())).source


def planned_cells(study: Study) -> dict[str, tuple[Cell, Blocks]]:
    """For the engine: each cell, with the blocks that a new store would give it."""
    return {
        name: (cell, plan_blocks(cell, study.replicates, study._chunks))
        for name, cell in study._cells.items()
    }


def continuing(study: Study, stored: Mapping[str, Any]) -> Study:
    """The study, with each cell that has a stored record under that record's rules."""
    return study_from_cells(resumed_cells(study._cells, stored), study.replicates, study._chunks)


def study_from_cells(
    cells: Mapping[str, Cell], replicates: int, chunks: Mapping[str, int] | None = None
) -> Study:
    """For cells that were checked already."""
    study = object.__new__(Study)
    study._replicates = replicates
    study._seed = next(iter(cells.values())).seed
    study._chunks = dict(chunks or {})
    study._cells = dict(cells)
    return study
