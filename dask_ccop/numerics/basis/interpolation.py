"""Local interpolation of a smooth surface from a grid that is even on the arcsine scale.

Along each axis it is the polynomial through the K + 1 nearest grid points t_k, in the barycentric
form for even spacing that SciPy (n.d.) gives:

    f(t) = sum_k w_k f(t_k) / sum_k w_k,      w_k = (-1)^k choose(K, k) / (t - t_k)
"""

import math

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.compiling import fused
from dask_ccop.common.threads import in_threads

# Chosen together, so that `grid` is as accurate as it says. The stencil is K + 1.
_STENCIL = 14
_OVERSAMPLING = 3
_FEWEST_STEPS = 40
# The stencil, filled out to whole vectors with points that have no weight.
_LANES = 16
_SIGNED_BINOMIALS = np.array([(-1.0) ** k * math.comb(_STENCIL - 1, k) for k in range(_LANES)])
_STEPS_BACK = _STENCIL // 2 - 1.0 - np.arange(_LANES)
# Chosen: a step of work that is worth a thread.
_POINTS_PER_RUN = 2**14


def grid(terms: int) -> Floats:
    """Points from which a decaying series of this length interpolates to about 1e-12.

    They run past both ends, where the arcsine scale folds back, so no stencil is one-sided.
    """
    steps = _OVERSAMPLING * terms + _FEWEST_STEPS
    return np.sin((np.arange(steps + _STENCIL + 1) - _STENCIL // 2) * (np.pi / 2 / steps)) ** 2


def interpolate(surface: Floats, first: Floats, second: Floats) -> Floats:
    """The surface, given on the product of two grids, at the points (first[i], second[i])."""
    padded = np.pad(surface, [(0, 0), (0, _LANES - _STENCIL)])
    out = np.empty(first.size)

    def fill(start: int) -> None:
        run = slice(start, start + _POINTS_PER_RUN)
        down, across = map(_places, (first[run], second[run]), surface.shape)
        _fill_values(padded, down, across, out[run])

    in_threads(fill, range(0, out.size, _POINTS_PER_RUN))
    return out


def _places(points: Floats, size: int) -> Floats:
    """On a grid of this size, in steps from the point 0."""
    return np.arcsin(np.sqrt(points)) * (2 / np.pi * (size - _STENCIL - 1))


@fused
def _fill_values(surface: Floats, down: Floats, across: Floats, out: Floats) -> None:
    """Fill `out` with the surface at these `_places`. The vector lanes are the stencil's."""
    along_rows, along_columns = np.empty(_LANES), np.empty(_LANES)
    partial = np.empty(_LANES)
    for i in range(out.size):
        top, left = np.uint64(down[i]), np.uint64(across[i])
        # A point on the grid is moved just off it, so that nothing is divided by 0.
        below, beside = max(down[i] - top, 1e-15), max(across[i] - left, 1e-15)
        for k in range(_LANES):
            along_rows[k] = _SIGNED_BINOMIALS[k] / (below + _STEPS_BACK[k])
            along_columns[k] = _SIGNED_BINOMIALS[k] / (beside + _STEPS_BACK[k])
        for b in range(_LANES):
            total = 0.0
            for a in range(_STENCIL):
                total += along_rows[a] * surface[top + np.uint64(a + 1), left + np.uint64(b + 1)]
            partial[b] = total * along_columns[b]
        value = rows = columns = 0.0
        for k in range(_STENCIL):
            value += partial[k]
            rows += along_rows[k]
            columns += along_columns[k]
        out[i] = value / (rows * columns)
