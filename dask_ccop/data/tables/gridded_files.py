"""Opening a NetCDF file or a Zarr store, each with the library that suits it."""

import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from dask_ccop.common.object_folders import ObjectFolder
from dask_ccop.data.tables import cdf5

# A file, or a Zarr store in a folder or at a URL.
Place = Path | ObjectFolder

_NETCDF = re.compile(rb"\x89HDF|CDF[\x01\x02\x05]")
_ZARR_FILES = ("zarr.json", ".zgroup", ".zarray")
_ZARR = {"engine": "zarr", "consolidated": False}
# NetCDF's C library is not safe in threads, and xarray guards only some of the calls to it.
_NETCDF_C_LOCK = threading.RLock()


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def is_gridded(place: Place) -> bool:
    """By its contents, since its name may mislead. A URL is taken for a Zarr store."""
    if isinstance(place, ObjectFolder):
        return True
    if place.is_dir():
        return any((place / name).exists() for name in _ZARR_FILES)
    return bool(_NETCDF.match(_first_bytes(place)))


def _h5py_can_unpack(path: Path) -> bool:
    """netCDF4 brings some compressors that h5py lacks, such as zstd and bzip2."""
    import h5py

    with h5py.File(path) as file:
        pipelines = [
            one.id.get_create_plist() for one in file.values() if isinstance(one, h5py.Dataset)
        ]
        used = {one.get_filter(k)[0] for one in pipelines for k in range(one.get_nfilters())}
    return used <= {*range(h5py.h5z.FILTER_RESERVED), h5py.h5z.FILTER_LZF}


def _backend(path: Path) -> dict[str, Any]:
    """Left to itself, xarray gives netCDF4 every file.

    That library takes a classic file that is cut short for zeros, and can crash on an HDF5 file
    that is open twice. So it gets only what no other reads, and its own HDF5 is seldom loaded.
    """
    if path.is_dir():
        return _ZARR
    start = _first_bytes(path)
    if start == b"CDF\x05":
        cdf5.require_whole(path)
        return {"engine": "netcdf4"}
    if start.startswith(b"CDF"):
        return {"engine": "scipy"}
    if _h5py_can_unpack(path):
        return {"engine": "h5netcdf", "phony_dims": "sort"}
    return {"engine": "netcdf4"}


@contextmanager
def open_gridded(place: Place) -> Iterator[xr.Dataset]:
    """Only the wanted variables are loaded and decoded, so no other can block the file."""
    undecoded = {"decode_times": False, "decode_timedelta": False, "create_default_indexes": False}
    with ExitStack() as stack:
        if isinstance(place, ObjectFolder):
            stack.enter_context(place.plain_errors())
            source, backend = place.zarr_store(), _ZARR
        else:
            source, backend = place, _backend(place)
        if backend["engine"] == "netcdf4":
            stack.enter_context(_NETCDF_C_LOCK)
        how: dict[str, Any] = backend | undecoded
        dataset = stack.enter_context(xr.open_dataset(source, cache=False, **how))
        if isinstance(place, ObjectFolder):
            dataset.encoding["source"] = place
        yield dataset


def load_part(
    place: Place, name: str, shape: tuple[int, ...], runs: Mapping[str, slice]
) -> xr.Variable:
    """All of any dimension that has no run. The shape is the one that the variable had before."""
    with open_gridded(place) as dataset:
        variable = dataset.variables[name]
        if variable.shape != shape:
            raise ValueError(f"its shape has changed to {variable.shape}")
        return variable.isel(runs, missing_dims="ignore").compute()


def place_to_plain(place: Place) -> Any:
    """For the pickle of a study, which keeps no credentials."""
    if isinstance(place, Path):
        return str(place)
    return {"url": place.url, "options": place.public_options}


def place_from_plain(plain: Any) -> Place:
    return ObjectFolder(plain["url"], plain["options"]) if isinstance(plain, dict) else Path(plain)
