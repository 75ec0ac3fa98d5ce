"""The fitted model, as its user sees it. `Evaluator` and `RowAnswers` do the work."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import confidence_level, one_of, whole_number
from dask_ccop.errors import InputError
from dask_ccop.model import labels
from dask_ccop.model.drivers import drivers, effect, selected_fit
from dask_ccop.model.evaluator import Evaluator
from dask_ccop.model.row_answers import RowAnswers
from dask_ccop.model.state import ModelState, from_plain, to_plain


class ConditionalCopula:
    """How the responses depend on each other, at every value of the covariates.

    `dask_ccop.fit` builds it. Its methods take the covariate as `x`, in its own units, or as `v`,
    its rank between 0 and 1. With several covariates, give points of shape (k, p), or a mapping
    from each axis to its values for a product grid. A model can be pickled.

    After `adjust_for`, whatever is in the responses' units needs those columns too: give `x` as a
    table or a mapping, which is read by name. A measure averages over any that are left out.

    After `select`, `x` is a table of rows, and so is a mapping.

    With levels, a measure has the dimension `level`. Whatever answers row by row, from `cdf` to
    `score`, takes `x` as a table or a mapping of rows that has the categorical columns too. A row
    of a level with no fit is NaN, with a warning, and `score` refuses it.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
    >>> model.responses
    ('y1', 'y2')
    """

    # Pickles then name the public class, wherever its source lies.
    __module__ = "dask_ccop"

    def __init__(self, state: ModelState) -> None:
        self._model = Evaluator(state)

    def __getstate__(self) -> dict[str, Any]:
        return to_plain(self._model.state)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self._model = Evaluator(from_plain(state))

    def __repr__(self) -> str:
        return self._model.describe()

    @property
    def _rows(self) -> RowAnswers:
        return RowAnswers(self._model)

    @property
    def responses(self) -> tuple[str, ...]:
        """The responses' names, in the order of the columns of `u`."""
        return self._model.schema.responses

    def tau(self, *, x: Any = None, v: Any = None) -> xr.DataArray:
        """Kendall's tau: the chance that two rows agree in order, less the chance that they don't.

        It runs from -1 to 1, and is 0 under independence. A tied pair counts as 0 (tau-a).

        Parameters
        ----------
        x, v : number or list
            Where to evaluate: in the covariate's units, or as its ranks. Give one of the two.

        Returns
        -------
        DataArray
            Along `x` or `v`; and along `level` and `pair`, where the model has several.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.tau(x=[0.1, 0.9]).values.round(1)
        array([0.1, 0.6])
        """
        return self.measure("tau", x=x, v=v)

    def rho(self, *, x: Any = None, v: Any = None) -> xr.DataArray:
        """Spearman's rho: the correlation of the responses' ranks, from -1 to 1.

        Parameters
        ----------
        x, v : number or list
            Where to evaluate: in the covariate's units, or as its ranks. Give one of the two.

        Returns
        -------
        DataArray
            Along `x` or `v`; and along `level` and `pair`, where the model has several.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.rho(v=[0.1, 0.9]).values.round(1)
        array([0.2, 0.8])
        """
        return self.measure("rho", x=x, v=v)

    def tau_b(self, *, x: Any = None, v: Any = None) -> xr.DataArray:
        """Kendall's tau-b: `tau`, rescaled for ties so that identical columns give 1.

        Parameters
        ----------
        x, v : number or list
            Where to evaluate: in the covariate's units, or as its ranks. Give one of the two.

        Returns
        -------
        DataArray
            Along `x` or `v`; and along `level` and `pair`, where the model has several.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> bool(model.tau_b(v=0.5) == model.tau(v=0.5))  # these rows have no ties
        True
        """
        return self.measure("tau_b", x=x, v=v)

    def measure(
        self, kind: str, *, x: Any = None, v: Any = None, **parameters: Any
    ) -> xr.DataArray:
        """Any measure of dependence, along the covariate.

        Parameters
        ----------
        kind : str
            "tau", "rho", "tau_b", "beta", "lower_tail", "upper_tail", "joint_probability",
            "covar", "sum_quantile" or "mutual_information".
        x, v : number or list
            Where to evaluate: in the covariate's units, or as its ranks. Give one of the two.
        **parameters
            The measure's own: `q` for a tail; `above` and `below` for a joint probability;
            `of`, `given`, `q`, `p` and `tail` for CoVaR; and `weights`, `q` and `tail` for a sum.

        Returns
        -------
        DataArray
            Along `x` or `v`; and along `level` and `pair`, where the model has several.
            A joint probability has the coordinates `return_period`, `change_from_margins` and
            `change_from_dependence`. A sum's quantile has `expected_shortfall`, the mean beyond
            it. Whatever is simulated has `simulation_error`, and repeats for the fit's seed.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> both = model.measure("joint_probability", above={"y1": 0.5, "y2": 0.5}, x=[0.1, 0.9])
        >>> both.values.round(1)
        array([0.3, 0.4])
        """
        return self._model.measure(kind, parameters, x, v)

    def band(
        self,
        measure: str = "tau",
        *,
        x: Any = None,
        v: Any = None,
        level: float = 0.9,
        simultaneous: bool = False,
        **parameters: Any,
    ) -> xr.Dataset:
        """A measure with its confidence band.

        Parameters
        ----------
        measure : str
            A kind that `measure` takes, except "covar", "sum_quantile" and "mutual_information".
        x, v : number or list
            Where to evaluate: in the covariate's units, or as its ranks. Give one of the two.
        level : float
            The chance that the band holds the truth.
        simultaneous : bool
            Whether that is the chance for the whole curve, over the covariate's entire range,
            and not for each point alone. For "tau", "rho" and "tau_b".
        **parameters
            The measure's own.

        Returns
        -------
        Dataset
            The variables `estimate`, `lower` and `upper`. The band corrects for smoothing, so
            the estimate need not lie at its centre. After selection it covers too little where
            the table is too small to find the covariates that matter, or where tau is beyond
            about 0.7 in size.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> bool(model.band("tau", x=0.9).lower > 0.4)
        True
        """
        confidence = confidence_level("level", level)
        return self._model.band(measure, parameters, x, v, confidence, simultaneous)

    def drivers(self) -> xr.Dataset:
        """Which covariates change the dependence, for a model that selects among them.

        A covariate may stand in for one that it is correlated with, whether or not that is in the
        table. Of two that are nearly the same, one is selected, and neither has a small p-value.

        Returns
        -------
        Dataset
            Along `covariate`; and along `pair`, where the model has several.

            - `selected`: whether the fit uses it.
            - `pvalue`: of no effect on the dependence, given the other covariates.
            - `importance`: the standard deviation of tau as it varies, with the others fixed.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> truth = cc.Simulation(n=800, family="frank", tau="0.7*x2", covariate=[[0, 1]] * 5)
        >>> cc.fit(*truth.sample(), select=True).drivers().selected.values
        array([False,  True, False, False, False])
        """
        return drivers(selected_fit(self._model.fits[0], "drivers"))

    def effect(
        self,
        covariate: str | int,
        x: Any = None,
        *,
        v: Any = None,
        level: float = 0.9,
        simultaneous: bool = False,
    ) -> xr.Dataset:
        """The mean tau if every row had the same value of one covariate, for a model that selects.

        Parameters
        ----------
        covariate : str or int
            Its name, or its place among the covariates, counted from 0.
        x, v : value or list, optional
            Where to evaluate: in the covariate's units, or as its ranks. By default, at 50 of its
            quantiles, or at every value of a category.
        level : float
            The chance that the band holds the truth.
        simultaneous : bool
            Whether that is the chance for the whole curve, and not for each point alone.

        Returns
        -------
        Dataset
            The variables `estimate`, `lower` and `upper`. A covariate that was not selected has a
            flat estimate, and its band shows what effect it could still have.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> truth = cc.Simulation(n=800, family="frank", tau="0.7*x2", covariate=[[0, 1]] * 5)
        >>> cc.fit(*truth.sample()).effect("x2", x=[0.3, 0.85]).estimate.values.round(1)
        array([0.2, 0.6])
        """
        fit = selected_fit(self._model.fits[0], "effect")
        return effect(fit, covariate, x, v, confidence_level("level", level), simultaneous)

    def edges(self) -> xr.Dataset:
        """The vine by which the blend joins three or more responses.

        An edge of the first tree links two responses. One of a later tree holds what is left of
        their dependence, given some others. The trees after the last are all independent.

        Returns
        -------
        Dataset
            Along `edge`, with the coordinates `tree`, `response1`, `response2` and `given`.

            - `kind`: "independent", "constant" or "changing".
            - `covariates`: those with which it changes.
            - `family`: the one that weighs most in its blend.
            - `tau`, `tau_lowest`, `tau_highest`: its mean and its extremes over the rows.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> truth = cc.Simulation(n=500, family="frank", tau="0.7*x", responses=3)
        >>> edges = cc.fit(*truth.sample(), method="blend").edges()
        >>> edges.tree.values, edges.kind.values[0]
        (array([1, 1, 2]), 'changing')
        """
        return self._model.edges()

    def cdf(self, u: ArrayLike, *, x: Any = None, v: Any = None) -> Floats:
        """The conditional copula: the chance that every response's rank is at most its u.

        The blend simulates it for three or more responses. A value p then has a standard error
        of sqrt(p (1 - p)) / 128 at most, and repeats for the fit's seed.

        Parameters
        ----------
        u : array of shape (k, d)
            Ranks between 0 and 1, with a column for each response.
        x, v : number or list
            The covariate, in its units or as a rank: one value for all rows, or one for each.

        Returns
        -------
        ndarray of shape (k,)
            Probabilities.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.cdf([[0.5, 0.5], [0.3, 1.0]], x=0.9).round(1)
        array([0.4, 0.3])
        """
        return self._rows.derivative(u, x, v, ())

    def pdf(self, u: ArrayLike, *, x: Any = None, v: Any = None) -> Floats:
        """The conditional copula's density.

        The default fits a smooth one on first use, which is not exactly the derivative of `cdf`.
        Beyond three responses, use the blend.

        Parameters
        ----------
        u : array of shape (k, d)
            Ranks between 0 and 1, with a column for each response.
        x, v : number or list
            The covariate, in its units or as a rank: one value for all rows, or one for each.

        Returns
        -------
        ndarray of shape (k,)
            Densities. Independence has 1 everywhere.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.pdf([[0.8, 0.8], [0.8, 0.2]], x=0.9) > 1
        array([ True, False])
        """
        densities = self._rows.derivative(u, x, v, range(self._model.d))
        self._model.warn_of_a_weak_density()
        return densities

    def hfunc(self, u: ArrayLike, *, given: int = 0, x: Any = None, v: Any = None) -> Floats:
        """The distribution function of the other columns of `u`, given one of them.

        The blend simulates it for three or more responses, as it does `cdf`.

        Parameters
        ----------
        u : array of shape (k, d)
            Ranks between 0 and 1, with a column for each response.
        given : int
            The number of the column that is given, counted from 0.
        x, v : number or list
            The covariate, in its units or as a rank: one value for all rows, or one for each.

        Returns
        -------
        ndarray of shape (k,)
            Probabilities.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.hfunc([[0.1, 0.5], [0.9, 0.5]], x=0.9) > 0.5
        array([ True, False])
        """
        return self._rows.derivative(u, x, v, [whole_number("given", given, 0, self._model.d - 1)])

    def hinv(self, u: ArrayLike, *, given: int = 0, x: Any = None, v: Any = None) -> Floats:
        """The inverse of `hfunc`, for two responses.

        Parameters
        ----------
        u : array of shape (k, 2)
            Ranks in the column that is given, and probabilities in the other.
        given : int
            The number of the column that is given: 0 or 1.
        x, v : number or list
            The covariate, in its units or as a rank: one value for all rows, or one for each.

        Returns
        -------
        ndarray of shape (k,)
            The other response's ranks.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> rank = model.hinv([0.9, 0.3], x=0.9)
        >>> model.hfunc([0.9, rank], x=0.9).round(6).item()
        0.3
        """
        if self._model.d != 2:
            raise InputError(f"hinv is defined for two responses, not {self._model.d}.")
        given = whole_number("given", given, 0, 1)
        return self._rows.hinv(u, given, x, v)

    def sample(
        self,
        size: int,
        *,
        x: Any = None,
        v: Any = None,
        seed: int | np.random.Generator | None = None,
    ) -> Floats:
        """Exact draws from the conditional copula. `simulate` gives the responses' own units.

        Parameters
        ----------
        size : int
            The number of rows.
        x, v : number or list
            The covariate, in its units or as a rank: one value for all rows, or one for each.
        seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        ndarray of shape (size, d)
            Ranks between 0 and 1.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.sample(100, x=0.9, seed=1).shape
        (100, 2)
        """
        return self._rows.sample(whole_number("size", size, 0), x, v, seed)

    def margin_cdf(self, y: ArrayLike, *, x: Any = None, v: Any = None) -> Floats:
        """Each response's own distribution function, given the covariates.

        Parameters
        ----------
        y : array or DataFrame of shape (k, d)
            Values of the responses. A DataFrame that has their names is read by name.
        x, v : number or list
            The covariate, in its units or as a rank: one value for all rows, or one for each.

        Returns
        -------
        ndarray of shape (k, d)
            The chance that each response is at most its value.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.margin_cdf([[0.2, 0.7]], x=0.5).round(1)
        array([[0.2, 0.7]])
        """
        return self._rows.margin_cdf(y, x, v)

    def margin_quantile(self, p: ArrayLike, *, x: Any = None, v: Any = None) -> Floats:
        """Each response's own quantiles, given the covariates: the inverse of `margin_cdf`.

        Parameters
        ----------
        p : array of shape (k, d)
            Probabilities, with a column for each response.
        x, v : number or list
            The covariate, in its units or as a rank: one value for all rows, or one for each.

        Returns
        -------
        ndarray of shape (k, d)
            Values in the responses' units. Only margins by regression go beyond the data. It warns
            as `quantile` does.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.margin_quantile([[0.2, 0.7]], x=0.5).round(1)
        array([[0.2, 0.7]])
        """
        return self._rows.margin_quantile(p, x, v)

    def simulate(
        self, *, x: Any = None, v: Any = None, seed: int | np.random.Generator | None = None
    ) -> Floats:
        """Draw one row of responses for each covariate value.

        Parameters
        ----------
        x, v : number or list
            The k covariate values, in their units or as ranks. Give one of the two.
        seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        ndarray of shape (k, d)
            Values in the responses' units.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.simulate(x=[0.2, 0.5, 0.8], seed=1).shape
        (3, 2)
        """
        return self._rows.simulate(x, v, seed)

    def quantile(
        self,
        p: ArrayLike,
        *,
        of: str,
        given: Mapping[str, ArrayLike] | None = None,
        x: Any = None,
        v: Any = None,
    ) -> Floats:
        """Predict one response, from the covariates and the values of other responses.

        A given value that is tied in the data, such as a dry day's 0, stands for all of its ranks.

        Parameters
        ----------
        p : number or list
            The probabilities, such as [0.05, 0.95] for a 90% prediction interval.
        of : str
            The name of the response to predict.
        given : mapping, optional
            From the names of other responses to their values: one for all rows, or one for each.
        x, v : number or list
            The covariate, in its units or as a rank: one value for all rows, or one for each.

        Returns
        -------
        ndarray of shape (k, len(p))
            Quantiles in the response's units; of shape (k,) if `p` is a number. It warns where
            fewer than 2 of the data's rows lie beyond one. A `p` of 0 or 1 gives the end of the
            fitted range, which is no bound on new rows.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.quantile(0.5, of="y2", given={"y1": [0.1, 0.9]}, x=0.9).round(1)
        array([0.1, 0.8])
        """
        return self._rows.quantile(p, of, {} if given is None else given, x, v)

    def score(self, y: Any, x: Any = None) -> float:
        """How well the copula predicts new rows: their mean log copula density.

        A tied row has the copula's mean density over all the ranks that its values stand for.

        Parameters
        ----------
        y : array or DataFrame of shape (k, d)
            The new responses. A DataFrame that has their names is read by name.
        x : array or DataFrame
            Their covariates, in their own units.

        Returns
        -------
        float
            In nats. Independence scores 0, and more is better.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> truth = cc.Simulation(n=500, family="frank", tau="0.7*x")
        >>> y, x = truth.sample(replicate=1)
        >>> round(cc.fit(*truth.sample()).score(y, x.clip(0.01, 0.99)), 1)
        0.2
        """
        return self._rows.score(y, x)

    @property
    def pseudo_observations(self) -> xr.DataArray:
        """The responses with the covariates' effect on their margins removed, in input order."""
        values = self._model.pseudo_observations().T
        coords = {"response": list(self.responses)}
        return xr.DataArray(values, coords, ("row", "response"), name="pseudo_observations")

    @property
    def draws(self) -> xr.Dataset:
        """What the fit chose: each draw's weight and degrees, and the method's diagnostics."""
        draws = labels.draws_dataset(self._model.schema, self._model.fits)
        return labels.with_thin_levels(draws, self._model.state.thin)

    @property
    def projection(self) -> xr.Dataset | None:
        """The principal components' centre, scale and loadings, if `components` was given."""
        found = self._model.state.levels[0].projection
        return None if found is None else labels.projection_dataset(self._model.schema, found)

    def sel(self, *, level: object) -> "ConditionalCopula":
        """Choose one level of a categorical covariate.

        Parameters
        ----------
        level : str
            Its label. Those of several categorical covariates are joined by ", ".

        Returns
        -------
        ConditionalCopula
            That level's own model. A level that could not be fitted is refused, with the reason.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> truth = cc.Simulation(n=600, family="frank", tau="0.6*level", levels=2)
        >>> cc.fit(*truth.sample()).sel(level="1").tau(v=0.5).round(1).item()
        0.6
        """
        known = self._model.schema.levels
        if not known:
            raise InputError("This model has no categorical covariate.")
        thin = self._model.state.thin
        if thin and (reason := thin.reasons.get(str(level))):
            raise InputError(f"The level {str(level)!r} has no fit. {reason}")
        fit = self._model.fits[known.index(one_of("level", str(level), known))]
        estimator = self._model.state.estimator
        return ConditionalCopula(ModelState(fit.level.data, estimator, [fit.level], [fit]))

    def simplified(self) -> "ConditionalCopula":
        """One copula of the adjusted responses, as if it ignored the covariates.

        Returns
        -------
        ConditionalCopula
            Its methods take neither `x` nor `v`. The margins do depend on the covariates, so
            whatever is in the responses' units stays with the model that it came from. Levels
            with no fit are left out.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> model = cc.fit(*cc.Simulation(n=500, family="frank", tau="0.7*x").sample())
        >>> model.simplified().tau().round(1).item()
        0.3
        """
        return ConditionalCopula(self._model.simplified())
