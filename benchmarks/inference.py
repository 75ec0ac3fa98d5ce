"""Coverage of 90% bands, and the size and power of the test at 5%, over 1,000 replicates.

python benchmarks/inference.py [bands] [simultaneous] [test]
"""

import sys

import numpy as np
from common import SCENARIOS, scenarios, show, summary_of
from distributed import Client

import dask_ccop as cc

REPLICATES = 1000
STATISTICS = ("cramer-von-mises", "anderson-darling", "kolmogorov-smirnov")
# Each is a scenario, and the step to which its responses are rounded.
NULLS = {
    "constant": (SCENARIOS["constant"], None),
    "trend": (SCENARIOS["trend"], None),
    "opposed": (SCENARIOS["opposed"], None),
    "rounded, with trend": (SCENARIOS["constant"] | {"location": "x"}, 1),
}
ALTERNATIVES = {name: (SCENARIOS[name], None) for name in ("rising", "peaked")}


def bands():
    sweep = {"scenario": scenarios("rising", "peaked", "constant", "trend", "sine")}
    names = [
        f"{m}_{k}" for m in ("tau", "rho") for k in ("coverage", "width", "simultaneous_coverage")
    ]
    for n in 200, 2000:
        summary = summary_of(
            simulation={"n": n}, sweep=sweep, band=0.9, replicates=REPLICATES, seed=13
        )
        show("90% bands", summary, names)


def simultaneous():
    """Bands for rho alone, on every scenario, over fewer replicates."""
    v = np.linspace(0, 1, 101)
    for n, replicates in (200, 300), (2000, 150):
        for name, scenario in SCENARIOS.items():
            simulation = cc.Simulation(n=n, **scenario)
            truth = simulation.true_rho(v=v)
            models = (cc.fit(*simulation.sample(15, replicate)) for replicate in range(replicates))
            bands = (model.band("rho", v=v, simultaneous=True) for model in models)
            held = [((band.lower <= truth) & (truth <= band.upper)).all() for band in bands]
            print(f"n = {n:<6}{name:10}{np.mean(held):.0%}", flush=True)


def rejections(replicates, n, scenario, step, statistics):
    simulation = cc.Simulation(n=n, **scenario)
    rejected = []
    for replicate in replicates:
        y, x = simulation.sample(seed=14, replicate=replicate)
        y = y if step is None else (y / step).round()
        results = (
            cc.simplifying_test(y, x, statistic=s, resamples=99, seed=replicate) for s in statistics
        )
        rejected.append([result.pvalue <= 0.05 for result in results])
    return rejected


def test():
    batches = np.array_split(np.arange(REPLICATES), 20)
    with Client(threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        for n, cases in (200, NULLS | ALTERNATIVES), (2000, NULLS):
            print(f"\nShare rejected at n = {n}: {', '.join(STATISTICS)}")
            for name, (scenario, step) in cases.items():
                compared = n == 200 and name in ("constant", *ALTERNATIVES)
                statistics = STATISTICS if compared else STATISTICS[:1]
                settings = {"n": n, "scenario": scenario, "step": step, "statistics": statistics}
                rates = np.vstack(client.gather(client.map(rejections, batches, **settings)))
                print(f"{name:20}", rates.mean(axis=0), flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["bands", "simultaneous", "test"]:
        {"bands": bands, "simultaneous": simultaneous, "test": test}[part]()
