"""Coverage of the 90% bands of tails and joint probabilities, and of 90% prediction intervals.

python benchmarks/measures.py [bands] [prediction] [--replicates N] [--method NAME]
"""

import argparse
import warnings

import numpy as np
from common import scenarios

import dask_ccop as cc

N = 2000
V = np.linspace(0.05, 0.95, 10)
NAMES = ("rising", "constant", "crossing", "opposed", "step")


def events(simulation):
    """Thresholds that about a fifth of all rows pass."""
    y = simulation.sample(seed=99)[0]
    return {
        "lower_tail": {"q": 0.05},
        "upper_tail": {"q": 0.05},
        "beta": {},
        "joint_probability": {"above": y.quantile(0.8).to_dict()},
    }


def bands(replicates, method):
    print(f"\nCoverage (mean width) of 90% bands, n = {N:,}")
    for name, settings in scenarios(*NAMES).items():
        simulation = cc.Simulation(n=N, **settings)
        measures = events(simulation)
        tables = {kind: {"kind": kind, **parameters} for kind, parameters in measures.items()}
        truth = cc.Study(simulation=simulation, grid={"v": V}, measures=tables).to_dataset()
        found = {kind: [] for kind in measures}
        for replicate in range(replicates):
            model = cc.fit(*simulation.sample(seed=15, replicate=replicate), method=method)
            for kind, parameters in measures.items():
                _, lower, upper = model.band(kind, v=V, **parameters).to_dataarray().values
                true = truth[f"{kind}_true"].values
                found[kind].append(
                    [np.mean((lower <= true) & (true <= upper)), np.mean(upper - lower)]
                )
        columns = ("{} {:.3f} ({:.3f})".format(k, *np.mean(one, 0)) for k, one in found.items())
        print(f"{name:10}", *columns, sep="  ", flush=True)


def prediction(replicates, method):
    print(f"\nShare of 500 new rows inside their 90% prediction interval, n = {N:,}")
    for name, settings in scenarios(*NAMES, "bump", "strong").items():
        simulation = cc.Simulation(n=N, **settings)
        shares = []
        for replicate in range(max(1, replicates // 5)):
            model = cc.fit(*simulation.sample(seed=16, replicate=replicate), method=method)
            y, x = (frame[:500] for frame in simulation.sample(seed=17, replicate=replicate))
            limits = model.quantile([0.05, 0.95], of="y2", given={"y1": y.y1}, x=x)
            shares.append(y.y2.between(*limits.T).mean())
        print(f"{name:10} {np.mean(shares):.3f}", flush=True)


PARTS = {"bands": bands, "prediction": prediction}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--replicates", type=int, default=60)
    parser.add_argument("--method", default="ecbc")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cc.DataWarning)
    for part in arguments.parts:
        PARTS[part](arguments.replicates, arguments.method)
