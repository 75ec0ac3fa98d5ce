"""The command in a process of its own, so that a turn outlives a driver that hangs or dies."""

import contextlib
import json
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

from dask_ccop.cli import chain
from dask_ccop.engine.slurm_roster import ROSTER_VARIABLE

# The words come through a pipe, since they may hold secrets and `ps` shows arguments.
_PROGRAM = """
import json, sys
from dask_ccop.cli import main
sys.argv[1:] = json.load(sys.stdin)
sys.exit(main())
"""


class WatchedDriver:
    def __init__(self, words: Sequence[str], roster: Path) -> None:
        self._process = subprocess.Popen(
            [*chain.python(), "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            env=os.environ | {ROSTER_VARIABLE: str(roster)},
        )
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError), self._process.stdin as pipe:
            pipe.write(json.dumps(list(words)).encode())

    def wait(self, seconds: float) -> int | None:
        """Its exit status, or None if it is still running."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            return self._process.wait(seconds)
        return None

    def stop(self, grace: float) -> int:
        """Its workers and their children end by themselves when it has."""
        self._process.terminate()
        if self.wait(grace) is None:
            self._process.kill()
        return self._process.wait()
