"""One job of a chain: run the command until near the walltime, and then send the next job.

The turn keeps its own clock. Slurm's `--signal` may come a minute early, and its SIGTERM at the
walltime is the same as that of `scancel`.
"""

import contextlib
import enum
import os
import signal
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dask_ccop.cli import chain, settings
from dask_ccop.cli.watched_driver import WatchedDriver
from dask_ccop.common.retries import with_retries
from dask_ccop.engine import slurm_commands
from dask_ccop.engine.headway import Headway
from dask_ccop.engine.slurm import duration_seconds
from dask_ccop.engine.slurm_commands import CommandError, Job
from dask_ccop.engine.slurm_roster import Roster
from dask_ccop.errors import CcopError, InputError, RunError

_TICK_SECONDS = 0.2
# Chosen. A tenth of a job's time, within these bounds, is kept for handing over.
_RESERVED_SECONDS = 10.0, 300.0
# Well within the 30 s that Slurm by default leaves between SIGTERM and SIGKILL.
_HURRIED_SECONDS = 10.0
# Chosen. A busy queue is nobody's mistake, but a limit of one running job would never pass.
_MOST_WAITS = 3
_RESUBMIT_SECONDS = 5.0
# The driver's exit statuses after SIGTERM: its own, and that of a process which the signal killed.
_INTERRUPTED = 130, -signal.SIGTERM


class Ending(enum.Enum):
    FINISHED = enum.auto()
    MISTAKE = enum.auto()
    OUT_OF_TIME = enum.auto()
    FAILED = enum.auto()


class Outcome(NamedTuple):
    ending: Ending
    mostly_waited: bool = False


def _say(message: str) -> None:
    print(f"\n{time.strftime('%Y-%m-%d %H:%M:%S')} {message}", file=sys.stderr, flush=True)


def next_link(link: chain.Link, outcome: Outcome, before: Headway, after: Headway) -> chain.Link:
    """Raises if another turn would get no further."""
    following = replace(link, turn=link.turn + 1, waits=0)
    has_advanced = after.is_beyond(before)
    is_out_of_time = outcome.ending is Ending.OUT_OF_TIME
    if is_out_of_time and outcome.mostly_waited and not has_advanced:
        if link.waits + 1 >= _MOST_WAITS:
            raise RunError(
                f"{_MOST_WAITS} turns in a row made no progress, while the workers' jobs waited "
                "in the queue. Ask for smaller jobs, or for a longer walltime in [slurm.driver], "
                "and check that you may run more than one job at once."
            )
        _say("The workers' jobs waited in the queue for most of this turn.")
        return replace(following, waits=link.waits + 1)
    words = chain.without_flag(link.words, "--retry-failed")
    # Each retry starts from the first failure, so lasting ones could fill every turn.
    if is_out_of_time and words != link.words and not after.may_have_mended(before):
        if after.failures:
            _say("This turn mended no failure, so later ones go on without --retry-failed.")
        if before.failures or has_advanced:
            return replace(following, words=words)
    if has_advanced:
        return following
    cure = "The driver's last words are above."
    if is_out_of_time:
        cure = "Give it a longer walltime, or set --timeout if a replicate or a site hangs."
    raise RunError(f"This turn made no progress: {after.description}. {cure}")


