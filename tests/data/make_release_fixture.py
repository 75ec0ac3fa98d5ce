"""Write release-0.1.0.zip: that version's values, pickles, stores and public interface.

It was run once, with commit 0c78831 installed and the folder `tests` on the path.
"""

import json
import pickle
import shutil
import tempfile
from pathlib import Path

import release_cases as cases
from interface import public_interface

import dask_ccop as cc

with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    values = {}
    for name in cases.MODELS:
        model = cases.model(name)
        if name != "tuned-large":
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
        values[name] = cases.values(name, model)
    (folder / "used.pickle").write_bytes(pickle.dumps(model))  # with its caches filled
    test = cc.simplifying_test(*cases.rows(), resamples=99)
    (folder / "test.pickle").write_bytes(pickle.dumps(test))
    values["test"] = [test.statistic, test.pvalue, test.simplified.tau().item()]
    (folder / "values.json").write_text(json.dumps(values))
    (folder / "interface.txt").write_text("\n".join(sorted(public_interface())))
    for name, study in cases.studies(2).items():
        cc.run(study, folder / f"{name}.zarr", progress=False)
    for name, study in cases.studies(3).items():
        for cell in study.cells or [None]:
            grown = study.to_dataset(cell).compute()
            grown.to_netcdf(folder / f"{name}-{cell}.nc", engine="h5netcdf")
    shutil.make_archive(str(Path(__file__).with_name(f"release-{cc.__version__}")), "zip", folder)
