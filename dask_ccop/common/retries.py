"""Riding out a machine's passing errors."""

import time
from collections.abc import Callable
from typing import TypeVar

from dask_ccop.errors import InputError, is_machine_error

# Chosen: the seconds before each further try.
WAITS = (0.1, 0.5, 2.0)

Result = TypeVar("Result")


def with_retries(action: Callable[[], Result]) -> Result:
    for wait in WAITS:
        try:
            return action()
        except Exception as error:
            if not is_machine_error(error):
                raise
        time.sleep(wait)
    return action()


def refuse_if_machine_error(who: str, error: Exception) -> None:
    """A function's first result identifies it, so an outage must not decide which that is."""
    if is_machine_error(error):
        raise InputError(
            f"{who} could not be tried: {type(error).__name__}: {error}. Mend that, and try again."
        ) from error