class Turn:
    def __init__(self, link: chain.Link) -> None:
        self._link = link
        self._arguments = link.arguments()
        self._job = Job(os.environ.get("SLURM_JOB_ID", "0"))
        self._signals: set[int] = set()

    def hear(self, number: int, _: object) -> None:
        self._signals.add(number)

    def _listed(self, column: str) -> str:
        """This job's entry in squeue: %L is the time left, and %r the reason for its state."""
        with contextlib.suppress(CommandError):
            return slurm_commands.read_queue([self._job], column).get(self._job, "").strip()
        return ""

    def _seconds_left(self) -> float:
        """Slurm knows best, since a directive, a variable or a partition may have set the limit."""
        left = self._listed("%L")
        if left == "UNLIMITED":
            return float("inf")
        seconds = duration_seconds(left)
        return chain.driver_job(self._arguments).seconds if seconds is None else seconds

    def _is_cancelled(self) -> bool:
        """Slurm's SIGTERM may also mean that the walltime has been shortened."""
        return signal.SIGTERM in self._signals and self._listed("%r") != "TimeLimit"

    def _headway(self) -> Headway:
        return with_retries(lambda: Headway.of(settings.store_files(self._arguments)))

    def _watch(self, driver: WatchedDriver, deadline: float, grace: float) -> Ending:
        status = None
        while status is None and not self._signals and time.monotonic() < deadline:
            status = driver.wait(_TICK_SECONDS)
        if status in _INTERRUPTED:  # Slurm's signal may reach the driver first
            self._signals.add(signal.SIGTERM)
        if signal.SIGTERM in self._signals:
            grace = _HURRIED_SECONDS
        if status is None or self._signals:
            return Ending.FINISHED if driver.stop(grace) == 0 else Ending.OUT_OF_TIME
        if status < 0:
            _say(f"The driver was killed by signal {-status}, perhaps for lack of memory.")
        return {0: Ending.FINISHED, 2: Ending.MISTAKE}.get(status, Ending.FAILED)

    def _drive(self, deadline: float, grace: float) -> Outcome:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "roster")
            ending = self._watch(WatchedDriver(self._link.full_words(), path), deadline, grace)
            roster = Roster.read(path)
        slurm_commands.cancel(roster.jobs)  # there are some only if the driver was killed
        return Outcome(ending, roster.mostly_waited)

    def _send(self, link: chain.Link, end: float) -> Job:
        """A site's limit on queued jobs may still count the workers that were just cancelled."""
        driver = chain.driver_job(self._arguments)
        end = min(end, time.monotonic() + _RESERVED_SECONDS[1])
        while (
            time.monotonic() + 2 * _RESUBMIT_SECONDS < end and signal.SIGTERM not in self._signals
        ):
            with contextlib.suppress(InputError):
                return link.submit(driver)
            time.sleep(_RESUBMIT_SECONDS)
        return link.submit(driver)

    def take(self) -> int:
        _say(f"Turn {self._link.turn} begins, as job {self._job}.")
        seconds = self._seconds_left()
        start = time.monotonic()
        before = self._headway()
        reserve = min(max(seconds / 10, _RESERVED_SECONDS[0]), _RESERVED_SECONDS[1])
        # The store is listed again at the end, by when it is larger.
        listing = min(2 * (time.monotonic() - start), seconds / 4)
        outcome = self._drive(start + seconds - reserve - listing, grace=reserve / 2)
        if outcome.ending is Ending.FINISHED:
            _say("The store is finished.")
            return 0
        if outcome.ending is Ending.MISTAKE:
            raise InputError("The command failed, for the reason above.")
        if self._is_cancelled():
            raise RunError("The job was cancelled.")
        after = self._headway()
        job = self._send(next_link(self._link, outcome, before, after), start + seconds)
        if self._is_cancelled():
            slurm_commands.cancel([job])
            raise RunError("The job was cancelled.")
        _say(f"Turn {self._link.turn} is over, and {after.description}. Submitted job {job}.")
        return 0


def main() -> int:
    # Taken out, so that workers' jobs do not inherit it.
    options = os.environ.pop(chain.OPTIONS_VARIABLE, None)
    turn = Turn(chain.Link.received(sys.argv[1:], options))
    for number in signal.SIGTERM, signal.SIGUSR1:  # the second ends the turn early
        signal.signal(number, turn.hear)
    try:
        return turn.take()
    except (CcopError, OSError) as error:
        _say(f"Not resubmitting. {error}")
        return 2 if isinstance(error, InputError) else 1


if __name__ == "__main__":
    sys.exit(main())
