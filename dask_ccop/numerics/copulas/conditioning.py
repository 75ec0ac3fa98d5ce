"""Quantiles of one response given all the others, from the copula's density alone.

Given the others, the last response's normal score z has a density proportional to

    c(u_1, ..., u_(d-1), Phi(z) | v) phi(z).

The trapezoid rule integrates it twice: on an even grid, and then with further nodes at the
quantiles which that gave, so that they gather wherever the mass lies.
"""

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.copulas.base import Copula, values_of_rows

# All chosen. For a Gaussian copula, a chance then errs by 0.003 up to tau = 0.8, and 0.006 at 0.9.
_EVEN_NODES = np.linspace(-6, 6, 41)
_FURTHER_CHANCES = special.ndtr(np.linspace(-3.5, 3.5, 48))
_ROWS_PER_BATCH = 512


def _densities(copula: Copula, given: Floats, v: Floats, z: Floats) -> Floats:
    """At each row's own nodes."""
    rows = np.arange(len(z)).repeat(z.shape[1])
    u = np.column_stack([given[rows], special.ndtr(z.ravel())])
    joint = copula.derivative(u, values_of_rows(v, rows), range(copula.d))
    return np.maximum(joint.reshape(z.shape), 1e-280) * np.exp(-(z**2) / 2)


def _quantiles(z: Floats, densities: Floats, chances: Floats) -> Floats:
    order = z.argsort(axis=1)
    z, densities = (np.take_along_axis(one, order, 1) for one in (z, densities))
    mass = np.cumsum(np.diff(z) * (densities[:, 1:] + densities[:, :-1]), axis=1)
    cdfs = np.column_stack([np.zeros(len(z)), mass / mass[:, -1:]])
    return np.array([np.interp(chances, cdf, nodes) for cdf, nodes in zip(cdfs, z, strict=True)])


def last_given_others(copula: Copula, given: Floats, v: Floats, chances: Floats) -> Floats:
    """The ranks of the last response, as (rows, chances). `given` is (rows, d - 1)."""
    out = np.empty((len(given), chances.size))
    for start in range(0, len(given), _ROWS_PER_BATCH):
        rows = np.arange(start, min(start + _ROWS_PER_BATCH, len(given)))
        known = given[rows], values_of_rows(v, rows)
        even = np.tile(_EVEN_NODES, (rows.size, 1))
        rough = _densities(copula, *known, even)
        further = _quantiles(even, rough, _FURTHER_CHANCES)
        densities = np.hstack([rough, _densities(copula, *known, further)])
        out[rows] = special.ndtr(_quantiles(np.hstack([even, further]), densities, chances))
    return out
