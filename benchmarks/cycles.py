"""The error and the bands of a fit with `period`, beside those of the fit without it.

python benchmarks/cycles.py [REPLICATES]
"""

import sys

import numpy as np

import dask_ccop as cc

N = 1000
X = (np.arange(24) + 0.5) / 24
SEASONS = {"location": ["2*sin(2*pi*x)", "cos(2*pi*x)"]}
SCENARIOS = {
    "sine": {"family": "gaussian", "tau": "0.3 + 0.3*sin(2*pi*x)"},
    "cosine": {"family": "gaussian", "tau": "0.3 + 0.3*cos(2*pi*x)"},
    "cosine, seasonal margins": {"family": "clayton", "tau": "0.4 + 0.3*cos(2*pi*x)", **SEASONS},
    "one season": {"family": "gumbel", "tau": "0.1 + 0.6*exp(3*cos(2*pi*x - 1) - 3)", **SEASONS},
    "twice a cycle": {"family": "frank", "tau": "0.3*sin(4*pi*x + 1)"},
    "constant, seasonal margins": {"family": "gaussian", "tau": 0.4, **SEASONS},
}


def figures(simulation, truth, replicate):
    y, x = simulation.sample(seed=31, replicate=replicate)
    plain = cc.fit(y, x).tau(x=X).values
    cyclic = cc.fit(y, x, period=1)
    band = cyclic.band(x=X)
    whole = cyclic.band(x=X, simultaneous=True)
    return (
        1000 * np.mean((plain - truth) ** 2),
        1000 * np.mean((band.estimate.values - truth) ** 2),
        np.mean((band.lower.values <= truth) & (truth <= band.upper.values)),
        np.all((whole.lower.values <= truth) & (truth <= whole.upper.values)),
    )


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 60
    for name, scenario in SCENARIOS.items():
        simulation = cc.Simulation(n=N, covariate=[0, 1], **scenario)
        truth = cc.Study(simulation=simulation, grid={"x": X}).to_dataset().tau_true.values
        table = np.array([figures(simulation, truth, replicate) for replicate in range(replicates)])
        plain, cyclic, pointwise, simultaneous = table.mean(axis=0)
        error = np.std(table[:, 0] - table[:, 1], ddof=1) / replicates**0.5
        print(
            f"{name:28} MSE x 1000: {plain:.2f} without, {cyclic:.2f} with (difference +- "
            f"{error:.2f}); 90% bands cover {pointwise:.0%}, simultaneous {simultaneous:.0%}",
            flush=True,
        )
