"""A block of a map. Each site is fitted as a table of its own, and fails on its own."""

import contextlib
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.common.streams import Streams
from dask_ccop.data.grid import Grid
from dask_ccop.data.observations import Observations
from dask_ccop.data.scales import CovariateScale
from dask_ccop.data.sites.base import Site
from dask_ccop.data.tables.column_notes import LIKELY_CODES, likely_codes
from dask_ccop.errors import InputError, is_machine_error
from dask_ccop.model.estimators import default_like
from dask_ccop.model.estimators.fitting import checked_levels, fitted_schema
from dask_ccop.model.estimators.own_function import BrokenContract
from dask_ccop.model.simplifying import statistic_of
from dask_ccop.numerics.inference.sequential import sequential_pvalue
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Index, Selection, Unit, part_of
from dask_ccop.study.sources.sites import fittable
from dask_ccop.study.sources.table import TableSource
from dask_ccop.study.variables import position_variables, variables

# What one level of one replicate of a table gives.
LevelOutputs = Callable[[Cell, int, Grid, Selection, Collection[str]], Iterator[tuple[str, Any]]]
# Values by name, for each level that is fitted; and under None, for the whole site.
_Found = dict[int | None, dict[str, Any]]

_LONGEST_REASON = 500


def _with_likely_codes(site: Site) -> Site:
    """Its notes are then all that reading it as a table would give."""
    notes = list(site.notes)
    for name, column in site.data.by_name().items():
        if column.size and (column.min() in LIKELY_CODES or column.max() in LIKELY_CODES):
            notes += likely_codes(pd.Series(column, name=name))
    return site._replace(notes=tuple(dict.fromkeys(notes)))


def _tested(table: Cell, test: Mapping[str, Any]) -> dict[str, Any]:
    default = default_like(table.estimator)
    data, levels = table.replicate(0).data, table.replicate(0).levels
    if (default.axes, fitted_schema(default, data.schema)) != (table.estimator.axes, data.schema):
        levels = checked_levels(default, data, Streams(table.seed))
    discrepancy = statistic_of(levels, Streams(table.seed), test["statistic"])
    pvalue, resamples = sequential_pvalue(discrepancy, table.seed, test["resamples"])
    return {"pvalue": pvalue, "resamples": resamples}


def site_table(cell: Cell, data: Observations) -> Cell:
    """The map's cell, for one site's rows alone."""
    assert cell.source.sites is not None
    source = TableSource(fittable(data), {"time_is_off": cell.source.sites.time is False})
    return replace(cell, source=source, trial_site=None)


class SiteBlock:
    """Only replicates and sites are ever split among a map's blocks."""

    def __init__(
        self,
        cell: Cell,
        selection: Selection,
        arrays: dict[str, np.ndarray],
        outputs: LevelOutputs,
    ) -> None:
        assert cell.source.sites is not None
        self._sites = cell.source.sites
        self._cell = cell
        self._selection = selection
        self.arrays = arrays
        self._outputs = outputs
        self._dims = {variable.name: variable.dims for variable in variables(cell)}
        self._renamed = position_variables(cell)
        # The latest site as a table, whose fit its resamples share.
        self._latest: dict[Index, Cell] = {}

    def _fill_in_dates(self) -> None:
        """Model calendars have no missing date, so a site with no fit shows the whole map's."""
        cell = self._cell
        if cell.estimator.components or cell.has_effects:
            return
        for axis, name in enumerate(self._renamed.values()):
            clock = cell.schema.clock(cell.schema.covariates[axis])
            if clock and clock.calendar:
                points = CovariateScale(self._sites.typical_x, None).locate(cell.grid)
                self.arrays[name][...] = cell.grid.along(axis, points.x[axis])

    def units_at(self, place: Index) -> list[Unit]:
        return [Unit(number, place) for number in self._selection["replicate"]]

    def read(self) -> Iterator[tuple[Index, Site]]:
        """Each site with its place in the map. What needs no fit is written on the way."""
        self._fill_in_dates()
        region = {dim: self._selection[dim] for dim in self._sites.sizes}
        places = itertools.product(*region.values())
        sites = map(_with_likely_codes, self._sites.read(region))
        for place, site in zip(places, sites, strict=True):
            for unit in self.units_at(place):
                notes = "" if unit.replicate else "\n".join(site.notes)
                known = {"rows": site.data.n, "checksum": site.checksum, "caution": notes}
                self._write({None: known}, unit)
            yield place, site

    def fill(self) -> dict[Unit, Exception]:
        """Returns the failures."""
        return {
            unit: failure
            for place, site in self.read()
            for unit in self.units_at(place)
            if (failure := self.fit(unit, site)) is not None
        }

    def fit(self, unit: Unit, site: Site) -> Exception | None:
        """Returns its failure. Rows that are refused are none: a retry would refuse them again."""
        try:
            if unit.site not in self._latest:
                self._latest = {unit.site: site_table(self._cell, site.data)}
            found = self._fitted(self._latest[unit.site], unit.replicate, site.notes)
        except Exception as error:
            if is_machine_error(error):
                raise
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            self._write({None: {"reason": f"{kind}{error}"[:_LONGEST_REASON] or "Refused."}}, unit)
            # Without its traceback, which would keep the site's fit in memory.
            is_failure = bool(kind) or isinstance(error, BrokenContract)
            return error.with_traceback(None) if is_failure else None
        self._write(found, unit)
        return None

    def values_of(self, unit: Unit) -> dict[str, np.ndarray]:
        return {name: array[self._part(name, unit)] for name, array in self.arrays.items()}

    @staticmethod
    def fittable_among(sites: Iterable[Site]) -> list[Observations]:
        found = []
        for site in sites:
            with contextlib.suppress(InputError):
                fittable(site.data)
                found.append(site.data)
        return found

    def _fitted(self, table: Cell, number: int, notes: Iterable[str]) -> _Found:
        whole: dict[str, Any] = {"reason": ""}
        found: _Found = {None: whole}
        for place, label in enumerate(table.schema.levels or [None]):
            selection = self._selection | {"level": range(place, place + 1)}
            values = self._outputs(table, number, table.grid, selection, self.arrays)
            level = None if label is None else self._cell.schema.levels.index(label)
            found.setdefault(level, {}).update(values)
        if number == 0:
            if table.test:
                whole.update(_tested(table, table.test))
            said = [*notes, *table.cautions(whole.get("pvalue"))]
            whole["caution"] = "\n".join(dict.fromkeys(said))
        return found

    def _part(self, name: str, unit: Unit) -> tuple[slice, ...]:
        return part_of(unit, self._dims[name], self._selection, list(self._sites.sizes))

    def _write(self, found: _Found, unit: Unit) -> None:
        for level, outputs in found.items():
            for output, values in outputs.items():
                name = self._renamed.get(output, output)
                if name in self.arrays:
                    target = self.arrays[name][self._part(name, unit)]
                    if level is not None and "level" in self._dims[name]:
                        target = np.moveaxis(target, self._dims[name].index("level"), 0)[level]
                    target[...] = np.reshape(np.asarray(values, target.dtype), target.shape)
