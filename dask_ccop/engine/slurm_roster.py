"""What a driver tells whoever watches it of its Slurm jobs. It is a file, to outlast a kill."""

import contextlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

from dask_ccop.engine.slurm_commands import Job

# Names the file. Without it, nobody is watching.
ROSTER_VARIABLE = "CCOP_SLURM_ROSTER"


class Roster(NamedTuple):
    jobs: Sequence[Job] = ()
    # Whether there was no worker for most of the time.
    mostly_waited: bool = False

    def write(self) -> None:
        if name := os.environ.get(ROSTER_VARIABLE):
            with contextlib.suppress(OSError):  # a full disk here is no reason to end the run
                fresh = Path(f"{name}.new")
                fresh.write_text(json.dumps(self))
                fresh.replace(name)

    @classmethod
    def read(cls, path: Path) -> Self:
        if not path.exists():
            return cls()
        jobs, mostly_waited = json.loads(path.read_text())
        return cls([Job(*job) for job in jobs], mostly_waited)
