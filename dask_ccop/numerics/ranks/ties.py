"""Breaking a response's ties at random, so that stage 1 cannot order them by the covariate.

Kendall's tau of values whose ties are broken at random is their tau-a. Each breaking is also
taken backwards, in a balanced design. A tied pair then counts once as concordant and once as
discordant, and in the mean over the breakings nearly all of the randomness cancels.

The design is ours. One random order is drawn within each block of ties. Breaking b takes it
forwards or backwards as entry b of a column of a Hadamard matrix is 1 or -1, and each heavily tied
response has a column of its own, while there are enough. Those columns are orthogonal and add up
to 0, so a pair of rows that ties in either of two such responses has a mean concordance of 0.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import hadamard

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.threads import in_threads
from dask_ccop.numerics.ranks.ranks import Ranks, rank

# Where two rows tie with a smaller chance than this, one breaking adds no noise that matters.
# Both figures were chosen. Each breaking costs a fit, and eight balance up to seven responses.
_LIGHT = 0.005
_MOST_BREAKINGS = 8
# Chosen, far above the relative error of a sum.
_ROUNDING = 1e-9


def tie_chance(ranks: Ranks) -> float:
    """The chance that two different rows tie."""
    return float(np.mean(ranks.through - ranks.below - 1)) / (ranks.n - 1)


def tied_responses(responses: Sequence[Ranks], columns: Sequence[Floats]) -> list[int]:
    """Those that tie in rows which differ elsewhere. Copies of a whole row do no harm.

    `columns` holds all of the data, with copies of a row next to each other.
    """
    chances = [tie_chance(ranks) for ranks in responses]
    if not any(chances):
        return []
    is_new = np.append(True, np.any([np.diff(column) != 0 for column in columns], axis=0))
    of_copies = tie_chance(rank(is_new.cumsum().astype(float)))
    return [j for j, chance in enumerate(chances) if chance > of_copies]


def _mirrored(ranks: Ranks) -> Ranks:
    """Without any weighting."""
    return Ranks(ranks.n - ranks.through, ranks.n - ranks.below)


def _is_reversed(ranks: Ranks, covariate: Ranks) -> bool:
    """True of just one of a response and its negative, unless nothing tells them apart."""
    centred = (ranks.below + ranks.through - ranks.n).astype(float)
    for odd in centred * covariate.below, centred**3:
        total = odd.sum()
        # Only an exact sum is free of the rows' order, but it is slow.
        if abs(total) <= _ROUNDING * np.abs(odd).sum():
            total = math.fsum(odd)
        if total:
            return bool(total < 0)
    return False


def _places(keys: np.ndarray) -> Ints:
    """Each one's place in their order. They must all differ."""
    places = np.empty(keys.size, np.int64)
    places[keys.argsort()] = np.arange(keys.size)
    return places


def breakings(
    responses: Sequence[Ranks],
    tied: Sequence[int],
    covariates: Sequence[Ranks],
    rng: np.random.Generator,
) -> list[list[Ranks]]:
    """The responses under each breaking, in which those that are `tied` have no ties.

    Each response is first turned one way up, so that negating it mirrors its breakings exactly.
    It has two `Ranks` at most, which the breakings share.
    """
    is_reversed = [_is_reversed(ranks, covariates[-1]) for ranks in responses]
    upright = [_mirrored(r) if flip else r for r, flip in zip(responses, is_reversed, strict=True)]
    n = responses[0].n
    noise = rng.random((len(responses), n))
    if covariates[-1].is_untied():
        order = covariates[-1].below.argsort()
    else:
        order = np.lexsort([ranks.below for ranks in (*upright, *covariates)])
    noise[:, order] = noise.copy()
    heavy = [j for j in tied if tie_chance(responses[j]) >= _LIGHT]
    count = min(2 ** len(heavy).bit_length(), _MOST_BREAKINGS)
    signs = hadamard(count)
    every = [list(responses) for _ in range(count)]

    def both_ways(j: int) -> dict[int, Ranks]:
        below, through = upright[j].counts
        forwards = _places(below * n + _places(noise[j]))
        ways = {}
        for sign, places in (1, forwards), (-1, below + through - 1 - forwards):
            broken = Ranks(places, places + 1)
            broken = _mirrored(broken) if is_reversed[j] else broken
            ways[sign] = broken.with_weights(responses[j].weights)
        return ways

    for j, ways in zip(tied, in_threads(both_ways, tied), strict=True):
        column = 1 + heavy.index(j) % (count - 1) if j in heavy else 0
        for breaking, sign in zip(every, signs[:, column], strict=True):
            breaking[j] = ways[sign]
    return every
