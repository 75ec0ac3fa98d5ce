"""Normal responses in a chain, whose joint distribution is known in closed form."""

import numpy as np
import pandas as pd

NAMES = list("abcdefgh")


def links(x):
    """The correlations of a with b, b with c and c with d. The first changes its sign."""
    x = np.asarray(x, float)
    return np.array([1.6 * x - 0.8, 0.7 + 0 * x, 0.2 + 0.6 * x])


def chain(correlations, rng):
    """(links, n) correlations give (n, links + 1) standard normals."""
    z = rng.normal(size=(len(correlations) + 1, correlations.shape[1]))
    for j, r in enumerate(correlations):
        z[j + 1] = r * z[j] + np.sqrt(1 - r**2) * z[j + 1]
    return pd.DataFrame(z.T, columns=NAMES[: len(z)])


def correlation_matrix(correlations):
    d = len(correlations) + 1
    return np.array(
        [[np.prod(correlations[min(i, j) : max(i, j)]) for j in range(d)] for i in range(d)]
    )


def log_density(z, correlations):
    """Of the copula, at each row."""
    a, b, r = np.asarray(z).T[:-1], np.asarray(z).T[1:], correlations
    return -np.sum(np.log(1 - r**2) + ((b - r * a) ** 2 / (1 - r**2) - b**2), axis=0) / 2


def table(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return chain(links(x), rng), pd.Series(x, name="x")


def new_rows(n=1500):
    """Within the range of any `table`."""
    rng = np.random.default_rng(99)
    x = rng.uniform(0.02, 0.98, n)
    return chain(links(x), rng), x


def kept(model):
    """The kind of each edge that is not independent."""
    kinds = model.edges().kind.to_series()
    return kinds[kinds != "independent"].to_dict()
