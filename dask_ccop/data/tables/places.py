"""From a path, pattern, folder, URL or list of them to the files and stores that it means."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from glob import glob
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from dask_ccop.common.object_folders import ObjectFolder, is_url
from dask_ccop.data.tables.gridded_files import Place, is_gridded
from dask_ccop.errors import CcopError, InputError

_WILDCARD = re.compile(r"[*?[]")
_NETCDF_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5", ".zarr")
# What archives keep beside their data.
_PAPERWORK = re.compile(
    r"(readme|licen[cs]e|citation|manifest|checksums?|(md5|sha\d*)(sums?)?)(\.txt)?"
    r"|.*\.(md5|sha\d*|crc|md|rst|pdf|html?|xml|json|ya?ml|toml|log|sh|py|png)"
    r"|_success|_(common_)?metadata|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)


def _entries(source: Any) -> list[Any]:
    return list(source) if isinstance(source, list | tuple) else [source]


def names_files(source: Any) -> bool:
    """As opposed to a frame or a Dataset."""
    return all(isinstance(one, str | os.PathLike | ObjectFolder) for one in _entries(source))


def has_url(source: Any) -> bool:
    return any(map(is_url, _entries(source)))


def with_storage_options(source: Any, options: Any) -> Any:
    """The source, with each URL as an object that holds them."""
    if not isinstance(options, Mapping | None):
        raise InputError("storage_options must be a table of options and their values.")
    if has_url(source):
        return [ObjectFolder(e, options or {}) if is_url(e) else e for e in _entries(source)]
    if options:
        raise InputError("Storage options are for object stores, and the input is not at a URL.")
    return source


def relative_to(folder: Path, source: Any) -> Any:
    """The paths of a study file. Whatever is no path stays, to be refused by its reader."""
    if isinstance(source, list):
        return [relative_to(folder, one) for one in source]
    if not isinstance(source, str) or "://" in source:
        return source
    return folder / Path(source).expanduser()


def described(names: Sequence[Any]) -> str:
    return str(names[0]) if len(names) == 1 else f"{names[0]} and {len(names) - 1:,} more"


def short_name(source: Any) -> str | None:
    """For a store's record, which has no folder of this machine."""
    names = [Path(str(one)).name for one in _entries(source)]
    return described(names) if names else None


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Whatever goes wrong becomes an error that names the source."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (CcopError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a broken file
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"Cannot read {source}: {reason}") from None


def natural_order(path: str | Path) -> list[Any]:
    """A key for sorting, by which part2 comes before part10."""
    parts = re.split(r"(\d+)", str(path))
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


def _matches(pattern: Path) -> list[Path]:
    """Folders that exist are taken as they are written, though their names hold brackets."""
    root = next(one for one in pattern.parents if os.path.lexists(one))
    rest = str(pattern.relative_to(root))
    # Unlike Path.glob, this passes over hidden files, as a shell does.
    found = glob(rest, root_dir=root, recursive=True)  # noqa: PTH207
    if not found:
        raise InputError("No file matches.")
    return sorted((root / one for one in found), key=natural_order)


def _is_results(store: Path) -> bool:
    """A user may well keep the results beside the input."""
    return (store / "_ledger").is_dir()


def _contents(folder: Path) -> Iterator[Path]:
    """At any depth. A Zarr store counts as one file."""
    for path in sorted(folder.iterdir(), key=natural_order):
        if path.name.startswith(".") or _is_results(path):
            continue
        if path.is_dir() and path.suffix != ".zarr" and not is_gridded(path):
            yield from _contents(path)
        else:
            yield path


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _is_paperwork(path: Path) -> bool:
    return bool(_PAPERWORK.fullmatch(path.name))


def _is_meant_as_gridded(path: Path) -> bool:
    """A download that failed must not pass for a stray file."""
    with naming(path):
        if is_gridded(path):
            return True
        if path.suffix.lower() in _NETCDF_SUFFIXES:
            raise InputError("It is neither NetCDF nor Zarr, despite its name. Fetch it again.")
    return False


def _in_folder(folder: Path) -> list[Path]:
    contents = list(_contents(folder))
    if gridded := [one for one in contents if _is_meant_as_gridded(one)]:
        return gridded
    # Spark and its kin keep their logs and unfinished parts under names that begin with _.
    seen = [one for one in contents if "/_" not in f"/{one.relative_to(folder).as_posix()}"]
    tables = [one for one in seen if not _is_paperwork(one)]
    if not tables:
        raise InputError("The folder holds no data.")
    # Arrow can read the folder as it is, if it would meet nothing else there.
    return [folder] if tables == seen and any(map(_is_parquet, tables)) else tables


def _places(entry: Any, is_alone: bool) -> list[Place]:
    if isinstance(entry, ObjectFolder):
        return [entry]
    text = os.fspath(entry)
    if text.startswith("file://"):
        text = url2pathname(urlsplit(text).path)
    path = Path(text).expanduser()
    is_pattern = not os.path.lexists(path) and _WILDCARD.search(text)
    found: list[Place] = []
    matches = dict.fromkeys(_matches(path) if is_pattern else [path])
    for one in matches:
        if (is_pattern or not is_alone) and (_is_paperwork(one) or _is_results(one)):
            continue
        if is_pattern and any(parent in matches for parent in one.parents):
            continue  # ** matches a folder, and then what is in it
        found += _in_folder(one) if not is_gridded(one) and one.is_dir() else [one]
    return found


def find_places(source: Any) -> list[Place]:
    """All NetCDF or Zarr, or all tables. A name that exists is never taken for a pattern."""
    entries = _entries(with_storage_options(source, None))
    places: list[Place] = []
    for entry in entries:
        with naming(entry):
            places += _places(entry, len(entries) == 1)
    if not places:
        raise InputError(f"There is no file of data in {[str(one) for one in entries]}.")
    seen: set[str] = set()
    for place in places:
        if (whole := str(place.resolve() if isinstance(place, Path) else place)) in seen:
            raise InputError(f"{place} is given twice.")
        seen.add(whole)
    if len(places) > 1:
        kinds = {isinstance(one, ObjectFolder) or _is_meant_as_gridded(one): one for one in places}
        if len(kinds) > 1:
            raise InputError(f"{kinds[True]} is NetCDF or Zarr, and {kinds[False]} is not.")
    return places
