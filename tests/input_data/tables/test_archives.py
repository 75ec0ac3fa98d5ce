"""Files split by time or by variable, against the one file that holds it all."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import BY, QUICK, field, map_study, mapped, quietly, unstored
from loaded_table import load_table
from numpy.testing import assert_array_equal

import dask_ccop as cc
from dask_ccop.data.tables import gridded_files
from dask_ccop.study.definition import first_source

# Classic files are the quickest to write and to open.
CLASSIC = {"engine": "scipy"}


def dated(times, **sizes):
    return field(steps=len(times), **sizes)[["a", "b"]].assign_coords(time=times)


def months(count=36, **options):
    return dated(xr.date_range("2001", periods=count, freq="MS", **options))


def by_year(data, folder, prefix="", **options):
    """Each file has its own units of time."""
    folder.mkdir(exist_ok=True, parents=True)
    paths = []
    for year, part in data.groupby("time.year"):
        paths.append(folder / f"{prefix}{year}.nc")
        part.to_netcdf(paths[-1], **options or CLASSIC)
    return paths


def table(source, **options):
    return load_table(source, ["a", "b"], "time", **options)


def assert_same_rows(source, expected, **options):
    found, expected = table(source, **options), table(expected, **options)
    assert_array_equal(found.y, expected.y)
    assert list(map(str, found.x.time)) == list(map(str, expected.x.time))
    return found


def sites_of(source, **options):
    return first_source(map_study(source, **options)).sites


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_every_way_to_name_the_files(calendar, tmp_path):
    data = months(calendar=calendar)
    folder = tmp_path / "run[1]"
    paths = by_year(data[["a"]], folder / "a")
    # Split in another way, under names that do not sort by time.
    data[["b"]].isel(time=slice(20)).to_netcdf(folder / "z.nc", engine="h5netcdf")
    late = data[["b"]].isel(time=slice(20, None)).transpose("lon", "time", "lat")
    late.to_zarr(folder / "late.zarr", consolidated=False)
    field(lat=5)[["wind"]].to_netcdf(folder / "unwanted.nc", **CLASSIC)
    for stray in "README", "MD5SUMS", "z.nc.sha256", "._z.nc":
        (folder / stray).write_text("not data")
    listed = [folder / "late.zarr", *paths[::-1], str(folder / "z.nc")]
    for source in (
        folder,
        listed,
        f"{folder}/*",
        f"{folder}/**",
        [folder / "a/*.nc", folder / "[lz]*"],
    ):
        assert assert_same_rows(source, data).notes == table(data).notes
    xr.testing.assert_equal(unstored(folder), unstored(data))


def test_a_name_that_exists_is_no_pattern(tmp_path):
    months().to_netcdf(tmp_path / "t[1]*.nc", **CLASSIC)
    months(12).to_netcdf(tmp_path / "t1.nc", **CLASSIC)
    assert_same_rows(tmp_path / "t[1]*.nc", months())
    with pytest.raises(cc.InputError, match=r"u\*.nc: No file matches"):
        table(tmp_path / "u*.nc")


def test_each_file_is_read_by_its_own_attributes(tmp_path):
    data = months()
    paths = [tmp_path / f"{name}.nc" for name in ("packed", "limited", "plain")]
    packed, limited, plain = (data.isel(time=slice(k, k + 12)).copy(deep=True) for k in (0, 12, 24))
    packed.a[0, 0, 0] = np.nan
    packed.a.encoding = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 1.0, "_FillValue": -99}
    packed.a.attrs["valid_max"] = np.int16(0)
    limited.a.attrs["valid_min"] = -1.0
    plain.a[:2, 1, 1] = 9.969209968386869e36
    for part, path in zip((packed, limited, plain), paths, strict=True):
        part.to_netcdf(path, **CLASSIC)
    parts = [xr.load_dataset(path).drop_encoding().drop_attrs() for path in paths]
    kept = xr.concat(parts, "time")
    is_outside = xr.concat([parts[0].a > 1, parts[1].a < -1, parts[2].a < -np.inf], "time")
    expected = kept.assign(a=kept.a.where(~is_outside))

    notes = " ".join(assert_same_rows(paths, expected).notes)
    assert f"{int(is_outside.sum())} value(s) are outside its valid range" in notes
    assert "2 value(s) are NetCDF's fill value" in notes
    assert_same_rows(paths, kept, keep="valid_range")
    maps = unstored(paths)
    assert_array_equal(maps.tau, unstored(expected).tau)
    assert f"{int(is_outside[:, 1, 1].sum())} value(s) are outside" in maps.caution[1, 1].item()
    assert "2 value(s) are NetCDF's fill" in maps.caution[1, 1].item()


def test_dates_that_differ_by_site_have_units_by_file(tmp_path):
    data = months()
    data["when"] = data.time + (data.b * 100).astype(int).astype("m8[h]")
    by_year(data, tmp_path)
    expected = unstored(data, covariates="when")
    xr.testing.assert_equal(unstored(tmp_path, covariates="when"), expected)


def changed_units(part):
    return part.assign(a=part.a.assign_attrs(units="K"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (None, r"gap in 'time': \S*2001.nc ends at 2001-12-01, .*2003.nc, starts at 2003-01-01"),
        (lambda one: one.isel(time=slice(11)), r"2002.nc ends at 2002-11-01, .*2003.nc, starts"),
        (
            lambda one: months().isel(time=slice(11, 24)),
            r"overlap in 'time': \S*2001.nc covers 2001-01-01 to 2001-12-01, and \S*2002.nc covers",
        ),
        (
            lambda one: one.assign_coords(lat=[60, 40.01]),
            r"'lat' differs between \S*2001.nc and \S*2002.nc: at the place \[1\] it is 40.0 and",
        ),
        (lambda one: one.isel(lon=[0, 1]), "'lon' differs between .* its sizes are"),
        (lambda one: one.isel(lon=[0, 1]).drop_vars("lon"), "'a' has the sizes .*2002.nc"),
        (changed_units, r"'a' has no units in \S*2001.nc, and the units 'K' in \S*2002.nc"),
        (lambda one: one.convert_calendar("noleap"), r"noleap calendar in \S*2002.nc"),
        (lambda one: one.isel(time=slice(0)), "2002.nc is empty"),
        (lambda one: one.drop_vars("b"), r"files of 'b' leave a gap"),
        (lambda one: one.drop_vars("time"), "both hold 'a'"),
    ],
)
def test_files_that_do_not_fit_are_refused_by_name(change, message, tmp_path):
    paths = by_year(months(), tmp_path)
    paths[1].unlink()
    if change:
        change(months().sel(time="2002")).to_netcdf(paths[1], engine="h5netcdf")
    for read in table, map_study:
        with pytest.raises(cc.InputError, match=message):
            read(tmp_path)


def test_variables_must_cover_the_same_years_on_the_same_grid(tmp_path):
    data = months()
    a = by_year(data[["a"]].assign_coords(height=2.0), tmp_path, "a")
    b = by_year(data[["b"]].assign_coords(height=10.0, lat=data.lat.astype("f4")), tmp_path, "b")
    assert_same_rows(tmp_path, data)
    lacks = r"'b' \(\S*b2001.nc and 1 more\) .* lacks 12 step.*: 2003-01-01 to 2003-12-01"
    with pytest.raises(cc.InputError, match=lacks):
        table(a + b[:2])
    by_year(data[["b"]].isel(lat=[1, 0]), tmp_path, "b")
    with pytest.raises(cc.InputError, match=r"'lat' differs between \S*a2001.nc and \S*b2001.nc"):
        table(tmp_path)


def test_one_variable_at_two_heights_is_refused(tmp_path):
    by_year(months().assign_coords(height=2.0), tmp_path)
    by_year(months(12).assign_coords(height=10.0), tmp_path)
    with pytest.raises(cc.InputError, match="'height' differs .* 10.0 and 2.0"):
        table(tmp_path)


@pytest.mark.parametrize("step", ["D", "MS"])
@pytest.mark.parametrize("season", [(6, 7, 8), (12, 1, 2), (7,)])
def test_a_season_has_its_gap_every_year(step, season, tmp_path):
    times = pd.date_range("2002", "2005-12-31", freq=step)
    data = dated(times[times.month.isin(season)], lat=1, lon=1)
    paths = by_year(data, tmp_path)
    assert assert_same_rows(paths, data).notes == []
    assert table(paths[:2]).notes == []
    with pytest.raises(cc.InputError, match=r"a gap in 'time': \S*2003.nc ends"):
        table([*paths[:2], paths[3]])


def test_a_lost_month_is_no_season_and_can_be_accepted(tmp_path):
    data = dated(pd.date_range("2001", "2001-03-31"), lat=1, lon=1)
    data = data.sel(time=data.time.dt.month != 2)
    for month, part in data.groupby("time.month"):
        part.to_netcdf(tmp_path / f"{month}.nc", **CLASSIC)
    with pytest.raises(cc.InputError, match="ends at 2001-01-31.* --keep gaps"):
        table(tmp_path)
    assert "ends at 2001-01-31" in assert_same_rows(tmp_path, data, keep="gaps").notes[0]


@pytest.mark.parametrize("content", [b"", b"<html>404</html>", b"CDF\x01\0\0", b"\x89HDF\r\n"])
def test_a_failed_download_is_no_stray_file(content, tmp_path):
    by_year(months(), tmp_path)[-1].write_bytes(content)
    with pytest.raises(cc.InputError, match="2003.nc"):
        table(tmp_path)


def test_lists_that_make_no_sense(tmp_path):
    paths = by_year(months(), tmp_path)
    (tmp_path / "t.csv").write_text("a,b,time\n1,2,3\n")
    for source, message in [
        ([], "no file"),
        ([paths[0], tmp_path / "200[12].nc"], "2001.nc is given twice"),
        ([*paths, tmp_path / "t.csv"], "t.csv is not"),
        ([*paths, tmp_path / "2004.nc"], "2004.nc: No such file"),
        ([paths[0], 3], "list of paths"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            table(source)


def test_a_read_opens_only_its_own_files(tmp_path, monkeypatch):
    data = field(steps=30).assign_coords(time=np.arange(30.0))
    edges = [0, 7, 19, 30]
    for k in range(3):
        data.isel(time=slice(edges[k], edges[k + 1])).to_netcdf(tmp_path / f"{k}.nc", **CLASSIC)
    first = sites_of(tmp_path).fields[0]
    assert first.chunk_edges["time"] == edges
    opened = []
    real = gridded_files.open_gridded
    monkeypatch.setattr(gridded_files, "open_gridded", lambda it: opened.append(it) or real(it))
    part = first.reader.load({"lat": range(1, 2), "lon": range(3), "time": range(7, 19)})
    assert_array_equal(part, data.a[7:19, 1:])
    assert opened == [tmp_path / "1.nc"]


def test_a_study_of_files_pickles_as_plain_data(tmp_path, monkeypatch):
    by_year(months(), tmp_path / "in")
    monkeypatch.chdir(tmp_path)
    content = pickle.dumps(map_study("in/*.nc"))
    assert b"dask_ccop." not in content
    monkeypatch.chdir("in")
    found = pickle.loads(content).to_dataset().compute(scheduler="synchronous")
    assert_array_equal(cc.summarize(found).tau, unstored(months()).tau)


def test_a_store_resumes_from_the_files_or_from_their_join(client, cli, tmp_path):
    data = months()
    folder = tmp_path / "in"
    paths = by_year(data[["a"]], folder, "a") + by_year(data[["b"]], folder, "b")
    data.to_netcdf(tmp_path / "whole.nc")
    store = folder / "map.zarr"
    maps = mapped(paths, store=store, client=client, **QUICK)
    assert_array_equal(maps.tau, unstored(data).tau)
    for source in tmp_path / "whole.nc", folder:
        assert_array_equal(mapped(source, store=store, client=client, **QUICK).tau, maps.tau)

    columns = 'responses = ["a", "b"]\ncovariates = ["time"]\n'
    study = tmp_path / "study.toml"
    study.write_text(f'[data]\npath = ["in/a*.nc", "in/b*.nc"]\n{columns}by = {BY}\n')
    read = first_source(quietly(cc.Study.from_file, study))
    assert read.sites.fingerprint == sites_of(data).fingerprint
    assert read.record()["file"] == "a*.nc and 1 more"
    flags = ["--response=a", "--response=b", "--covariate=time", "--by=lat", "--by=lon"]
    status, output, _ = cli("fit", *paths, *flags, "--store", tmp_path / "new", "--dry-run")
    assert (status, "Tasks:" in output) == (0, True)


def test_absent_chunks_are_noted_for_each_store(tmp_path):
    data = (months() * 10).astype("i2")
    for year, part in data.groupby("time.year"):
        part.chunk(time=6).to_zarr(tmp_path / f"{year}.zarr", consolidated=False)
    (tmp_path / "2002.zarr/a/c/1/0/0").unlink()
    for notes in table(tmp_path).notes, quietly(sites_of, tmp_path).notes:
        (note,) = (one for one in notes if "lacks 1 of its 2 chunks" in one)
        assert "2002.zarr" in note


@pytest.mark.parametrize("stray", ["_delta_log/0.json", "README.md"])
def test_a_partitioned_folder_keeps_its_keys_among_strays(stray, tmp_path):
    rows = pd.DataFrame({"a": [1.0, 2, 3], "b": [3.0, 1, 2], "time": [8, 9, 10]})
    rows.to_parquet(tmp_path, partition_cols=["time"])
    for folder in "_delta_log", "_temporary":
        (tmp_path / folder).mkdir()
    rows.to_parquet(tmp_path / "_temporary/0.parquet")
    (tmp_path / stray).write_text("{}")
    assert_same_rows(tmp_path, rows)


@pytest.mark.filterwarnings("ignore:The rows of .* are stacked")
def test_several_tables(tmp_path):
    rows = months().to_dataframe().reset_index()
    for kind in "csv", "parquet", "feather":
        (folder := tmp_path / kind).mkdir()
        (folder / "README.md").write_text("Two parts.")
        for name, part in ("9", rows[:100]), ("10", rows[100:]):
            options = {} if kind == "feather" else {"index": False}
            getattr(part.reset_index(drop=True), f"to_{kind}")(folder / f"{name}.{kind}", **options)
    for source in tmp_path / "parquet", tmp_path / "parquet/*.parquet", tmp_path / "csv":
        np.testing.assert_allclose(table(source).y, rows[["a", "b"]])
        np.testing.assert_allclose(unstored(source).tau, unstored(rows).tau)
    assert "not checked for gaps" in table(tmp_path / "csv").notes[0]
    with pytest.raises(cc.InputError, match="pandas.concat"):
        table(tmp_path / "feather")
    with pytest.raises(cc.InputError, match="different formats"):
        table([tmp_path / "csv", tmp_path / "parquet"])
    (tmp_path / "csv/11.csv").write_text("time,a,b\n2004-01-01,1,2\n2004-02-01,oops,2\n")
    with pytest.raises(cc.InputError, match=r"'oops' in row 3 of \S*11.csv"):
        table(tmp_path / "csv")
