"""Random kills and flipped bits, with the tests' fault harness.

python benchmarks/durability.py [KILLS] [SEED]
"""

import collections
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import faults
from helpers import contents, records

from dask_ccop.store import ledger
from dask_ccop.store.files import open_files
from dask_ccop.store.manifest import require_manifest

# How often each of the harness's victims is chosen.
ODDS = (0.45, 0.1, 0.35, 0.1)
REPLICATES = 200
# The store's length, and the moment at which to strike.
STRIKES = [
    (length, moment)
    for length in (45, 121, REPLICATES)
    for moment in ["layout"] * 2 + ["blocks"] * 8
]


def kills(folder, intact, wanted, rng):
    """Each store is struck as it is created, filled and grown, and then finished and compared."""
    store, struck, compared, differing = folder / "struck.zarr", collections.Counter(), 0, 0
    while struck.total() < wanted:
        shutil.rmtree(store, ignore_errors=True)
        for replicates, moment in STRIKES:
            if len(records(store)) < replicates - 4 and struck.total() < wanted:
                # A run that loses a worker carries on, so it would leave nothing to strike.
                odds = ODDS if len(records(store)) > 0.6 * replicates else (0.72, 0.18, 0, 0.1)
                victim = str(rng.choice(faults.VICTIMS, p=odds))
                command = faults.run_command(folder, store, "--replicates", replicates)
                struck[victim] += faults.strike(command, store, victim, moment, rng)
        faults.finish(faults.run_command(folder, store, "--replicates", REPLICATES))
        compared, differing = compared + 1, differing + (contents(store) != intact)
        print(
            f"{struck.total()} kills {dict(struck)}: {differing} of {compared} stores differ",
            flush=True,
        )
    return differing


def flips(store, intact, rng):
    files, caught = open_files(store), 0
    for _ in range(100):
        key = faults.flip_a_bit(store, rng)
        manifest = require_manifest(files)
        progress = ledger.scan(files, manifest)
        ledger.verify(files, manifest, progress)
        caught += not progress.complete
        (store / key).write_bytes(intact[key])
    print(f"{caught} of 100 flipped bits caught", flush=True)
    return 100 - caught


if __name__ == "__main__":
    wanted, seed = [*map(int, sys.argv[1:]), *(200, 0)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as name:
        folder, rng = Path(name), np.random.default_rng(seed)
        faults.finish(
            faults.run_command(folder, folder / "intact.zarr", "--replicates", REPLICATES)
        )
        intact = contents(folder / "intact.zarr")
        sys.exit(
            flips(folder / "intact.zarr", intact, rng) + kills(folder, intact, wanted, rng) > 0
        )
