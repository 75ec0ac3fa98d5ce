"""The fitted model."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dask_ccop._arrays import Floats
from dask_ccop._checks import confidence_level, one_of, whole_number
from dask_ccop._native import one_blas_thread
from dask_ccop.ecbc.measures import MEASURES
from dask_ccop.errors import DataWarning, InputError
from dask_ccop.model import labels
from dask_ccop.model.distribution import Conditional, checked_rows
from dask_ccop.model.estimator import Estimator
from dask_ccop.model.grid import Grid, Points, parse_grid
from dask_ccop.model.level import Level
from dask_ccop.model.observations import Observations


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)


class ConditionalCopula:
    """A conditional copula, as `dask_ccop.fit` returns it.

    Methods take the covariate as `x`, in its own units, or as `v`, its rank between 0 and 1.
    With several covariates, give points of shape (k, p), or a mapping from each axis to its
    values for a product grid. Every result is the weighted mean over the draws of degrees.
    """

    def __init__(self, data: Observations, levels: Sequence[Level]) -> None:
        self._data, self._levels = data, list(levels)
        self._schema, self._estimator = data.schema, levels[0].estimator
        self._d = len(data.y)

    def __repr__(self) -> str:
        schema = self._schema
        given = ", ".join(schema.covariates + schema.factors)
        lines = [
            f"<ConditionalCopula of {', '.join(schema.responses)}{' given ' * bool(given)}{given}>",
            f"  rows: {self._data.n:,}",
            f"  estimator: {self._estimator.label}, margins: {self._estimator.margins}",
        ]
        for label, level in zip(schema.levels or [""], self._levels, strict=True):
            lines.append(f"  {label}{': ' * bool(label)}{level.fit.describe()}")
        return "\n".join(lines)

    @property
    def responses(self) -> tuple[str, ...]:
        """The responses' names, in the order of the columns of `u`."""
        return self._schema.responses

    def tau(self, *, x: Any = None, v: Any = None) -> xr.DataArray:
        """Kendall's tau."""
        return self._evaluate(x, v, self._estimates)["tau"]

    def rho(self, *, x: Any = None, v: Any = None) -> xr.DataArray:
        """Spearman's rho."""
        return self._evaluate(x, v, self._estimates)["rho"]

    def band(
        self,
        measure: str = "tau",
        *,
        x: Any = None,
        v: Any = None,
        level: float = 0.9,
        simultaneous: bool = False,
    ) -> xr.Dataset:
        """A confidence band for "tau" or "rho": the variables estimate, lower and upper.

        A pointwise band holds the truth at each value with probability `level`. A simultaneous
        one holds the whole curve, over the covariate's entire range, with that probability.
        """
        row = MEASURES.index(one_of("measure", measure, MEASURES))
        level = confidence_level("level", level)

        def limits(part: Level, points: Points) -> dict[str, Floats]:
            estimate = part.fit.estimate(points, self._schema.pairs)
            lower, upper = np.empty((2, *estimate.shape))
            for place, pair in enumerate(self._schema.pairs):
                bands = part.bands(pair)
                multiple = bands.multiple(level, simultaneous, part.streams)
                lower[:, place], upper[:, place] = bands.at(points.v).limits(
                    multiple, estimate[:, place]
                )
            return {"estimate": estimate[row], "lower": lower[row], "upper": upper[row]}

        band = self._evaluate(x, v, limits)
        return band.assign_attrs(measure=measure, level=level, simultaneous=int(simultaneous))

    def cdf(self, u: ArrayLike, *, x: Any = None, v: Any = None) -> Floats:
        """The conditional copula at the rows of `u`, (k, d), for one covariate value."""
        return self._on_rows(u, lambda rows: self._given(x, v).derivative(rows))

    def pdf(self, u: ArrayLike, *, x: Any = None, v: Any = None) -> Floats:
        """The conditional copula's density at the rows of `u`."""
        return self._on_rows(u, lambda rows: self._given(x, v).derivative(rows, range(self._d)))

    def hfunc(self, u: ArrayLike, *, given: int = 0, x: Any = None, v: Any = None) -> Floats:
        """The distribution function of the other columns of `u`, given column number `given`."""
        along = [whole_number("given", given, 0, self._d - 1)]
        return self._on_rows(u, lambda rows: self._given(x, v).derivative(rows, along))

    def hinv(self, u: ArrayLike, *, given: int = 0, x: Any = None, v: Any = None) -> Floats:
        """The inverse of `hfunc`: the column of `u` that is not `given` holds probabilities."""
        if self._d != 2:
            raise InputError(f"hinv is defined for two responses, not {self._d}.")
        given = whole_number("given", given, 0, 1)
        return self._on_rows(u, lambda rows: self._given(x, v).inverse_h(rows, given))

    def sample(
        self,
        size: int,
        *,
        x: Any = None,
        v: Any = None,
        seed: int | np.random.Generator | None = None,
    ) -> Floats:
        """Exact draws from the conditional copula, as (size, d)."""
        size = whole_number("size", size, 0)
        with one_blas_thread():
            return self._given(x, v).sample(size, np.random.default_rng(seed))

    def margin_cdf(self, y: ArrayLike, *, x: Any = None, v: Any = None) -> Floats:
        """Each response's conditional distribution function at its column of `y`, (k, d)."""
        values = checked_rows("y", y, self._d, unit=False)
        return self._given(x, v).margin_cdf(values.reshape(-1, self._d)).reshape(values.shape)

    def margin_quantile(self, p: ArrayLike, *, x: Any = None, v: Any = None) -> Floats:
        """Each response's conditional quantiles, in its own units, at its column of `p`, (k, d).

        Applied to the output of `sample`, it simulates the responses themselves.
        """
        values = checked_rows("p", p, self._d)
        return self._given(x, v).margin_quantile(values.reshape(-1, self._d)).reshape(values.shape)

    @property
    def pseudo_observations(self) -> xr.DataArray:
        """The responses with the covariates' effect on their margins removed, in input order."""
        out = np.empty(self._data.y.shape)
        with one_blas_thread():
            for place, level in enumerate(self._levels):
                rows = np.arange(self._data.n)[self._data.rows_of(place)]
                out[:, rows[level.sample.order]] = level.fit.pseudo_observations()
        coords = {"response": list(self._schema.responses)}
        return xr.DataArray(out.T, coords, ("row", "response"), name="pseudo_observations")

    @property
    def draws(self) -> xr.Dataset:
        """The weight and degrees of each draw, and the strategy's diagnostics."""
        return labels.draws_dataset(self._schema, [level.fit for level in self._levels])

    @property
    def projection(self) -> xr.Dataset | None:
        """The principal components' centre, scale and loadings, if `components` was given."""
        projection = self._levels[0].projection
        return None if projection is None else labels.projection_dataset(self._schema, projection)

    def sel(self, *, level: object) -> "ConditionalCopula":
        """The model for one level of a categorical covariate."""
        if not self._schema.levels:
            raise InputError("This model has no categorical covariate.")
        part = self._levels[
            self._schema.levels.index(one_of("level", str(level), self._schema.levels))
        ]
        return ConditionalCopula(part.data, [part])

    def simplified(self) -> "ConditionalCopula":
        """One ECBC of the adjusted responses, as if their copula ignored the covariates.

        Its methods take neither `x` nor `v`.
        """
        l = self._levels[0].ecbc("the simplified copula").typical.l
        schema = self._schema._replace(covariates=(), dates=(), factors=(), levels=())
        data = Observations(schema, self.pseudo_observations.values.T, self._data.x[:0])
        estimator = Estimator.parse({"degrees": (*l, 1), "margins": "none"})
        return ConditionalCopula(data, [Level(data, estimator, self._levels[0].streams)])

    def _estimates(self, level: Level, points: Points) -> dict[str, Floats]:
        return dict(zip(MEASURES, level.fit.estimate(points, self._schema.pairs), strict=True))

    def _locate(self, x: Any, v: Any) -> tuple[Grid, list[Points]]:
        grid = parse_grid(v, x, self._schema, self._estimator.components)
        located = [level.locate(grid) for level in self._levels]
        outside = [level.beyond_range(at) for level, at in zip(self._levels, located, strict=True)]
        if count := np.any(outside, axis=0).sum():
            _warn(f"{count} value(s) of x lie outside the data, and get the estimate at its edge.")
        return grid, located

    def _evaluate(
        self, x: Any, v: Any, compute: Callable[[Level, Points], dict[str, Floats]]
    ) -> xr.Dataset:
        grid, located = self._locate(x, v)
        sizes = None
        with one_blas_thread():
            parts = list(map(compute, self._levels, located))
            values = {name: np.array([part[name] for part in parts]) for name in parts[0]}
            if self._levels[0].sample.p > 1:
                sizes, empty = map(
                    np.array, zip(*map(Level.support, self._levels, located), strict=True)
                )
                values = {name: np.where(empty[:, None], np.nan, a) for name, a in values.items()}
                if empty.any():
                    _warn(f"The data give no support at {empty.sum()} point(s), which are NaN.")
        result = labels.labelled(
            values, self._schema, self._estimator.components, grid, located, sizes
        )
        scalar = len(grid.columns) == 1 and np.isscalar(v if x is None else x)
        return result.squeeze(grid.scale) if scalar else result

    def _given(self, x: Any, v: Any) -> Conditional:
        if self._schema.levels:
            raise InputError("Choose a level first, as in model.sel(level=...).")
        level, (points,) = self._levels[0], self._locate(x, v)[1]
        if points.v.shape[1] != 1:
            raise InputError(f"Give one value of the covariate here, not {points.v.shape[1]}.")
        if level.sample.p > 1 and level.support(points)[1].any():
            raise InputError("The data give no support at this point: too few rows lie near it.")
        return Conditional(level.ecbc("the conditional distribution"), points.v[:, 0])

    def _on_rows(self, u: ArrayLike, function: Callable[[Floats], Floats]) -> Floats:
        values = checked_rows("u", u, self._d)
        with one_blas_thread():
            return function(values.reshape(-1, self._d)).reshape(values.shape[:-1])
