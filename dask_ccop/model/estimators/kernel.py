"""The kernel-weighted rival."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dask_ccop.common.arrays import Floats
from dask_ccop.model.estimators.base import Cost
from dask_ccop.model.estimators.rival import Rival, Smoother
from dask_ccop.numerics.rivals.kernel import KernelEstimator
from dask_ccop.numerics.sample import RankedSample


@dataclass(frozen=True, kw_only=True)
class Kernel(Rival):
    def cost(self, n: int) -> Cost:
        search = 1e-6 * n**1.5 if self.bandwidth is None else 0.0
        return Cost(2e-3 + search, 0.0, 5e-5 + 1e-7 * n)

    def smoother(self, u: Floats, sample: RankedSample, settled: Mapping[str, Any]) -> Smoother:
        return KernelEstimator(u, sample.x[0], settled.get("bandwidth"), sample.dependence)
