"""A scenario's covariates: their ranges, and which of them move only the margins."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import one_of
from dask_ccop.errors import InputError

# Formulas are checked in advance at so many points of each axis, or else of the whole range.
# Each sample checks its own rows as well.
_CHECKED_ON_AN_AXIS = (2001, 61, 17)
_CHECKED_AT_RANDOM = 4096


def covariate_ranges(covariate: Any) -> Floats:
    """[low, high], or a list of them, as (p, 2)."""
    try:
        ranges = np.atleast_2d(np.array(covariate, float))
    except (TypeError, ValueError):
        ranges = np.empty((0, 0))
    shaped = ranges.ndim == 2 and ranges.shape[1] == 2 and len(ranges) > 0
    if not (shaped and np.isfinite(ranges).all() and (np.diff(ranges) > 0).all()):
        raise InputError(
            f"covariate must be [low, high] with low below high, or a list of such ranges, "
            f"not {covariate!r}."
        )
    return ranges


def adjuster_names(adjust_for: Any, names: Sequence[str]) -> list[str]:
    given = adjust_for if isinstance(adjust_for, list | tuple) else [adjust_for]
    found = [one_of("adjust_for", name, names) for name in given if name is not None]
    if set(found) == set(names):
        raise InputError("adjust_for must leave a covariate for the dependence to follow.")
    return found


def in_ranges(ranges: Floats, v: Floats) -> Floats:
    # The ends of the range are never drawn, so a formula may touch its limit there.
    return ranges[:, :1] + np.diff(ranges) * np.clip(v, 1e-10, 1 - 1e-10)


def population_ranks(ranges: Floats, x: Floats) -> Floats:
    v = (x - ranges[:, :1]) / np.diff(ranges)
    if v.min() < 0 or v.max() > 1:
        raise InputError(f"x must lie in the covariate's range, {ranges.squeeze().tolist()}.")
    return v


def checked_ranks(p: int) -> Floats:
    """A grid while that is small. Beyond that, random points, many of them on an edge or corner."""
    if p <= len(_CHECKED_ON_AN_AXIS):
        axes = np.meshgrid(*[np.linspace(0, 1, _CHECKED_ON_AN_AXIS[p - 1])] * p)
        return np.array([axis.ravel() for axis in axes])
    inside = np.random.default_rng(0).random((p, _CHECKED_AT_RANDOM))
    return np.hstack([inside, inside.round(), np.zeros((p, 1)), np.ones((p, 1))])
