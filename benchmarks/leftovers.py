"""How often a fit warns that something is left in the margins.

python benchmarks/leftovers.py [clean] [faulty]
"""

import sys
import warnings

import blend_scenarios
import numpy as np
import pandas as pd
import wide_scenarios
from seasons import weather
from serial import COVARIATES, DAYS, ar, autoregression, garch

import dask_ccop as cc


def warns(*arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cc.DataWarning)
        cc.fit(*arguments, **settings)
    return any(str(one.message).startswith("Left in the margins") for one in caught)


def show(title, each, replicates):
    share = np.mean([each(seed) for seed in range(replicates)])
    print(f"{title:52}{share:6.1%}", flush=True)


def clean(replicates=200):
    """Stage 1 has all that moves the margins."""
    for name, scenario in blend_scenarios.STANDARD.items():
        if scenario.margins or name in ("paper-linear", "gauss-const", "gauss-quick"):
            for n in 200, 2000:
                draw = blend_scenarios.draw
                show(f"{name}, n = {n}", lambda k: warns(*draw(name, n, k)), replicates)  # noqa: B023
    for name in wide_scenarios.SCENARIOS:

        def adjusted(seed, name=name):
            y, x = wide_scenarios.draw(name, 1000, seed)
            return warns(y, x, adjust_for=wide_scenarios.others(name, x))

        show(f"{name}, adjusted for nine", adjusted, replicates // 2)
    for title, responses in {"AR(0.5)": ar(0.5), "AR(0.95)": ar(0.95), "GARCH": garch}.items():
        for name, covariate in COVARIATES.items():

            def series(seed, responses=responses, covariate=covariate):
                rng = np.random.default_rng(seed)
                return warns(responses(rng), covariate(rng), time=DAYS)

            show(f"{title} along {name}", series, replicates)
    for zeros in False, True:

        def seasonal(seed, zeros=zeros):
            return warns(*weather(np.random.default_rng(seed), 10, "D", zeros, True, 0.4))

        show(f"ten years of days, zeros {zeros}", seasonal, replicates // 2)


def faulty(replicates=50, n=3650):
    """Something moves both responses, and stage 1 is not told or cannot follow."""
    dates = pd.date_range("2000", periods=n)

    def rows(seed, shared):
        rng = np.random.default_rng(seed)
        return autoregression(rng, 0.3, (2, n)).T + shared[:, None], rng.random(n)

    for size in 0.25, 0.5, 1.0:
        season = size * np.cos(2 * np.pi * np.arange(n) / 365.25)
        shift = 2 / np.pi * np.arcsin(size**2 / (2 + size**2))
        cases = {
            "a season, with time=dates": lambda k, s=season: warns(*rows(k, s), time=dates),
            "a season, in row order only": lambda k, s=season: warns(*rows(k, s)),
            "a season, with seasons=False": lambda k, s=season: warns(
                rows(k, s)[0], dates, seasons=False
            ),
        }
        for title, case in cases.items():
            show(f"{title}: tau moves by {shift:.2f}", case, replicates)

    def with_a_column(seed, effect, **settings):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(size=n)
        return warns(rng.normal(size=(n, 2)) + effect(x)[:, None], x, **settings)

    show(
        "a trend, with margins='none'",
        lambda k: with_a_column(k, lambda x: np.log(x) / 2, margins="none"),
        replicates,
    )
    show("a skewed covariate's top", lambda k: with_a_column(k, lambda x: x / 2), replicates)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("clean", "faulty"):
        {"clean": clean, "faulty": faulty}[part]()
