"""Write format-N.zip for the current store format. Run it once, when N is new."""

import json
import shutil
import tempfile
from pathlib import Path

import dask_ccop as cc
from dask_ccop.store.manifest import FORMAT_VERSION

SCENARIO = {"n": 30, "family": "clayton", "theta": "exp(x)"}
COMMON = {
    "grid": 3,
    "replicates": 2,
    "chunks": {"replicate": 1},
    "estimator": {"degrees": "prior", "draws": 2},
}
STUDIES = {
    "sweep.zarr": cc.Study(simulation=SCENARIO, sweep={"n": [20, 30]}, **COMMON),
    "table.zarr": cc.Study(data=cc.Simulation(**SCENARIO).sample(), band=0.9, **COMMON),
}

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    # Since format 2, a store that outgrows its chunks moves to another generation of them.
    cc.run(cc.Study(simulation=SCENARIO, **COMMON), folder / "grown.zarr")
    STUDIES["grown.zarr"] = cc.Study(
        simulation=SCENARIO, **COMMON | {"replicates": 4, "chunks": {"replicate": 4}}
    )
    expected = {
        store: cc.summarize(cc.run(study, folder / store)).tau.values.tolist()
        for store, study in STUDIES.items()
    }
    (folder / "expected.json").write_text(json.dumps(expected))
    shutil.make_archive(str(Path(__file__).with_name(f"format-{FORMAT_VERSION}")), "zip", folder)
