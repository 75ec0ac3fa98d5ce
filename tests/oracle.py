"""The formulas of Lu & Ghosh as printed: dense, slow, and sharing no code with the package."""

import itertools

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
    axes = "abcdef"[: len(columns)]
    formula = ",".join(f"i{axis}" for axis in axes) + "->" + axes
    return np.einsum(formula, *ramps, optimize=True) / len(columns[0])


def binomial(degree, point):
    k = np.arange(degree + 1)
    point = np.asarray(point, float)[..., None]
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
    h = np.arange(l + 1)[:, None]
    g = np.arange(l)[None, :]
    return l * special.comb(l, h) * special.comb(l - 1, g) * special.beta(h + g + 1, 2 * l - h - g)


class PaperEstimator:
    def __init__(self, y, x, degrees, margins=None):
        self.l1, self.l2, self.m = degrees
        self.u = list(np.transpose(y))
        if margins is not None:
            self.u = [adjusted(self.u[j], x, *margins[j]) for j in range(2)]
        # Rounded, so that values equal in exact arithmetic stay tied.
        self.gamma = np.diff(theta([*np.round(self.u, 13), x], degrees), axis=2)
        self.a = beta_integrals(self.l1)
        self.b = beta_integrals(self.l2)

    def eta(self, v):
        return self.m * self.gamma @ binomial(self.m - 1, v)

    def measures(self, v):
        return matrix_form(self.eta(v), self.a, self.b)

    def copula(self, u, v, along=(False, False)):
        return genuine_copula(self.eta(v), u, along)


def matrix_form(eta, a, b):
    """tau and rho."""
    d = np.diff(np.diff(eta, axis=0), axis=1)
    tau = 4 * np.trace(eta.T @ (a @ d @ b.T)) - 1
    p = np.diff(eta[:, -1])
    q = np.diff(eta[-1])
    r = eta - np.outer(eta[:, -1], eta[-1])
    return tau, 12 * np.trace(r.T @ (a @ np.outer(p, q) @ b.T))


def marginal(eta, kept):
    return eta[tuple(slice(None) if axis in kept else -1 for axis in range(eta.ndim))]


def genuine_copula(eta, u, along):
    """The copula of the distribution with coefficients eta, differentiated along chosen axes."""
    value = eta
    for axis, (level, differentiate) in enumerate(zip(u, along, strict=True)):
        edge = marginal(eta, [axis])
        l = eta.shape[axis] - 1
        root = optimize.brentq(
            lambda s, *a: binomial(a[0], s) @ a[1] - a[2], 0, 1, (l, edge, level), xtol=1e-15
        )
        slope = binomial_slope(l, root)
        value = np.tensordot(
            slope / (slope @ edge) if differentiate else binomial(l, root), value, 1
        )
    return value


def conditioned(coefficients, v):
    """Differentiate along the trailing axes at v, and divide by the covariates' density."""
    for place in reversed(v):
        coefficients = coefficients @ binomial_slope(coefficients.shape[-1] - 1, place)
    return coefficients / coefficients.flat[-1]


class Dense:
    """Any number of responses and covariates, as one dense tensor."""

    def __init__(self, y, x, l, m, margins):
        x = np.reshape(x, (len(y), -1)).T
        v = stats.rankdata(x, axis=1).T / (len(y) + 1)
        self.u = []
        for column, degrees in zip(y.T, margins, strict=True):
            table = theta([column, *x], degrees)
            w = stats.rankdata(column) / (len(y) + 1)
            self.u.append(
                [binomial(degrees[0], a) @ conditioned(table, b) for a, b in zip(w, v, strict=True)]
            )
        self.l = l
        self.theta = theta([*np.round(self.u, 13), *x], l + m)

    def eta(self, v):
        return conditioned(self.theta, v)

    def measures(self, v):
        pairs = itertools.combinations(range(len(self.l)), 2)
        return np.transpose(
            [
                matrix_form(marginal(self.eta(v), pair), *(beta_integrals(self.l[j]) for j in pair))
                for pair in pairs
            ]
        )
