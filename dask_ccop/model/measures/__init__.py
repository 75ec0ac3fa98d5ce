"""Measures of dependence. A new one is a file here, and an entry in `MEASURES`.

Start with `base`. Most are read off the fit's distribution, by way of `distributional`.
"""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from dask_ccop.common.checks import known_keys, one_of
from dask_ccop.errors import InputError
from dask_ccop.model.measures.base import Measure
from dask_ccop.model.measures.covar import Covar
from dask_ccop.model.measures.joint_probability import JointProbability
from dask_ccop.model.measures.mutual_information import MutualInformation
from dask_ccop.model.measures.rank_correlations import Rho, Tau
from dask_ccop.model.measures.sum_quantile import SumQuantile
from dask_ccop.model.measures.tails import Beta, LowerTail, UpperTail
from dask_ccop.model.measures.tau_b import TauB

MEASURES: dict[str, type[Measure]] = {
    measure.kind: measure
    for measure in (
        Tau,
        Rho,
        TauB,
        Beta,
        LowerTail,
        UpperTail,
        JointProbability,
        Covar,
        SumQuantile,
        MutualInformation,
    )
}


def parse_measure(kind: object, parameters: Mapping[str, Any]) -> Measure:
    chosen = MEASURES[one_of("measure", kind, MEASURES)]
    names = [field.name for field in fields(chosen)]
    required = [field.name for field in fields(chosen) if field.default is MISSING]
    if parameters and not names:
        raise InputError(
            f"The measure {kind!r} takes no parameters, such as {next(iter(parameters))!r}."
        )
    return chosen(**known_keys(f"the measure {kind!r}", parameters, names, required))
