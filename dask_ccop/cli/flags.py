"""The command line's flags, in the groups that `--help` shows."""

import argparse
from argparse import ArgumentParser
from typing import Any

# What `add_argument_group` returns. Its class is private.
Group = Any


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("write it as KEY=VALUE")
    return key, value


def _repeated_column(group: Group, flag: str, purpose: str, required: bool = False) -> None:
    group.add_argument(
        flag, action="append", default=[], metavar="COLUMN", required=required, help=purpose
    )


def columns(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the table and its columns")
    group.add_argument(
        "table",
        nargs="+",
        metavar="TABLE",
        help="CSV, TSV, xlsx, Parquet, Feather, Stata, NetCDF or Zarr: one file or several, a "
        "quoted glob, a folder, or a Zarr store's URL",
    )
    _repeated_column(
        group, "--response", "one whose dependence is studied; give two or more", required=True
    )
    _repeated_column(
        group,
        "--covariate",
        "one with which the dependence may change: numbers, dates or text; may be repeated",
    )
    group.add_argument(
        "--select",
        action=argparse.BooleanOptionalAction,
        help="find the covariates that change the dependence; the default where there are many",
    )
    group.add_argument(
        "--components",
        type=int,
        metavar="K",
        help="reduce the covariates to K principal components; --select is usually better",
    )
    group.add_argument(
        "--period",
        action="append",
        metavar="[COLUMN=]LENGTH",
        help="make a covariate a cycle, such as 365.25 for the day of the year; may be repeated",
    )


def holding_fixed(parser: ArgumentParser, margins: str) -> None:
    """`margins` lists the values that this command takes."""
    group = parser.add_argument_group("holding things fixed")
    _repeated_column(
        group, "--adjust-for", "hold it fixed in each response's margin; may be repeated"
    )
    group.add_argument(
        "--no-seasons",
        dest="seasons",
        action="store_const",
        const=False,
        help="leave the cycles of the year, the week and the day in the margins",
    )
    group.add_argument("--margins", metavar="NAME", help=f"how to fit the margins: {margins}")


def sampling(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("rows that are not independent, or not equally likely")
    time = group.add_mutually_exclusive_group()
    time.add_argument(
        "--time",
        metavar="COLUMN",
        help="dates or numbers that make the rows a time series; by default, the first covariate "
        "or adjuster that holds dates",
    )
    time.add_argument(
        "--no-time",
        dest="time",
        action="store_const",
        const=False,
        help="the rows are no time series, although they have dates",
    )
    group.add_argument(
        "--groups", metavar="COLUMN", help="rows with one label may depend on each other"
    )
    group.add_argument("--weights", metavar="COLUMN", help="sampling weights; 0 drops a row")


def reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading the table (detected by default)")
    _repeated_column(group, "--categorical", "a covariate or adjuster whose numbers are labels")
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
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1252")
    group.add_argument("--delimiter", metavar="MARK", help="one character, or tab")
    group.add_argument("--decimal", metavar="MARK", help="a point or a comma")
    group.add_argument(
        "--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, or excel for serial numbers"
    )
    group.add_argument(
        "--first-year", type=int, metavar="YEAR", help="the earliest that two digits may mean"
    )


def estimates(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what to estimate (tau and rho by default)")
    grid = group.add_mutually_exclusive_group()
    grid.add_argument(
        "--grid", type=int, metavar="N", help="points along each covariate (101 for a single one)"
    )
    grid.add_argument(
        "--at", nargs="+", metavar="X", help="covariate values instead; write a point as X1,X2"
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
    band.add_argument("--level", type=float, metavar="P", help="the band's confidence (0.9)")
    band.add_argument("--no-band", action="store_true", help="store no confidence band")
    group.add_argument(
        "--bootstrap",
        type=int,
        default=0,
        metavar="N",
        help="add N resampled replicates; a time series is drawn in blocks, and groups whole",
    )


def seed(group: Group) -> None:
    group.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="for random choices and the breaking of ties (0)",
    )


def method(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the method")
    group.add_argument(
        "--method", metavar="NAME", help="ecbc (the default), blend, kernel or local-likelihood"
    )
    group.add_argument(
        "--degrees",
        nargs="+",
        metavar="CHOICE",
        help="for ecbc: tuned (the default), posterior, prior, or numbers: l1,l2,m",
    )
    group.add_argument(
        "--draws", type=int, metavar="N", help="for ecbc: sets of degrees to average over"
    )
    group.add_argument(
        "--ties",
        metavar="NAME",
        help="for blend: observed (the default), or latent for the copula behind tied responses",
    )
    group.add_argument(
        "--family", metavar="NAME", help="for local-likelihood: clayton, frank, gaussian or gumbel"
    )
    group.add_argument(
        "--bandwidth",
        type=float,
        metavar="WIDTH",
        help="for kernel and local-likelihood, in the covariate's units",
    )
    seed(group)


def statistic(group: Group) -> None:
    group.add_argument(
        "--statistic",
        metavar="NAME",
        help="the test's: cramer-von-mises (the default), anderson-darling or kolmogorov-smirnov",
    )


def maps(parser: ArgumentParser) -> None:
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
    statistic(group)
    group.add_argument(
        "--resamples", type=int, metavar="N", help="the most that the test takes at a site (1999)"
    )


def printed_format(group: Group) -> None:
    group.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="of what is printed (table)",
    )


def _storage_options(group: Group) -> None:
    group.add_argument(
        "--storage-option",
        action="append",
        type=_key_and_value,
        default=[],
        metavar="KEY=VALUE",
        help="for an s3://, gs:// or az:// URL, such as endpoint=...; may be repeated",
    )


def output(parser: ArgumentParser, has_report: bool = False) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--store", required=True, help="the Zarr folder or URL for the results; a rerun resumes it"
    )
    if has_report:
        group.add_argument("--report", metavar="HTML", help="also write one page with the findings")
    printed_format(group)
    group.add_argument("--no-progress", action="store_true", help="hide the progress bar")
    _storage_options(group)


def existing_store(parser: ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a path, or an s3://, gs:// or az:// URL")
    _storage_options(parser)


def part_of_store(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--partial",
        action="store_true",
        help="use the finished replicates or sites of an incomplete store",
    )
    parser.add_argument("--cell", metavar="NAME", help="only this cell of a sweep")


def long_runs(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("long runs and failures")
    instead = group.add_mutually_exclusive_group()
    instead.add_argument(
        "--dry-run", action="store_true", help="print the tasks, size, files and time, and stop"
    )
    instead.add_argument(
        "--submit",
        action="store_true",
        help="run this command as a Slurm job, which resubmits itself until the store is finished",
    )
    group.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="record a replicate, or a map's site, as failed if it twice takes longer",
    )
    group.add_argument(
        "--retry-failed",
        action="store_true",
        help="compute failed replicates, or a map's sites, again",
    )


def cluster(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs (on this machine by default)")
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
    files = {"ca-file": "the authority's certificate", "cert": "your certificate", "key": "its key"}
    for name, content in files.items():
        group.add_argument(
            f"--tls-{name}", metavar="PEM", help=f"for a tls:// scheduler: {content}"
        )
