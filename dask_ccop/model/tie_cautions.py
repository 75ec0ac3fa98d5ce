"""The cautions about responses that tie."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from dask_ccop.data.levels import Level
from dask_ccop.data.observations import Observations
from dask_ccop.model.estimators.base import Estimator
from dask_ccop.numerics.inference.shifting_ties import HEAVY_TIES
from dask_ccop.numerics.ranks.ranks import has_ties, rank
from dask_ccop.numerics.ranks.ties import tie_chance


@dataclass(frozen=True)
class TieCautions:
    """The fields are those of `Cautions`."""

    data: Observations
    estimator: Estimator
    levels: Callable[[], Sequence[Level]]

    def of_rows(self) -> Iterator[str]:
        """Those that bear on the test as well as on estimates."""
        yield from ()

    def of_estimates(self) -> Iterator[str]:
        if not self.estimator.abilities.gives_tau_a:
            return
        heavy = [
            f"{name!r} ({chance:.0%})"
            for name, column in zip(self.data.schema.responses, self.data.y, strict=True)
            # Sorting alone shows that most columns have no ties.
            if has_ties(column) and (chance := tie_chance(rank(column))) > HEAVY_TIES
        ]
        if heavy:
            yield (
                f"Heavy ties: two rows often tie in {', '.join(heavy)}. tau is then tau-a, which "
                "counts a tied pair as 0, so it cannot reach 1 and moves with the share of ties. "
                "The measure tau_b rescales it."
            )
