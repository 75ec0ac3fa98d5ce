"""The test's own stage 1: responses that say nothing of the covariates if the null is true.

Whatever it leaves in both responses must be left evenly, or it passes for a change in dependence.
Bernstein weights are about sqrt(v (1 - v) / m) wide, so they take a quick wave out near the ends of
the covariate and leave it in the middle. Where they leave a wave, a regression on its period
replaces them.
"""

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.inference.leftovers import Leftovers
from dask_ccop.numerics.margins.ecbc import EcbcStageOne
from dask_ccop.numerics.regression.columns import Kind
from dask_ccop.numerics.regression.fitting import Regression
from dask_ccop.numerics.regression.shared import SharedRegression
from dask_ccop.numerics.sample import RankedSample

# Chosen: the ECBC takes this multiple of its tuned m - 1, so that it leaves less of a trend.
# `benchmarks/inference.py test` measures the size under trends.
_UNDERSMOOTHING = 2


def exchangeable_responses(sample: RankedSample, streams: Streams) -> Floats:
    """(d, n). Ties are broken at random: adjusting would otherwise order them by the covariate."""
    shares = streams.generator(Purpose.TIE_BREAK).random(sample.y.shape)
    regression = sample.regression
    if regression is None:
        adjusted = _by_ecbc(sample, shares)
        regression = _on_waves_left(sample, adjusted, streams)
        if regression is None:
            return adjusted
    placed = map(regression.residuals, range(sample.d), shares)
    return np.array([sample.rank(column).uniform() for column in placed])


def _by_ecbc(sample: RankedSample, shares: Floats) -> Floats:
    ends = (ranks.ends() for ranks in sample.responses)
    untied = [low + share * (high - low) for (low, high), share in zip(ends, shares, strict=True)]
    time = sample.time if sample.serial else None
    broken = RankedSample(
        np.array(untied), sample.x, time, group=sample.group, weights=sample.weights
    )
    finer = tuple(
        (g, *(min(1 + _UNDERSMOOTHING * (degree - 1), sample.n) for degree in m))
        for g, *m in EcbcStageOne.fit(broken).degrees
    )
    stage_one = EcbcStageOne.fit(broken, finer)
    out = np.empty(sample.y.shape)
    for j in range(sample.d):
        out[j, broken.order] = stage_one.ranks(j).uniform()
    return out


def _on_waves_left(
    sample: RankedSample, adjusted: Floats, streams: Streams
) -> SharedRegression | None:
    """None, unless the adjusted responses share a wave along some covariate's ranks."""
    leftovers = Leftovers(adjusted, sample)
    columns, kinds = list(sample.x), [Kind()] * sample.p
    for ranks in sample.covariates:
        if found := leftovers.wave_along(ranks, sample.p):
            columns.append((ranks.below + ranks.through) / 2)
            kinds.append(Kind(period=found.rows, is_season=True))
    if len(columns) == sample.p:
        return None
    sampling = sample.time, streams, sample.group, sample.weights
    return SharedRegression.of(Regression(sample.y, np.array(columns), kinds, *sampling))
