"""`Simulation`, which holds a scenario's settings, and the `Sampler` that draws from it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.common.checks import finite_number, require_known_format, whole_number
from dask_ccop.common.streams import Purpose, Streams
from dask_ccop.data.grid import axis_names, parse_grid
from dask_ccop.data.observations import FEWEST_ROWS, MOST_LEVELS, MOST_RESPONSES, Observations
from dask_ccop.data.response_arrays import checked_rows
from dask_ccop.data.schema import Schema
from dask_ccop.errors import InputError
from dask_ccop.numerics.families.elliptical import equicorrelated_normals
from dask_ccop.numerics.points import Points
from dask_ccop.study.simulation.autocorrelation import AutocorrelatedDraws
from dask_ccop.study.simulation.covariates import (
    adjuster_names,
    checked_ranks,
    covariate_ranges,
    in_ranges,
    population_ranks,
)
from dask_ccop.study.simulation.dependence import Dependence
from dask_ccop.study.simulation.formula import Formula
from dask_ccop.study.simulation.truth import TrueDistribution

MOST_ROWS = 10**8
_PICKLE_FORMAT = 1
# Chosen: a true value that is a mean over other columns is taken over so many rows of them.
_AVERAGED_ROWS = 4096

FormulaText = str | float


@dataclass(frozen=True)
class Simulation:
    """A scenario: a copula family whose parameter follows a formula in the covariate.

    Parameters
    ----------
    n : int
        Rows in each sample.
    family : {"clayton", "gumbel", "frank", "gaussian", "t", "independence"}
        The copula family.
    theta, tau : formula or number
        Give one: the family's parameter, or Kendall's tau of the simulated responses.
    covariate : (low, high), or a list of them
        The covariate is uniform on this range. Formulas call it x, or x1, x2, ...
    rotation : {0, 90, 180, 270}
        90 mirrors the first response, 270 the second, and 180 both.
    df : float
        Degrees of freedom of the t copula; 4 by default.
    location, scale : formula, or one for each response
        With either, a response is location + scale * N(0, 1). Otherwise it is uniform.
    responses : int
        More than two are exchangeable: every pair has the same copula.
    covariate_correlation : float
        Joins several covariates by a Gaussian copula.
    levels : int
        Adds a categorical covariate, `level` = 0, 1, ..., which formulas may use.
    autocorrelation : float
        Makes the rows a time series, with this AR(1) coefficient, and the first covariate its
        time. The true copula is unchanged. Studies fit such samples with `time=True`.
    adjust_for : names
        Covariates, such as "x2", that move only the margins: `location` and `scale` may use them,
        and `tau` may not. Studies adjust for them, and the truth is along the others.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> truth = cc.Simulation(n=200, family="clayton", tau="0.6*x")
    >>> y, x = truth.sample()
    >>> list(y), list(x)
    (['y1', 'y2'], ['x'])
    """

    # Pickles then name the public class, wherever its source lies.
    __module__ = "dask_ccop"

    _: KW_ONLY
    n: int
    family: str
    theta: FormulaText | None = None
    tau: FormulaText | None = None
    covariate: Sequence[float] | Sequence[Sequence[float]] = (0, 1)
    rotation: int = 0
    df: float | None = None
    location: FormulaText | Sequence[FormulaText] | None = None
    scale: FormulaText | Sequence[FormulaText] | None = None
    responses: int = 2
    covariate_correlation: float = 0.0
    levels: int | None = None
    autocorrelation: float = 0.0
    adjust_for: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        Sampler(self)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _PICKLE_FORMAT, "settings": dict(vars(self))}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        require_known_format("simulation", state, _PICKLE_FORMAT)
        defaults = {field.name: field.default for field in fields(self)}
        vars(self).update(defaults, **state["settings"])

    def sample(self, seed: int = 0, replicate: int = 0) -> tuple[Any, Any]:
        """Draw one sample.

        Parameters
        ----------
        seed, replicate : int
            A study with this seed uses the same rows for this replicate.

        Returns
        -------
        y, x : DataFrame
            The responses and the covariates, as `fit` takes them.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> truth = cc.Simulation(n=200, family="clayton", tau="0.6*x")
        >>> truth.sample(seed=1)[0].shape
        (200, 2)
        """
        streams = Streams(whole_number("seed", seed, 0), whole_number("replicate", replicate, 0))
        return Sampler(self).observations(streams).frames()

    def true_tau(self, *, x: Any = None, v: Any = None, level: int = 0) -> Floats:
        """The true Kendall's tau of any pair of the responses.

        Parameters
        ----------
        x, v : number or list
            Covariate values, or their ranks in the population. Give one of the two.
        level : int
            The value of the categorical covariate, if there is one.

        Returns
        -------
        ndarray
            One value for each point.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> truth = cc.Simulation(n=200, family="clayton", tau="0.6*x")
        >>> truth.true_tau(x=[0.25, 0.5]).round(2)
        array([0.15, 0.3 ])
        """
        sampler = Sampler(self)
        return sampler.truth(sampler.ranks_of(x, v), level)["tau"]

    def true_rho(self, *, x: Any = None, v: Any = None, level: int = 0) -> Floats:
        """The true Spearman's rho of any pair of the responses.

        Parameters
        ----------
        x, v : number or list
            Covariate values, or their ranks in the population. Give one of the two.
        level : int
            The value of the categorical covariate, if there is one.

        Returns
        -------
        ndarray
            One value for each point.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> truth = cc.Simulation(n=200, family="clayton", tau="0.6*x")
        >>> truth.true_rho(x=[0.25, 0.5]).round(2)
        array([0.22, 0.43])
        """
        sampler = Sampler(self)
        return sampler.truth(sampler.ranks_of(x, v), level)["rho"]

    def true_cdf(self, u: ArrayLike, *, x: Any = None, v: Any = None, level: int = 0) -> Floats:
        """The true copula of any pair of the responses, at one covariate value.

        Parameters
        ----------
        u : array of shape (k, 2)
            Ranks between 0 and 1.
        x, v : number or list
            Covariate values, or their ranks in the population. Give one of the two.
        level : int
            The value of the categorical covariate, if there is one.

        Returns
        -------
        ndarray of shape (k,)
            Probabilities.

        Examples
        --------
        >>> import dask_ccop as cc
        >>> truth = cc.Simulation(n=200, family="clayton", tau="0.6*x")
        >>> truth.true_cdf([[0.5, 0.5]], x=0.5).round(2)
        array([0.32])
        """
        sampler = Sampler(self)
        points = checked_rows("u", u, 2)
        at = sampler.ranks_of(x, v)
        if at.shape[1] != 1:
            raise InputError(f"Give one value of the covariate here, not {at.shape[1]}.")
        u1, u2 = points.reshape(-1, 2).T
        return sampler.true_cdf(u1, u2, at, level).reshape(points.shape[:-1])


class Sampler:
    """A scenario, checked over the covariates' whole range and ready to draw from."""

    def __init__(self, settings: Simulation) -> None:
        self._settings = settings
        self._all_ranges = covariate_ranges(settings.covariate)
        d = whole_number("responses", settings.responses, 2, MOST_RESPONSES)
        p = len(self._all_ranges)
        names = axis_names("x", p)
        self._is_held = np.isin(names, adjuster_names(settings.adjust_for, names))
        self.ranges = self._all_ranges[~self._is_held]
        self._levels = (
            1
            if settings.levels is None
            else whole_number("levels", settings.levels, 2, MOST_LEVELS)
        )
        self.n = whole_number("n", settings.n, FEWEST_ROWS * self._levels, MOST_ROWS)
        correlation = finite_number("covariate_correlation", settings.covariate_correlation)
        if correlation and not (p > 1 and -1 / (p - 1) < correlation < 1):
            raise InputError(
                f"covariate_correlation = {correlation} is impossible for {p} covariate(s)."
            )
        if not -1 < finite_number("autocorrelation", settings.autocorrelation) < 1:
            raise InputError(
                f"autocorrelation must be between -1 and 1, not {settings.autocorrelation}."
            )
        covariates, adjusters = (
            np.array(names)[mask].tolist() for mask in (~self._is_held, self._is_held)
        )
        self.schema = Schema.of_numbers(axis_names("y", d), covariates, adjusters)
        if settings.levels:
            labels = tuple(map(str, range(self._levels)))
            self.schema = self.schema.with_levels(["level"], labels)
        variables = self.schema.covariates + self.schema.factors
        self._dependence = Dependence(
            settings.family,
            settings.theta,
            settings.tau,
            settings.rotation,
            settings.df,
            variables,
            d,
        )
        self.uniform_margins = settings.location is None and settings.scale is None
        of_margins = variables + self.schema.adjusters
        self._locations = _per_response("location", settings.location, 0, d, of_margins)
        self._scales = _per_response("scale", settings.scale, 1, d, of_margins)
        points = checked_ranks(p)
        for level in range(self._levels):
            at = self._variables(points[~self._is_held], level)
            self._dependence.check(at)
            self._shifts(np.vstack([at, self._held_values(points)]))

    def record(self) -> dict[str, Any]:
        """The settings that differ from their defaults, in one spelling."""
        values = {field.name: getattr(self._settings, field.name) for field in fields(Simulation)}
        defaults = {field.name: field.default for field in fields(Simulation)}
        values["covariate"] = self._all_ranges.squeeze().tolist()
        values["adjust_for"] = list(self.schema.adjusters) or None
        return {key: value for key, value in values.items() if value != defaults[key]}

    def ranks_of(self, x: Any, v: Any) -> Floats:
        grid = parse_grid(v, x, self.schema, None)
        return grid.flat() if x is None else population_ranks(self.ranges, grid.flat())

    def _variables(self, v: Floats, level: Any) -> Floats:
        x = in_ranges(self.ranges, v)
        return np.vstack([x, np.broadcast_to(level, v.shape[1])]) if self.schema.levels else x

    def _held_values(self, v: Floats) -> Floats:
        """The adjusters, from the ranks of all the covariates."""
        return in_ranges(self._all_ranges[self._is_held], v[self._is_held])

    def _shifts(self, at: Floats) -> tuple[Floats, Floats]:
        locations = [formula.checked(at, np.isfinite, "finite") for formula in self._locations]
        scales = [
            formula.checked(at, lambda scale: scale > 0, "above 0") for formula in self._scales
        ]
        return np.array(locations), np.array(scales)

    def observations(self, streams: Streams) -> Observations:
        rng = streams.generator(Purpose.SAMPLE)
        p = len(self._all_ranges)
        if correlation := self._settings.covariate_correlation:
            v = special.ndtr(equicorrelated_normals(np.full(self.n, correlation), p, rng))
        else:
            v = rng.random((p, self.n))
        time = None
        if autocorrelation := self._settings.autocorrelation:
            v = v[:, v[~self._is_held][0].argsort()]
            time = np.arange(float(self.n))
            rng = AutocorrelatedDraws(rng, autocorrelation)
        level = np.arange(self.n) % self._levels if self.schema.levels else None
        at, held = self._variables(v[~self._is_held], level), self._held_values(v)
        y = self._dependence.sample(at, rng)
        if not self.uniform_margins:
            location, scale = self._shifts(np.vstack([at, held]))
            y = location + scale * special.ndtri(y)
        return Observations(
            self.schema, y, at[: len(self.ranges)], level, time, held if len(held) else None
        )

    def truth(self, v: Floats, level: int) -> dict[str, Floats]:
        level = whole_number("level", level, 0, self._levels - 1)
        return self._dependence.measures(self._variables(v, level))

    def true_cdf(self, u1: Floats, u2: Floats, v: Floats, level: int) -> Floats:
        level = whole_number("level", level, 0, self._levels - 1)
        return self._dependence.derivative(u1[:, None], u2[:, None], self._variables(v, level)).T

    def true_distribution(self, level: int) -> TrueDistribution:
        shifts = None if self.uniform_margins else self._shifts
        return TrueDistribution(self._dependence, lambda v: self._variables(v, level), shifts)

    def _even_ranks(self) -> Floats:
        """Of all the columns, spread evenly over their joint distribution."""
        from scipy.stats import qmc  # late: it is slow to import

        p = self._is_held.size
        correlations = np.where(np.eye(p), 1, self._settings.covariate_correlation)
        normals = qmc.MultivariateNormalQMC(np.zeros(p), correlations, rng=0).random(_AVERAGED_ROWS)
        return special.ndtr(normals.T)

    def typical_ranks(self) -> Floats:
        return self._even_ranks()[~self._is_held]

    def true_points(self, v: Floats) -> Points:
        """Each stands for rows that are spread evenly over the adjusters' distribution."""
        if not self.schema.adjusters:
            return Points.of_ranks(v)
        held = self._held_values(self._even_ranks())
        return Points(v, v, np.zeros((len(held), v.shape[1])), held)


def _per_response(
    setting: str, given: Any, default: float, d: int, variables: Sequence[str]
) -> list[Formula]:
    sources = (
        given if isinstance(given, list | tuple) else [default if given is None else given] * d
    )
    if len(sources) != d:
        raise InputError(f"{setting} must be one formula, or a list of {d}: one for each response.")
    return [Formula(setting, source, variables) for source in sources]
