"""The entry points that need no cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from dask_ccop._checks import one_of, whole_number
from dask_ccop._native import one_blas_thread
from dask_ccop._streams import Streams
from dask_ccop.inference.discrepancy import STATISTICS
from dask_ccop.inference.permutation import discrepancy_of, permutation_test
from dask_ccop.model.copula import ConditionalCopula
from dask_ccop.model.estimator import Estimator
from dask_ccop.model.level import Level, build_levels
from dask_ccop.model.observations import Observations, observe


def fit(
    y: Any,
    x: Any,
    *,
    degrees: str | Sequence[int] | None = None,
    draws: int | None = None,
    margins: str | Sequence[Sequence[int]] = "adjust",
    seed: int = 0,
    components: int | None = None,
    method: str = "ecbc",
    family: str | None = None,
    bandwidth: float | None = None,
) -> ConditionalCopula:
    """Estimate how the dependence between responses changes with covariates.

    Parameters
    ----------
    y : array, DataFrame, DataArray or Dataset of shape (n, d)
        Two or more responses.
    x : array, pandas or xarray object of shape (n,) or (n, p)
        Covariates: numbers or dates. Text, booleans and pandas categoricals get one fit for
        each level.
    degrees : {"tuned", "posterior", "prior"} or (l1, l2, m), default "tuned"
        How to choose the Bernstein degrees, or the degrees themselves.
    draws : int, optional
        How many sets of degrees to average over: 100 by default, and at most 4 for "tuned".
    margins : {"adjust", "none", "known"} or ((g1, m1), (g2, m2))
        Whether to remove the covariates' effect on each margin first. "known" tells a rival
        method that the responses are uniform already.
    seed : int
        Seeds the random strategies, and simultaneous bands.
    components : int, optional
        Replace the continuous covariates by this many principal components, 3 at most.
    method : {"ecbc", "kernel", "local-likelihood"}
        The estimator. The two rivals give tau and rho only.
    family, bandwidth : optional
        For a rival; chosen by cross-validation if not given. The bandwidth is in x's units.

    Examples
    --------
    >>> import numpy as np
    >>> x, common, own = np.random.default_rng(0).random((3, 500))
    >>> y = np.column_stack([common, x * common + (1 - x) * own])
    >>> weak, strong = fit(y, x).tau(x=[0.1, 0.9])
    >>> bool(weak < 0.3 < 0.7 < strong)
    True
    """
    estimator = Estimator.parse(
        {
            "method": method,
            "degrees": degrees,
            "draws": draws,
            "margins": margins,
            "components": components,
            "family": family,
            "bandwidth": bandwidth,
        }
    )
    data = observe(y, x)
    return fitted(data, build_levels(data, estimator, Streams(whole_number("seed", seed, 0))))


def fitted(data: Observations, levels: Sequence[Level]) -> ConditionalCopula:
    """Levels fit on first use; a model that is handed to the user has done so."""
    for level in levels:
        _ = level.fit
    return ConditionalCopula(data, levels)


@dataclass(frozen=True)
class SimplifyingTestResult:
    """A small `pvalue` says that the copula changes with the covariates.

    `statistic` is the distance from the `simplified` estimate, in standard deviations of its
    distribution over the permutations.
    """

    statistic: float
    pvalue: float
    kind: str
    resamples: int
    _unfitted: ConditionalCopula = field(repr=False, compare=False)

    @property
    def simplified(self) -> ConditionalCopula:
        return self._unfitted.simplified()


def simplifying_test(
    y: Any,
    x: Any,
    *,
    statistic: str = "cramer-von-mises",
    resamples: int = 999,
    seed: int = 0,
    components: int | None = None,
    client: Any = None,
) -> SimplifyingTestResult:
    """Test whether the conditional copula depends on the covariates at all.

    Parameters
    ----------
    y, x, components
        As for `fit`.
    statistic : {"cramer-von-mises", "anderson-darling", "kolmogorov-smirnov"}
        The distance between the conditional ECBC and the simplified one.
    resamples : int
        The number of permutations. The least possible p-value is 1 / (resamples + 1).
    seed : int
        Seeds the permutations and the breaking of ties.
    client : distributed.Client, optional
        Runs the permutations on a cluster, with the same result.
    """
    one_of("statistic", statistic, STATISTICS)
    resamples = whole_number("resamples", resamples, 19, 10**7)
    streams = Streams(whole_number("seed", seed, 0))
    data = observe(y, x)
    levels = build_levels(data, Estimator.parse({"components": components}), streams)
    with one_blas_thread():
        discrepancy = discrepancy_of([level.sample for level in levels], streams, statistic)
    value, pvalue = permutation_test(discrepancy, streams.seed, resamples, client)
    return SimplifyingTestResult(
        value, pvalue, statistic, resamples, ConditionalCopula(data, levels)
    )
