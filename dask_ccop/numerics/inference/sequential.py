"""The test of `permutation`, which stops resampling once the p-value is clearly not small.

It looks at the p-value after 50, 100, 200, ... resamples, and stops with it if it is above that
look's threshold. After B resamples that is

    15 / (B + 1).

The thresholds fall, which keeps the result valid, by this argument of our own. Take any alpha, and
the first look whose threshold is at most alpha, or else the last. Earlier looks stop only above
alpha, and the test passes this one only below alpha. So the result is at most alpha only if this
one look's p-value is, and that has a chance of at most alpha.
"""

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.numerics.inference.permutation import (
    Statistic,
    batches,
    resampled_batch,
    statistic_and_pvalue,
)

# Chosen. With this many resamples beyond the observed one, a p-value has a relative error of
# 1 / sqrt(15), or about a quarter.
_ENOUGH_BEYOND = 15


def sequential_pvalue(discrepancy: Statistic, seed: int, resamples: int) -> tuple[float, int]:
    """The p-value, and the resamples it took. If it takes all, it is that of `permutation_test`."""
    with one_blas_thread():
        observed = discrepancy.observed()
    resampled = []
    taken = 0
    for batch, count in batches(resamples):
        resampled.append(resampled_batch(discrepancy, seed, batch, count))
        taken += count
        is_look = len(resampled).bit_count() == 1
        if is_look or taken == resamples:
            pvalue = statistic_and_pvalue(observed, resampled)[1]
            if pvalue > _ENOUGH_BEYOND / (taken + 1):
                break
    return pvalue, taken
