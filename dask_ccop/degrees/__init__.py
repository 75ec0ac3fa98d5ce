"""Strategies that choose the ECBC's degrees."""

from dask_ccop.degrees.draws import Strategy
from dask_ccop.degrees.posterior import POSTERIOR
from dask_ccop.degrees.prior import PRIOR
from dask_ccop.degrees.tuned import TUNED

STRATEGIES: dict[str, Strategy] = {"tuned": TUNED, "posterior": POSTERIOR, "prior": PRIOR}
