"""How far ties move Kendall's tau, judged roughly and before any copula is fitted.

Take pairs of rows from one box of the covariates. Let s_j be the sign of their difference in the
adjusted response j, and p_j the chance that they tie in that response. As in the measure tau_b,

    tau_a = mean of s_j s_k,      cap = sqrt((1 - p_j) (1 - p_k)),      tau_b = tau_a / cap,

where the mean is over the breakings of the ties too. The ties move tau by |tau_b| (1 - cap).

That is judged for the mean over the boxes, and for each box alone, since the dependence may change
its sign. One of K noisy figures is always large, so a box's |tau_b| first loses sqrt(2 log K)
standard errors. For independent responses in m rows, one is about 2 / (3 sqrt(m)).
"""

from collections.abc import Callable, Sequence

import numpy as np

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.numerics.ranks.ranks import Ranks
from dask_ccop.numerics.ranks.ties import tie_chance
from dask_ccop.numerics.serial.trend import MOST_CROSSED, box_of_rows

# All are chosen. The first is about the error of a tau from 1,000 rows.
_NOTABLE_MOVE = 0.03
# Under this cap even a tau of 0 misleads, as its band shrinks with it. Yes or no gives 0.5 at most.
_LOW_CAP = 0.6
# Ties rarer than this are light in every box, even if they all lie in one.
_NEGLIGIBLE_TIES = 0.0005
_MOST_BOXES = 8
_FEWEST_ROWS_IN_A_BOX = 50
# These give tau to within about 0.02, and so the move to within 0.01.
_PAIRS_IN_A_BOX = 2000


def _boxes(covariates: Sequence[Ranks], n: int) -> list[Ints]:
    """The rows of each. A few covariates are crossed, and more are taken one at a time."""
    most = min(_MOST_BOXES, n // _FEWEST_ROWS_IN_A_BOX)
    crossed = [covariates] if len(covariates) <= MOST_CROSSED else [[one] for one in covariates]
    boxes = []
    for group in filter(None, crossed) if most > 1 else ():
        box = box_of_rows(group, max(2, round(most ** (1 / len(group)))))
        boxes += [np.flatnonzero(box == number) for number in np.unique(box)]
    return [rows for rows in boxes if rows.size >= _FEWEST_ROWS_IN_A_BOX // 2] or [np.arange(n)]


def _pairs_of_rows(rows: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Two different rows each time. Every row is used about equally often."""
    first = np.resize(rng.permutation(rows.size), _PAIRS_IN_A_BOX)
    second = (first + rng.integers(1, rows.size, first.size)) % rows.size
    return rows[first], rows[second]


def _cap(y: Floats, first: Ints, second: Ints) -> Floats:
    """As (d, d). It is 1 on the diagonal, which is no pair of responses."""
    untied = np.mean(y.take(first, axis=1) != y.take(second, axis=1), axis=1)
    cap = np.sqrt(np.outer(untied, untied))
    np.fill_diagonal(cap, 1)
    return cap


def _tau_a(adjusted: Floats, first: Ints, second: Ints) -> Floats:
    signs = np.sign(adjusted.take(first, axis=2) - adjusted.take(second, axis=2))
    return np.mean(signs @ signs.transpose(0, 2, 1), axis=0) / first.size


def has_notable_ties(ranks: Ranks) -> bool:
    """Whether they are common enough to look into."""
    return tie_chance(ranks) > _NEGLIGIBLE_TIES


def moved_by_ties(y: Floats, covariates: Sequence[Ranks], adjusted: Callable[[], Floats]) -> Bools:
    """For each two responses, as (d, d): whether tau-a lies noticeably far from tau-b.

    `adjusted` gives the responses after stage 1, as (breakings, d, n). That is slow, so it is
    called only if the ties alone leave the answer open.
    """
    d, n = y.shape
    rng = Streams(0).generator(Purpose.BAND)
    boxes = _boxes(covariates, n)
    sizes = np.array([rows.size for rows in boxes])
    pairs = [_pairs_of_rows(rows, rng) for rows in boxes]
    caps = np.array([_cap(y, *pair) for pair in pairs])
    is_capped = np.average(caps, axis=0, weights=sizes) < _LOW_CAP
    if not (~is_capped & (1 - caps.min(axis=0) >= _NOTABLE_MOVE)).any():
        return np.asarray(is_capped)
    values = adjusted()
    tau_a = np.array([_tau_a(values, *pair) for pair in pairs])
    tau_b = np.divide(tau_a, caps, out=np.zeros(caps.shape), where=caps > 0).clip(-1, 1)
    overall = np.abs(np.average(tau_b * (1 - caps), axis=0, weights=sizes))
    # The pairs that were drawn add their own noise, which dividing by the cap enlarges.
    variance = 4 / (9 * sizes[:, None, None]) + 1 / (_PAIRS_IN_A_BOX * caps.clip(min=1e-6) ** 2)
    noise = np.sqrt(2 * np.log(len(boxes) * d * (d - 1) / 2) * variance)
    local = np.max((np.abs(tau_b) - noise) * (1 - caps), axis=0)
    return np.asarray(is_capped | (np.maximum(overall, local) >= _NOTABLE_MOVE))
