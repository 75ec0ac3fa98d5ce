"""Principal components of the standardised covariates.

The loadings are the leading eigenvectors of the covariates' correlation matrix.
"""

from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.errors import InputError


class Projection(NamedTuple):
    """scores = loadings @ ((x - centre) / scale)."""

    centre: Floats
    scale: Floats
    loadings: Floats

    def __call__(self, x: Floats) -> Floats:
        # Summed term by term, so that a point equal to a row gets exactly that row's scores.
        standard = (x - self.centre[:, None]) / self.scale[:, None]
        out = np.zeros((len(self.loadings), x.shape[1]))
        for loading, column in zip(self.loadings.T, standard, strict=True):
            out += loading[:, None] * column
        return out

    def inverse(self, scores: Floats) -> Floats:
        """The points of the components' plane that have these scores."""
        standard = np.einsum("cp,ck->pk", self.loadings, scores)
        return self.centre[:, None] + self.scale[:, None] * standard


def principal_components(x: Floats, count: int) -> Projection:
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(x)))
    if variances[-count] < 1e-10:
        raise InputError(f"The covariates span fewer than {count} dimensions. Lower `components`.")
    loadings = vectors[:, ::-1][:, :count].T
    # An eigenvector's sign is arbitrary: make its first sizeable entry positive.
    leading = (np.abs(loadings) > 0.5 / len(x) ** 0.5).argmax(axis=1)
    loadings = loadings * np.sign(loadings[np.arange(count), leading])[:, None]
    return Projection(x.mean(axis=1), x.std(axis=1), loadings)


def leading_components(x: Floats, explained: float, most: int) -> Projection:
    """Of columns in like units, which are not standardised: enough for this share of variance."""
    variances, vectors = (one[..., ::-1] for one in np.linalg.eigh(np.cov(x)))
    count = int(np.count_nonzero(variances.cumsum() < explained * variances.sum())) + 1
    count = min(count, most) if np.ptp(x, axis=1).any() else 0
    return Projection(x.mean(axis=1), np.ones(len(x)), vectors[:, :count].T)
