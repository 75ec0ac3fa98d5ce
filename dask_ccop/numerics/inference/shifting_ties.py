"""Whether a response's ties change with the covariates, which alone would change its copula.

The rows are put in coarse boxes of the covariates, within each level. Kruskal and Wallis's test,
as `scipy.stats.kruskal` computes it, then compares the boxes twice: by the response's value, and
by the size of each row's block of ties.
"""

from collections.abc import Sequence

import numpy as np

from dask_ccop.common.arrays import Ints
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.ranks.ties import tie_chance
from dask_ccop.numerics.sample import RankedSample
from dask_ccop.numerics.serial.trend import box_of_rows

# All are chosen. The first is the chance that two rows tie, above which ties are worth a word.
_HEAVY_TIES = 0.01
_FEWEST_BOXES = 6
_SIGNIFICANCE = 0.05


def _boxes(samples: Sequence[RankedSample]) -> Ints:
    """Each row's level and box, as one number."""
    strips = int(np.ceil(_FEWEST_BOXES ** (1 / samples[0].p)))
    boxes = [box_of_rows(sample.covariates, strips) for sample in samples]
    count = max(own.max() for own in boxes) + 1
    return np.concatenate([own + place * count for place, own in enumerate(boxes)])


def has_shifting_ties(samples: Sequence[RankedSample], response: int) -> bool:
    """Whether it has heavy ties, whose share or place in the margin moves. A sample is a level."""
    values = np.concatenate([sample.y[response] for sample in samples])
    ranks = rank(values)
    if tie_chance(ranks) <= _HEAVY_TIES:
        return False
    from scipy.stats import kruskal  # late: it is slow to import

    box = _boxes(samples)
    features = [one for one in (values, ranks.through - ranks.below) if np.ptp(one)]
    groups = [[one[box == k] for k in np.unique(box)] for one in features]
    return any(len(one) > 1 and kruskal(*one).pvalue < _SIGNIFICANCE for one in groups)
