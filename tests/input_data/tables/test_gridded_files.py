"""Kinds of NetCDF, and Zarr at a URL."""

import os
import pickle

import numpy as np
import pytest
import xarray as xr
from fields import BY, QUICK, field, mapped, quietly, unstored
from loaded_table import load_table
from numpy.testing import assert_array_equal
from s3 import s3_server

import dask_ccop as cc
from dask_ccop.cli import settings
from dask_ccop.store.locations import open_files

DATA = field(steps=30)
FLAGS = ["--response=a", "--response=b", "--covariate=time", "--by=lat", "--by=lon"]


def responses(source):
    return load_table(source, ["a", "b"], "time").y


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kind", ["NETCDF3_64BIT_DATA", "NETCDF3_64BIT", "NETCDF4"])
def test_a_file_is_read_whole_or_refused(kind, unlimited, tmp_path):
    path = tmp_path / "t.nc"
    data = DATA.assign(odd=("time", np.ones(30, "i1"))).assign_attrs(title="odd length")
    data[["odd", "a", "b"]].to_netcdf(path, format=kind, engine="netcdf4", unlimited_dims=unlimited)
    assert_array_equal(responses(path), responses(DATA))
    os.truncate(path, path.stat().st_size - 4)
    with pytest.raises(cc.InputError, match="Cannot read .*t.nc"):
        responses(path)


def test_a_map_of_cdf5(tmp_path):
    DATA.to_netcdf(tmp_path / "t.nc", format="NETCDF3_64BIT_DATA", engine="netcdf4")
    assert_array_equal(unstored(tmp_path / "t.nc").tau, unstored(DATA).tau)


def test_a_compressor_that_h5py_lacks(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "probe.nc", "w") as probe:
        if not probe.has_zstd_filter():
            pytest.skip("this netCDF4 has no zstd")
    DATA.to_netcdf(tmp_path / "t.nc", engine="netcdf4", encoding={"a": {"compression": "zstd"}})
    assert_array_equal(responses(tmp_path / "t.nc"), responses(DATA))


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    with s3_server("bucket") as endpoint:
        keys = {"access_key_id": "dummy-key-id", "secret_access_key": "dummy-secret-value"}
        options = keys | {"region": "us-east-1", "endpoint": endpoint}
        folder = tmp_path_factory.mktemp("zarr")
        counts = DATA.assign(count=DATA.a.astype("i2") + 9).chunk(time=15)
        counts.to_zarr(folder, mode="w", consolidated=False)
        (folder / "count/c/1/0/0").unlink()
        files = open_files("s3://bucket/in.zarr", options)
        for path in folder.rglob("*"):
            if path.is_file():
                files.put(path.relative_to(folder).as_posix(), path.read_bytes())
        yield options


def test_a_map_from_s3_into_a_folder(options, client, store):
    url = "s3://bucket/in.zarr"
    maps = mapped(url, store=store, client=client, storage_options=options, **QUICK)
    assert_array_equal(maps.tau, unstored(DATA).tau)
    written = b"".join(path.read_bytes() for path in store.rglob("*") if path.is_file())
    assert b"dummy-" not in written


def test_a_pickle_has_no_credentials_and_takes_the_environments(options):
    data = {"path": "s3://bucket/in.zarr", "responses": ["a", "b"], "covariates": "time", "by": BY}
    study = cc.Study(data=data | {"storage_options": options}, grid=3, estimator=QUICK)
    content = pickle.dumps(study)
    assert b"dummy-" not in content
    assert options["endpoint"].encode() in content
    found = pickle.loads(content).to_dataset().compute(scheduler="synchronous")
    assert_array_equal(cc.summarize(found).tau, unstored(DATA).tau)


def test_a_table_from_s3_by_the_environment(options, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", options["endpoint"])
    with pytest.warns(cc.DataWarning) as told:
        y, _ = cc.read_table("s3://bucket/in.zarr", ["a", "count"], "time")
    assert_array_equal(y.a, DATA.a.values.ravel())
    assert "'count' lacks 1 of its 2 chunks" in str(told[0].message)


def test_the_command_line_gives_its_options_to_the_input(options, cli, store, tmp_path):
    flags = [*FLAGS, *(f"--storage-option={key}={value}" for key, value in options.items())]
    assert cli("fit", "s3://bucket/in.zarr", *flags, "--store", store, "--dry-run")[0] == 0
    for url in "s3://bucket/absent.zarr", "s3://absent/in.zarr":
        status, _, errors = cli("fit", url, *flags, "--store", store)
        assert (status, url in errors, "dummy-" in errors) == (2, True, False)
    status, _, errors = cli("fit", "s3://me:dummy-word@bucket/in.zarr", *flags, "--store", store)
    assert (status, "Keep credentials out" in errors, "dummy-" in errors) == (2, True, False)


def test_a_study_file_takes_options_from_outside(options, store, tmp_path):
    from argparse import Namespace

    path = tmp_path / "study.toml"
    path.write_text(
        '[data]\npath = "s3://bucket/in.zarr"\nresponses = ["a", "b"]\ncovariates = ["time"]\n'
        f'storage_options = {{ endpoint = "{options["endpoint"]}" }}\n'
    )
    keys = [(key, value) for key, value in options.items() if key != "endpoint"]
    arguments = Namespace(study=path, store=str(store), allow_import=False, storage_option=keys)
    assert_array_equal(quietly(settings.file_study, arguments).sample()[0], responses(DATA))
    assert str(settings.store_files(arguments)) == str(store)


def test_options_need_a_url(store):
    with pytest.raises(cc.InputError, match="not at a URL"):
        cc.read_table(xr.Dataset(), ["a", "b"], "time", storage_options={"region": "x"})
    with pytest.raises(cc.InputError, match="local path"):
        mapped(DATA, store=store, storage_options={"region": "x"})
