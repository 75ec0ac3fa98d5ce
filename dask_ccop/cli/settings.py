"""From parsed arguments to a study, a store and a cluster."""

from argparse import Namespace
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from dask_ccop._checks import known_keys, whole_number
from dask_ccop.errors import InputError
from dask_ccop.store.files import Files, open_files
from dask_ccop.study.study import Study, read_toml
from dask_ccop.study.table_source import TableSource
from dask_ccop.tables import READ_OPTIONS

if TYPE_CHECKING:
    from distributed import Client


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The flags that the user set, so that defaults stay with the library."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def store_files(arguments: Namespace) -> Files:
    return open_files(arguments.store, dict(arguments.storage_option))


def table_source(arguments: Namespace) -> TableSource:
    columns = {"responses": arguments.response, "covariates": arguments.covariate}
    return TableSource.parse(
        {"path": arguments.table, **columns, **given(arguments, *READ_OPTIONS)}
    )


def _degrees(words: list[str]) -> str | list[int]:
    parts = " ".join(words).replace(",", " ").split()
    if len(parts) == 1 and not parts[0].isdecimal():
        return parts[0]
    try:
        return [int(part) for part in parts]
    except ValueError:
        raise InputError(
            "--degrees takes a strategy's name, or whole numbers such as 9,12,5."
        ) from None


def table_study(arguments: Namespace, table: TableSource) -> Study:
    estimator = given(arguments, "draws", "margins", "method", "family", "bandwidth", "components")
    if arguments.degrees:
        estimator["degrees"] = _degrees(arguments.degrees)
    grid, band = arguments.grid, arguments.level
    if arguments.at:
        points = [point.split(",") for point in arguments.at]
        several = len(table.data.schema.covariates) > 1
        grid = {"x": points if several else [value for point in points for value in point]}
    if band is None and not arguments.no_band and arguments.method in (None, "ecbc"):
        band = 0.9
    replicates = 1 + whole_number("--bootstrap", arguments.bootstrap, 0)
    return Study(
        data=table,
        estimator=estimator,
        seed=arguments.seed,
        replicates=replicates,
        grid=grid,
        band=band,
    )


def outside_cluster(arguments: Namespace) -> "AbstractContextManager[Client] | None":
    """The scheduler or Slurm cluster that the flags name. Nothing connects until it is entered."""
    from dask_ccop.engine import cluster, slurm

    paths = {name: getattr(arguments, f"tls_{name}") for name in ("ca_file", "cert", "key")}
    security = cluster.tls_security(paths)
    if arguments.scheduler:
        return cluster.remote_client(arguments.scheduler, security)
    if security is not None:
        raise InputError("The --tls flags go with --scheduler.")
    if arguments.slurm is None:
        return None
    table = {}
    if arguments.slurm:
        table = known_keys(arguments.slurm, read_toml(arguments.slurm), ["slurm"], ["slurm"])[
            "slurm"
        ]
    return slurm.slurm_client(table)
