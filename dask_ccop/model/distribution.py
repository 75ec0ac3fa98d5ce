"""The conditional distribution at one covariate value, averaged over the draws."""

from collections.abc import Collection
from typing import Any

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop.ecbc import bernstein
from dask_ccop.ecbc.ranks import from_rank_scale, to_rank_scale
from dask_ccop.errors import InputError
from dask_ccop.model.fits import EcbcFit


def checked_rows(name: str, values: Any, d: int, unit: bool = True) -> Floats:
    """Values with one entry for each response along their last axis."""
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if array.ndim == 0 or array.shape[-1] != d:
        raise InputError(f"{name} must have shape (points, {d}), not {array.shape}.")
    if np.isnan(array).any():
        raise InputError(f"{name} holds a missing value.")
    if unit and ((array < 0) | (array > 1)).any():
        raise InputError(f"{name} must lie between 0 and 1.")
    return array


def _solve_rising(function: Any, levels: Floats, *arguments: Floats) -> Floats:
    """Where on [0, 1] a function that rises from 0 to 1 reaches each level."""
    from scipy.optimize import elementwise

    def miss(point: Floats, level: Floats, *rest: Floats) -> Floats:
        # Rounding at the ends must not spoil the bracket.
        return np.where((point <= 0) | (point >= 1), point, function(point.copy(), *rest)) - level

    return elementwise.find_root(
        miss, (0.0, 1.0), args=(levels, *arguments), tolerances={"xatol": 1e-14, "fatol": 1e-15}
    ).x


class Conditional:
    """Each method takes and returns arrays with a row for each point."""

    def __init__(self, fit: EcbcFit, v: Floats) -> None:
        self._fit, self._v = fit, v

    def derivative(self, u: Floats, along: Collection[int] = ()) -> Floats:
        total = np.zeros(len(u))
        for mixture, weight in self._fit.mixtures(self._v):
            total += weight * mixture.derivative(u, along)
        return total if len(along) == u.shape[1] else np.clip(total, 0, 1)

    def inverse_h(self, u: Floats, given: int) -> Floats:
        mixtures = list(self._fit.mixtures(self._v))

        def h(free: Floats, fixed: Floats) -> Any:
            points = np.column_stack([fixed, free] if given == 0 else [free, fixed])
            return sum(weight * part.derivative(points, [given]) for part, weight in mixtures)

        return _solve_rising(h, u[:, 1 - given], u[:, given])

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        weights = np.array([weight for _, weight in self._fit.distinct()])
        counts = rng.multinomial(size, weights / weights.sum())
        mixtures = zip(self._fit.mixtures(self._v), counts, strict=True)
        return rng.permutation(np.vstack([part.sample(k, rng) for (part, _), k in mixtures]))

    def _margin(self, response: int) -> Any:
        """F(w | v) on the rank scale. Without stage 1, stage 2's own margin is the estimate."""
        margin, parts = self._fit.sample.margins[response], []
        for degrees, weight in self._fit.distinct():
            own = (
                degrees.margins[response] if degrees.margins else (degrees.l[response], *degrees.m)
            )
            parts.append((margin.polynomial(own, self._v), weight))
        return lambda w: sum(weight * bernstein.evaluate(part, w) for part, weight in parts)

    def margin_cdf(self, y: Floats) -> Floats:
        out = np.empty(y.shape)
        for j, ordered in enumerate(np.sort(self._fit.sample.y)):
            w = np.where(y[:, j] > ordered[-1], 1.0, to_rank_scale(ordered, y[:, j]))
            out[:, j] = self._margin(j)(w)
        return np.clip(out, 0, 1)

    def margin_quantile(self, p: Floats) -> Floats:
        out = np.empty(p.shape)
        for j, ordered in enumerate(np.sort(self._fit.sample.y)):
            out[:, j] = from_rank_scale(ordered, _solve_rising(self._margin(j), p[:, j]))
        return out
