"""The Frank copula, as in statsmodels (n.d.). For theta = t,

    C(u1, u2) = -log(1 - (1 - e^(-t u1)) (1 - e^(-t u2)) / (1 - e^-t)) / t,
    tau = 1 - 4 / t + 4 / t^2 * (integral from 0 to t of s / (e^s - 1)).

Negating theta mirrors the copula, so the formulas take theta's size alone.
"""

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.numerics.families.base import LikelihoodFamily, once_for_each_value

# Chosen: it stands in for theta = 0, where the formulas have only a limit.
_NEARLY_ZERO = 1e-14
# Below this theta, tau's formula cancels, and three terms of its Taylor series are within 1e-15.
_SERIES_BELOW = 0.05
# Chosen: theta's slope along the link at independence, where tau's slope is then 1/3.
_LINK_SLOPE = 3


def _size(theta: Floats) -> Floats:
    return np.maximum(np.abs(theta), _NEARLY_ZERO)


def _log_gap(u1: Floats, u2: Floats, size: Floats) -> Floats:
    """log((1 - e^-t) - (1 - e^-t u1)(1 - e^-t u2)), as a sum of positive terms."""
    low, high = np.minimum(u1, u2), np.maximum(u1, u2)
    rest = -np.expm1(-size * high) - np.exp(size * (low - high)) * np.expm1(size * (high - 1))
    return np.log(rest) - size * low


class Frank(LikelihoodFamily):
    theta_range = "finite"
    link_limits = (-6.0, 6.0)

    def admits(self, theta: Floats) -> Bools:
        return np.isfinite(theta)

    def tau(self, theta: Floats) -> Floats:
        t = np.maximum(np.abs(theta), _SERIES_BELOW)
        rest = -np.expm1(-t)
        debye = np.pi**2 / 6 + t * np.log(rest) - special.spence(rest)
        series = theta / 9 - theta**3 / 900 + theta**5 / 52920
        return np.where(t > _SERIES_BELOW, np.sign(theta) * (1 - 4 / t + 4 * debye / t**2), series)

    def theta(self, tau: Floats) -> Floats:
        return once_for_each_value(self._solved_theta, tau)

    def _solved_theta(self, tau: Floats) -> Floats:
        """Its last bit must stay: a store knows a simulated table by its fingerprint."""
        from scipy.optimize import elementwise

        # |tau| exceeds 1 - 4 / |theta|, so the root lies within this.
        reach = 5 / (1 - np.abs(tau))
        return elementwise.find_root(
            lambda theta, target: self.tau(theta) - target, (-reach, reach), args=(tau,)
        ).x

    def cdf(self, u1: Floats, u2: Floats, theta: Floats) -> Floats:
        t = _size(theta)
        w = np.where(theta < 0, 1 - u2, u2)
        weak = np.minimum(t, 1)
        near_zero = np.log1p(np.expm1(-weak * u1) * np.expm1(-weak * w) / np.expm1(-weak))
        value = -np.where(t < 1, near_zero, _log_gap(u1, w, t) - np.log(-np.expm1(-t))) / t
        return np.where(theta < 0, u1 - value, value)

    def conditional_cdf(self, u1: Floats, u2: Floats, theta: Floats) -> Floats:
        t = _size(theta)
        w = np.where(theta < 0, 1 - u1, u1)
        return special.expit(t * (u2 - w) + np.log(np.expm1(-t * u2) / np.expm1(t * (u2 - 1))))

    def conditional_quantile(self, u1: Floats, p: Floats, theta: Floats) -> Floats:
        t = _size(theta)
        w = np.where(theta < 0, 1 - u1, u1)
        return w + (np.log1p((1 - p) * np.expm1(-t * w)) - np.log1p(p * np.expm1(t * (w - 1)))) / t

    def sample_many(self, theta: Floats, d: int, rng: np.random.Generator) -> Floats:
        # A logarithmic frailty, as a mixture of geometric ones.
        t = _size(theta)
        with np.errstate(divide="ignore"):  # an infinite rate is independence
            rate = -np.log1p(-np.exp(-t * rng.random(t.size)))
        s = rng.exponential(size=(d, t.size)) / np.floor(1 + rng.exponential(size=t.size) / rate)
        weak = np.log1p(np.exp(-s) * np.expm1(-np.minimum(t, 1)))
        return -np.where(t < 1, weak, np.log(np.exp(-s - t) - np.expm1(-s))) / t

    def from_link(self, eta: Floats) -> Floats:
        # Linear near independence and exponential beyond, so that tau moves evenly.
        return _LINK_SLOPE * np.sinh(eta)

    def log_density(self, u1: Floats, u2: Floats, theta: Floats) -> Floats:
        t = _size(theta)
        w = np.where(theta < 0, 1 - u2, u2)
        return np.log(-t * np.expm1(-t)) - t * (u1 + w) - 2 * _log_gap(u1, w, t)
