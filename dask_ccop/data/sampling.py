"""The arguments `groups` and `weights`, which say how the rows were sampled."""

from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.data import columns
from dask_ccop.data.schema import Role, Schema
from dask_ccop.errors import InputError

# The argument that gives each role, which is also its flag and its key in a study.
ARGUMENTS = {Role.GROUP: "groups", Role.WEIGHT: "weights"}


def sampling_arguments(schema: Schema) -> dict[str, str]:
    """Those that a schema has columns for, with the columns' names."""
    return {ARGUMENTS[role]: name for name, role, *_ in schema.columns if role in ARGUMENTS}


def one_column(role: Role, given: Any) -> columns.NamedColumn:
    """From the values that an argument holds."""
    argument = ARGUMENTS[role]
    if isinstance(given, pd.MultiIndex):
        given = given.to_flat_index()
    if role is Role.GROUP and isinstance(given, list | tuple):
        # NumPy would split labels that are tuples, and turn 1 and "1" into one label.
        given = pd.Series(list(given), dtype=object)
    found = [] if np.isscalar(given) else columns.split_columns(given, argument)
    if len(found) != 1:
        raise InputError(f"{argument} must name one column of x, or give one value for each row.")
    return found[0]


def group_codes(name: str, labels: pd.Series) -> Ints:
    """Only which rows share a label counts, so the labels are not kept."""
    try:
        codes, _ = pd.factorize(labels)
    except TypeError:
        raise InputError(
            f"The groups in {name!r} cannot be told apart. Use numbers, text, dates or tuples."
        ) from None
    if (missing := codes < 0).any():
        raise InputError(
            f"The groups in {name!r} have {missing.sum()} missing label(s), the first at position "
            f"{missing.argmax()}. Drop those rows, or give each a label of its own."
        )
    return codes.astype(np.int64)


def checked_weights(name: str, values: pd.Series) -> Floats:
    if columns.is_date(values) or values.dtype.kind == "m":
        raise InputError(f"The weights in {name!r} must be numbers, not dates or durations.")
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    # Dropping such rows unasked would change the population that the others stand for.
    if (missing := values.isna().to_numpy()).any():
        raise InputError(
            f"The weights in {name!r} have {missing.sum()} missing value(s), the first at "
            f"position {missing.argmax()}. Mend them, or give those rows the weight 0."
        )
    weights = columns.to_numbers(name, values)
    if (negative := weights < 0).any():
        raise InputError(
            f"The weights in {name!r} have {negative.sum()} negative value(s), the first at "
            f"position {negative.argmax()}. A weight is how many cases a row stands for."
        )
    if weights.size and not weights.any():
        raise InputError(f"The weights in {name!r} are all 0, which leaves no rows.")
    return weights
