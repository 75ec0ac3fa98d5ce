"""`fit`: one table, one estimator, and no cluster."""

from collections.abc import Callable, Sequence
from typing import Any

from dask_ccop.common.checks import whole_number
from dask_ccop.common.streams import Streams
from dask_ccop.common.user_warnings import warn
from dask_ccop.data.axes import Period
from dask_ccop.model.conditional_copula import ConditionalCopula
from dask_ccop.model.estimators import parse_estimator
from dask_ccop.model.state import ModelState


def fit(
    y: Any,
    x: Any,
    *,
    degrees: str | Sequence[int] | None = None,
    draws: int | None = None,
    margins: str | Sequence[Sequence[int]] = "adjust",
    seed: int = 0,
    components: int | None = None,
    method: str | Callable[..., Any] = "ecbc",
    family: str | None = None,
    bandwidth: float | None = None,
    time: Any = None,
    ties: str | None = None,
    period: Period | None = None,
    adjust_for: Any = None,
    seasons: bool = True,
    select: bool | None = None,
    groups: Any = None,
    weights: Any = None,
) -> ConditionalCopula:
    """Estimate how the dependence between responses changes with covariates.

    Parameters
    ----------
    y : array, DataFrame, DataArray or Dataset of shape (n, d)
        Two or more responses.
    x : array, pandas or xarray object of shape (n,) or (n, p)
        Covariates: numbers or dates. Text, booleans and pandas categoricals get one fit for
        each level, unless the fit selects. A level with too few rows or a constant column is NaN,
        with a warning, and results then have a `reason` along `level`.
    degrees : {"tuned", "posterior", "prior"} or (l1, l2, m), default "tuned"
        How to choose the Bernstein degrees, or the degrees themselves.
    draws : int, optional
        How many sets of degrees to average over: 100 by default, and at most 4 for "tuned".
    margins : {"adjust", "regression", "ecbc", "none", "known"} or ((g1, m1), (g2, m2))
        How to remove the covariates' effect on each margin first. "adjust" is by the ECBC, or by
        regression for `adjust_for`, `select`, `components` or seasons. "known" tells a rival
        method that the responses are uniform already.
    seed : int
        Seeds the random strategies, the breaking of ties, simultaneous bands and simulated figures.
    components : int, optional
        Replace the continuous covariates by this many principal components, 3 at most. The
        margins are adjusted for all of the original columns. Components ignore the responses, so
        they can miss a covariate that matters: prefer `select`.
    method : {"ecbc", "blend", "kernel", "local-likelihood"} or function
        The estimator. The blend is the ECBC guided by parametric families, for one continuous
        covariate. It joins three or more responses in a vine. The two rivals give tau, rho and
        tau_b only. A function of your own takes (y, x, at, rng) and returns {"tau": one value
        for each point of `at`}.
    family, bandwidth : optional
        For a rival; chosen by cross-validation if not given. The bandwidth is in x's units.
    time : dates or numbers of shape (n,), or bool, optional
        Each row's time, or True if the rows are in time order. Tuning and bands then allow for
        serial dependence. By default it is the first covariate or adjuster that holds dates.
        False turns that off.
    ties : {"observed", "latent"}, default "observed"
        For the blend. "latent" estimates the continuous copula behind counts, grades or zeros.
    period : float or mapping, optional
        Makes the covariate a cycle of this length, such as 365.25 for the day of the year. With
        several covariates, a mapping from name to period. It may name a column of `adjust_for`.
    adjust_for : names or values, optional
        Columns that are held fixed in the margins only: numbers, dates or categories. Name columns
        of `x`, or give further ones. Measures are then along the remaining covariates.
    seasons : bool, default True
        Whether dates bring their cycles of the year, the week and the day into the margins, where
        the rows show them.
    select : bool, optional
        Choose the covariates that change the dependence, and fit along an index of them. Categories
        are then terms, and not levels. By default it is done where the method cannot smooth over
        so many covariates. See the model's `drivers` and `effect`.
    groups : name or labels of shape (n,), optional
        Rows with one label may depend on each other, as a subject's visits do. Tuning and bands
        allow for that, from about 30 groups. With `time`, the rows are a panel. A column of `x`
        that is named here is no covariate.
    weights : name or numbers of shape (n,), optional
        Sampling weights, for the default and the blend: how many of the population each row stands
        for. Their scale does not matter, and a row of weight 0 is dropped. They are not counts of
        independent rows. A column of `x` that is named here is no covariate.

    Returns
    -------
    ConditionalCopula
        The fitted model.

    Examples
    --------
    >>> import numpy as np
    >>> import dask_ccop as cc
    >>> x, common, own = np.random.default_rng(0).random((3, 500))
    >>> y = np.column_stack([common, x * common + (1 - x) * own])
    >>> weak, strong = cc.fit(y, x).tau(x=[0.1, 0.9])
    >>> bool(weak < 0.3 < 0.7 < strong)
    True
    """
    estimator = parse_estimator(
        {
            "method": method,
            "degrees": degrees,
            "draws": draws,
            # The default goes unsaid, since a user's function takes no margins.
            "margins": None if isinstance(margins, str) and margins == "adjust" else margins,
            "components": components,
            "family": family,
            "bandwidth": bandwidth,
            "ties": ties,
            "period": period,
            "seasons": seasons,
            "select": select,
        }
    )
    streams = Streams(whole_number("seed", seed, 0))
    roles = {"time": time, "adjust_for": adjust_for, "groups": groups, "weights": weights}
    state = ModelState.unfitted(y, x, estimator, streams, **roles)
    fitted, cautions = state.fitted_with_cautions(time)
    for caution in cautions:
        warn(caution)
    return ConditionalCopula(fitted)
