"""A block of a map. Each site is fitted as a table of its own, and fails on its own."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.common.streams import Streams
from dask_ccop.data.grid import Grid
from dask_ccop.data.levels import CovariateScale
from dask_ccop.data.observations import Observations
from dask_ccop.data.sites.base import Site
from dask_ccop.data.tables.column_notes import LIKELY_CODES, likely_codes
from dask_ccop.errors import InputError, is_machine_error
from dask_ccop.model.estimators import default_like
from dask_ccop.model.estimators.fitting import checked_levels, fitted_schema
from dask_ccop.model.simplifying import statistic_of
from dask_ccop.numerics.inference.sequential import sequential_pvalue
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Selection
from dask_ccop.study.sources.sites import fittable
from dask_ccop.study.sources.table import TableSource
from dask_ccop.study.variables import position_variables, variables

# What one level of one replicate of a table gives.
LevelOutputs = Callable[[Cell, int, Grid, Selection, Collection[str]], Iterator[tuple[str, Any]]]
# Values by name, for each level that is fitted; and under None, for the whole site.
_Found = dict[int | None, dict[str, Any]]

_LONGEST_REASON = 500


def _code_notes(data: Observations) -> Iterator[str]:
    """What reading the site as a table would note."""
    for name, column in data.by_name().items():
        if column.min() in LIKELY_CODES or column.max() in LIKELY_CODES:
            yield from likely_codes(pd.Series(column, name=name))


def _tested(table: Cell, test: Mapping[str, Any]) -> dict[str, Any]:
    default = default_like(table.estimator)
    data, levels = table.replicate(0).data, table.replicate(0).levels
    if (default.axes, fitted_schema(default, data.schema)) != (table.estimator.axes, data.schema):
        levels = checked_levels(default, data, Streams(table.seed))
    discrepancy = statistic_of(levels, Streams(table.seed), test["statistic"])
    pvalue, resamples = sequential_pvalue(discrepancy, table.seed, test["resamples"])
    return {"pvalue": pvalue, "resamples": resamples}


class SiteBlock:
    """Only replicates and sites are ever split among a map's blocks."""

    def __init__(
        self,
        cell: Cell,
        selection: Selection,
        arrays: Mapping[str, np.ndarray],
        outputs: LevelOutputs,
    ) -> None:
        assert cell.source.sites is not None
        self._sites = cell.source.sites
        self._cell = cell
        self._selection = selection
        self._arrays = arrays
        self._outputs = outputs
        self._dims = {variable.name: variable.dims for variable in variables(cell)}
        self._renamed = position_variables(cell)

    def _fill_in_dates(self) -> None:
        """Model calendars have no missing date, so a site with no fit shows the whole map's."""
        cell = self._cell
        if cell.estimator.components or cell.has_effects:
            return
        for axis, name in enumerate(self._renamed.values()):
            clock = cell.schema.clock(cell.schema.covariates[axis])
            if clock and clock.calendar:
                points = CovariateScale(self._sites.typical_x, None).locate(cell.grid)
                self._arrays[name][...] = cell.grid.along(axis, points.x[axis])

    def fill(self) -> None:
        self._fill_in_dates()
        region = {dim: self._selection[dim] for dim in self._sites.sizes}
        places = np.ndindex(*map(len, region.values()))
        for place, site in zip(places, self._sites.read(region), strict=True):
            for row, found in enumerate(self._replicates(site)):
                found[None] |= {"rows": site.data.n, "checksum": site.checksum}
                if site.notes and self._selection["replicate"][row] == 0:
                    said = [*site.notes, found[None].get("caution")]
                    found[None]["caution"] = "\n".join(filter(None, said))
                self._write(found, {"replicate": row, **dict(zip(region, place, strict=True))})

    def _as_table(self, site: Site) -> TableSource:
        return TableSource(fittable(site.data), {"time_is_off": self._sites.time is False})

    def _replicates(self, site: Site) -> Iterator[_Found]:
        table = None
        for number in self._selection["replicate"]:
            try:
                table = table or replace(self._cell, source=self._as_table(site))
                found = self._fitted(table, number)
            except Exception as error:
                if is_machine_error(error):
                    raise
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                found = {None: {"reason": f"{kind}{error}"[:_LONGEST_REASON] or "Refused."}}
            yield found

    def _fitted(self, table: Cell, number: int) -> _Found:
        whole: dict[str, Any] = {}
        found: _Found = {None: whole}
        for place, label in enumerate(table.schema.levels or [None]):
            selection = self._selection | {"level": range(place, place + 1)}
            values = self._outputs(table, number, table.grid, selection, self._arrays)
            level = None if label is None else self._cell.schema.levels.index(label)
            found.setdefault(level, {}).update(values)
        if number == 0:
            if table.test:
                whole.update(_tested(table, table.test))
            notes = _code_notes(table.replicate(0).data)
            whole["caution"] = "\n".join([*notes, *table.cautions(whole.get("pvalue"))])
        return found

    def _write(self, found: _Found, at: Mapping[str, int]) -> None:
        for level, outputs in found.items():
            place = at if level is None else {**at, "level": level}
            for output, values in outputs.items():
                name = self._renamed.get(output, output)
                if name in self._arrays:
                    index = (place.get(dim, slice(None)) for dim in self._dims[name])
                    target = self._arrays[name][(*index, ...)]
                    target[...] = np.reshape(np.asarray(values, target.dtype), target.shape)
