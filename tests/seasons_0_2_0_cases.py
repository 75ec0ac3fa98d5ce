"""Monthly rows with a shared season, which version 0.2.0 left in the margins.

Run as a script with commit 602ec2d installed, this wrote tests/data/seasons-0.2.0.zip.
"""

import contextlib
import json
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import dask_ccop as cc

V = [0.2, 0.8]


def rows(amplitude=2.0):
    months = pd.date_range("2000", periods=120, freq="MS")
    table = pd.DataFrame({"month": months.repeat(2), "site": [1, 2] * 120})
    season = amplitude * np.cos(2 * np.pi * table["month"].dt.month / 12)
    a, b = np.random.default_rng(0).normal(size=(2, len(table)))
    return table.assign(a=a + season, b=b + season)


def studies(replicates, **estimator):
    def study(table, **more):
        data = {"table": table, "responses": ["a", "b"], "covariates": "month", **more}
        return cc.Study(data=data, estimator=estimator, grid={"v": V}, replicates=replicates)

    return {
        "table": study(rows()[::2]),
        "map": study(rows(), by="site"),
        "map-without-seasons": study(rows(0), by="site"),
    }


def write():
    model = studies(1)["table"].fit()
    Path("model.pickle").write_bytes(pickle.dumps(model))
    values = {"model": model.tau(v=V).values.tolist()}
    for name, study in studies(2).items():
        cc.run(study, f"{name}.zarr", workers=1)
        values[name] = study.with_replicates(3).to_dataset().tau.values.tolist()
    Path("values.json").write_text(json.dumps(values))


if __name__ == "__main__":
    assert cc.__version__ == "0.2.0"
    archive = Path(__file__).absolute().parent / "data" / "seasons-0.2.0"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write()
        shutil.make_archive(str(archive), "zip")
