"""What a measure is, and the question that is put to a fit."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

from dask_ccop.common.arrays import Floats
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Schema
from dask_ccop.model.estimators.base import Abilities
from dask_ccop.model.fitted.base import Fit, Named, SingleFit
from dask_ccop.numerics.distribution import Distribution
from dask_ccop.numerics.ecbc.draws import Pair
from dask_ccop.numerics.points import Points


@dataclass(frozen=True)
class Query:
    """One fit at some points and pairs. What several measures need is computed once."""

    fit: Fit
    points: Points
    pairs: Sequence[Pair]
    draws: range = range(1)
    confidence: float | None = None
    simultaneous: bool = False
    # The first point of the whole grid, where `points` is a later part of it.
    origin: Points | None = None
    # If not, the estimates and bands may lack rho.
    needs_rho: bool = True
    _known: dict[str, Floats] = field(default_factory=dict)

    @property
    def reference(self) -> Points:
        """The point from which changes are counted."""
        return self.origin or self.points.take(slice(1))

    def once(self, name: str, compute: Callable[[], Floats]) -> Floats:
        if name not in self._known:
            self._known[name] = compute()
        return self._known[name]

    def estimate_of(self, measure: "Measure") -> Floats:
        return self.once(repr(measure), lambda: measure.estimate(self))

    @functools.cached_property
    def estimates(self) -> Named:
        return self._by_part(lambda part, points: part.estimates(points, self.pairs))

    @functools.cached_property
    def by_draw(self) -> Named:
        return self.fit.by_draw(self.points, self.pairs, self.draws)

    @functools.cached_property
    def bands(self) -> Named:
        asked = self.pairs, self.confidence, self.simultaneous
        return self._by_part(lambda part, points: part.bands(points, *asked))

    def _by_part(self, compute: Callable[[SingleFit, Points], Named]) -> Named:
        if self.needs_rho:
            return self.fit.by_part(self.points, compute)
        return self.fit.by_part(self.points, lambda part, points: compute(part.for_tau, points))


@dataclass(frozen=True)
class Measure(ABC):
    """The fields are its parameters, which `__post_init__` checks."""

    kind: ClassVar[str]
    title: ClassVar[str]
    bounds: ClassVar[tuple[float, float]]
    # Whether a study stores a value for each draw, and not only their mean.
    is_by_draw: ClassVar[bool] = False
    # Whether it has a value for each pair, or names its own responses.
    is_pairwise: ClassVar[bool] = True
    # Whether NaN is an answer, and not a failure.
    may_be_undefined: ClassVar[bool] = False
    # Figures that may go with each value.
    companions: ClassVar[tuple[str, ...]] = ()

    def record(self) -> dict[str, Any]:
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return {"kind": self.kind, **given}

    def attributes(self) -> dict[str, Any]:
        """Analysis and reports know a stored variable for a measure by these."""
        return {"long_name": self.title, "kind": self.kind}

    def applies_to(self, abilities: Abilities) -> bool:
        return abilities.has_copula

    def is_simulated(self, abilities: Abilities) -> bool:
        return False

    def companions_under(self, abilities: Abilities) -> tuple[str, ...]:
        """Only a value that is simulated has a `simulation_error`."""
        if self.is_simulated(abilities):
            return self.companions
        return tuple(name for name in self.companions if name != "simulation_error")

    def check(self, schema: Schema) -> None:  # noqa: B027
        """Refuse parameters that do not suit these columns."""

    def cautions(self, level: Level) -> Iterator[str]:
        """Why these rows may be too few for it."""
        yield from ()

    def true_value(self, truth: Distribution, schema: Schema, at: Points) -> Floats | None:
        """Its value under a known distribution, unless the source gives that itself."""
        return None

    def companion_values(self, query: Query) -> Named:
        """Each of `companions`, as (pairs, points)."""
        return {}

    @abstractmethod
    def estimate(self, query: Query) -> Floats:
        """(pairs, points)."""

    def stored_values(self, query: Query) -> Floats:
        """(draws, pairs, points) if `is_by_draw`, and otherwise the estimate."""
        return query.estimate_of(self)

    def band_edges(self, abilities: Abilities, wanted: bool) -> tuple[str, ...]:
        """Which of `BAND_EDGES` it has under an estimator with these abilities."""
        return ()

    def band(self, query: Query) -> Named:
        """Each edge, as (pairs, points)."""
        return {}
