"""False discoveries on maps of AR(1) series, where the dependence changes in one patch.

python benchmarks/discoveries.py [FIELDS]
"""

import sys

import numpy as np
import xarray as xr
from scipy import ndimage, signal

import dask_ccop as cc

# The AR(1) coefficient, the steps, and how many fields.
CASES = (0.5, 600, 30), (0.8, 2000, 15)
SIDE = 10
PATCH = np.pad(np.ones((4, 4), bool), (3, 3))
RATE = 0.1
_BURN_IN = 50


def series(rng, persistence, steps):
    """Standard normal, AR(1) in time, and correlated between neighbouring sites."""
    shocks = rng.normal(size=(_BURN_IN + steps, SIDE, SIDE))
    shocks = ndimage.gaussian_filter(shocks, (0, 0.6, 0.6), mode="wrap")
    values = signal.lfilter([1], [1, -persistence], shocks, axis=0)[_BURN_IN:]
    return values / values.std()


def field(rng, persistence, steps):
    """tau rises from 0.05 to 0.55 in the patch, and is 0.3 elsewhere. Both margins drift."""
    time = np.linspace(0, 1, steps)[:, None, None]
    r = np.sin(np.pi / 2 * (0.3 + 0.5 * (time - 0.5) * PATCH))
    a = series(rng, persistence, steps)
    b = r * a + np.sqrt(1 - r**2) * series(rng, persistence, steps)
    dims = ("time", "lat", "lon")
    dates = xr.date_range("1970", periods=steps, freq="D")
    return xr.Dataset({"a": (dims, a + time), "b": (dims, b - time)}, {"time": dates})


def tested(data):
    """The test does not depend on the estimator, so the cheapest will do."""
    source = {"table": data, "responses": ["a", "b"], "covariates": "time", "by": ["lat", "lon"]}
    estimator = {"degrees": (2, 2, 1), "margins": "none"}
    results = cc.Study(data=source, estimator=estimator, grid=1, test=True).to_dataset()
    return results[["pvalue", "qvalue", "resamples"]].isel(replicate=0).compute(scheduler="sync")


if __name__ == "__main__":
    for persistence, steps, usual in CASES:
        count = int(sys.argv[1]) if sys.argv[1:] else usual
        rng = np.random.default_rng([41, round(10 * persistence)])
        maps = xr.concat([tested(field(rng, persistence, steps)) for _ in range(count)], "field")
        found = maps.qvalue.values <= RATE
        false = found[:, ~PATCH].sum(axis=1) / np.maximum(found.sum(axis=(1, 2)), 1)
        null = maps.pvalue.values[:, ~PATCH]
        error = false.std(ddof=1) / count**0.5
        print(
            f"AR {persistence}, {steps} steps: {false.mean():.3f} +- {error:.3f} of "
            f"discoveries are false, and {found[:, PATCH].mean():.0%} of the patch is found. "
            f"Outside it, p <= 0.01 at {np.mean(null <= 0.01):.1%} of sites, after "
            f"{maps.resamples.values[:, ~PATCH].mean():.0f} resamples on average.",
            flush=True,
        )
