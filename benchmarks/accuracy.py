"""IMSE of Kendall's tau, x 100. `examples/paper.py` has the paper's own table.

python benchmarks/accuracy.py [scenarios] [strategies] [sizes] [surface]
"""

import sys

from common import SCENARIOS, scenarios, show, summary_of

ERRORS = ["tau_imse", "tau_imse_se"]
TUNED_AND_KERNEL = {"tuned": {}, "kernel": {"method": "kernel"}}


def every_scenario():
    summary = summary_of(
        simulation={"n": 200}, sweep={"scenario": SCENARIOS}, replicates=1000, seed=11
    )
    show("tuned, 1,000 replicates", summary, ERRORS, 100)


def strategies():
    """Fixed degrees show the best that any choice of m could do on these models."""
    estimators = {"tuned": {}, "prior": {"degrees": "prior", "draws": 50}} | {
        f"m{m}": {"degrees": [1600, 1600, m], "margins": "none"} for m in (5, 6, 8)
    }
    sweep = {"scenario": scenarios("rising", "peaked"), "estimator": estimators}
    summary = summary_of(simulation={"n": 200}, sweep=sweep, replicates=1000, seed=11)
    show("Strategies, 1,000 replicates", summary, ERRORS, 100)


def sizes():
    for n, replicates in (200, 400), (2000, 100), (20000, 30):
        sweep = {"scenario": scenarios("rising", "peaked", "sine"), "estimator": TUNED_AND_KERNEL}
        summary = summary_of(simulation={"n": n}, sweep=sweep, replicates=replicates, seed=12)
        show(
            f"{replicates} replicates", summary, [*ERRORS, "tau_imse_diff", "tau_imse_diff_se"], 100
        )


def surface():
    two = {"family": "gaussian", "covariate": [[0, 1], [0, 1]], "covariate_correlation": 0.6}
    scenario = {"surface": two | {"tau": "0.1 + 0.5*x1 - 0.3*sin(pi*x2)", "location": "x1 + x2"}}
    # Points that have support at every n, so that the errors are over one region.
    steps = [0.1, 0.3, 0.5, 0.7, 0.9]
    grid = {"v": [[a, b] for a in steps for b in steps if abs(a - b) < 0.5]}
    for n, replicates in (500, 60), (5000, 16), (50000, 4):
        sweep = {"scenario": scenario}
        summary = summary_of(simulation={"n": n}, sweep=sweep, grid=grid, replicates=replicates)
        show(f"Two correlated covariates, {replicates} replicates", summary, ERRORS, 100)
    for name, settings in scenarios("rising", "peaked", "sine").items():
        key = "theta" if "theta" in settings else "tau"
        formula = settings[key].replace("x", "x1").replace("ex1p", "exp")
        extra = settings | {key: formula, "covariate": [settings["covariate"], [0, 1]]}
        for label, scenario, grid in (name, settings, 21), (f"{name}-irrelevant", extra, [21, 4]):
            sweep = {"scenario": {label: scenario}}
            summary = summary_of(simulation={"n": 2000}, sweep=sweep, grid=grid, replicates=60)
            show("60 replicates", summary, ERRORS, 100)


PARTS = {"scenarios": every_scenario, "strategies": strategies, "sizes": sizes, "surface": surface}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
