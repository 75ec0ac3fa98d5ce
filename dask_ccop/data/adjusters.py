"""The argument `adjust_for`: columns of x by their names, or further columns by their values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dask_ccop.common.checks import one_of
from dask_ccop.data import columns
from dask_ccop.data.columns import NamedColumn
from dask_ccop.data.observations import FEWEST_ROWS, Observations
from dask_ccop.data.schema import Role
from dask_ccop.errors import InputError

# The regression solves for all their values together, which takes memory like their square.
_MOST_CATEGORY_VALUES = 4000
_ROWS_COMPARED_FIRST = 64


def named_adjusters(adjust_for: Any, given: Sequence[NamedColumn], n: int) -> list[str] | None:
    """The names that it gives, or None if it holds values. A whole number counts columns from 0."""
    names = [name for name, _ in given]
    if isinstance(adjust_for, str | int | np.integer):
        adjust_for = [adjust_for]
    if not isinstance(adjust_for, list | tuple | set | range | pd.Index | np.ndarray):
        return None
    keys = list(adjust_for)
    if not all(isinstance(key, str | int | np.integer) for key in keys):
        return None
    if (len(keys) == n or len(keys) > max(len(names), FEWEST_ROWS)) and not set(keys) <= set(names):
        return None

    def name_of(key: Any) -> str:
        is_place = not isinstance(key, str) and str(key) not in names and 0 <= key < len(names)
        return names[key] if is_place else one_of("adjust_for", str(key), names)

    return list(map(name_of, keys))


def joining_adjusters(
    adjust_for: Any, given: Sequence[NamedColumn]
) -> tuple[list[str], list[NamedColumn]]:
    """For values: their names, and those of them that x does not have already."""
    found = columns.split_columns(adjust_for, "z")
    known = dict(given)
    new = [(name, one) for name, one in found if name not in known or not one.equals(known[name])]
    return [name for name, _ in found], new


def check_adjusters(data: Observations) -> None:
    if data.adjusters is None:
        return
    described = data.schema.with_role(Role.ADJUSTER)
    if len(described) >= data.n:
        raise InputError(f"{data.n} rows are too few to adjust for {len(described)} columns.")
    for column, values in zip(described, data.adjusters, strict=True):
        if len(column.categories or ()) == data.n:
            raise InputError(
                f"Column {column.name!r} has another label in every row, so it cannot be held "
                "fixed. Leave it out, or convert it to numbers or dates."
            )
        for name, response in zip(data.schema.responses, data.y, strict=True):
            first = slice(_ROWS_COMPARED_FIRST)
            is_copy = _in_step(values[first], response[first]) and _in_step(values, response)
            if is_copy and np.ptp(response):
                raise InputError(
                    f"Column {column.name!r} has the same ranks as the response {name!r}, so "
                    "holding it fixed leaves nothing of that response. Leave it out."
                )
    sizes = {column.name: len(column.categories or ()) for column in described}
    if sum(sizes.values()) > _MOST_CATEGORY_VALUES:
        largest = max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"The categories to adjust for have {sum(sizes.values()):,} values, {sizes[largest]:,} "
            f"of them in {largest!r}, and the limit is {_MOST_CATEGORY_VALUES:,}. Merge rare ones."
        )


def _in_step(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether one rises, or else falls, exactly where the other rises."""
    order = first.argsort()
    steps = np.sign(np.diff(first[order])), np.sign(np.diff(second[order]))
    return np.array_equal(*steps) or np.array_equal(steps[0], -steps[1])
