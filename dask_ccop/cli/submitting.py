"""`--submit` on the login node: refuse mistakes that are cheap to see, and send the first job."""

import copy
import glob
import inspect
import logging
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from dask_ccop.cli import chain, settings
from dask_ccop.common.checks import known_keys
from dask_ccop.engine.driver import Options
from dask_ccop.engine.slurm import cluster_arguments
from dask_ccop.engine.slurm_commands import require_sbatch
from dask_ccop.errors import InputError
from dask_ccop.store.files import LocalFiles
from dask_ccop.store.manifest import read_manifest
from dask_ccop.study.definition import Study
from dask_ccop.study.study_files import import_functions, read_toml

# Chosen: a few seconds of reading, which a login node allows.
_SMALL_INPUT_BYTES = 2**24

_log = logging.getLogger(__name__)


def _is_small(name: str, folder: Path) -> bool:
    """Refuses an input that does not exist, and a URL that holds credentials."""
    if "://" in name:
        if urlsplit(name).password or urlsplit(name).query:
            raise InputError("Keep credentials out of the input's URL: use storage options.")
        return False
    path = folder / Path(name).expanduser()
    found = glob.glob(str(Path(name).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    if not (path.exists() or found):
        raise InputError(f"There is no file {path}.")
    return path.is_file() and path.stat().st_size < _SMALL_INPUT_BYTES


def _is_cheap_to_read(names: Sequence[str], folder: Path) -> bool:
    small = [_is_small(name, folder) for name in names]  # a list, so that each is checked
    return len(small) <= 1 and all(small)


def _input_names(document: Mapping[str, Any]) -> list[str]:
    data = document.get("data")
    names = data.get("path", []) if isinstance(data, dict) else []
    return [str(name) for name in (names if isinstance(names, list) else [names])]


def _check_study_file(arguments: Namespace, has_prologue: bool) -> None:
    path = Path(arguments.study)
    document = known_keys("the study file", read_toml(path), inspect.signature(Study).parameters)
    is_cheap = _is_cheap_to_read(_input_names(document), path.parent)
    imported = copy.deepcopy(document)
    try:
        import_functions(imported, path.parent.absolute(), arguments.allow_import)
    except InputError as error:
        if not (has_prologue and isinstance(error.__cause__, ImportError)):
            raise
        _log.warning("%s. The job's prologue may provide it.", error)
        return
    names_functions = imported != document
    # Making a study tries the user's functions, which may take any time.
    if is_cheap and not names_functions:
        study = Study.from_file(path)
        if arguments.replicates is not None:
            study.with_replicates(arguments.replicates)


def _check_work(arguments: Namespace, has_prologue: bool) -> None:
    if arguments.command == "run":
        _check_study_file(arguments, has_prologue)
    elif _is_cheap_to_read(arguments.table, Path()):
        settings.table_study(arguments, settings.fit_source(arguments))
    files = settings.store_files(arguments)
    if isinstance(files, LocalFiles):  # a login node may not reach an object store
        read_manifest(files)


def _check_flags(arguments: Namespace) -> None:
    """Each of these refuses what is wrong as it is built, and none connects to anything."""
    Options(timeout=arguments.timeout)
    settings.outside_cluster(arguments)
    if arguments.slurm is not None:
        cluster_arguments(settings.slurm_table(arguments))


def submit(arguments: Namespace, words: Sequence[str]) -> int:
    _check_flags(arguments)
    driver = chain.driver_job(arguments)
    require_sbatch()
    _check_work(arguments, bool(driver.prologue))

    words = chain.without_flag(words, "--submit")
    words = chain.without_flag(words, "--storage-option", has_value=True)
    if chain.has_own_workers(arguments) and arguments.workers is None:
        # Not every site hides from a job the node's other cores.
        words.insert(1, f"--workers={driver.cores}")
    link = chain.Link(words, dict(arguments.storage_option))
    job = link.submit(driver)
    cluster = f" -M {job.cluster}" if job.cluster else ""
    print(f"Submitted job {job}. It resubmits itself until the store is finished.")
    print(f"Log: {driver.log(link.name)}")
    print(f"To stop it: scancel{cluster} --name {link.name}")
    return 0
