"""The commands: what each is for, its examples, and which groups of flags it takes."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from dask_ccop._version import __version__
from dask_ccop.cli import flags

_TABLE_USAGE = "%(prog)s TABLE --response A --response B --covariate X"

# tests/cli/test_help.py runs each of these examples.
_FIT_EXAMPLES = r"""
Kendall's tau of income and savings along age, with its band, among people
of the same region:

  dask-ccop fit people.csv --response income --response savings \
      --covariate age --adjust-for region --store age.zarr

Which of three columns change it, written up as one page:

  dask-ccop fit people.csv --response income --response savings \
      --covariate age --covariate region --covariate children --select \
      --store which.zarr --report which.html
"""
_TEST_EXAMPLES = r"""
Does that of income and savings change with age, within a region?

  dask-ccop test people.csv --response income --response savings \
      --covariate age --adjust-for region
"""
_RUN_EXAMPLES = """
Run a study, and then ask what growing it to 10,000 replicates would take:

  dask-ccop run study.toml --store study.zarr
  dask-ccop run study.toml --store study.zarr --replicates 10000 --dry-run
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a like-named flag is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See `{self.prog} --help`.\n")


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.usage = f"{_TABLE_USAGE}\n{'':21}--store STORE [options]"
    flags.columns(parser)
    flags.holding_fixed(parser, "adjust (the default), regression, ecbc, none or known")
    flags.sampling(parser)
    flags.estimates(parser)
    flags.output(parser, has_report=True)
    flags.method(parser)
    flags.reading(parser)
    flags.maps(parser)
    flags.long_runs(parser)
    flags.cluster(parser)


def _test(parser: argparse.ArgumentParser) -> None:
    parser.usage = f"{_TABLE_USAGE} [options]"
    flags.columns(parser)
    flags.holding_fixed(parser, "adjust (the default), regression or ecbc")
    flags.sampling(parser)
    group = parser.add_argument_group("the test")
    flags.statistic(group)
    group.add_argument(
        "--resamples", type=int, metavar="N", help="permutations, or changes of sign (999)"
    )
    flags.seed(group)
    flags.printed_format(group)
    flags.reading(parser)
    flags.cluster(parser)


def _run(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s STUDY --store STORE [options]"
    group = parser.add_argument_group("the study")
    group.add_argument("study", metavar="STUDY", help="a TOML study file")
    group.add_argument(
        "--replicates", type=int, metavar="N", help="overrides the file, and grows a store"
    )
    group.add_argument(
        "--allow-import",
        action="store_true",
        help="import the functions that the study file names; only for a file that you trust",
    )
    group.add_argument(
        "--allow-edits",
        action="store_true",
        help="your functions have been edited, and you vouch that no stored value changes",
    )
    flags.output(parser)
    flags.long_runs(parser)
    flags.cluster(parser)


def _summary(parser: argparse.ArgumentParser) -> None:
    flags.printed_format(parser)
    flags.part_of_store(parser)
    flags.existing_store(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", required=True, metavar="HTML", help="the page to write")
    flags.part_of_store(parser)
    flags.existing_store(parser)


def _status(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--verify",
        action="store_true",
        help="check every file, and mark damaged blocks to be run again",
    )
    flags.existing_store(parser)


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="dask-ccop",
        description="Estimate how dependence changes with covariates.",
        epilog="Start with `dask-ccop fit --help`.",
    )
    parser.add_argument("--version", action="version", version=f"dask-ccop {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, examples: str = "") -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose}\n{examples}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    _fit(command("fit", "Estimate a table's dependence along its covariates.", _FIT_EXAMPLES))
    _test(command("test", "Test whether a table's dependence changes at all.", _TEST_EXAMPLES))
    _run(command("run", "Run a study file into a store, or resume it.", _RUN_EXAMPLES))
    _summary(command("summary", "Print a store's summary."))
    _report(command("report", "Write a store's report, as one HTML page."))
    _status(command("status", "Show a store's progress; exit 1 if it is incomplete or damaged."))
    return parser.parse_args(argv)
