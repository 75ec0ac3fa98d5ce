"""A copula family whose parameter is a formula in the covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop._arrays import Bools, Floats
from dask_ccop._checks import finite_number, one_of
from dask_ccop.errors import InputError
from dask_ccop.families import FAMILIES, get_family
from dask_ccop.simulation.formula import Formula

_INSIDE = 1e-15


class _State(NamedTuple):
    """The family's parameter at each point, and whether each response is mirrored there."""

    theta: Floats
    mirrored: tuple[Bools, Bools]


class Dependence:
    """Methods take the formula's variables as the rows of `at`."""

    def __init__(
        self,
        family: str,
        theta: object,
        tau: object,
        rotation: int,
        df: float | None,
        variables: Sequence[str],
        d: int,
    ) -> None:
        self._name = one_of("family", family, [*FAMILIES, "independence"])
        if family == "independence":
            if theta is not None or tau is not None:
                raise InputError("The independence copula takes neither theta nor tau.")
            family, theta = "gaussian", 0
        if (theta is None) == (tau is None):
            raise InputError(f"Give either theta or tau for the {family} family, as in tau = 0.5.")
        if df is not None and family != "t":
            raise InputError("df applies only to the family 't'.")
        if rotation not in (0, 90, 180, 270):
            raise InputError(f"rotation must be 0, 90, 180 or 270, not {rotation!r}.")
        if d > 2 and rotation in (90, 270):
            raise InputError("More than two responses can be rotated by 180 degrees only.")
        options = {} if df is None else {"df": finite_number("df", df, above=0.5)}
        self._family, self._rotation, self._d = get_family(family, **options), rotation, d
        setting, source = ("theta", theta) if tau is None else ("tau", tau)
        self._formula = Formula(setting, source, variables)

    def state(self, at: Floats) -> _State:
        """Raises if the formula leaves the family's range."""
        formula, family = self._formula, self._family
        first = np.full(at.shape[1], self._rotation in (90, 180))
        second = np.full(at.shape[1], self._rotation in (180, 270))
        if formula.setting == "theta":
            theta = formula.checked(at, family.admits, f"{family.theta_range} for {self._name}")
        else:
            tau = formula.checked(at, lambda tau: np.abs(tau) < 1, "between -1 and 1")
            tau = np.where(first != second, -tau, tau)
            if not family.reaches_negative_tau and self._d == 2:
                first, tau = first != (tau < 0), np.abs(tau)
            theta = family.theta(tau)
        if self._d > 2:
            negative = family.tau(theta) < 0
            formula.checked(
                at, lambda _: ~negative, "free of negative dependence beyond 2 responses"
            )
        return _State(theta, (first, second))

    def sample(self, at: Floats, rng: np.random.Generator) -> Floats:
        theta, mirrored = self.state(at)
        if self._d == 2:
            u = np.clip(rng.random((2, theta.size)), _INSIDE, 1 - _INSIDE)
            u[1] = self._family.conditional_quantile(u[0], u[1], theta)
            u = np.where(mirrored, 1 - u, u)
        else:
            u = self._family.sample_many(theta, self._d, rng)
            u = np.where(mirrored[0], 1 - u, u)
        return np.clip(u, _INSIDE, 1 - _INSIDE)

    def measures(self, at: Floats) -> dict[str, Floats]:
        theta, (first, second) = self.state(at)
        sign = np.where(first != second, -1, 1)
        return {"tau": sign * self._family.tau(theta), "rho": sign * self._family.rho(theta)}

    def cdf(self, u1: Floats, u2: Floats, at: Floats) -> Floats:
        """The copula of any pair, as (points, u)."""
        theta, mirrored = self.state(at)
        first, second = (side[:, None] for side in mirrored)
        a = np.clip(np.where(first, 1 - u1, u1), _INSIDE, 1 - _INSIDE)
        b = np.clip(np.where(second, 1 - u2, u2), _INSIDE, 1 - _INSIDE)
        value = self._family.cdf(a, b, theta[:, None])
        value = np.where(first, b - value, value)
        value = np.where(second, u1 - value, value)
        return np.clip(value, np.maximum(u1 + u2 - 1, 0), np.minimum(u1, u2))
