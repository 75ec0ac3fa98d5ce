"""Putting a question to a model's fits: checking it, locating it, and labelling the answer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Floats
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.user_warnings import warn
from dask_ccop.data.grid import Grid
from dask_ccop.data.levels import Level
from dask_ccop.data.new_rows import parse_rows
from dask_ccop.errors import InputError
from dask_ccop.model import labels
from dask_ccop.model.cautions import (
    adjuster_cautions,
    measure_cautions,
    point_cautions,
    shown_seasons_text,
)
from dask_ccop.model.edges import edges_dataset
from dask_ccop.model.estimators.fitting import fit_level
from dask_ccop.model.fitted.base import Fit, Named, support_of
from dask_ccop.model.measures import parse_measure
from dask_ccop.model.measures.base import Measure, Query
from dask_ccop.model.state import ModelState
from dask_ccop.numerics.points import Points

# Chosen: a repr gives only the number of more covariates than this.
_MOST_NAMED = 12
# Chosen. `benchmarks/vine.py scores` measures what the default loses beyond it.
_MOST_FOR_THE_ECBCS_DENSITY = 3


class Evaluator:
    def __init__(self, state: ModelState) -> None:
        self.state = state
        self.schema = state.data.schema
        self.d = len(state.data.y)
        self._abilities = state.estimator.abilities

    @property
    def fits(self) -> Sequence[Fit]:
        """One for each level, made on first use."""
        fits = self.state.fits
        if fits is None:
            fits = [fit_level(self.state.estimator, level) for level in self.state.levels]
            self.state = self.state._replace(fits=fits)
        return fits

    def describe(self) -> str:
        schema = self.schema
        subject = ", ".join(schema.responses)
        if schema.selects and len(schema.covariates) > _MOST_NAMED:
            subject += f" given {len(schema.covariates)} covariates"
        elif given := ", ".join(schema.covariates + schema.factors):
            subject += f" given {given}"
        estimator = self.state.estimator.label
        if margins := self.state.estimator.settings().get("margins"):
            estimator += f", margins: {margins}"
        lines = [f"rows: {self.state.data.n:,}", f"estimator: {estimator}"]
        if schema.adjusters:
            lines.append(f"adjusted for: {', '.join(schema.adjusters)}")
        if seasons := shown_seasons_text(self.state.levels):
            lines.append(f"seasons in the margins: {seasons}")
        for label, fit in zip(schema.levels or [""], self.fits, strict=True):
            chosen = fit.chosen.describe()
            lines.append(f"{label}: {chosen}" if label else chosen)
        if thin := self.state.thin:
            lines[0] += f", and {np.count_nonzero(~thin.is_fitted):,} in levels with no fit"
            lines += [f"{label}: no fit. {why}" for label, why in thin.reasons.items() if why]
        return "\n  ".join([f"<ConditionalCopula of {subject}>", *lines])

    def measure(self, kind: str, parameters: Mapping[str, Any], x: Any, v: Any) -> xr.DataArray:
        measure = self._checked_measure(kind, parameters)
        companions = measure.companions_under(self._abilities)

        def estimate(fit: Fit, points: Points) -> Named:
            query = Query(fit, points, self.schema.pairs, needs_rho=kind == "rho")
            figures = measure.companion_values(query)
            return {kind: query.estimate_of(measure), **{key: figures[key] for key in companions}}

        result = self._evaluate(measure, x, v, estimate)
        # Each of xarray's copies would add a few percent to the time of a small fit.
        values = (result.set_coords(companions) if companions else result)[kind]
        values.attrs = measure.attributes()
        return values

    def band(
        self,
        measure: str,
        parameters: Mapping[str, Any],
        x: Any,
        v: Any,
        confidence: float,
        simultaneous: bool,
    ) -> xr.Dataset:
        chosen = self._checked_measure(measure, parameters)
        prefix = "simultaneous_" if simultaneous else ""
        if not self._abilities.has_bands:
            raise self._abilities.lacks("a band")
        if f"{prefix}lower" not in chosen.band_edges(self._abilities, True):
            raise InputError(f"The measure {measure!r} has no {prefix.replace('_', ' ')}band.")

        def limits(fit: Fit, points: Points) -> Named:
            query = Query(
                fit,
                points,
                self.schema.pairs,
                confidence=confidence,
                simultaneous=simultaneous,
                needs_rho=measure == "rho",
            )
            edges = chosen.band(query)
            sides = {side: edges[prefix + side] for side in ("lower", "upper")}
            return {"estimate": query.estimate_of(chosen), **sides}

        band = self._evaluate(chosen, x, v, limits)
        band["estimate"].attrs = chosen.attributes()
        return band.assign_attrs(measure=measure, level=confidence, simultaneous=int(simultaneous))

    def edges(self) -> xr.Dataset:
        if not self._abilities.has_vine:
            raise InputError("Only the blend has a vine. Fit with method='blend'.")
        if self.schema.levels:
            raise InputError("Choose a level first, as in model.sel(level=...).")
        return edges_dataset(self.fits[0])

    def warn_of_a_weak_density(self) -> None:
        if self.d > _MOST_FOR_THE_ECBCS_DENSITY and not self._abilities.has_vine:
            warn(
                f"The ECBC's density of {self.d} responses is blurred, and can miss much of their "
                "dependence. Use method='blend', which joins them in a vine."
            )

    def pseudo_observations(self) -> Floats:
        """(d, n), in the order of the input. The rows of a level with no fit are NaN."""
        fitted, thin = self._adjusted_rows(), self.state.thin
        if thin is None:
            return fitted
        out = np.full((self.d, thin.is_fitted.size), np.nan)
        out[:, thin.is_fitted] = fitted
        return out

    def _adjusted_rows(self) -> Floats:
        if not self._abilities.has_stage_one:
            raise self._abilities.lacks("the pseudo-observations")
        data = self.state.data
        out = np.empty(data.y.shape)
        with one_blas_thread():
            for place, fit in enumerate(self.fits):
                out[:, data.rows_of(place)] = fit.pseudo_observations()
        return out

    def simplified(self) -> ModelState:
        fit = self.fits[0]
        estimator = self.state.estimator.simplified(fit.chosen, self.schema)
        data = self.state.data.with_adjusted(self._adjusted_rows()).without_covariates()
        return ModelState(data, estimator, [Level(data, fit.level.streams)], is_simplified=True)

    def _checked_measure(self, kind: str, parameters: Mapping[str, Any]) -> Measure:
        measure = parse_measure(kind, parameters)
        if not measure.applies_to(self._abilities):
            raise self._abilities.lacks(f"the measure {kind!r}")
        measure.check(self.schema)
        if self.state.is_simplified and not measure.is_pairwise:
            self.require_margins()  # such a measure is in the responses' units
        for caution in measure_cautions(measure, self.state.levels):
            warn(caution)
        return measure

    def _locate(self, x: Any, v: Any, with_margins: bool) -> tuple[Grid, list[Points]]:
        """Only a question about the margins needs the points' regressors."""
        grid = parse_rows(v, x, self.schema, self.state.estimator.components)
        levels = self.state.levels
        if with_margins:
            located = [level.locate(grid) for level in levels]
        else:
            located = [level.scale.locate(grid) for level in levels]
        cautions = point_cautions(levels, located)
        if with_margins:
            cautions += adjuster_cautions(levels, grid)
        for caution in cautions:
            warn(caution)
        return grid, located

    def _evaluate(
        self, measure: Measure, x: Any, v: Any, compute: Callable[[Fit, Points], Named]
    ) -> xr.Dataset:
        # A measure that names its responses is in their units.
        grid, located = self._locate(x, v, with_margins=not measure.is_pairwise)
        with self.state.threads(), one_blas_thread():
            placed = [fit.placed(at) for fit, at in zip(self.fits, located, strict=True)]
            each = list(map(compute, self.fits, placed))
            supports = [support_of(fit, at) for fit, at in zip(self.fits, placed, strict=True)]
        values = {name: np.array([part[name] for part in each]) for name in each[0]}
        sizes = None
        if supports[0] is not None:
            sizes, empty = map(np.array, zip(*filter(None, supports), strict=True))
            values = {name: np.where(empty[:, None], np.nan, one) for name, one in values.items()}
            if empty.any():
                warn(f"The data give no support at {empty.sum()} point(s), which are NaN.")
        result = labels.labelled(
            values, self.schema, self.state.estimator.axes, grid, located, sizes
        )
        result = labels.with_thin_levels(result, self.state.thin)
        if not measure.is_pairwise and "pair" in result.dims:
            result = result.isel(pair=0, drop=True)
        scalar = len(grid.columns) == 1 and np.isscalar(v if x is None else x)
        return result.squeeze(grid.scale if grid.product else "point") if scalar else result

    def require_copula(self, asked: str = "the conditional distribution") -> None:
        if not self._abilities.has_copula:
            raise self._abilities.lacks(asked)

    def require_margins(self) -> None:
        if self.state.is_simplified:
            raise InputError(
                "A simplified copula has no margins: they depend on the covariates. Use "
                "margin_cdf and margin_quantile of the model that it came from, with x or v."
            )
        self.require_copula("the conditional margins")
