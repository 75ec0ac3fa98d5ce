"""The summary of one cell: the mean over replicates, its spread, and its errors."""

import json
import math
from contextlib import closing

import numpy as np
import xarray as xr

from dask_ccop._arrays import Floats
from dask_ccop.analysis import integrated
from dask_ccop.analysis.replicates import loaded, per_replicate, usable
from dask_ccop.analysis.streaming import Transposer, replicate_tiles
from dask_ccop.ecbc.measures import MEASURES
from dask_ccop.errors import StoreError
from dask_ccop.study.variables import BAND_EDGES

GRID_DIMS = ("v", "v1", "v2", "v3", "point")
POSITIONS = ("x", "x1", "x2", "x3")
_KEPT_ATTRIBUTES = ("cell", "scenario", "n", "estimator", "dropped_rows")


class CellSummary:
    """`dataset` is the summary, and `errors` has each replicate's integrated squared error."""

    def __init__(self, results: xr.Dataset) -> None:
        results, counts = usable(results)
        settings = json.loads(results.attrs.get("cell", "{}"))
        self._results, self._is_table = results, "data" in settings
        if self._is_table and results["replicate"][0] != 0:
            raise StoreError("Replicate 0, the table itself, is unfinished, failed or left out.")
        self._ranges = np.reshape(settings.get("simulation", {}).get("covariate", []), (-1, 2))
        dims = [str(dim) for dim in results["tau"].dims]
        self._outer = [dim for dim in dims if dim in ("level", "pair")]
        self._grid = [dim for dim in dims if dim in GRID_DIMS]
        self._sizes = {dim: results.sizes[dim] for dim in self._outer + self._grid}
        coords = {name: c for name, c in results.coords.items() if set(c.dims) <= set(self._sizes)}
        attrs = {key: results.attrs[key] for key in _KEPT_ATTRIBUTES if key in results.attrs}
        truth = {name: results[name] for name in ("tau_true", "rho_true") if name in results}
        self.dataset = loaded(xr.Dataset(truth, coords, attrs | counts))
        self.errors = xr.Dataset(coords={"replicate": results["replicate"]})
        self._read_replicates()
        self._add_context()

    def _read_replicates(self) -> None:
        scores = []
        with closing(Transposer()) as tau, closing(Transposer()) as rho:
            spools = {"tau": tau, "rho": rho}
            for tile in replicate_tiles(self._results):
                values = per_replicate(tile, self._grid).transpose("replicate", *self._sizes, ...)
                for name, spool in spools.items():
                    spool.append(values[name].to_numpy().reshape(tile.sizes["replicate"], -1))
                scores.append(values.drop_vars(MEASURES))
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
        dims, shape, count = [*self._sizes], [*self._sizes.values()], self.errors.sizes["replicate"]
        weights = integrated.quadrature(self._results, self._grid, np.diff(self._ranges).prod())
        points, curves = weights.size, math.prod(shape) // weights.size
        known = self.dataset.variables.get(f"{name}_true")
        truth = None if known is None else known.set_dims(self._sizes).values.reshape(curves, -1)
        centre, spread = np.empty((curves, points)), np.empty((2, curves, points))
        errors, skipped = np.zeros((len(integrated.NAMES), curves, count)), int(self._is_table)
        for curve in range(curves):
            for at, estimates in spool.slabs(curve * points, (curve + 1) * points):
                centre[curve, at] = estimates[:, 0] if self._is_table else estimates.mean(axis=1)
                if count > skipped:
                    spread[:, curve, at] = np.quantile(estimates[:, skipped:], [0.05, 0.95], axis=1)
                if truth is not None:
                    errors[:, curve] += integrated.shares(estimates, truth[curve, at], weights[at])
        self.dataset[name] = dims, centre.reshape(shape), self._results[name].attrs
        if count > skipped:
            for suffix, values in zip(("q05", "q95"), spread, strict=True):
                self.dataset[f"{name}_{suffix}"] = dims, values.reshape(shape)
        if truth is not None:
            errors[:, np.isnan(centre).all(axis=1)] = np.nan  # no support is not no error
            parts = errors.reshape(-1, *shape[: len(self._outer)], count)
            for error, values in zip(integrated.NAMES, parts, strict=True):
                self.add_mean(f"{name}_{error}", values)
            self.errors[name] = (*self._outer, "replicate"), parts[-1]

    def _add_context(self) -> None:
        """The covariates in the user's units, a table's band, and the effective sample size."""
        results = self._results
        positions = [name for name in POSITIONS if name in results]
        by_formula = len(self._ranges) == len(positions) and "tau_true" in results
        names = ["n_eff", *([] if by_formula else positions)]
        if self._is_table:
            names += [f"{name}_{edge}" for name in MEASURES for edge in BAND_EDGES]
        for name in filter(results.__contains__, names):
            array = results[name]
            if self._is_table or array.dtype.kind == "M":
                array = array.isel(replicate=[0])
            reduced = array.mean("replicate", keep_attrs=True) if len(array) > 1 else array[0]
            self.dataset[name] = loaded(reduced.to_dataset())[name].variable
        for name, (low, high) in zip(positions if by_formula else [], self._ranges, strict=False):
            rank = self.dataset[f"v{name[1:]}"]
            self.dataset[name] = rank.dims, low + (high - low) * rank.values, results[name].attrs
        self.dataset = self.dataset.set_coords(positions)
