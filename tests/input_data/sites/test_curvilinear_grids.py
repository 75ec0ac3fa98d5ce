"""Coordinates that stand for dimensions, and labels that do not."""

import numpy as np
import pytest
import xarray as xr
from fields import field, map_study, unstored

from dask_ccop.study.definition import first_source

pytestmark = pytest.mark.filterwarnings("ignore:The sites lie along")

Y, X = np.indices((3, 4))


def grid(**variables):
    data = field(steps=30, lat=3, lon=4).drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    return data.assign({name: (("y", "x"), values) for name, values in variables.items()})


def sizes(data, by):
    return dict(first_source(map_study(data, by)).sites.sizes)


def test_they_give_the_map_of_their_dimensions(tmp_path):
    data = grid(lat=40 + Y + X / 10, lon=X + Y / 10)
    expected = unstored(data.set_coords(["lat", "lon"]), ["y", "x"])
    # As WRF writes them.
    repeated = data.assign({name: data[name].broadcast_like(data.a) for name in ("lat", "lon")})
    for k in range(2):
        repeated.isel(time=slice(15 * k, 15 * k + 15)).to_netcdf(
            tmp_path / f"{k}.nc", engine="scipy"
        )
    for source in data, repeated, tmp_path:
        xr.testing.assert_equal(unstored(source, ["lon", "LAT"]), expected)
    assert "lie along 'y' and 'x'" in first_source(map_study(data)).notes[0]


def test_with_a_seam_some_land_and_another_dimension():
    lat, lon = 40 + Y + X / 10, X + Y / 10
    lat[:, -1], lon[:, -1] = lat[:, 0], lon[:, 0]
    lat[0, 1] = np.nan
    data = grid(lat=lat, lon=lon).set_coords(["lat", "lon"]).expand_dims(member=2)
    assert sizes(data, ["member", "lat", "lon"]) == {"member": 2, "y": 3, "x": 4}


def test_scattered_stations():
    data = field(steps=20, lat=1, lon=120).isel(lat=0, drop=True).rename(lon="station")
    lat, lon = np.random.default_rng(0).random((2, 120))
    data = data.assign_coords(lat=("station", lat), lon=("station", lon))
    assert sizes(data, ["lat", "lon"]) == {"station": 120}


@pytest.mark.filterwarnings("ignore:The dimensions .* are pooled")
def test_labels_still_make_a_long_table():
    data = grid(region=Y // 2 * 1.0, soil=X // 2 * 1.0, lat=40.0 + Y, lon=1.0 * X, plot=X + 4.0 * Y)
    assert sizes(data, ["region", "soil"]) == {"region": 2, "soil": 2}
    assert sizes(data, ["plot"]) == {"plot": 12}
    assert sizes(data, ["lat", "lon"]) == {"lat": 3, "lon": 4}


def test_a_report_needs_no_labels_along_y_and_x(cli, store, tmp_path):
    grid(lat=40 + Y + X / 10, lon=X + Y / 10).to_netcdf(tmp_path / "in.nc", engine="scipy")
    flags = "--response a --response b --covariate time --by lat --by lon --grid 3 --no-band"
    page = tmp_path / "map.html"
    assert (
        cli("fit", tmp_path / "in.nc", *flags.split(), "--store", store, "--report", page)[0] == 0
    )
    assert "Their curves" in page.read_text()
