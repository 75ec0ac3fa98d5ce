"""What a way to choose degrees provides."""

from collections.abc import Callable
from typing import NamedTuple

from dask_ccop.common.streams import Streams
from dask_ccop.numerics.ecbc.draws import Draws
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.sample import RankedSample


class Strategy(NamedTuple):
    """A way to choose degrees.

    `choose` takes the sample, the number of draws, the random streams, and a stage 1. Where
    that is None, the strategy chooses the degrees of the ECBC's stage 1 too.
    """

    choose: Callable[[RankedSample, int, Streams, StageOne | None], Draws]
    default_draws: int
    # Rough seconds, from n, for the choice and for each draw. They only size blocks of work.
    cost: Callable[[int], tuple[float, float]]
    most_draws: int | None = None
    most_rows: int | None = None
    multivariate: bool = True
    # Whether it rests on a likelihood in which groups and sampling weights have no place.
    needs_simple_sample: bool = False
    diagnostics: tuple[str, ...] = ()


def draw_seconds(n: int, l: float, m: float) -> float:
    """Rough seconds for both stages of one draw.

    The figures are rough timings: of a call, of a row, and of one multiplication in the slabs'
    matrix products. They only size blocks of work, and no estimate depends on them.
    """
    terms = min(l, 4 * l**0.5)
    return 6e-5 + 4e-7 * n + 1e-10 * terms**2 * (n + 60 * m)
