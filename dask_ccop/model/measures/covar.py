"""CoVaR: a quantile of one response, given that another lies in its tail.

In the lower tail it is F_of^-1(u | x), where u solves

    C(q, u | v) / q = p.

In the upper tail u solves (u - C(1 - q, u | v)) / q = 1 - p. Both follow from the definition of a
conditional probability, with C the copula of (given, of). It is averaged over whatever else moves
the margins and was not given.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.checks import one_of
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.model.measures.distributional import (
    Distributional,
    checked_share,
    response_number,
    thin_tail,
)
from dask_ccop.numerics.copulas.base import solve_rising
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.points import Points

# With fewer rows than this beyond it, a quantile is nearly the sample's extreme. It was chosen.
FEWEST_ROWS_BEYOND = 2


@dataclass(frozen=True)
class Covar(Distributional):
    """The value of `of` that is passed with chance p, when `given` lies in its tail of size q."""

    of: str | None = None
    given: str | None = None
    q: float = 0.05
    p: float | None = None
    tail: str = "lower"

    kind = "covar"
    title = "CoVaR"
    bounds = (-np.inf, np.inf)
    is_pairwise = False

    def __post_init__(self) -> None:
        checked_share("q", self.q)
        checked_share("p", self._chance, most=1)
        one_of("tail", self.tail, ("lower", "upper"))

    @property
    def _chance(self) -> float:
        return self.q if self.p is None else self.p

    def _responses(self, schema: Schema) -> Pair:
        """(given, of). Of two responses, the second is the default for `of`."""
        of, given = (
            None if name is None else response_number(schema, name)
            for name in (self.of, self.given)
        )
        if len(schema.responses) == 2:
            if given is None:
                given = 0 if of is None else 1 - of
            if of is None:
                of = 1 - given
        if of is None or given is None or of == given:
            raise InputError("covar needs `of` and `given`, naming two different responses.")
        return given, of

    def check(self, schema: Schema) -> None:
        self._responses(schema)

    def attributes(self) -> dict[str, Any]:
        subject = f" of {self.of}" if self.of else ""
        title = f"CoVaR{subject}, {self.tail} tail, q = {self.q:g}, p = {self._chance:g}"
        return super().attributes() | {"long_name": title}

    def value(self, distribution: Distribution, schema: Schema, at: Points, pair: Pair) -> Floats:
        given, of = self._responses(schema)
        copula = distribution.copula((given, of))
        is_upper = self.tail == "upper"
        edge = 1 - self.q if is_upper else self.q

        def conditional_cdf(u: Floats, rows: Ints) -> Floats:
            both = copula.derivative(np.column_stack([np.full(u.size, edge), u]), at.v[:, rows])
            return (u - both if is_upper else both) / self.q

        target = 1 - self._chance if is_upper else self._chance
        rank = solve_rising(conditional_cdf, np.full(at.size, target))
        margins = distribution.margins()
        if at.offsets is None:
            return margins.quantile(of, rank, at)
        each = np.repeat(rank[:, None], at.rows_in_each, axis=1)
        return np.array([margins.quantile(of, p, at.rows_of(k)).mean() for k, p in enumerate(each)])

    def cautions(self, level: Level) -> Iterator[str]:
        n = level.data.n
        yield from thin_tail(self.q, n)
        if (beyond := self.q * min(self._chance, 1 - self._chance) * n) < FEWEST_ROWS_BEYOND:
            fault = "cannot pass the data's extreme, so it understates the risk"
            if level.regressors is not None:
                fault = "rests on an extrapolation"
            yield (
                f"Only about {beyond:.2g} of the {n:,} rows lie beyond this CoVaR, and it {fault}. "
                "Take a larger p or q."
            )
