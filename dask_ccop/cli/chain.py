"""`--submit`: a chain of Slurm jobs, each of which runs the command for one turn."""

import json
import secrets
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dask_ccop.cli import settings
from dask_ccop.cli.parser import parse_arguments
from dask_ccop.common.checks import whole_number
from dask_ccop.engine.slurm_commands import Job
from dask_ccop.engine.slurm_driver import DriverJob, driver_job_with_workers, lone_driver_job

# Anyone may list a job's command, and sites keep its script. Its environment is private.
OPTIONS_VARIABLE = "CCOP_STORAGE_OPTIONS"


def without_flag(words: Sequence[str], flag: str, has_value: bool = False) -> list[str]:
    """Matching words is enough: the parser takes no abbreviation, and no value like a flag."""
    kept = []
    rest = iter(words)
    for word in rest:
        if word == "--":
            kept += [word, *rest]
        elif word.partition("=")[0] != flag:
            kept.append(word)
        elif has_value and word == flag:
            next(rest)
    return kept


def python() -> list[str]:
    """This interpreter, which looks for modules in the current folder only if it does now."""
    return [sys.executable] if {"", str(Path.cwd())} & {*sys.path} else [sys.executable, "-P"]


def has_own_workers(arguments: Namespace) -> bool:
    """Whether the workers run inside the driver's job."""
    return arguments.slurm is None and not arguments.scheduler


def driver_job(arguments: Namespace) -> DriverJob:
    if not has_own_workers(arguments):
        return lone_driver_job(settings.slurm_table(arguments))
    if arguments.workers is not None:
        whole_number("--workers", arguments.workers, 1)
    return driver_job_with_workers(arguments.workers)


@dataclass(frozen=True)
class Link:
    """All that one job of a chain is told."""

    # The command, without --submit and the storage options.
    words: list[str]
    storage_options: dict[str, str] = field(repr=False)
    # Of every job of the chain, and of its log.
    name: str = field(default_factory=lambda: f"dask-ccop-{secrets.token_hex(3)}")
    turn: int = 1
    # The turns just before this one that were spent in waiting for workers.
    waits: int = 0

    def full_words(self) -> list[str]:
        options = [f"--storage-option={key}={text}" for key, text in self.storage_options.items()]
        return [self.words[0], *options, *self.words[1:]]

    def arguments(self) -> Namespace:
        return parse_arguments(self.full_words())

    def submit(self, job: DriverJob) -> Job:
        state = self.name, str(self.turn), str(self.waits)
        command = [*python(), "-m", "dask_ccop.cli.turn", *state, *self.words]
        options = self.storage_options
        variables = {OPTIONS_VARIABLE: json.dumps(options)} if options else {}
        return job.submit(self.name, command, variables)

    @classmethod
    def received(cls, argv: Sequence[str], options: str | None) -> "Link":
        name, turn, waits, *words = argv
        return cls(words, json.loads(options or "{}"), name, int(turn), int(waits))
