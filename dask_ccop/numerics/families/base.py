"""What a parametric copula family provides.

Where a family has no closed form for rho, it comes from the conditional quantile Q(p | u1):

    rho = 12 E[U1 U2] - 3 = 12 (integral over the unit square of u1 Q(p | u1)) - 3.

The Archimedean families sample many responses as psi(E_j / V), for independent exponentials E_j
and one frailty V whose Laplace transform is the generator psi (SAS (n.d.)).
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from dask_ccop.common.arrays import Bools, Floats

# Chosen: the outermost points of the rule then lie 2e-14 from 0 and 1, just clear of rounding.
_QUADRATURE_REACH = 3
# Chosen: the steps from tau = 0 to 1 in the table of rho, and its rule's points on each axis.
_RHO_STEPS = 100
_RHO_POINTS = 61


def unit_quadrature(count: int) -> tuple[Floats, Floats]:
    """A tanh-sinh rule on (0, 1), which copes with the singular edges that copulas have."""
    t, step = np.linspace(-_QUADRATURE_REACH, _QUADRATURE_REACH, count, retstep=True)
    points = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    return points, step * np.pi * np.cosh(t) * points * (1 - points)


def once_for_each_value(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """For a slow elementwise function, since ranks and grids repeat their values."""
    distinct, place = np.unique(values, return_inverse=True)
    return function(distinct)[place].reshape(np.shape(values))


class Family(ABC):
    """A one-parameter family of exchangeable copulas. Every method broadcasts its arguments."""

    theta_range: ClassVar[str]
    reaches_negative_tau: ClassVar[bool] = True

    @abstractmethod
    def admits(self, theta: Floats) -> Bools: ...

    @abstractmethod
    def tau(self, theta: Floats) -> Floats: ...

    @abstractmethod
    def theta(self, tau: Floats) -> Floats: ...

    @abstractmethod
    def cdf(self, u1: Floats, u2: Floats, theta: Floats) -> Floats:
        """The copula, strictly inside the unit square."""

    @abstractmethod
    def log_density(self, u1: Floats, u2: Floats, theta: Floats) -> Floats: ...

    @abstractmethod
    def conditional_cdf(self, u1: Floats, u2: Floats, theta: Floats) -> Floats:
        """P(U2 <= u2) given U1 = u1."""

    @abstractmethod
    def conditional_quantile(self, u1: Floats, p: Floats, theta: Floats) -> Floats:
        """The p-quantile of U2 given U1 = u1."""

    @abstractmethod
    def sample_many(self, theta: Floats, d: int, rng: np.random.Generator) -> Floats:
        """(d, n) values, of which every pair has this copula. Dependence must not be negative."""

    def likelihood(self, u1: Floats, u2: Floats) -> Callable[[Floats], Floats]:
        """`log_density` at fixed points, to be tried at many values of theta."""
        return functools.partial(self.log_density, u1, u2)

    def distribution(self, u1: Floats, u2: Floats) -> Callable[[Floats], Floats]:
        """`cdf` at fixed points, to within rounding, by the family's quickest route."""
        return functools.partial(self.cdf, u1, u2)

    def rho(self, theta: Floats) -> Floats:
        return self._rho_of_tau(self.tau(theta))

    @functools.cached_property
    def _rho_of_tau(self) -> Callable[[Floats], Floats]:
        """A spline through 12 E[U1 U2] - 3, integrated by way of the conditional quantile."""
        from scipy.interpolate import CubicSpline

        steps = np.arange(-_RHO_STEPS * self.reaches_negative_tau, _RHO_STEPS + 1)
        tau = np.sin(steps * (np.pi / (2 * _RHO_STEPS)))
        rho = tau.copy()
        inside = (tau != 0) & (np.abs(tau) < 1)
        u, weights = unit_quadrature(_RHO_POINTS)
        rho[inside] = [
            12 * (weights * u) @ self.conditional_quantile(u[:, None], u, theta) @ weights - 3
            for theta in self.theta(tau[inside])
        ]
        return CubicSpline(tau, rho)


class LikelihoodFamily(Family):
    """A family that local likelihood can fit, on a link scale that has no bounds."""

    # Chosen for each family, so that tau passes 0.99, and comes within 1e-3 of a bound at 0.
    link_limits: ClassVar[tuple[float, float]]

    @abstractmethod
    def from_link(self, eta: Floats) -> Floats: ...
