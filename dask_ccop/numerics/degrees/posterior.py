"""Degrees from prior times in-sample likelihood: a mode search, then Metropolis draws.

    log posterior(l1, l2, m) = log likelihood(l1, l2, m) + the sum of the three log priors

The prior is that of Lu & Ghosh (2024). The likelihood, the search and the chain are ours, since
the paper states none. Stage 1 takes the mode of the same posterior for each response's (g, m).
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.degrees.likelihood import InSampleLikelihood
from dask_ccop.numerics.degrees.prior import COVARIATE_SHIFT, RESPONSE_SHIFT, log_prior
from dask_ccop.numerics.degrees.strategy import Strategy
from dask_ccop.numerics.ecbc.draws import Draw, Draws
from dask_ccop.numerics.margins.at_rows import MarginAtRows
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.margins.ecbc import EcbcStageOne
from dask_ccop.numerics.sample import RankedSample

# The constants here were all chosen. The chain starts at the mode, so its burn-in is short.
_BURN_IN_SWEEPS = 10
# The search starts from the best of so many equal degrees, from 2 to this multiple of the prior's
# largest rate.
_SCANNED_DEGREES = 12
_HIGHEST_IN_SCAN = 4
# The posterior is rough at the scale of 1, so a wider step than this is seldom accepted.
_STEP_PER_ROOT_DEGREE = 1.2
# The degrees that the likelihood prepares for: from this share of the climb's start, and from so
# many square roots below the mode. Lower ones only take longer.
_LOWEST_IN_CLIMB = 0.7
_LOWEST_IN_CHAIN = 3.2

Point = tuple[int, ...]
LogDensity = Callable[[Point], float]


def log_posterior(likelihood: LogDensity, n: int) -> LogDensity:
    """Over the responses' degrees and then the covariate's."""

    @functools.cache
    def evaluate(point: Point) -> float:
        counts = [*(l - RESPONSE_SHIFT for l in point[:-1]), point[-1] - COVARIATE_SHIFT]
        if min(counts) < 0:
            return -math.inf
        return likelihood(point) + sum(log_prior(count, n) for count in counts)

    return evaluate


def _moved(point: Point, axis: int, step: int) -> Point:
    return (*point[:axis], point[axis] + step, *point[axis + 1 :])


def best_on_diagonal(target: LogDensity, size: int, n: int) -> Point:
    scan = np.geomspace(2, min(n, _HIGHEST_IN_SCAN * n ** (2 / 3)), _SCANNED_DEGREES)
    return max(((degree,) * size for degree in scan.astype(int).tolist()), key=target)


def climb(target: LogDensity, best: Point) -> Point:
    """To a mode, along the axes. The step starts at a quarter of the degree, and is halved."""
    size = len(best)
    step = max(1, best[0] // 4)
    while step:
        neighbours = [_moved(best, axis, move) for axis in range(size) for move in (-step, step)]
        top = max([best, *neighbours], key=target)
        best, step = top, step // 2 if top == best else step
    return best


def metropolis(
    target: LogDensity, start: Point, count: int, rng: np.random.Generator
) -> tuple[list[Point], float]:
    """One point for each sweep over the axes, and the share of proposals accepted."""
    point = start
    chain = []
    accepted = 0
    for _ in range(_BURN_IN_SWEEPS + count):
        for axis, centre in enumerate(start):
            jump = rng.normal(0, _STEP_PER_ROOT_DEGREE * math.sqrt(centre))
            proposal = _moved(point, axis, int(math.copysign(math.ceil(abs(jump)), jump)))
            if -rng.exponential() < target(proposal) - target(point):
                point = proposal
                accepted += 1
        chain.append(point)
    return chain[_BURN_IN_SWEEPS:], accepted / (len(chain) * len(start))


def effective_size(chain: Floats) -> float:
    """By Geyer's initial positive sequence, as in R package mcmc (n.d.).

    A chain that never moved counts as one draw.
    """
    centred = chain - chain.mean()
    if not centred.any():
        return 1.0
    power = np.abs(np.fft.rfft(centred, 2 * chain.size)) ** 2
    correlation = np.fft.irfft(power)[: chain.size // 2 * 2] / (centred @ centred)
    pairs = correlation.reshape(-1, 2).sum(axis=1)
    time = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
    return chain.size / max(float(time), 1.0)


def _margin_mode(margin: MarginAtRows, n: int) -> Point:
    target = log_posterior(lambda point: float(np.log(margin.density(*point)).sum()), n)
    return climb(target, best_on_diagonal(target, 2, n))


def _choose(
    sample: RankedSample, count: int, streams: Streams, stage_one: StageOne | None
) -> Draws:
    if stage_one is None:
        margins = (MarginAtRows(response, sample.covariates) for response in sample.responses)
        stage_one = EcbcStageOne.fit(sample, [_margin_mode(one, sample.n) for one in margins])
    likelihood = InSampleLikelihood(stage_one.pair_ranks((0, 1)), sample.covariates[0])
    target = log_posterior(likelihood, sample.n)
    start = best_on_diagonal(target, 3, sample.n)
    likelihood.focus([max(1, int(_LOWEST_IN_CLIMB * degree)) for degree in start])
    mode = climb(target, start)
    likelihood.focus([max(1, int(degree - _LOWEST_IN_CHAIN * degree**0.5)) for degree in mode])
    chain, acceptance = metropolis(target, mode, count, streams.generator(Purpose.METROPOLIS))
    least = min(effective_size(column) for column in np.array(chain, float).T)
    return Draws(
        [Draw(point[:2], point[2:], stage_one) for point in chain],
        np.full(count, 1 / count),
        {"acceptance_rate": acceptance, "effective_draws": least},
    )


POSTERIOR = Strategy(
    _choose,
    default_draws=100,
    # Rough timings, which only size blocks of work.
    cost=lambda n: (0.04 * (n / 200) ** 1.25, 3e-4 * (n / 200) ** 1.55),
    most_rows=10_000,
    multivariate=False,
    needs_simple_sample=True,
    diagnostics=("acceptance_rate", "effective_draws"),
)
