"""The rival that fits a parametric family locally."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import one_of
from dask_ccop.data.schema import Schema
from dask_ccop.model.estimators.base import Cost, Storage
from dask_ccop.model.estimators.rival import Rival, Smoother
from dask_ccop.numerics.rivals.local_likelihood import LIKELIHOOD_FAMILIES, LocalLikelihood
from dask_ccop.numerics.sample import RankedSample


@dataclass(frozen=True, kw_only=True)
class LocalFamily(Rival):
    family: str | None = None

    @classmethod
    def checked_settings(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        if "family" in given:
            one_of("family", given["family"], LIKELIHOOD_FAMILIES)
        return super().checked_settings(given)

    def storage(self, schema: Schema) -> Storage:
        return Storage(parameters={"bandwidth": float, "family": str})

    def cost(self, n: int) -> Cost:
        candidates = (4 if self.family is None else 1) * (7 if self.bandwidth is None else 1)
        search = candidates * (5e-4 + 1.2e-7 * n**1.5) if candidates > 1 else 0.0
        return Cost(3e-3 + 5e-6 * n + search, 0.0, 2e-5 + 1e-7 * n)

    def smoother(self, u: Floats, sample: RankedSample, settled: Mapping[str, Any]) -> Smoother:
        return LocalLikelihood(
            u, sample.x[0], settled.get("family"), settled.get("bandwidth"), sample.dependence
        )
