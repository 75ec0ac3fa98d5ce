"""The local linear likelihood estimator of Acar, Craiu & Yao (2011)."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop.baselines import windows
from dask_ccop.families import FAMILIES, get_family
from dask_ccop.families.base import LikelihoodFamily

LIKELIHOOD_FAMILIES = tuple(
    name for name, family in FAMILIES.items() if issubclass(family, LikelihoodFamily)
)

_DIFFERENCE = 1e-4
_TABLE_SIZE = 2**15


def _log_density(family: LikelihoodFamily, u: Floats, eta: Floats) -> Floats:
    return family.log_density(u[0], u[1], family.from_link(np.clip(eta, *family.link_limits)))


def _newton_step(
    family: LikelihoodFamily, u: Floats, z: Floats, weights: Floats, eta: Floats, here: Floats
) -> Floats:
    """One step for each line. Where the Hessian is not definite, squared scores stand in."""
    up, down = (_log_density(family, u, eta + shift) for shift in (_DIFFERENCE, -_DIFFERENCE))
    score, bend = (up - down) / (2 * _DIFFERENCE), (2 * here - up - down) / _DIFFERENCE**2
    powers = np.stack([weights, weights * z, weights * z**2])
    exact, outer = (powers * bend).sum(axis=2), (powers * score**2).sum(axis=2)
    definite = (exact[0] > 0) & (exact[0] * exact[2] >= exact[1] ** 2)
    a, b, c = np.where(definite, exact, outer) + np.array([[1e-8], [0], [1e-8]])
    g0, g1 = (powers[:2] * score).sum(axis=2)
    step = np.stack([c * g0 - b * g1, a * g1 - b * g0]) / (a * c - b**2)
    return step / np.maximum(1, np.abs(step).max(axis=0))


def _maximise(family: LikelihoodFamily, u: Floats, z: Floats, weights: Floats) -> Floats:
    """Intercepts and slopes, (2, lines). Each line stops on its own, whatever its company."""
    line, damping = np.zeros((2, len(z))), np.ones(len(z))
    logs, active = _log_density(family, u, np.zeros(z.shape)), np.arange(len(z))
    for _ in range(100):
        offsets, w, here = z[active], weights[active], logs[active]
        eta = line[0, active, None] + line[1, active, None] * offsets
        step = damping[active] * _newton_step(family, u, offsets, w, eta, here)
        trial = _log_density(family, u, eta + step[0, :, None] + step[1, :, None] * offsets)
        gain = (w * (trial - here)).sum(axis=1)
        better = gain >= 0
        line[:, active[better]] += step[:, better]
        logs[active[better]] = trial[better]
        damping[active] = np.where(better, np.minimum(2 * damping[active], 1), damping[active] / 4)
        active = active[(np.abs(step).max(axis=0) > 1e-4) & (np.abs(gain) > 1e-7)]
        if not active.size:
            break
    return line


def _local_lines(
    family: LikelihoodFamily, u: Floats, x: Floats, centres: Floats, weights: Floats
) -> Floats:
    """The link's value at each centre, and its slope in the covariate's units."""
    offsets = np.where(weights > 0, x - centres[:, None], 0)
    reach = np.maximum(np.abs(offsets).max(axis=1), 1e-300)
    line = _maximise(family, u, offsets / reach[:, None], weights)
    line[1] /= reach
    return line


class LocalLikelihood:
    """For (2, n) pseudo-observations and a sorted covariate."""

    def __init__(self, u: Floats, x: Floats, family: str | None, bandwidth: float | None) -> None:
        self._u, self._x = np.clip(u, 1e-12, 1 - 1e-12), x
        self._batch = max(1, _TABLE_SIZE // x.size)
        choices = [
            (name, float(width))
            for name in (LIKELIHOOD_FAMILIES if family is None else [family])
            for width in (windows.bandwidths(x, 7) if bandwidth is None else [bandwidth])
        ]
        if len(choices) > 1:
            folds = windows.folds(x)
            choices = [max(choices, key=lambda choice: self._held_out_likelihood(folds, *choice))]
        self.family, self.bandwidth = choices[0]

    def _held_out_likelihood(
        self, folds: Sequence[windows.Fold], name: str, bandwidth: float
    ) -> float:
        family, total = cast(LikelihoodFamily, get_family(name)), 0.0
        for start in range(0, len(folds), self._batch):
            batch = folds[start : start + self._batch]
            weights = np.zeros((len(batch), self._x.size))
            for row, fold in zip(weights, batch, strict=True):
                near, values = windows.window(self._x[fold.others], fold.centre, bandwidth)
                row[fold.others[near]] = values
            centres = np.array([fold.centre for fold in batch])
            lines = _local_lines(family, self._u, self._x, centres, weights)
            for fold, (level, slope) in zip(batch, lines.T, strict=True):
                eta = level + slope * (self._x[fold.held] - fold.centre)
                total += _log_density(family, self._u[:, fold.held], eta).sum()
        return total

    def measures(self, x: Floats) -> Floats:
        family, eta = cast(LikelihoodFamily, get_family(self.family)), np.empty(x.size)
        for start in range(0, x.size, self._batch):
            centres = x[start : start + self._batch]
            weights = np.zeros((centres.size, self._x.size))
            for row, centre in zip(weights, centres, strict=True):
                near, values = windows.window(self._x, centre, self.bandwidth)
                row[near] = values
            lines = _local_lines(family, self._u, self._x, centres, weights)
            eta[start : start + self._batch] = lines[0]
        theta = family.from_link(np.clip(eta, *family.link_limits))
        return np.stack([family.tau(theta), family.rho(theta)])
