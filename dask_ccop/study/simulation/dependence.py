"""A copula family whose parameter is a formula in the covariates."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.common.checks import finite_number, one_of
from dask_ccop.errors import InputError
from dask_ccop.numerics.families import FAMILIES, get_family
from dask_ccop.study.simulation.formula import Formula

# How far a rank is kept from 0 and 1, where the families' formulas are infinite.
_INSIDE = 1e-15


class _Parameters(NamedTuple):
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
            family = "gaussian"
            theta = 0
        if (theta is None) == (tau is None):
            raise InputError(f"Give either theta or tau for the {family} family, as in tau = 0.5.")
        if df is not None and family != "t":
            raise InputError("df applies only to the family 't'.")
        if rotation not in (0, 90, 180, 270):
            raise InputError(f"rotation must be 0, 90, 180 or 270, not {rotation!r}.")
        if d > 2 and rotation in (90, 270):
            raise InputError("More than two responses can be rotated by 180 degrees only.")
        options = {} if df is None else {"df": finite_number("df", df, above=0.5)}
        self._family = get_family(family, **options)
        self._rotation = rotation
        self._d = d
        setting, source = ("theta", theta) if tau is None else ("tau", tau)
        self._formula = Formula(setting, source, variables)

    def check(self, at: Floats) -> None:
        """Raises as `parameters` would. Two responses' tau needs no theta, which may be slow."""
        if self._formula.setting == "tau" and self._d == 2:
            self._checked_tau(at)
        else:
            self.parameters(at)

    def _checked_tau(self, at: Floats) -> Floats:
        return self._formula.checked(at, lambda tau: np.abs(tau) < 1, "between -1 and 1")

    def parameters(self, at: Floats) -> _Parameters:
        """Raises if the formula leaves the family's range."""
        formula = self._formula
        family = self._family
        first = np.full(at.shape[1], self._rotation in (90, 180))
        second = np.full(at.shape[1], self._rotation in (180, 270))
        if formula.setting == "theta":
            theta = formula.checked(at, family.admits, f"{family.theta_range} for {self._name}")
        else:
            tau = self._checked_tau(at)
            tau = np.where(first != second, -tau, tau)
            if not family.reaches_negative_tau and self._d == 2:
                first = first != (tau < 0)
                tau = np.abs(tau)
            theta = family.theta(tau)
        if self._d > 2:
            negative = family.tau(theta) < 0
            formula.checked(
                at, lambda _: ~negative, "free of negative dependence beyond 2 responses"
            )
        return _Parameters(theta, (first, second))

    def sample(self, at: Floats, rng: np.random.Generator) -> Floats:
        theta, mirrored = self.parameters(at)
        if self._d == 2:
            u = np.clip(rng.random((2, theta.size)), _INSIDE, 1 - _INSIDE)
            u[1] = self._family.conditional_quantile(u[0], u[1], theta)
            u = np.where(mirrored, 1 - u, u)
        else:
            u = self._family.sample_many(theta, self._d, rng)
            u = np.where(mirrored[0], 1 - u, u)
        return np.clip(u, _INSIDE, 1 - _INSIDE)

    def measures(self, at: Floats) -> dict[str, Floats]:
        theta, (first, second) = self.parameters(at)
        sign = np.where(first != second, -1, 1)
        return {"tau": sign * self._family.tau(theta), "rho": sign * self._family.rho(theta)}

    def derivative(self, u1: Floats, u2: Floats, at: Floats, along: Collection[int] = ()) -> Floats:
        """Any pair's copula, differentiated along the given columns. Points broadcast with u."""
        theta, mirrored = self.parameters(at)
        a, b = (
            np.clip(np.where(flip, 1 - u, u), _INSIDE, 1 - _INSIDE)
            for flip, u in zip(mirrored, (u1, u2), strict=True)
        )
        if len(along) == 2:
            return np.exp(self._family.log_density(a, b, theta))
        if along:
            (given,) = along
            value = self._family.conditional_cdf(*((a, b) if given == 0 else (b, a)), theta)
            return np.where(mirrored[1 - given], 1 - value, value)
        value = self._family.cdf(a, b, theta)
        value = np.where(mirrored[0], b - value, value)
        value = np.where(mirrored[1], u1 - value, value)
        return np.clip(value, np.maximum(u1 + u2 - 1, 0), np.minimum(u1, u2))
