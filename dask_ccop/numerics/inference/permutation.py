"""The null distribution of a discrepancy, by permuting the adjusted responses or flipping them.

Let T_bs be the discrepancy at scale s, for the observed rows (b = 0) and for B resamples. Then

    Z_b = max_s (T_bs^(1/3) - mean_s) / deviation_s,        p = #(b : Z_b >= Z_0) / (B + 1),

where the mean and standard deviation are those of the cube roots over all b. The root makes the
scales' skewed distributions alike. The test is derived here: where the null makes the B + 1 values
exchangeable, Z_0 is as likely to have any place among them, so p is valid.
"""

from typing import Any, Protocol

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.inference.discrepancy import Discrepancy
from dask_ccop.numerics.inference.exchangeable import exchangeable_responses
from dask_ccop.numerics.inference.sign_flips import sign_flips
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.ranks.weighting import weighted
from dask_ccop.numerics.sample import RankedSample

# Chosen. Each batch has its own random stream, so the p-value depends on this size.
_BATCH = 50
# Chosen: statistics that differ by less than this are tied, and only rounding tells them apart.
_ROUNDING = 1e-6


class Statistic(Protocol):
    """Each method gives the T of every scale. `in_blocks` says that resamples keep time's order."""

    in_blocks: bool

    def observed(self) -> Floats: ...

    def resampled(self, rng: np.random.Generator, count: int) -> Floats:
        """As (count, scales)."""


def discrepancy_of(samples: list[RankedSample], streams: Streams, statistic: str) -> Discrepancy:
    """Margins are adjusted within each level, and the levels are then pooled."""
    adjusted = [
        exchangeable_responses(sample, streams._replace(level=place))
        for place, sample in enumerate(samples)
    ]
    weights = None
    if any(sample.weights is not None for sample in samples):
        weights = np.concatenate([weighted(np.ones(one.n), one.weights) for one in samples])
    responses = [rank(column, weights) for column in np.hstack(adjusted)]
    covariates = [sample.covariates for sample in samples]
    cycles = [sample.cycles for sample in samples]
    return Discrepancy(responses, covariates, statistic, sign_flips(samples, responses), cycles)


def batches(resamples: int) -> list[tuple[int, int]]:
    """The number and the size of each."""
    starts = range(0, resamples, _BATCH)
    return [(batch, min(_BATCH, resamples - start)) for batch, start in enumerate(starts)]


def resampled_batch(discrepancy: Statistic, seed: int, batch: int, count: int) -> Floats:
    rng = Streams(seed, batch).generator(Purpose.PERMUTATION)
    with one_blas_thread():
        return discrepancy.resampled(rng, count)


def _itself(value: Statistic) -> Statistic:
    return value


def permutation_test(
    discrepancy: Statistic, seed: int, resamples: int, client: Any = None
) -> tuple[float, float]:
    """The statistic and its p-value. The statistic is the largest standardised scale's."""
    with one_blas_thread():
        observed = discrepancy.observed()
    jobs = [(seed, *batch) for batch in batches(resamples)]
    if client is None:
        resampled = [resampled_batch(discrepancy, *job) for job in jobs]
    else:
        # As a task's result it reaches each worker once, and is rebuilt if a worker dies.
        shared = client.submit(_itself, discrepancy, pure=False)
        resampled = client.gather([client.submit(resampled_batch, shared, *job) for job in jobs])
    return statistic_and_pvalue(observed, resampled)


def statistic_and_pvalue(observed: Floats, resampled: list[Floats]) -> tuple[float, float]:
    # The observed order helps to set the scale too, which keeps all orders exchangeable.
    values = np.vstack([observed, *resampled]) ** (1 / 3)
    largest = ((values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-9)).max(axis=1)
    return float(largest[0]), float(np.mean(largest >= largest[0] - _ROUNDING))
