"""The argument `adjust_for`: columns of x by their names, or further columns by their values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.data import columns
from dask_ccop.data.columns import NamedColumn
from dask_ccop.data.observations import FEWEST_ROWS


def named_adjusters(adjust_for: Any, given: Sequence[NamedColumn], n: int) -> list[str] | None:
    """The names that it gives, or None if it holds values."""
    names = [name for name, _ in given]
    if isinstance(adjust_for, str | int | np.integer):
        adjust_for = [adjust_for]
    if not isinstance(adjust_for, list | tuple | set | range | pd.Index | np.ndarray):
        return None
    keys = list(adjust_for)
    if not all(isinstance(key, str | int | np.integer) for key in keys):
        return None
    # So many keys are a column of labels or counts, unless each is a name.
    if (len(keys) == n or len(keys) > max(len(names), FEWEST_ROWS)) and not set(keys) <= set(names):
        return None
    return [columns.chosen_name("adjust_for", key, names) for key in keys]


def joining_adjusters(
    adjust_for: Any, given: Sequence[NamedColumn]
) -> tuple[list[str], list[NamedColumn]]:
    """For values: their names, and those of them that x does not have already."""
    found = columns.split_columns(adjust_for, "z")
    known = dict(given)
    new = [(name, one) for name, one in found if name not in known or not one.equals(known[name])]
    return [name for name, _ in found], new
