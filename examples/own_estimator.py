"""A ten-line estimator meets `tuned` and `kernel` in one sweep, which is killed and resumed.

python examples/own_estimator.py [--replicates N] [--out FOLDER]
"""

import argparse
import contextlib
import multiprocessing
import shutil
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
from scipy.stats import kendalltau

import dask_ccop as cc


def binned(y, x, at, rng):
    """Kendall's tau in five bins of x, with a 90% band from each bin's bootstrap."""
    edges = np.quantile(x, [0.2, 0.4, 0.6, 0.8])
    found = []
    for rows in (y[np.digitize(x, edges) == k] for k in range(5)):
        resamples = [kendalltau(*rng.choice(rows, len(rows)).T).statistic for _ in range(20)]
        found.append((kendalltau(*rows.T).statistic, 1.645 * np.std(resamples)))
    tau, reach = np.array(found)[np.digitize(at, edges)].T
    return {"tau": tau, "tau_lower": tau - reach, "tau_upper": tau + reach}


def run(store, replicates):
    study = cc.Study(
        simulation={"n": 200, "family": "clayton", "theta": "exp(0.8*x - 2)", "covariate": [2, 5]},
        sweep={
            "estimator": {"tuned": {}, "kernel": {"method": "kernel"}, "binned": {"method": binned}}
        },
        replicates=replicates,
        grid=25,
        band=0.9,
        chunks={"replicate": 2},
    )
    return cc.run(study, store, workers=2, progress=False)


def finished_replicates(store):
    with warnings.catch_warnings(action="ignore", category=cc.DataWarning):
        try:
            cells = cc.open_results(store, partial=True).children.values()
        except cc.StoreError:
            return 0
    return sum(cell.sizes["replicate"] for cell in cells)


def run_and_kill(store, replicates):
    """Kill the driver and its workers without warning, once some results are stored."""
    driver = multiprocessing.get_context("spawn").Process(target=run, args=(store, replicates))
    driver.start()
    while driver.is_alive() and not finished_replicates(store):
        time.sleep(0.5)
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(driver.pid)
        for process in [parent, *parent.children(recursive=True)]:
            process.kill()
    driver.join()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("out/own_estimator"))
    arguments = parser.parse_args()
    store = arguments.out / "sweep.zarr"
    shutil.rmtree(store, ignore_errors=True)
    run_and_kill(store, arguments.replicates)
    print(f"Killed with {finished_replicates(store)} of {3 * arguments.replicates} fits stored.")
    summary = cc.summarize(run(store, arguments.replicates))
    names = ["tau_imse", "tau_imse_diff", "tau_imse_diff_se", "tau_coverage"]
    print(summary[names].to_dataframe().set_index("estimator")[names].round(4))
