"""Figures that have no closed form, read off many simulated rows.

Every v starts from the same random numbers, so a figure repeats, and moves steadily with v. Each
column of the N rows is replaced by (rank - 1/2) / N, which makes the margins exact. A share p of
independent rows would have the standard error sqrt(p (1 - p) / N). That is the error stated.
"""

import functools
from collections.abc import Callable

import numpy as np

from dask_ccop.common.arrays import Floats

# Both chosen. A share of 1% then errs by 0.08%, a quarter of its error in 1,000 observed rows.
SIMULATED_ROWS = 2**14
# Points whose ranks lie in the same one of these bins share their rows.
_BINS = 64

# From one (p, 1) value of v to the (size, d) rows there.
Simulator = Callable[[Floats], Floats]


def with_exact_margins(u: Floats) -> Floats:
    out = np.empty(u.shape, order="F")
    for column, values in zip(out.T, u.T, strict=True):
        column[values.argsort()] = (np.arange(len(u)) + 0.5) / len(u)
    return out


def bin_centres(v: Floats) -> Floats:
    return (np.clip(np.floor(v * _BINS), 0, _BINS - 1) + 0.5) / _BINS


def by_bins(draw: Simulator) -> Simulator:
    """It keeps the latest bin's rows, so it is quickest when asked in the order of v."""

    @functools.lru_cache(1)
    def at(centre: tuple[float, ...]) -> Floats:
        return with_exact_margins(draw(np.array(centre)[:, None]))

    return lambda v: at(tuple(bin_centres(v[:, 0])))


def in_order_of(v: Floats) -> list[int]:
    """The points' places, so that those in one bin come together."""
    return np.lexsort(bin_centres(v)).tolist()


def share_in_box(rows: Floats, low: Floats, high: Floats) -> float:
    """Of (size, d) rows. The narrowest side goes first, and leaves few rows for the others."""
    narrowest, *others = np.argsort(high - low)
    column = rows[:, narrowest]
    inside = np.flatnonzero((low[narrowest] < column) & (column <= high[narrowest]))
    for j in others:
        column = rows[inside, j]
        inside = inside[(low[j] < column) & (column <= high[j])]
    return inside.size / len(rows)


def shares_in_boxes(simulator: Simulator, low: Floats, high: Floats, v: Floats) -> Floats:
    """For (k, d) corners, and one v for each box or for all."""
    v = np.broadcast_to(v, (len(v), len(low)))
    out = np.empty(len(low))
    for k in in_order_of(v):
        out[k] = share_in_box(simulator(v[:, [k]]), low[k], high[k])
    return out


def error_of_share(share: Floats) -> Floats:
    """One row more inside and one outside keep it above 0 where no row was."""
    padded = (share * SIMULATED_ROWS + 1) / (SIMULATED_ROWS + 2)
    return np.sqrt(padded * (1 - padded) / SIMULATED_ROWS)
