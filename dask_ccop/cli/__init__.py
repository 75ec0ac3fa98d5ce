"""The `dask-ccop` command. Nothing here imports the numerical stack until a command runs.

Start with `commands`. `parser` and `flags` define the arguments, and `settings` turns them into a
study. `--submit` goes from `submitting` on the login node to a `chain` of jobs, each one `turn`.
"""

import io
import logging
import math
import os
import signal
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from dask_ccop.cli.parser import parse_arguments
from dask_ccop.common.lasting_imports import import_for_good
from dask_ccop.errors import CcopError, DataWarning, InputError

# Chosen: longer than it takes to release a cluster.
_TIDYING_SECONDS = 10.0


class _Termination:
    """A batch system ends a job with SIGTERM. Treating it as Ctrl-C releases the cluster.

    `timeout` and others send it twice, and the second must not break that off.
    """

    def __init__(self) -> None:
        self._last = -math.inf

    def __call__(self, *_: object) -> None:
        if time.monotonic() - self._last > _TIDYING_SECONDS:
            self._last = time.monotonic()
            raise KeyboardInterrupt


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"note: {message}", file=sys.stderr)


@contextmanager
def _notes_on_stderr() -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    log = logging.getLogger("dask_ccop")
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    previous = signal.signal(signal.SIGTERM, _Termination())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(handler)


def _carry_out(arguments: Namespace, words: Sequence[str]) -> int:
    if getattr(arguments, "submit", False):
        from dask_ccop.cli.submitting import submit

        return submit(arguments, words)
    from dask_ccop.cli import commands

    status: int = getattr(commands, arguments.command)(arguments)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Exits 0 on success, 1 if the work is unfinished, 2 for a mistake, and 130 if interrupted."""
    arguments = parse_arguments(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _notes_on_stderr():
            if argv is None:  # a caller that passes argv owns the process
                import_for_good("dask_ccop.cli.commands")
            status = _carry_out(arguments, sys.argv[1:] if argv is None else argv)
            sys.stdout.flush()
            return status
    except CcopError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("\nInterrupted. Running the same command again resumes.", file=sys.stderr)
        return 130
    except MemoryError:
        print("error: Out of memory. Use fewer rows, points, draws or cells.", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
