"""Kendall's tau and Spearman's rho, which fits report themselves, by their own fast paths."""

from dataclasses import dataclass
from typing import ClassVar

from dask_ccop.common.arrays import Floats
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import Abilities
from dask_ccop.model.fitted.base import BAND_EDGES, Named
from dask_ccop.model.measures.base import Measure, Query


@dataclass(frozen=True)
class _Reported(Measure):
    """One of the `measures` in an estimator's `Abilities`."""

    bounds = (-1.0, 1.0)
    is_by_draw = True

    def applies_to(self, abilities: Abilities) -> bool:
        return self.kind in abilities.measures

    def estimate(self, query: Query) -> Floats:
        if self.kind not in query.estimates:  # only a user's function can leave one out
            raise InputError(f"The estimator does not give {self.kind}. Use the default method.")
        return query.estimates[self.kind]

    def stored_values(self, query: Query) -> Floats:
        return query.by_draw[self.kind]

    def band_edges(self, abilities: Abilities, wanted: bool) -> tuple[str, ...]:
        return abilities.band_edges(self.kind, wanted)

    def band(self, query: Query) -> Named:
        names = {edge: f"{self.kind}_{edge}" for edge in BAND_EDGES}
        return {edge: query.bands[name] for edge, name in names.items() if name in query.bands}


class Tau(_Reported):
    kind = "tau"
    title = "Kendall's tau"


class Rho(_Reported):
    kind = "rho"
    title = "Spearman's rho"
    # A store's record names the rule of the simultaneous band, so that no cell mixes two.
    band_rule: ClassVar[int | None] = 2
