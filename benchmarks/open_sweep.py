"""The processor time to open a sweep, by its number of cells.

python benchmarks/open_sweep.py [FOLDER]

The stores take minutes to make, so those in FOLDER are kept and used again.
"""

import sys
import tempfile
import time
from pathlib import Path

import dask_ccop as cc

CELLS = (15, 60, 500)


def sweep_in(folder, cells):
    store = Path(folder, f"sweep-{cells}.zarr")
    if not store.exists():
        study = cc.Study(
            simulation={"family": "clayton", "theta": 2},
            sweep={"n": list(range(30, 30 + cells))},
            replicates=2,
            grid=3,
            chunks={"replicate": 2},
        )
        cc.run(study, store, progress=False)
    return store


def main(folder):
    stores = {cells: sweep_in(folder, cells) for cells in CELLS}
    cc.open_results(stores[CELLS[0]])  # so that imports are not timed
    for cells, store in stores.items():
        start = time.process_time()
        cc.open_results(store)
        seconds = time.process_time() - start
        print(f"{cells:4} cells: {seconds:5.1f} s, {1000 * seconds / cells:.0f} ms each")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if sys.argv[1:] else scratch)
