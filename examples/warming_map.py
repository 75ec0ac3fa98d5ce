"""Where does a place's year become more, or less, like its continent's as the climate warms?

python examples/warming_map.py [--every N] [--out FOLDER]

The data are annual mean air temperatures over North America from 1860 to 2099, under the A1B
scenario of the Met Office Unified Model, with a 360-day calendar. They are British Crown copyright,
under the Open Government Licence, and come from `pip install iris-sample-data`. Both series rise
steeply, and a plain tau would read that as dependence; the fit removes each one's trend first.
"""

import argparse
from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import dask_ccop as cc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--every", type=int, default=1, help="keep one grid line in N")
parser.add_argument("--out", type=Path, default=Path("out/warming"))
arguments = parser.parse_args()

model = xr.load_dataset(Path(iris_sample_data.path) / "A1B_north_america.nc")
local = model.air_temperature
continent = local.weighted(np.cos(np.deg2rad(model.latitude))).mean(["latitude", "longitude"])
data = xr.Dataset({"local": local, "continent": continent})
data = data.thin(latitude=arguments.every, longitude=arguments.every)

maps = cc.fit_by(
    data,
    ["local", "continent"],
    "time",
    by=["latitude", "longitude"],
    grid={"x": ["1880", "1930", "1980", "2030", "2080"]},
    test=True,
    store=arguments.out / f"every-{arguments.every}.zarr",
).compute()
print(f"The median tau is {float(maps.tau.median()):.2f}.")
print(f"p <= 0.05 at {float((maps.pvalue <= 0.05).mean()):.0%} of {maps.pvalue.size:,} sites.")
print(f"At a false-discovery rate of 10%, it changes at {int((maps.qvalue <= 0.1).sum()):,} sites.")

figure = Figure((14, 3.8), layout="constrained")
early, late, change = figure.subplots(1, 3)
cc.plot.site_map(maps.tau.isel(v=0), ax=early).set_title("1880")
cc.plot.site_map(maps.tau.isel(v=-1), ax=late).set_title("2080")
cc.plot.change_map(maps, ax=change).set_title("The change; dots mark where it is significant")
figure.savefig(arguments.out / "map.png", dpi=100)
print(f"The map is in {arguments.out}.")
