"""From parsed arguments to a study, a store and a cluster."""

from argparse import Namespace
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from dask_ccop.common.checks import known_keys, whole_number
from dask_ccop.common.object_folders import is_url
from dask_ccop.data.axes import Period
from dask_ccop.data.tables import READ_OPTIONS
from dask_ccop.data.tables.places import has_url
from dask_ccop.errors import InputError
from dask_ccop.model.estimators import parse_estimator, select_beyond
from dask_ccop.store.files import Files
from dask_ccop.store.locations import open_files
from dask_ccop.study.definition import Study
from dask_ccop.study.sources.base import Source
from dask_ccop.study.sources.sites import SiteSource
from dask_ccop.study.sources.table import TableSource
from dask_ccop.study.study_files import read_toml

if TYPE_CHECKING:
    from distributed import Client


# The same as that of `model.band`.
_DEFAULT_CONFIDENCE = 0.9
# The keys of --measure whose values are not numbers.
_TEXT_PARAMETERS = ("name", "of", "given", "tail")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The flags that the user set, so that defaults stay with the library."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _storage_options(arguments: Namespace) -> dict[str, str]:
    return dict(getattr(arguments, "storage_option", ()))


def _has_remote_input(arguments: Namespace) -> bool:
    if not hasattr(arguments, "study"):
        return has_url(getattr(arguments, "table", None))
    data = read_toml(arguments.study).get("data")
    return isinstance(data, dict) and has_url(data.get("path"))


def store_files(arguments: Namespace) -> Files:
    """Storage options serve whichever of the store and the input is a URL."""
    options = _storage_options(arguments)
    if options and not is_url(arguments.store) and _has_remote_input(arguments):
        options = {}
    return open_files(arguments.store, options)


def file_study(arguments: Namespace) -> Study:
    return Study.from_file(
        arguments.study,
        allow_import=arguments.allow_import,
        storage_options=_storage_options(arguments),
    )


def _data_settings(arguments: Namespace) -> dict[str, Any]:
    return {
        "path": arguments.table[0] if len(arguments.table) == 1 else arguments.table,
        "storage_options": _storage_options(arguments) if has_url(arguments.table) else None,
        "responses": arguments.response,
        "covariates": arguments.covariate,
        **given(arguments, "adjust_for", "groups", "weights", "time", *READ_OPTIONS),
    }


def tested_source(arguments: Namespace) -> TableSource:
    beyond = select_beyond([given(arguments, "components", "select")])
    return TableSource.parse(_data_settings(arguments), 0, beyond)


def fit_source(arguments: Namespace) -> Source:
    beyond = select_beyond([_estimator(arguments)])
    if not arguments.by:
        return TableSource.parse(_data_settings(arguments), 0, beyond)
    return SiteSource.parse(_data_settings(arguments) | {"by": arguments.by}, 0, beyond)


def period(arguments: Namespace) -> Period | None:
    """One length from `--period 24`, or one for each column from `--period hour=24`."""
    named = {}
    for word in arguments.period or ():
        name, _, length = word.rpartition("=")
        try:
            named[name] = float(length)
        except ValueError:
            raise InputError(f"--period takes a number, or COLUMN=NUMBER, not {word!r}.") from None
    if len(named) < len(arguments.period or ()) or ("" in named and len(named) > 1):
        raise InputError("Give --period once for each cycle, as COLUMN=NUMBER.")
    return named.get("", named or None)


def _site_test(arguments: Namespace) -> dict[str, Any] | bool:
    options = given(arguments, "statistic", "resamples")
    if options and not arguments.test:
        raise InputError("--statistic and --resamples go with --test.")
    return options if arguments.test else False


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


def _number(key: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"In --measure, {key} must be a number, not {text!r}.") from None


def _measure(kind: str, *words: str) -> dict[str, Any]:
    """As a study file has it: `above.heat=35` becomes {"above": {"heat": 35}}."""
    table: dict[str, Any] = {"kind": kind}
    for word in words:
        key, equals, value = word.rpartition("=")
        if not equals:
            raise InputError(f"After --measure {kind}, write {word!r} as KEY=VALUE.")
        parameter, dot, response = key.partition(".")
        if dot:
            table.setdefault(parameter, {})[response] = _number(key, value)
        else:
            table[key] = value if key in _TEXT_PARAMETERS else _number(key, value)
    return table


def _measures(flags: list[list[str]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for words in flags:
        table = _measure(*words)
        name = table.pop("name", table["kind"])
        if name in named:
            raise InputError(f"Two measures are called {name!r}. Give one of them name=OTHER.")
        named[name] = table
    return named


def _estimator(arguments: Namespace) -> dict[str, Any]:
    estimator = given(arguments, "draws", "margins", "method", "family", "bandwidth")
    estimator |= given(arguments, "components", "ties", "seasons", "select")
    estimator["period"] = period(arguments)
    if arguments.degrees:
        estimator["degrees"] = _degrees(arguments.degrees)
    return estimator


def table_study(arguments: Namespace, table: Source) -> Study:
    grid = arguments.grid
    band = arguments.level
    if arguments.at:
        points = [point.split(",") for point in arguments.at]
        several = len(table.schema.covariates) > 1
        grid = {"x": points if several else [value for point in points for value in point]}
    method = parse_estimator({"method": arguments.method})
    if band is None and not arguments.no_band and method.abilities.has_bands:
        band = _DEFAULT_CONFIDENCE
    replicates = 1 + whole_number("--bootstrap", arguments.bootstrap, 0)
    return Study(
        data=table,
        estimator=_estimator(arguments),
        seed=arguments.seed,
        replicates=replicates,
        grid=grid,
        band=band,
        test=_site_test(arguments),
        measures=_measures(arguments.measure),
    )


def slurm_table(arguments: Namespace) -> Any:
    """The `[slurm]` table of the file that `--slurm` names, if it names one."""
    if not arguments.slurm:
        return {}
    return known_keys(arguments.slurm, read_toml(arguments.slurm), ["slurm"], ["slurm"])["slurm"]


def outside_cluster(arguments: Namespace) -> "AbstractContextManager[Client] | None":
    """The scheduler or Slurm cluster that the flags name. Nothing connects until it is entered."""
    from dask_ccop.engine import cluster, slurm

    paths = {name: getattr(arguments, f"tls_{name}") for name in ("ca_file", "cert", "key")}
    security = cluster.tls_security(paths)
    if arguments.scheduler:
        return cluster.remote_client(arguments.scheduler, security)
    if security is not None:
        raise InputError("The --tls flags go with --scheduler.")
    return None if arguments.slurm is None else slurm.slurm_client(slurm_table(arguments))
