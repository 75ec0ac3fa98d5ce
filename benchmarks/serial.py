"""Bands, the test and tuning on time series with a constant tau of 0.4, at n = 1,000.

python benchmarks/serial.py [calibration] [others] [power] [alarms]
"""

import sys
import warnings

import numpy as np
from common import SCENARIOS
from scipy import signal, special

import dask_ccop as cc

N = 1000
TAU = 0.4
V = np.linspace(0.02, 0.98, 25)
MIXING = np.linalg.cholesky(np.sin(np.pi / 2 * np.array([[1, TAU], [TAU, 1]])))
DAYS = np.arange(N)


def autoregression(rng, coefficient, shape):
    shocks = rng.standard_normal((*shape[:-1], shape[-1] + 500))
    return signal.lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], shocks)[..., 500:]


def ar(coefficient, n=N):
    return lambda rng: (MIXING @ autoregression(rng, coefficient, (2, n))).T


def garch(rng):
    """GARCH(1, 1) returns with constant correlation."""
    returns = (MIXING @ rng.standard_normal((2, N + 200))).T
    variance = np.ones(2)
    for row in returns:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    return returns[200:]


def population_tau(responses):
    """Differing volatilities move the returns' tau a little from that of their shocks."""
    samples = np.array([responses(np.random.default_rng([0, k])) for k in range(400)])
    return np.sign((samples[1:] - samples[:-1]).prod(axis=2)).mean()


COVARIATES = {
    "time": lambda rng: DAYS,
    "persistent": lambda rng: special.ndtr(autoregression(rng, 0.95, (N,))),
    "noise": lambda rng: rng.random(N),
}


def series(responses, covariate):
    return lambda rng: (responses(rng), COVARIATES[covariate](rng), DAYS)


def with_gaps(rng):
    days = np.flatnonzero(autoregression(rng, 0.7, (2 * N,)) > 0)
    return ar(0.8, 2 * N)(rng)[days], days, days


def panel(covariate):
    """Five sites on the same 200 days, with half of their variance in common."""

    def draw(rng):
        own, common = (autoregression(rng, 0.7, (2, count, N // 5)) for count in (5, 1))
        site, day = np.divmod(DAYS, N // 5)
        x = {"time": day, "site": site.astype(str)}[covariate]
        return (MIXING @ (own + common).reshape(2, N)).T, x, day

    return draw


def clayton(rng):
    simulation = cc.Simulation(n=N, family="clayton", tau=TAU, autocorrelation=0.8, location="3*x")
    return *simulation.sample(seed=int(rng.integers(2**31))), True


def rejects(y, x, time, seed):
    return cc.simplifying_test(y, x, time=time, resamples=99, seed=seed).pvalue <= 0.05


def measured(name, draw, replicates, truth=TAU):
    found = []
    for replicate in range(replicates):
        y, x, time = draw(np.random.default_rng([21, replicate]))
        with warnings.catch_warnings(record=True) as cautions:
            warnings.simplefilter("always")
            model = cc.fit(y, x, time=time)
            band = model.band(v=None if np.asarray(x).dtype.kind == "U" else V)
            rejected = rejects(y, x, time, replicate)
        covered = ((band.lower <= truth) & (truth <= band.upper)).mean()
        found.append([covered, rejected, bool(cautions), ((band.estimate - truth) ** 2).mean()])
    covered, rejected, warned, square = np.mean(found, axis=0)
    print(
        f"{name:28} covers {covered:6.1%}  rejects {rejected:5.1%}  "
        f"error {square**0.5:.3f}  too persistent {warned:4.0%}",
        flush=True,
    )


def calibration():
    kinds = {f"AR {coefficient}": ar(coefficient) for coefficient in (0, 0.5, 0.8)}
    for name, responses in (kinds | {"GARCH": garch}).items():
        truth = population_tau(garch) if responses is garch else TAU
        for covariate in COVARIATES:
            measured(f"{name}, {covariate}", series(responses, covariate), 300, truth)


def others():
    cases = {
        "AR 0.8, half the days absent": with_gaps,
        "five sites, time": panel("time"),
        "five sites, as levels": panel("site"),
        "Clayton 0.8, with a trend": clayton,
        "AR 0.95, time": series(ar(0.95), "time"),
        "AR 0.99, time": series(ar(0.99), "time"),
    }
    for name, draw in cases.items():
        measured(name, draw, 200)


def power():
    for coefficient, options in (0, (False, True)), (0.8, (True,)):
        simulation = cc.Simulation(
            n=N, family="gaussian", tau="0.3 + 0.2*x", autocorrelation=coefficient
        )
        samples = [simulation.sample(seed=22, replicate=replicate) for replicate in range(200)]
        for has_time in options:
            rejected = [
                rejects(y, x, x["x"] if has_time else False, seed)
                for seed, (y, x) in enumerate(samples)
            ]
            print(f"tau 0.3 to 0.5, AR {coefficient}, time={has_time}: {np.mean(rejected):.1%}")


def alarms():
    """Independent rows, sorted by the covariate: how often they are taken for a time series."""
    for n in 200, 2000:
        found = []
        for scenario in SCENARIOS.values():
            simulation = cc.Simulation(n=n, **scenario)
            for replicate in range(50):
                y, x = simulation.sample(seed=23, replicate=replicate)
                order = x["x"].argsort()
                y, x = y.iloc[order], x.iloc[order]
                with warnings.catch_warnings(record=True) as cautions:
                    warnings.simplefilter("always")
                    plain = cc.fit(y, x).tau(v=V)
                found.append([bool(cautions), not plain.equals(cc.fit(y, x, time=True).tau(v=V))])
        warned, changed = np.sum(found, axis=0)
        print(f"n = {n}: of {len(found)} samples, {warned} warn, and time=True changes {changed}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (calibration, others, power, alarms)}
    for name in sys.argv[1:] or parts:
        parts[name]()
