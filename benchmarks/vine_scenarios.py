"""Conditional copulas of many responses whose density is known.

Each takes (n, rng, d), and gives the ranks u, the covariate x, and each row's true log density.
The chains' links come from pyvinecopulib's families, which owe nothing to the package's own.
"""

import numpy as np
import pyvinecopulib as pv
from scipy import special, stats

_DF = 6


def _factor_t(loadings, rng):
    n, d = loadings.shape
    own = 1 - loadings**2
    z = loadings * rng.normal(size=(n, 1)) + np.sqrt(own) * rng.normal(size=(n, d))
    t = z / np.sqrt(rng.chisquare(_DF, (n, 1)) / _DF)
    # The inverse and the determinant of a diagonal matrix plus an outer product.
    extra = 1 + np.sum(loadings**2 / own, axis=1)
    distance = np.sum(t**2 / own, axis=1) - np.sum(t * loadings / own, axis=1) ** 2 / extra
    joint = (
        special.gammaln((_DF + d) / 2)
        - special.gammaln(_DF / 2)
        - (d * np.log(_DF * np.pi) + np.log(own).sum(axis=1) + np.log(extra)) / 2
        - (_DF + d) / 2 * np.log1p(distance / _DF)
    )
    return special.stdtr(_DF, t), joint - stats.t.logpdf(t, _DF).sum(axis=1)


def _loadings(x, d):
    loadings = np.linspace(0.6, 1, d) * (0.3 + 0.62 * x[:, None])
    loadings[:, 1::3] = 0.8 - 1.3 * x[:, None]
    return loadings


def factor(n, rng, d=8):
    """A one-factor t copula. Most loadings rise with x, and every third changes its sign."""
    x = rng.random(n)
    u, log_density = _factor_t(_loadings(x, d), rng)
    return u, x, log_density


def constant_factor(n, rng, d=8):
    u, log_density = _factor_t(_loadings(np.full(n, 0.8), d), rng)
    return u, rng.random(n), log_density


def independent(n, rng, d=10):
    return rng.random((n, d)), rng.random(n), np.zeros(n)


def _link(family, rotation, tau):
    """The family, and its parameters at each row."""
    link = pv.Bicop(family=getattr(pv.families, family), rotation=rotation)
    if family in ("gaussian", "student"):
        theta = np.sin(np.pi / 2 * tau)
    else:
        grid = np.linspace(tau.min(), tau.max(), 40)
        theta = np.interp(tau, grid, [link.tau_to_parameters(one).item() for one in grid])
    columns = [theta, np.full(tau.size, 4.0)] if family == "student" else [theta]
    return link, np.column_stack(columns)


class Chain:
    """Each response depends on the one before. A link is a family, its rotation, and its tau(x)."""

    def __init__(self, *links):
        self._links = links

    def at(self, x, rng, d=10):
        u = rng.random((x.size, d))
        log_density = np.zeros(x.size)
        for j in range(1, d):
            family, rotation, tau = self._links[(j - 1) % len(self._links)]
            link, parameters = _link(family, rotation, tau(x) + 0 * x)
            u[:, j] = link.hinv1(u[:, j - 1 : j + 1], parameters=parameters)
            log_density += np.log(link.pdf(u[:, j - 1 : j + 1], parameters=parameters))
        # The order of the columns must not give the chain away.
        return u[:, np.random.default_rng(d).permutation(d)], log_density

    def __call__(self, n, rng, d=10):
        x = rng.random(n)
        u, log_density = self.at(x, rng, d)
        return u, x, log_density

    def held_at(self, x):
        return Chain(*((*link, lambda _, own=tau: own(x)) for *link, tau in self._links))


CHAINS = {
    "mixed tails": Chain(
        ("clayton", 0, lambda x: 0.2 + 0.5 * x),
        ("gumbel", 0, lambda x: 0.65 - 0.4 * x),
        ("student", 0, lambda x: 0.4 + 0.2 * np.sin(2 * np.pi * x)),
        ("frank", 0, lambda x: 0.45),
        ("gumbel", 180, lambda x: 0.25 + 1.4 * x * (1 - x)),
    ),
    "changing signs": Chain(
        ("gaussian", 0, lambda x: 1.3 * x - 0.65),
        ("clayton", 90, lambda x: -0.3 - 0.3 * x),
        ("student", 0, lambda x: 0.6 * np.cos(2 * np.pi * x)),
        ("gumbel", 0, lambda x: 0.3 + 0.3 * (x > 0.4)),
    ),
    "other families": Chain(
        ("joe", 0, lambda x: 0.25 + 0.4 * x),
        ("student", 0, lambda x: 0.6 - 0.3 * x**2),
        ("joe", 180, lambda x: 0.5 - 0.2 * x),
    ),
}
CHANGING = {"factor": factor, **CHAINS}
CONSTANT = {"factor": constant_factor, **{name: one.held_at(0.8) for name, one in CHAINS.items()}}
