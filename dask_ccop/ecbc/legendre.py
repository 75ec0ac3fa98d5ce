"""The orthonormal shifted Legendre basis, in which a degree l needs a few times sqrt(l) terms."""

import math

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop._native import compiled
from dask_ccop.ecbc._cache import cached_table


def quadratic_terms(degree: int) -> int:
    """Terms that keep tau and rho within about 3e-9: they multiply coefficients in pairs."""
    return min(degree, math.ceil(math.sqrt(14 * degree)) + 2)


@cached_table
def quadratic_coefficients(degree: int) -> Floats:
    return _beta_coefficients(degree, quadratic_terms(degree))


@cached_table
def linear_coefficients(degree: int) -> Floats:
    """With enough terms to keep a margin within about 1e-12."""
    return _beta_coefficients(degree, min(degree, math.ceil(math.sqrt(45 * degree)) + 2))


@compiled
def _beta_coefficients(l: int, terms: int) -> Floats:
    """Row a holds the coefficients of the Beta(a + 1, l - a) density, of size exp(-j^2 / 2l)."""
    out = np.empty((l, terms))
    for a in range(l):
        before, moment = 0.0, 1.0
        for j in range(terms):
            out[a, j] = math.sqrt(2 * j + 1) * moment
            after = (2 * j + 1) * (2 * a + 1 - l) * moment - j * (l - j) * before
            before, moment = moment, after / ((j + 1) * (l + j + 1))
    return out


@compiled
def couplings(terms: int) -> Floats:
    """t, such that basis function j integrates to (t[j] * next - t[j - 1] * previous) / 2."""
    t = np.empty(terms)
    for j in range(terms):
        t[j] = 1 / math.sqrt((2 * j + 1) * (2 * j + 3))
    return t


@compiled
def values(points: Floats, terms: int) -> Floats:
    """The basis functions at points of [0, 1], as (terms, points)."""
    out = np.ones((terms, points.size))
    for j in range(1, terms):
        rise = math.sqrt(4 * j * j - 1) / j
        fall = rise * (j - 1) / math.sqrt(4 * (j - 1) ** 2 - 1) if j > 1 else 0.0
        last, before = out[j - 1], out[max(j - 2, 0)]
        for i in range(points.size):
            out[j, i] = rise * (2 * points[i] - 1) * last[i] - fall * before[i]
    return out


@compiled
def integrals(points: Floats, terms: int) -> Floats:
    """The basis functions' integrals from 0 to each point, as (terms, points)."""
    basis, out = values(points, terms + 1), np.empty((terms, points.size))
    for i in range(points.size):
        out[0, i] = points[i]
    for j in range(1, terms):
        up, down = 0.5 / math.sqrt((2 * j + 1) * (2 * j + 3)), 0.5 / math.sqrt(4 * j * j - 1)
        for i in range(points.size):
            out[j, i] = up * basis[j + 1, i] - down * basis[j - 1, i]
    return out
