"""The Gaussian and Student t copulas, whose theta is the correlation parameter.

Both have tau = (2 / pi) arcsin(theta). Let a and b be the margins' quantiles of u1 and u2, and R(s)
the chance that the uncorrelated pair's squared radius exceeds s. The cdf is derived here, by
integrating its derivative in theta = cos(angle) from the comonotone copula at theta = 1:

    C = min(u1, u2) - 1 / (2 pi) * integral from 0 to arccos(theta) of
        R((a^2 + b^2 - 2 a b cos(angle)) / sin(angle)^2).

`wedges` has a closed form, which is quicker, for the Gaussian and for even degrees of freedom.
"""

import functools
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.numerics.families.base import (
    Family,
    LikelihoodFamily,
    once_for_each_value,
    unit_quadrature,
)
from dask_ccop.numerics.families.wedges import cdf_by_wedges, student_wedge

# Chosen: the points of the rule that integrates over the angle.
_ANGLES = 161


def equicorrelated_normals(correlation: Floats, d: int, rng: np.random.Generator) -> Floats:
    """(d, n) standard normals. Each of the n correlations is above -1 / (d - 1)."""
    z = rng.standard_normal((d, correlation.size))
    mean = z.mean(axis=0)
    return np.sqrt(1 - correlation) * (z - mean) + np.sqrt(1 + (d - 1) * correlation) * mean


class Elliptical(Family):
    theta_range = "between -1 and 1"

    @abstractmethod
    def quantile(self, u: Floats) -> Floats: ...

    @abstractmethod
    def radial_tail(self, squared_radius: Floats) -> Floats: ...

    @abstractmethod
    def log_density_at_quantiles(self, a: Floats, b: Floats, theta: Floats) -> Floats: ...

    def likelihood(self, u1: Floats, u2: Floats) -> Callable[[Floats], Floats]:
        a, b = self.quantile(np.stack(np.broadcast_arrays(u1, u2)))
        return functools.partial(self.log_density_at_quantiles, a, b)

    def log_density(self, u1: Floats, u2: Floats, theta: Floats) -> Floats:
        return self.likelihood(u1, u2)(theta)

    def admits(self, theta: Floats) -> Bools:
        return np.abs(theta) < 1

    def tau(self, theta: Floats) -> Floats:
        return 2 / np.pi * np.arcsin(theta)

    def theta(self, tau: Floats) -> Floats:
        return np.sin(np.pi / 2 * tau)

    def cdf(self, u1: Floats, u2: Floats, theta: Floats) -> Floats:
        """Integrate the derivative in the correlation's angle, back from the comonotone copula."""
        a = self.quantile(u1)
        b = self.quantile(u2)
        angle = np.arccos(theta)
        total = sum(
            weight * self.radial_tail(((a - b * np.cos(t * angle)) / np.sin(t * angle)) ** 2 + b**2)
            for t, weight in zip(*unit_quadrature(_ANGLES), strict=True)
        )
        return np.minimum(u1, u2) - angle * total / (2 * np.pi)


class Gaussian(Elliptical, LikelihoodFamily):
    link_limits = (-6.0, 6.0)

    def quantile(self, u: Floats) -> Floats:
        return special.ndtri(u)

    def radial_tail(self, squared_radius: Floats) -> Floats:
        return np.exp(-squared_radius / 2)

    def distribution(self, u1: Floats, u2: Floats) -> Callable[[Floats], Floats]:
        return cdf_by_wedges(special.owens_t, u1, u2, (self.quantile(u1), self.quantile(u2)))

    def conditional_cdf(self, u1: Floats, u2: Floats, theta: Floats) -> Floats:
        return special.ndtr((special.ndtri(u2) - theta * special.ndtri(u1)) / np.sqrt(1 - theta**2))

    def conditional_quantile(self, u1: Floats, p: Floats, theta: Floats) -> Floats:
        return special.ndtr(theta * special.ndtri(u1) + np.sqrt(1 - theta**2) * special.ndtri(p))

    def sample_many(self, theta: Floats, d: int, rng: np.random.Generator) -> Floats:
        return special.ndtr(equicorrelated_normals(theta, d, rng))

    def rho(self, theta: Floats) -> Floats:
        return 6 / np.pi * np.arcsin(theta / 2)

    def from_link(self, eta: Floats) -> Floats:
        return np.tanh(eta)

    def log_density_at_quantiles(self, a: Floats, b: Floats, theta: Floats) -> Floats:
        rest = 1 - theta**2
        return -(np.log(rest) + theta * (theta * (a**2 + b**2) - 2 * a * b) / rest) / 2


class StudentT(Elliptical):
    def __init__(self, df: float = 4.0) -> None:
        self.df = df

    def quantile(self, u: Floats) -> Floats:
        return once_for_each_value(functools.partial(special.stdtrit, self.df), u)

    def radial_tail(self, squared_radius: Floats) -> Floats:
        return np.exp(-self.df / 2 * np.log1p(squared_radius / self.df))

    def log_density_at_quantiles(self, a: Floats, b: Floats, theta: Floats) -> Floats:
        df = self.df
        rest = 1 - theta**2
        constant = np.log(df / 2 / np.pi) + 2 * special.betaln(df / 2, 0.5)
        margins = constant + (df + 1) / 2 * np.log((1 + a**2 / df) * (1 + b**2 / df))
        joint = (df + 2) / 2 * np.log1p(((a - theta * b) ** 2 / rest + b**2) / df)
        return margins - joint - np.log(rest) / 2

    def distribution(self, u1: Floats, u2: Floats) -> Callable[[Floats], Floats]:
        if self.df % 2:
            return super().distribution(u1, u2)
        wedge = functools.partial(student_wedge, int(self.df))
        return cdf_by_wedges(wedge, u1, u2, (self.quantile(u1), self.quantile(u2)))

    def _spread(self, a: Floats, theta: Floats) -> Floats:
        return np.sqrt((self.df + a**2) * (1 - theta**2) / (self.df + 1))

    def conditional_cdf(self, u1: Floats, u2: Floats, theta: Floats) -> Floats:
        a = self.quantile(u1)
        return special.stdtr(self.df + 1, (self.quantile(u2) - theta * a) / self._spread(a, theta))

    def conditional_quantile(self, u1: Floats, p: Floats, theta: Floats) -> Floats:
        a = self.quantile(u1)
        spread = self._spread(a, theta)
        return special.stdtr(self.df, theta * a + spread * special.stdtrit(self.df + 1, p))

    def sample_many(self, theta: Floats, d: int, rng: np.random.Generator) -> Floats:
        scale = np.sqrt(self.df / rng.chisquare(self.df, theta.size))
        return special.stdtr(self.df, scale * equicorrelated_normals(theta, d, rng))
