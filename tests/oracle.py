"""The formulas of Lu & Ghosh as printed: dense, slow, and sharing no code with the package."""

import numpy as np
from scipy import optimize, special, stats


def checkerboard_ramps(column, levels):
    """The share of each observation's rank interval that lies below each level."""
    n = len(column)
    low = (stats.rankdata(column, "min") - 1) / n
    high = stats.rankdata(column, "max") / n
    return np.clip((np.asarray(levels)[None, :] - low[:, None]) / (high - low)[:, None], 0, 1)


def theta(columns, degrees):
    """The empirical checkerboard copula at the points h / degree."""
    ramps = [
        checkerboard_ramps(column, np.arange(degree + 1) / degree)
        for column, degree in zip(columns, degrees, strict=True)
    ]
    formula = {2: "ia,ib->ab", 3: "ia,ib,ic->abc"}[len(columns)]
    return np.einsum(formula, *ramps, optimize=True) / len(columns[0])


def binomial(degree, point):
    k, point = np.arange(degree + 1), np.asarray(point, float)[..., None]
    return special.comb(degree, k) * point**k * (1 - point) ** (degree - k)


def binomial_slope(degree, point):
    lower = binomial(degree - 1, point)
    return degree * (np.append(0, lower) - np.append(lower, 0))


def margin(y, x, g, m, w, v):
    differences = np.diff(theta([y, x], [g, m]), axis=1)
    return np.sum((binomial(g, w) @ differences) * m * binomial(m - 1, v), axis=-1)


def adjusted(y, x, g, m):
    w, v = (stats.rankdata(column) / (len(x) + 1) for column in (y, x))
    return margin(y, x, g, m, w, v)


def beta_integrals(l):
    """The paper's a[h, g]."""
    h, g = np.arange(l + 1)[:, None], np.arange(l)[None, :]
    return l * special.comb(l, h) * special.comb(l - 1, g) * special.beta(h + g + 1, 2 * l - h - g)


class PaperEstimator:
    def __init__(self, y, x, degrees, margins=None):
        self.l1, self.l2, self.m = degrees
        self.u = list(np.transpose(y))
        if margins is not None:
            self.u = [adjusted(self.u[j], x, *margins[j]) for j in range(2)]
        # Rounded, so that values equal in exact arithmetic stay tied.
        self.gamma = np.diff(theta([*np.round(self.u, 13), x], degrees), axis=2)
        self.a, self.b = beta_integrals(self.l1), beta_integrals(self.l2)

    def eta(self, v):
        return self.m * self.gamma @ binomial(self.m - 1, v)

    def measures(self, v):
        """tau and rho, in the paper's matrix form."""
        eta = self.eta(v)
        d = np.diff(np.diff(eta, axis=0), axis=1)
        tau = 4 * np.trace(eta.T @ (self.a @ d @ self.b.T)) - 1
        p, q = np.diff(eta[:, -1]), np.diff(eta[-1])
        r = eta - np.outer(eta[:, -1], eta[-1])
        return tau, 12 * np.trace(r.T @ (self.a @ np.outer(p, q) @ self.b.T))

    def copula(self, u, v, along=(False, False)):
        """The genuine copula, or its derivative along the chosen axes."""
        eta, factors = self.eta(v), []
        for level, edge, differentiate in zip(u, (eta[:, -1], eta[-1]), along, strict=True):
            l = len(edge) - 1
            root = optimize.brentq(
                lambda s, l=l, edge=edge, level=level: binomial(l, s) @ edge - level,
                0,
                1,
                xtol=1e-15,
            )
            slope = binomial_slope(l, root)
            factors.append(slope / (slope @ edge) if differentiate else binomial(l, root))
        return factors[0] @ eta @ factors[1]
