"""The summary of one cell: the mean over replicates, its spread, and its errors."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.model.fitted.base import BAND_EDGES
from dask_ccop.model.measures.stored import companion_names, measure_names
from dask_ccop.results import integrated, pointwise
from dask_ccop.results.grid_names import grid_dims, position_names
from dask_ccop.results.replicates import QUANTILES, per_replicate, require_original, usable
from dask_ccop.results.selections import driver_summary, has_effects, selects
from dask_ccop.results.streaming import Transposer, loaded, replicate_tiles

_KEPT_ATTRIBUTES = ("cell", "scenario", "n", "estimator", "dropped_rows")


class CellSummary:
    """`dataset` is the summary, and `errors` has each replicate's integrated squared error."""

    def __init__(self, results: xr.Dataset) -> None:
        results, counts = usable(results)
        settings = json.loads(results.attrs.get("cell", "{}"))
        self._results = results
        self._measures = measure_names(results)
        self._is_table = "data" in settings
        if self._is_table:
            require_original(results)
        # A simulation's [low, high] for each covariate. With none, errors are integrated over v.
        self._ranges = np.reshape(settings.get("simulation", {}).get("covariate", []), (-1, 2))
        if has_effects(results):
            # Each covariate's errors are integrated over its ranks.
            self._ranges = self._ranges[:0]
        dims = [str(dim) for dim in results["tau"].dims]
        self._outer = [dim for dim in dims if dim in ("level", "pair", "covariate")]
        self._grid = [dim for dim in dims if dim in grid_dims(results)]
        self._sizes = {dim: results.sizes[dim] for dim in self._outer + self._grid}
        coords = {name: c for name, c in results.coords.items() if set(c.dims) <= set(self._sizes)}
        attrs = {key: results.attrs[key] for key in _KEPT_ATTRIBUTES if key in results.attrs}
        known = [f"{name}_true" for name in self._measures]
        truth = {name: results[name] for name in known if name in results}
        self.dataset = loaded(xr.Dataset(truth, coords, attrs | counts))
        self.errors = xr.Dataset(coords={"replicate": results["replicate"]})
        self._read_replicates()
        self._add_context()
        if selects(results):
            self.dataset.update(driver_summary(results, self._is_table))

    def _read_replicates(self) -> None:
        scores = []
        with ExitStack() as stack:
            spools = {name: stack.enter_context(closing(Transposer())) for name in self._measures}
            for tile in replicate_tiles(self._results):
                values = per_replicate(tile, self._grid).transpose("replicate", *self._sizes, ...)
                for name, spool in spools.items():
                    spool.append(values[name].to_numpy().reshape(tile.sizes["replicate"], -1))
                scores.append(values.drop_vars(self._measures))
            for name, spool in spools.items():
                self._add_measure(name, spool)
        for score in scores[0].data_vars:
            each = xr.concat([tile[score] for tile in scores], "replicate")
            self.add_mean(str(score), each.transpose(..., "replicate").to_numpy())

    def add_mean(self, name: str, values: Floats) -> None:
        """The mean over the last axis, which runs over replicates, and its standard error."""
        self.dataset[name] = self._outer, values.mean(axis=-1)
        self.dataset[f"{name}_se"] = self._outer, integrated.standard_error(values)

    def _add_measure(self, name: str, spool: Transposer) -> None:
        """One curve at a time: a curve is the grid at one level and pair."""
        shape = [*self._sizes.values()]
        count = self.errors.sizes["replicate"]
        weights = integrated.quadrature(self._results, self._grid, np.diff(self._ranges).prod())
        points = weights.size
        curves = math.prod(shape) // points
        known = self.dataset.variables.get(f"{name}_true")
        truth = None if known is None else known.set_dims(self._sizes).values.reshape(curves, -1)
        found: dict[str, Floats] = defaultdict(lambda: np.empty((curves, points)))
        errors = np.zeros((len(integrated.NAMES), curves, count))
        for curve in range(curves):
            for at, estimates in spool.column_runs(curve * points, (curve + 1) * points):
                true = None if truth is None else truth[curve, at]
                for suffix, values in self._at_each_point(estimates, true):
                    found[name + suffix][curve, at] = values
                if true is not None:
                    errors[:, curve] += integrated.shares(estimates, true, weights[at])
        for variable, values in found.items():
            self.dataset[variable] = [*self._sizes], values.reshape(shape)
        self.dataset[name].attrs = self._results[name].attrs
        if truth is not None:
            errors[:, np.isnan(found[name]).all(axis=1)] = np.nan  # no support is not no error
            parts = errors.reshape(-1, *shape[: len(self._outer)], count)
            for error, values in zip(integrated.NAMES, parts, strict=True):
                self.add_mean(f"{name}_{error}", values)
            self.errors[name] = (*self._outer, "replicate"), parts[-1]

    def _at_each_point(
        self, estimates: Floats, truth: Floats | None
    ) -> Iterator[tuple[str, Floats]]:
        """From (points, replicates): each variable's suffix and values."""
        yield "", estimates[:, 0] if self._is_table else estimates.mean(axis=1)
        resamples = estimates[:, 1:] if self._is_table else estimates
        if resamples.size:
            quantiles = np.quantile(resamples, list(QUANTILES.values()), axis=1)
            yield from zip((f"_{suffix}" for suffix in QUANTILES), quantiles, strict=True)
        if truth is not None:
            suffixes = (f"_{suffix}" for suffix in pointwise.SUFFIXES)
            yield from zip(suffixes, pointwise.errors(estimates, truth), strict=True)

    def _add_context(self) -> None:
        """The covariates in the user's units, and what else goes with each estimate."""
        results = self._results
        positions = position_names(results)
        by_formula = len(self._ranges) == len(positions) and "tau_true" in results
        names = ["n_eff", *companion_names(results), *([] if by_formula else positions)]
        if self._is_table:
            names += [f"{name}_{edge}" for name in self._measures for edge in BAND_EDGES]
        for name in filter(results.__contains__, names):
            array = results[name]
            if self._is_table or array.dtype.kind in "MO":
                array = array.isel(replicate=[0])
            reduced = (
                array.mean("replicate", skipna=False, keep_attrs=True)
                if len(array) > 1
                else array[0]
            )
            self.dataset[name] = loaded(reduced.to_dataset())[name].variable
        for name, (low, high) in zip(positions if by_formula else [], self._ranges, strict=False):
            rank = self.dataset[f"v{name[1:]}"]
            self.dataset[name] = rank.dims, low + (high - low) * rank.values, results[name].attrs
        self.dataset = self.dataset.set_coords(positions)
