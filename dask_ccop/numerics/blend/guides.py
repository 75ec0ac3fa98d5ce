"""The families that guide the blend, each of which reaches every tau between -1 and 1.

Clayton and Gumbel have positive dependence only, so they are rotated. With c the family's density
at the theta that gives |tau|, rotations by 0, 90, 180 and 270 degrees have the densities

    c(u1, u2),    c(1 - u1, u2),    c(1 - u1, 1 - u2),    c(u1, 1 - u2).

A guide uses 0 or 180 degrees where tau >= 0, and 90 or 270 elsewhere. The families' own formulas
are in `numerics/families`.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Bools, Floats
from dask_ccop.numerics.families import get_family
from dask_ccop.numerics.families.base import Family

# Both were chosen, to keep theta finite and inside its range. At this z, tau is 0.998.
LARGEST_Z = 3.5
_LEAST_TAU = 1e-7

# Whether a rotation, in degrees, reflects the first and the second response.
_REFLECTIONS = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}

# Takes a parameter for each row, as (..., rows), and returns each row's log likelihood.
RowLogLikelihoods = Callable[[Floats], Floats]


@functools.cache
def _frank_table() -> tuple[Floats, Floats]:
    """Solving for Frank's theta would cost more than all the rest of a fit."""
    # The grid was chosen to be fine near 0, and to pass the largest tau.
    theta = 3 * np.sinh(np.linspace(-8, 8, 4001))
    return get_family("frank").tau(theta), theta


class Guide(NamedTuple):
    """A family. A lopsided one has a rotation for where tau is positive, and one for elsewhere."""

    family_name: str
    df: int | None = None
    rotations: tuple[int, int] | None = None

    @property
    def family(self) -> Family:
        return get_family("t", df=self.df) if self.df else get_family(self.family_name)

    @property
    def log_prior(self) -> float:
        """Where tau keeps its sign, the rotated guides are alike in pairs."""
        return -np.log(2) if self.rotations else 0.0

    def alike_over(self, tau: Floats) -> "Guide":
        """One guide for all those that are the same copula at these values of tau."""
        if not self.rotations:
            return self
        positive = self.rotations[0] if tau.max() >= 0 else 0
        negative = self.rotations[1] if tau.min() < 0 else 90
        return self._replace(rotations=(positive, negative))

    def theta(self, tau: Floats) -> Floats:
        if self.family_name == "frank":
            return np.interp(tau, *_frank_table())
        return self.family.theta(np.maximum(np.abs(tau), _LEAST_TAU) if self.rotations else tau)

    def reflections(self, tau: Floats) -> tuple[Bools, Bools]:
        """Where each response is reflected before the family sees it."""
        positive, negative = (_REFLECTIONS[angle] for angle in self.rotations or (0, 0))
        first, second = (
            np.where(tau >= 0, *sides) for sides in zip(positive, negative, strict=True)
        )
        return first, second

    def rho(self, tau: Floats) -> Floats:
        return np.sign(tau) * self.family.rho(self.theta(np.abs(tau)))

    def likelihood(self, u1: Floats, u2: Floats) -> RowLogLikelihoods:
        if not self.rotations:
            at_theta = self.family.likelihood(u1, u2)
            return lambda tau: at_theta(self.theta(tau))

        def at_tau(tau: Floats) -> Floats:
            first, second = self.reflections(tau)
            return self.family.log_density(reflect(u1, first), reflect(u2, second), self.theta(tau))

        return at_tau


def reflect(u: Floats, where: Bools) -> Floats:
    return np.where(where, 1 - u, u)


# The set was chosen.
# Negating or swapping the responses turns each guide into one of the others, or into itself.
GUIDES = {
    "gaussian": Guide("gaussian"),
    "t4": Guide("t", 4),
    "t10": Guide("t", 10),
    "frank": Guide("frank"),
    **{
        f"{name}{positive}/{negative}": Guide(name, rotations=(positive, negative))
        for name in ("clayton", "gumbel")
        for positive in (0, 180)
        for negative in (90, 270)
    },
}
# A vine's errors add up over its edges, so those also get t copulas between and beyond these two.
EVERY_GUIDE = GUIDES | {"t6": Guide("t", 6), "t20": Guide("t", 20)}

# The guides that a fit tries, each with the log of its prior odds.
GuidePriors = Mapping[str, float]
PAIR_PRIORS = {name: guide.log_prior for name, guide in GUIDES.items()}
