"""Degrees from prior times in-sample likelihood: a mode search, then Metropolis draws."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from dask_ccop._arrays import Floats
from dask_ccop._streams import Purpose, Streams
from dask_ccop.degrees.draws import Draws, Strategy, draw_seconds
from dask_ccop.degrees.prior import COVARIATE_SHIFT, RESPONSE_SHIFT, log_prior
from dask_ccop.ecbc.likelihood import Likelihood
from dask_ccop.ecbc.ranks import Ranks
from dask_ccop.ecbc.sample import Degrees, MarginDegrees, RankedSample

_BURN_IN_SWEEPS = 10
# The posterior is rough at the scale of 1, so a wider step than this is seldom accepted.
_STEP_PER_ROOT_DEGREE = 1.2

Point = tuple[int, ...]
LogDensity = Callable[[Point], float]


def log_posterior(responses: Sequence[Ranks], covariate: Ranks) -> LogDensity:
    likelihood = Likelihood(responses, covariate)
    shifts = [RESPONSE_SHIFT] * len(responses) + [COVARIATE_SHIFT]
    prior = functools.cache(functools.partial(log_prior, n=covariate.n))

    @functools.cache
    def evaluate(point: Point) -> float:
        counts = [degree - shift for degree, shift in zip(point, shifts, strict=True)]
        return -math.inf if min(counts) < 0 else likelihood(point) + sum(map(prior, counts))

    return evaluate


def _moved(point: Point, axis: int, step: int) -> Point:
    return (*point[:axis], point[axis] + step, *point[axis + 1 :])


def find_mode(target: LogDensity, size: int, n: int) -> Point:
    """Scan the diagonal, then climb along the axes with ever shorter steps."""
    scan = np.geomspace(2, min(n, 4 * n ** (2 / 3)), 12).astype(int).tolist()
    best = max(((degree,) * size for degree in scan), key=target)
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
    point, chain, accepted = start, [], 0
    for _ in range(_BURN_IN_SWEEPS + count):
        for axis, centre in enumerate(start):
            jump = rng.normal(0, _STEP_PER_ROOT_DEGREE * math.sqrt(centre))
            proposal = _moved(point, axis, int(math.copysign(math.ceil(abs(jump)), jump)))
            if -rng.exponential() < target(proposal) - target(point):
                point, accepted = proposal, accepted + 1
        chain.append(point)
    return chain[_BURN_IN_SWEEPS:], accepted / (len(chain) * len(start))


def effective_size(chain: Floats) -> float:
    """Geyer's initial positive sequence estimate. A chain that never moved counts as one draw."""
    centred = chain - chain.mean()
    if not centred.any():
        return 1.0
    power = np.abs(np.fft.rfft(centred, 2 * chain.size)) ** 2
    correlation = np.fft.irfft(power)[: chain.size // 2 * 2] / (centred @ centred)
    pairs = correlation.reshape(-1, 2).sum(axis=1)
    time = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
    return chain.size / max(float(time), 1.0)


def _choose(
    sample: RankedSample, count: int, streams: Streams, margins: MarginDegrees | None
) -> Draws:
    (covariate,) = sample.covariates
    if margins is None:
        margins = tuple(
            find_mode(log_posterior([margin.response], covariate), 2, sample.n)
            for margin in sample.margins
        )
    target = log_posterior(sample.all_adjusted_ranks(margins), covariate)
    mode = find_mode(target, 3, sample.n)
    chain, acceptance = metropolis(target, mode, count, streams.generator(Purpose.METROPOLIS))
    least = min(effective_size(column) for column in np.array(chain, float).T)
    return Draws(
        [Degrees(point[:2], point[2:], margins) for point in chain],
        np.full(count, 1 / count),
        {"acceptance_rate": acceptance, "effective_draws": least},
    )


POSTERIOR = Strategy(
    _choose,
    default_draws=100,
    cost=lambda n: (0.1 * (n / 200) ** 1.75, draw_seconds(n, 2 * n**0.67, 2 * n**0.67)),
    most_rows=10_000,
    multivariate=False,
    diagnostics=("acceptance_rate", "effective_draws"),
)
