"""The caution about a quantile that too few rows lie beyond."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.data.levels import Level
from dask_ccop.model.measures.covar import FEWEST_ROWS_BEYOND
from dask_ccop.model.measures.distributional import FEWEST_TAIL_ROWS
from dask_ccop.numerics.ranks.weighting import from_weighted_scale


class FarQuantile(NamedTuple):
    rows_beyond: float
    text: str


def _ends_at_a_bound(values: Floats, is_upper: bool) -> bool:
    """Many rows at the extreme, as with dry days or a top grade, show that nothing lies beyond."""
    extreme = values.max() if is_upper else values.min()
    return bool(np.count_nonzero(values == extreme) >= FEWEST_TAIL_ROWS)


def _rows_beyond(level: Level, response: int, ranks: Floats) -> Floats:
    """Under sampling weights, a share of the population is another share of the rows."""
    ranks = from_weighted_scale(ranks, level.sample.responses[response].weighting)
    # Rounded, since 20 * (1 - 0.9) is just under 2.
    return np.round(level.data.n * np.minimum(ranks, 1 - ranks), 9)


def _far(level: Level, response: int, beyond: float, asked: str, where: str) -> FarQuantile:
    fault = "cannot pass the data's extreme, so it understates the risk"
    if level.regressors is not None:
        fault = "rests on an extrapolation by the regression, which may understate the risk"
    return FarQuantile(
        beyond,
        f"Only about {beyond:.2g} of the {level.data.n:,} rows{where} lie beyond the quantile of "
        f"{level.data.schema.responses[response]!r} at {asked}, and it {fault}. Ask for a less "
        "extreme one, or fit that tail by extreme value theory.",
    )


def far_quantiles(level: Level, response: int, p: Floats, where: str) -> Iterator[FarQuantile]:
    """The farthest in each tail. A p of 0 or 1 only asks where the fitted range ends."""
    inner = p[(p > 0) & (p < 1)]
    for chance in (inner.min(), inner.max()) if inner.size else ():
        beyond = float(_rows_beyond(level, response, chance))
        if beyond < FEWEST_ROWS_BEYOND and not _ends_at_a_bound(
            level.data.y[response], chance > 0.5
        ):
            yield _far(level, response, beyond, f"p = {chance:.10g}", where)


def far_given_others(
    level: Level, response: int, p: Floats, ranks: Floats, where: str
) -> Iterator[FarQuantile]:
    """Extreme values of other responses can carry an ordinary p past the last row.

    That befalls a few of any large set of new rows, so it is the median of the (rows, p) `ranks`
    that counts.
    """
    for chance, rank in zip(p, np.median(ranks, axis=0), strict=True):
        beyond = float(_rows_beyond(level, response, rank))
        is_past_the_last = 0 < chance < 1 and beyond < 1
        if is_past_the_last and not _ends_at_a_bound(level.data.y[response], rank > 0.5):
            yield _far(level, response, beyond, f"p = {chance:.10g} given these values", where)


def farthest(found: Iterable[FarQuantile]) -> list[str]:
    """One caution speaks for all."""
    return [one.text for one in sorted(found, key=lambda one: one.rows_beyond)[:1]]
