"""The command line's arguments."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from dask_ccop._version import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a like-named flag is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See `{self.prog} --help`.\n")


def _option(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("write it as KEY=VALUE")
    return key, value


def _storage(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--storage-option",
        action="append",
        type=_option,
        default=[],
        metavar="KEY=VALUE",
        help="for an object store; may be repeated",
    )


def _existing_store(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", help="a path, or an s3://, gs:// or az:// URL")
    _storage(parser)


def _format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format", choices=("table", "csv", "json"), default="table", help="of the output (table)"
    )


def _partial(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--partial",
        action="store_true",
        help="use the finished replicates or sites of an incomplete store",
    )
    parser.add_argument("--cell", help="one cell of a sweep")


def _cluster(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("cluster (a local one by default)")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="start N local worker processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")
    where.add_argument(
        "--slurm",
        nargs="?",
        const="",
        metavar="FILE",
        help="submit Slurm jobs, set up by the [slurm] table in FILE",
    )
    for name in ("ca-file", "cert", "key"):
        group.add_argument(f"--tls-{name}", metavar="PEM", help="for a tls:// scheduler")


def _running(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--store", required=True, help="where the results go: a path or a URL")
    _storage(parser)
    _format(parser)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument(
        "--dry-run", action="store_true", help="print the tasks, size, files and time, and stop"
    )
    instead.add_argument(
        "--submit",
        action="store_true",
        help="run this command as a Slurm job, which resubmits itself until the store is finished",
    )
    parser.add_argument("--no-progress", action="store_true", help="hide the progress bar")
    parser.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="record a replicate, or a map's site, as failed if it twice takes longer",
    )
    parser.add_argument(
        "--retry-failed",
        action="store_true",
        help="compute failed replicates, or a map's sites, again",
    )
    _cluster(parser)


def _table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        nargs="+",
        help="CSV, TSV, xlsx, Parquet, Feather, Stata, NetCDF or Zarr: one file or several, a "
        "quoted glob, a folder, or a Zarr store's URL",
    )
    columns: dict[str, Any] = {"action": "append", "default": [], "metavar": "COLUMN"}
    parser.add_argument("--response", required=True, help="give two or more", **columns)
    parser.add_argument("--covariate", help="numbers, dates or text; may be repeated", **columns)
    parser.add_argument("--categorical", help="a covariate whose values are labels", **columns)
    parser.add_argument(
        "--adjust-for", help="held fixed in the margins only; may be repeated", **columns
    )
    parser.add_argument(
        "--groups", metavar="COLUMN", help="rows with one label may depend on each other"
    )
    parser.add_argument("--weights", metavar="COLUMN", help="sampling weights; 0 drops a row")
    parser.add_argument(
        "--no-seasons",
        dest="seasons",
        action="store_const",
        const=False,
        help="leave the cycles of the year, the week and the day in the margins",
    )
    parser.add_argument(
        "--margins", help="adjust (the default), regression or ecbc; to fit, also none or known"
    )
    time = parser.add_mutually_exclusive_group()
    time.add_argument(
        "--time", metavar="COLUMN", help="dates or numbers that make the rows a time series"
    )
    time.add_argument(
        "--no-time",
        dest="time",
        action="store_const",
        const=False,
        help="take the rows as independent, even with a date covariate",
    )
    parser.add_argument(
        "--period",
        action="append",
        metavar="[COLUMN=]LENGTH",
        help="make a covariate a cycle, such as 365.25 for the day of the year; may be repeated",
    )
    parser.add_argument(
        "--select",
        action=argparse.BooleanOptionalAction,
        help="find the covariates that change the dependence; the default where there are many",
    )
    parser.add_argument(
        "--components",
        type=int,
        metavar="K",
        help="reduce the covariates to K principal components; --select is usually better",
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="for random choices and the breaking of ties (0)"
    )
    group = parser.add_argument_group("reading the table (detected by default)")
    group.add_argument(
        "--missing",
        action="append",
        default=[],
        metavar="CODE",
        help="a code for no value, such as -200",
    )
    group.add_argument(
        "--keep",
        action="append",
        metavar="CODE",
        help="a value that would be taken as missing, such as a category called NA",
    )
    group.add_argument("--sheet", help="of a workbook")
    group.add_argument("--encoding", help="such as cp1252")
    group.add_argument("--delimiter", help="one character, or tab")
    group.add_argument("--decimal", metavar="MARK", help="a point or a comma")
    group.add_argument(
        "--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, or excel for serial numbers"
    )
    group.add_argument(
        "--first-year", type=int, metavar="YEAR", help="the earliest that two digits may mean"
    )


def _fit(parser: argparse.ArgumentParser) -> None:
    _table(parser)
    group = parser.add_argument_group("maps: one fit at each site")
    group.add_argument(
        "--by",
        action="append",
        metavar="NAME",
        help="a dimension, a curvilinear grid's coordinate or a long table's column that tells "
        "sites apart; may be repeated",
    )
    group.add_argument(
        "--test", action="store_true", help="give each site a p-value and a false-discovery rate"
    )
    group.add_argument("--statistic", help="of --test, as for the command test")
    group.add_argument("--resamples", type=int, metavar="N", help="the most for --test (1999)")
    group = parser.add_argument_group("estimator")
    group.add_argument(
        "--degrees", nargs="+", help="tuned (the default), posterior, prior, or numbers: l1,l2,m"
    )
    group.add_argument("--draws", type=int, help="sets of degrees to average over")
    group.add_argument("--method", help="ecbc (the default), blend, kernel or local-likelihood")
    group.add_argument(
        "--ties", help="for the blend: observed (the default), or latent for the copula behind them"
    )
    group.add_argument("--family", help="for local-likelihood")
    group.add_argument("--bandwidth", type=float, help="for a rival, in the covariate's units")
    group = parser.add_argument_group("results")
    grid = group.add_mutually_exclusive_group()
    grid.add_argument("--grid", type=int, metavar="N", help="points for each covariate")
    grid.add_argument(
        "--at", nargs="+", metavar="X", help="covariate values; write a point as X1,X2"
    )
    group.add_argument(
        "--measure",
        action="append",
        nargs="+",
        default=[],
        metavar=("KIND", "KEY=VALUE"),
        help="a further measure, as in `lower_tail q=0.05`, `joint_probability above.heat=35 "
        "below.rain=1 name=drought` or `sum_quantile weights.oil=2 weights.gas=1`; "
        "may be repeated",
    )
    band = group.add_mutually_exclusive_group()
    band.add_argument("--level", type=float, help="of the confidence band (0.9)")
    band.add_argument("--no-band", action="store_true", help="store no confidence band")
    group.add_argument(
        "--bootstrap",
        type=int,
        default=0,
        metavar="N",
        help="add N resampled replicates, drawn in blocks for a time series",
    )
    _running(parser)


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="dask-ccop", description="Estimate how dependence changes with covariates."
    )
    parser.add_argument("--version", action="version", version=f"dask-ccop {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    run = command("run", "Run a study file into a store, or resume it.")
    run.add_argument("study", help="a TOML study file")
    run.add_argument(
        "--replicates", type=int, metavar="N", help="overrides the file, and grows a store"
    )
    run.add_argument(
        "--allow-import",
        action="store_true",
        help="import the functions that the study file names; only for a file that you trust",
    )
    run.add_argument(
        "--allow-edits",
        action="store_true",
        help="your functions have been edited, and you vouch that no stored value changes",
    )
    _running(run)

    fit = command("fit", "Fit a table into a store.")
    _fit(fit)
    fit.add_argument("--report", metavar="HTML", help="also write the report")

    summary = command("summary", "Print a store's summary.")
    _existing_store(summary)
    _format(summary)
    _partial(summary)

    status = command("status", "Show a store's progress; exit 1 if it is incomplete or damaged.")
    _existing_store(status)
    status.add_argument(
        "--verify",
        action="store_true",
        help="check every file, and mark damaged blocks to be run again",
    )

    report = command("report", "Write a store's report, as one HTML page.")
    _existing_store(report)
    report.add_argument("--output", required=True, metavar="HTML", help="the page to write")
    _partial(report)

    test = command("test", "Test whether a table's copula depends on the covariates.")
    _table(test)
    test.add_argument(
        "--statistic", help="cramer-von-mises (the default), anderson-darling or kolmogorov-smirnov"
    )
    test.add_argument("--resamples", type=int, metavar="N", help="permutations (999)")
    _format(test)
    _cluster(test)
    return parser.parse_args(argv)
