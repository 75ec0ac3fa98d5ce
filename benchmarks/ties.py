"""Tied responses, very strong dependence and rare covariate values, against their truth.

python benchmarks/ties.py [independent] [dependent] [strong] [rare] [--replicates N]
"""

import argparse
import functools
import warnings

import numpy as np
from scipy import special, stats

import dask_ccop as cc

V = np.linspace(0.05, 0.95, 10)


def amounts(z, dry):
    return np.maximum(z - special.ndtri(dry), 0)


def poisson(z, rate):
    u = special.ndtr(z)
    return sum(u > special.pdtr(k, rate) for k in range(16))


# From two latent normal scores and the covariate to the responses.
MARGINS = {
    "zeros, 90% to 10%": lambda z, x: amounts(z, 0.9 - 0.8 * x),
    "zeros, opposite trends": lambda z, x: amounts(z, np.array([0.9 - 0.8 * x, 0.2 + 0.7 * x])),
    "zeros, 95%": lambda z, x: amounts(z, 0.95),
    "zeros, 99% to 90%": lambda z, x: amounts(z, 0.99 - 0.09 * x),
    "zeros, seasonal": lambda z, x: amounts(z, 0.6 + 0.3 * np.cos(2 * np.pi * x)),
    "counts": lambda z, x: poisson(z, np.exp(3 * x - 2)),
    "five grades": lambda z, x: np.clip(np.round(2 + 2 * x + 0.7 * z), 1, 5),
    "yes or no": lambda z, x: 1.0 * (z + 2 * x > 1.3),
    "piled at a cap": lambda z, x: np.minimum(z + 3 * x, 2),
    "rounded, and continuous": lambda z, x: np.array([np.round(z[0] + 4 * x), z[1] - x]),
}


TRENDS = {
    "no trend": lambda z, x: z,
    "the same trend": lambda z, x: z + 2 * x,
    "opposite trends": lambda z, x: z + np.array([x, -x]),
    "one spread trebles": lambda z, x: z * np.array([1 + 2 * x, np.ones(x.size)]),
    "a wave and a trend": lambda z, x: z + np.array([np.sin(2 * np.pi * x), x / 2]),
}


def latent(rng, tau, size):
    a, b = rng.normal(size=(2, size))
    return np.array([a, np.sin(np.pi / 2 * tau) * a + np.cos(np.pi / 2 * tau) * b])


@functools.cache
def true_tau_a(name, tau):
    """The mean concordance of a million independent pairs of rows at each v."""
    rng = np.random.default_rng(0)
    one, other = latent(rng, tau, 10**6), latent(rng, tau, 10**6)
    if tau == 0:
        return np.zeros(V.size)
    margin = MARGINS[name]
    at = V[:, None]
    return np.array([np.sign(margin(one, v) - margin(other, v)).prod(axis=0).mean() for v in at])


def scores(bands, truth):
    estimate, lower, upper = np.moveaxis(bands, 1, 0)
    misses = estimate - truth
    return (
        f"mean |error| {np.abs(misses).mean():.4f}  rmse {np.sqrt((misses**2).mean()):.4f}  "
        f"cover {((lower <= truth) & (truth <= upper)).mean():.3f}  "
        f"width {(upper - lower).mean():.4f}"
    )


def tied(tau, n, replicates):
    print(f"\nLatent tau {tau}, n = {n:,}: tau-a and its 90% band")
    for number, (name, margin) in enumerate(MARGINS.items()):
        bands = []
        for replicate in range(replicates):
            rng = np.random.default_rng([number, replicate])
            x = rng.random(n)
            model = cc.fit(margin(latent(rng, tau, n), x).T, x, seed=replicate)
            bands.append(model.band(v=V).to_dataarray())
        print(f"{name:26}{scores(np.array(bands), true_tau_a(name, tau))}", flush=True)


def strong(replicates):
    print("\nVery strong dependence: tau, and then rho")
    cases = [(tau, "no trend", 5000) for tau in (0.9, 0.95, 0.98, 1)]
    cases += [(0.98, name, 5000) for name in list(TRENDS)[1:]]
    cases += [(tau, "opposite trends", 5000) for tau in (0.95, 1)]
    cases += [(tau, name, 1000) for tau in (0.9, 0.98) for name in ("no trend", "opposite trends")]
    for tau, trend, n in cases:
        truths = {"tau": tau, "rho": round(6 / np.pi * np.arcsin(np.sin(np.pi / 2 * tau) / 2), 12)}
        bands = {"tau": [], "rho": []}
        for replicate in range(replicates):
            rng = np.random.default_rng([7, replicate])
            x = rng.random(n)
            model = cc.fit(TRENDS[trend](latent(rng, tau, n), x).T, x)
            for measure, found in bands.items():
                found.append(model.band(measure, v=V).to_dataarray())
        for measure, found in bands.items():
            title = f"{measure} at {tau}, {trend}, n = {n:,}"
            print(f"{title:44}{scores(np.array(found), truths[measure])}", flush=True)


def rare(replicates):
    print("\nA rare value with tau 0.7 among rows with tau 0, n = 3,000: off its rows' own tau")
    covariates = {
        "5% flag": lambda u: (1.0 * (u < 0.05), 1),
        "1% flag": lambda u: (1.0 * (u < 0.01), 1),
        "3% in the middle": lambda u: (np.digitize(u, [0.5, 0.53]) * 1.0, 1),
        "4% of zeros, else continuous": lambda u: (np.maximum(u - 0.04, 0), 0),
    }
    for name, covariate in covariates.items():
        gaps = []
        covered = []
        for replicate in range(replicates):
            rng = np.random.default_rng([8, replicate])
            x, value = covariate(rng.random(3000))
            y = latent(rng, 0.7 * (x == value), x.size) + (x == value)
            band = cc.fit(y.T, x).band(x=value)
            gaps.append(abs(band.estimate.item() - stats.kendalltau(*y[:, x == value]).statistic))
            covered.append(band.lower <= 0.7 <= band.upper)
        print(
            f"{name:30}mean {np.mean(gaps):.3f}  most {max(gaps):.3f}  cover {np.mean(covered):.2f}"
        )


PARTS = {
    "independent": functools.partial(tied, 0, 5000),
    "dependent": functools.partial(tied, 0.5, 3000),
    "strong": strong,
    "rare": rare,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--replicates", type=int, default=50)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cc.DataWarning)
    for part in arguments.parts:
        PARTS[part](arguments.replicates)
