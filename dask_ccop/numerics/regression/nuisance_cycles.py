"""The regression's cycles that an estimate along the copula's covariates averages over.

The dependence may follow such a cycle. That pattern repeats, so it is neither serial dependence
nor a change along the covariates, and the bands and the test take it out of their scores.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.regression.shared import SharedRegression

# All chosen. Twelve steps leave 2% of a sine's variance.
_BINS = 12
_FEWEST_ROWS_PER_BIN = 4
# A cycle that explains more of a covariate's ranks is what that covariate asks about.
_MOST_EXPLAINED = 0.5


def _phase_bins(regression: SharedRegression) -> Iterator[Floats]:
    for kind, values in zip(regression.whole.kinds, regression.whole.regressors, strict=True):
        if kind.period:
            # Centred on whole twelfths, so that the first of a month never changes its bin.
            yield np.rint(_BINS * values[regression.rows] / kind.period) % _BINS
        elif kind.is_season:
            yield values[regression.rows]


def nuisance_cycles(regression: SharedRegression, covariates: Sequence[Ranks]) -> list[Ints]:
    """For each such cycle, every row's bin of it. They are numbered from 0, with none empty."""
    found = []
    for phases in _phase_bins(regression):
        _, bins, sizes = np.unique(phases, return_inverse=True, return_counts=True)
        centred = (ranks.uniform() - 0.5 for ranks in covariates)
        is_asked = any(
            (np.bincount(bins, v) ** 2 / sizes).sum() > _MOST_EXPLAINED * (v @ v) for v in centred
        )
        if not is_asked and bins.size >= _FEWEST_ROWS_PER_BIN * sizes.size:
            found.append(bins)
    return found
