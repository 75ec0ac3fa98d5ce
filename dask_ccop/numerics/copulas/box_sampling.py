"""Integrals of a copula's density over boxes, by importance sampling that adapts to each box.

Along each side that is an interval, put u_j = a_j + (b_j - a_j) F(z_j), with F the logistic cdf
and f its density. On that scale, tail dependence makes a ridge of even width. The mean density is

    integral of c(u(z) | v) prod_j f(z_j) dz.

The nodes are z = m + L e, where e are fixed Sobol points with Student's t margins of density q, so

    the integral = the mean of c(u(z) | v) prod_j f(z_j) det(L) / prod_j q(e_j).

A few short rounds move each box's m and L L' to the mean and covariance of its weighted nodes, and
a longer one gives the answer. All boxes share e, so a row's value repeats, whatever its neighbours.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.numerics.copulas.base import Copula, values_of_rows

# All chosen, on Clayton copulas of 2 to 10 responses, whose boxes have a closed form.
_NODES_TO_ADAPT, _NODES_FOR_A_MEAN, _NODES_FOR_QUANTILES = 64, 256, 1024
# With more intervals than this, every round has four times the nodes.
_FEW_INTERVALS = 4
# Besides one for each interval.
_ROUNDS = 2
# Adapting to this power of the weights keeps the nodes from closing in on a few lucky ones.
_TEMPERING = 0.7
# Tails heavier than the integrand's keep every weight bounded.
_DEGREES_OF_FREEDOM = 5
# In normal scores. Over so short a side, the density at the middle is near enough its mean.
_NARROW = 0.15
_NODES_PER_BATCH = 2**16
# A density can be infinite on the edge of the cube.
_EDGE = 1e-10
# That of z under independence, from which the rounds start.
_LOGISTIC_VARIANCE = np.pi**2 / 3


class _Nodes(NamedTuple):
    """The z of each box, as (boxes, nodes, intervals), and the terms of its mean."""

    z: Floats
    weights: Floats


def is_narrow(low: Floats, high: Floats) -> Bools:
    return (low == high) | (special.ndtri(high) < special.ndtri(low) + _NARROW)


@functools.cache
def _standard_nodes(count: int, sides: int, seed: int) -> tuple[Floats, Floats]:
    """e, and the log of prod_j q(e_j)."""
    from scipy import stats  # late: it slows every start

    e = stats.t.ppf(stats.qmc.Sobol(sides, rng=seed).random(count), _DEGREES_OF_FREEDOM)
    return e, stats.t.logpdf(e, _DEGREES_OF_FREEDOM).sum(axis=1)


def _weighted_nodes(
    copula: Copula, low: Floats, high: Floats, v: Floats, sides: Ints, last_count: int
) -> _Nodes:
    boxes, k = len(low), sides.size
    mean, covariance = np.zeros((boxes, k)), np.tile(_LOGISTIC_VARIANCE * np.eye(k), (boxes, 1, 1))

    def nodes(count: int, seed: int) -> _Nodes:
        e, log_q = _standard_nodes(count if k <= _FEW_INTERVALS else 4 * count, k, seed)
        root = np.linalg.cholesky(covariance)
        z = mean[:, None] + np.einsum("bij,nj->bni", root, e)
        u = low[:, None].repeat(len(e), axis=1)
        u[..., sides] += (high - low)[:, None, sides] * special.expit(z)
        points = np.clip(u.reshape(-1, copula.d), _EDGE, 1 - _EDGE)
        own = values_of_rows(v, np.arange(boxes).repeat(len(e)))
        density = copula.derivative(points, own, range(copula.d)).reshape(boxes, -1)
        log_slope = (special.log_expit(z) + special.log_expit(-z)).sum(axis=2)
        ratio = np.exp(log_slope - log_q) * np.linalg.det(root)[:, None]
        return _Nodes(z, np.maximum(density * ratio, 1e-300))

    for seed in range(_ROUNDS + k):
        mean, covariance = _moved(nodes(_NODES_TO_ADAPT, 1 + seed), covariance)
    return nodes(last_count, 0)


def _moved(nodes: _Nodes, covariance: Floats) -> tuple[Floats, Floats]:
    """The former covariance counts as one node for each side, in case a few have all the weight."""
    shares = nodes.weights**_TEMPERING
    shares /= shares.sum(axis=1, keepdims=True)
    centre = np.einsum("bn,bni->bi", shares, nodes.z)
    gaps = nodes.z - centre[:, None]
    spread = np.einsum("bni,bnj->bij", shares[..., None] * gaps, gaps)
    effective = 1 / (shares**2).sum(axis=1)
    trust = (effective / (effective + centre.shape[1]))[:, None, None]
    return centre, trust * spread + (1 - trust) * covariance


def _batches(count: int, nodes: int) -> Iterator[Ints]:
    step = _NODES_PER_BATCH // nodes
    return (np.arange(start, min(start + step, count)) for start in range(0, count, step))


def mean_densities(copula: Copula, low: Floats, high: Floats, v: Floats) -> Floats:
    """For (k, d) corners of boxes that all have the same sides as intervals."""
    sides = np.flatnonzero(high[0] > low[0])
    out = np.empty(len(low))
    for rows in _batches(len(low), _NODES_FOR_A_MEAN):
        boxes = low[rows], high[rows], values_of_rows(v, rows)
        out[rows] = _weighted_nodes(copula, *boxes, sides, _NODES_FOR_A_MEAN).weights.mean(axis=1)
    return out


def last_given_boxes(
    copula: Copula, low: Floats, high: Floats, v: Floats, chances: Floats
) -> Floats:
    """The last response's ranks, as (k, chances). The boxes, which are alike, hold the others."""
    # Its own side is all of [0, 1]. It comes first, so that its nodes are evenly spread.
    sides = np.append(copula.d - 1, np.flatnonzero(high[0] > low[0]))
    low, high = np.insert(low, copula.d - 1, 0, axis=1), np.insert(high, copula.d - 1, 1, axis=1)
    out = np.empty((len(low), chances.size))
    for rows in _batches(len(low), _NODES_FOR_QUANTILES):
        boxes = low[rows], high[rows], values_of_rows(v, rows)
        z, weights = _weighted_nodes(copula, *boxes, sides, _NODES_FOR_QUANTILES)
        for row, ranks, own in zip(rows, special.expit(z[..., 0]), weights, strict=True):
            order = ranks.argsort()
            cdf = (own[order].cumsum() - own[order] / 2) / own.sum()
            out[row] = np.interp(chances, np.r_[0, cdf, 1], np.r_[0, ranks[order], 1])
    return out
