"""`simplifying_test`, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.checks import one_of, require_known_format, whole_number
from dask_ccop.common.streams import Streams
from dask_ccop.common.user_warnings import warn
from dask_ccop.data.axes import Period
from dask_ccop.data.levels import Level
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.model.conditional_copula import ConditionalCopula
from dask_ccop.model.estimators import NAMED_ADJUSTMENTS, parse_estimator
from dask_ccop.model.fitted.selected import rows_of
from dask_ccop.model.state import ModelState
from dask_ccop.numerics.inference.discrepancy import STATISTICS
from dask_ccop.numerics.inference.permutation import Statistic, discrepancy_of, permutation_test
from dask_ccop.numerics.margins import tuned_stage_one
from dask_ccop.numerics.selection.any_driver import AnyDriver

_PICKLE_FORMAT = 1
DEFAULT_STATISTIC = "cramer-von-mises"
_SCORE = "score"


@dataclass(frozen=True)
class SimplifyingTestResult:
    """A small `pvalue` says that the copula changes with the covariates.

    `statistic` is the distance from the `simplified` estimate, in standard deviations of its
    distribution over the resamples. These are permutations, or if `in_blocks`, changes of sign in
    blocks of time, because the rows were serially dependent. Rows with groups or weights have their
    signs changed too, a group or a row at a time.

    `shifting_ties` names the responses whose ties change with the covariates. That alone changes
    their copula, even where the dependence behind them is constant.
    """

    # Pickles then name the class by the package, wherever its source lies.
    __module__ = "dask_ccop"

    statistic: float
    pvalue: float
    kind: str
    resamples: int
    _unfitted: ConditionalCopula = field(repr=False, compare=False)
    in_blocks: bool = False
    shifting_ties: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name != "_unfitted"}
        return {"format": _PICKLE_FORMAT, "figures": figures, "model": self._unfitted}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        require_known_format("test's result", state, _PICKLE_FORMAT)
        vars(self).update(state["figures"], _unfitted=state["model"])

    @property
    def simplified(self) -> ConditionalCopula:
        return self._unfitted.simplified()


def require_something_to_test(schema: Schema) -> None:
    if not schema.covariates + schema.factors:
        raise InputError("Every column is adjusted for, so the test has no covariate to ask about.")


def has_one_level_alone(schema: Schema) -> bool:
    return not schema.covariates and len(schema.levels) == 1


def statistic_name(statistic: Any, schema: Schema) -> str:
    """Selection has a statistic of its own, which the default then stands for."""
    if not schema.selects:
        return one_of("statistic", statistic, STATISTICS)
    if statistic not in (DEFAULT_STATISTIC, _SCORE):
        raise InputError(
            f"With selection among the covariates the test uses scores, and not {statistic!r}. "
            "Leave statistic out."
        )
    return _SCORE


def statistic_of(levels: Sequence[Level], streams: Streams, kind: str) -> Statistic:
    if kind != _SCORE:
        return discrepancy_of([level.sample for level in levels], streams, kind)
    (level,) = levels
    rows = rows_of(level)
    if not rows.usable:
        raise InputError("Every covariate is constant, so the test has none to ask about.")
    return AnyDriver(rows, tuned_stage_one(level.sample))


def simplifying_test(
    y: Any,
    x: Any,
    *,
    statistic: str = "cramer-von-mises",
    resamples: int = 999,
    seed: int = 0,
    components: int | None = None,
    client: Any = None,
    time: Any = None,
    period: Period | None = None,
    adjust_for: Any = None,
    seasons: bool = True,
    margins: str = "adjust",
    select: bool | None = None,
    groups: Any = None,
    weights: Any = None,
) -> SimplifyingTestResult:
    """Test whether the conditional copula depends on the covariates at all.

    Parameters
    ----------
    y, x, components, time, period, adjust_for, seasons, select, groups, weights
        As for `fit`. The test asks about the covariates that are not adjusted for. With selection,
        it asks whether any of them changes the strength of the dependence, behind any ties.
        Levels that cannot be fitted are left out, with a warning.
    margins : {"adjust", "regression", "ecbc"}
        As for `fit`.
    statistic : {"cramer-von-mises", "anderson-darling", "kolmogorov-smirnov"}
        The distance between the conditional ECBC and the simplified one. With selection the
        statistic is "score", and the resamples are changes of sign.
    resamples : int
        The number of permutations. The least possible p-value is 1 / (resamples + 1).
    seed : int
        Seeds the permutations and the breaking of ties.
    client : distributed.Client, optional
        Runs the permutations on a cluster, with the same result.

    Returns
    -------
    result
        With `pvalue`, which is small if the copula changes; `statistic`; `simplified`, the one
        copula that the null hypothesis allows; and `shifting_ties`, the responses whose ties
        could alone explain a rejection.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> truth = cc.Simulation(n=500, family="clayton", tau="0.6*x")
    >>> cc.simplifying_test(*truth.sample()).pvalue < 0.05
    True
    """
    resamples = whole_number("resamples", resamples, 19, 10**7)
    streams = Streams(whole_number("seed", seed, 0))
    held = {"components": components, "period": period, "seasons": seasons, "select": select}
    estimator = parse_estimator(held | {"margins": one_of("margins", margins, NAMED_ADJUSTMENTS)})
    roles = {"time": time, "adjust_for": adjust_for, "groups": groups, "weights": weights}
    state = ModelState.unfitted(y, x, estimator, streams, **roles)
    require_something_to_test(state.data.schema)
    if state.thin and has_one_level_alone(state.data.schema):
        raise InputError(
            f"One level alone leaves nothing to test. {state.thin.caution('are left out')}"
        )
    statistic = statistic_name(statistic, state.data.schema)
    with one_blas_thread():
        discrepancy = statistic_of(state.levels, streams, statistic)
    value, pvalue = permutation_test(discrepancy, streams.seed, resamples, client)
    in_blocks = discrepancy.in_blocks
    cautions = state.cautions(time)
    for caution in cautions.of_test(pvalue):
        warn(caution)
    shifting = cautions.shifting_ties
    return SimplifyingTestResult(
        value, pvalue, statistic, resamples, ConditionalCopula(state), in_blocks, shifting
    )
