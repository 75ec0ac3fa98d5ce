"""Stage 1: from rows to pseudo-observations, and back.

A new one is a file here that implements `StageOne`, and an entry in `STAGE_ONES`.
"""

from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.margins.ecbc import EcbcStageOne
from dask_ccop.numerics.margins.regression import RegressionStageOne
from dask_ccop.numerics.margins.unadjusted import KnownMargins, Unadjusted
from dask_ccop.numerics.sample import RankedSample

# By the value of the setting `margins`. The default, "adjust", is `adjusting_kind`.
STAGE_ONES: dict[str, type[StageOne]] = {
    "ecbc": EcbcStageOne,
    "regression": RegressionStageOne,
    "none": Unadjusted,
    "known": KnownMargins,
}


def adjusting_kind(sample: RankedSample) -> type[StageOne]:
    """The ECBC's, unless the sample has something that only a regression can hold fixed."""
    return EcbcStageOne if sample.regression is None else RegressionStageOne


def tuned_stage_one(sample: RankedSample) -> StageOne:
    """The `adjusting_kind`, with its own choices. A fit and its cautions share one."""
    kind = adjusting_kind(sample)
    found = sample.in_use.get(kind)
    if found is None:
        found = sample.in_use[kind] = kind.fit(sample)
    return found
