"""An estimator's settings: checking them, and applying them to a ranked sample."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dask_ccop._checks import finite_number, known_keys, one_of, whole_number
from dask_ccop._streams import Streams
from dask_ccop.baselines.local_likelihood import LIKELIHOOD_FAMILIES
from dask_ccop.degrees import STRATEGIES
from dask_ccop.degrees.draws import Draws, Strategy, draw_seconds
from dask_ccop.degrees.tuned_margins import tuned_margins
from dask_ccop.ecbc.sample import UNADJUSTED, Degrees, MarginDegrees, RankedSample
from dask_ccop.errors import InputError
from dask_ccop.model.fits import EcbcFit, Fit, KernelFit, LocalLikelihoodFit, degree_names
from dask_ccop.model.observations import Observations, Schema

MOST_COVARIATES = 3
_MOST_DEGREE = 50_000
_MOST_BOXES = 50_000

# The settings that each method takes, beside `margins` and `components`.
METHODS = {
    "ecbc": ("degrees", "draws"),
    "kernel": ("bandwidth",),
    "local-likelihood": ("bandwidth", "family"),
}


def _whole_numbers(name: str, values: Any) -> tuple[int, ...]:
    if not isinstance(values, list | tuple | np.ndarray):
        raise InputError(f"{name} must be a name or a list of whole numbers, not {values!r}.")
    return tuple(whole_number(f"Each of {name}", value, 1, _MOST_DEGREE) for value in values)


@dataclass(frozen=True)
class Estimator:
    """Checked settings, with their defaults filled in. Build one with `parse`."""

    method: str
    margins: str | MarginDegrees
    degrees: str | tuple[int, ...] | None
    draws: int | None
    family: str | None
    bandwidth: float | None
    components: int | None

    @classmethod
    def parse(cls, settings: object) -> "Estimator":
        names = [field.name for field in fields(cls)]
        given = known_keys("[estimator]", settings, names)
        given = {key: value for key, value in given.items() if value is not None}
        method = one_of("method", given.get("method", "ecbc"), METHODS)
        for key in given.keys() - {"method", "margins", "components", *METHODS[method]}:
            owner = next(name for name, keys in METHODS.items() if key in keys)
            raise InputError(f"{key} does not apply to method {method!r}; it is for {owner!r}.")
        given |= {"method": method, "margins": _margins(given.get("margins", "adjust"), method)}
        if method == "ecbc":
            given["degrees"], given["draws"] = _degrees(given.get("degrees"), given.get("draws"))
        if "family" in given:
            one_of("family", given["family"], LIKELIHOOD_FAMILIES)
        if "bandwidth" in given:
            given["bandwidth"] = finite_number("bandwidth", given["bandwidth"], above=0)
        if "components" in given:
            given["components"] = whole_number(
                "components", given["components"], 1, MOST_COVARIATES
            )
        return cls(*(given.get(name) for name in names))  # type: ignore[arg-type]

    def record(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}

    @property
    def strategy(self) -> Strategy | None:
        return STRATEGIES[self.degrees] if isinstance(self.degrees, str) else None

    @property
    def label(self) -> str:
        if self.method != "ecbc":
            return self.method
        return self.degrees if isinstance(self.degrees, str) else f"degrees {self.degrees}"

    def axes(self, schema: Schema) -> int:
        """How many continuous covariates the fit sees."""
        return self.components or len(schema.covariates)

    def parameter_names(self, schema: Schema) -> list[str]:
        if self.method != "ecbc":
            return list(METHODS[self.method])
        return degree_names(len(schema.responses), max(1, self.axes(schema)))

    def check(self, schema: Schema, n: int) -> None:
        """Refuse, before any work, what this estimator cannot fit."""
        d, p, strategy = len(schema.responses), self.axes(schema), self.strategy
        if p > len(schema.covariates):
            raise InputError(
                f"components = {p}, but there are {len(schema.covariates)} covariates."
            )
        if p > MOST_COVARIATES:
            raise InputError(
                f"{p} continuous covariates are too many to smooth over: the limit is "
                f"{MOST_COVARIATES}. Set components=2 (--components 2) to use their principal "
                "components."
            )
        bivariate_only = self.method != "ecbc" or (strategy and not strategy.multivariate)
        if bivariate_only and (d, p) != (2, 1):
            raise InputError(
                f"{self.label!r} takes two responses and one continuous covariate, not "
                f"{d} and {p}. Use the default, 'tuned'."
            )
        if strategy and strategy.most_rows and n > strategy.most_rows:
            raise InputError(
                f"{self.label!r} takes at most {strategy.most_rows:,} rows, not {n:,}. "
                "Use 'tuned', which works at any size."
            )
        self._check_fixed_degrees(d, max(p, 1))

    def _check_fixed_degrees(self, d: int, p: int) -> None:
        grids = []
        if isinstance(self.degrees, tuple):
            if len(self.degrees) != d + p:
                names = ", ".join(degree_names(d, p)[: d + p])
                raise InputError(f"degrees must be {d + p} numbers ({names}), not {self.degrees}.")
            grids.append(self.degrees[d:])
        if isinstance(self.margins, tuple):
            if [len(margin) for margin in self.margins] != [1 + p] * d:
                raise InputError(
                    f"margins must be {d} lists, one for each response, of g and then {p} m; "
                    f"not {self.margins}."
                )
            grids += [margin[1:] for margin in self.margins]
        if any(math.prod(grid) > _MOST_BOXES for grid in grids):
            raise InputError(f"The covariates' degrees must multiply to at most {_MOST_BOXES:,}.")

    def check_data(self, data: Observations) -> None:
        self.check(data.schema, data.n if data.level is None else np.bincount(data.level).max())
        if self.margins == "known" and not (data.y.min() >= 0 and data.y.max() <= 1):
            raise InputError("margins = 'known' needs responses that are uniform on (0, 1).")

    def cost(self, n: int) -> tuple[float, float, float]:
        """Rough seconds for choosing, for each draw of a pair, and for each point of a draw."""
        if self.method == "kernel":
            return 2e-3 + (self.bandwidth is None) * 1e-6 * n**1.5, 0.0, 5e-5 + 1e-7 * n
        if self.method == "local-likelihood":
            searches = (4 if self.family is None else 1) * (7 if self.bandwidth is None else 1)
            return 2e-3 + (searches > 1) * searches * 3e-6 * n**1.5, 0.0, 1e-6 * n
        if isinstance(self.degrees, tuple):
            return 1e-3, draw_seconds(n, self.degrees[0], self.degrees[-1]), 6e-8
        assert self.strategy is not None
        return *self.strategy.cost(n), 6e-8

    @property
    def settled_margins(self) -> MarginDegrees | None:
        """The stage-1 degrees, where the user has left no choice."""
        settled = UNADJUSTED if self.margins == "none" else self.margins
        return None if isinstance(settled, str) else settled

    def fit(self, sample: RankedSample, streams: Streams) -> Fit:
        margins = self.settled_margins
        if self.strategy:
            return EcbcFit(sample, self.strategy.choose(sample, self.draws or 1, streams, margins))
        if self.margins == "adjust":
            margins = tuned_margins(sample)
        if self.method == "kernel":
            return KernelFit(sample, margins, self.bandwidth)
        if self.method == "local-likelihood":
            return LocalLikelihoodFit(sample, margins, self.family, self.bandwidth)
        assert isinstance(self.degrees, tuple) and margins is not None  # noqa: PT018
        degrees = Degrees(self.degrees[: sample.d], self.degrees[sample.d :], margins)
        return EcbcFit(sample, Draws([degrees], np.ones(1)))


def _margins(margins: Any, method: str) -> str | MarginDegrees:
    if isinstance(margins, list | tuple | np.ndarray):
        return tuple(_whole_numbers("margins", margin) for margin in margins)
    if one_of("margins", margins, ("adjust", "none", "known")) == "known" and method == "ecbc":
        raise InputError("The ECBC uses ranks alone. For margins that are known, use 'none'.")
    return margins


def _degrees(degrees: Any, draws: Any) -> tuple[str | tuple[int, ...], int]:
    if draws is not None:
        draws = whole_number("draws", draws, 1, 10**6)
    if degrees is not None and not isinstance(degrees, str):
        return _whole_numbers("degrees", degrees), 1
    name = one_of("degrees", "tuned" if degrees is None else degrees, STRATEGIES)
    draws = draws or STRATEGIES[name].default_draws
    return name, min(draws, STRATEGIES[name].most_draws or draws)
