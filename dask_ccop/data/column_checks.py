"""Columns that cannot be the time or be held fixed, and those that a selection passes over."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dask_ccop.common.arrays import Floats
from dask_ccop.data.observations import Observations
from dask_ccop.data.schema import Column
from dask_ccop.errors import InputError
from dask_ccop.numerics.selection.rows import FEWEST_ROWS_OF_A_VALUE

# The regression solves for all their values together, which takes memory like their square.
_MOST_CATEGORY_VALUES = 4000
_ROWS_COMPARED_FIRST = 64
# Chosen: whole numbers that all differ, and fill this share of their range, only number the rows.
_FILLED_BY_IDENTIFIERS = 0.5


def require_changing_time(time: Floats) -> None:
    if time.size and time.min() == time.max():
        raise InputError("time is the same in every row, so it cannot put them in order.")


def check_regressors(data: Observations) -> None:
    """The adjusters, and the covariates too where they are selected among."""
    schema = data.schema
    skipped = 0 if schema.selects else len(schema.covariates)
    described = schema.explaining[skipped:]
    if len(described) >= data.n:
        task = "select among" if schema.selects else "adjust for"
        raise InputError(f"{data.n} rows are too few to {task} {len(described)} columns.")
    for column, values in zip(described, data.explaining()[skipped:], strict=True):
        if len(column.categories or ()) == data.n:
            raise InputError(
                f"Column {column.name!r} has another label in every row, as an identifier has, so "
                "it cannot be held fixed. Leave it out, or convert it to numbers or dates."
            )
        for name, response in zip(schema.responses, data.y, strict=True):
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
            f"The categories to hold fixed have {sum(sizes.values()):,} values, {sizes[largest]:,} "
            f"of them in {largest!r}, and the limit is {_MOST_CATEGORY_VALUES:,}. Merge rare ones."
        )


def _in_step(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether one rises, or else falls, exactly where the other rises."""
    order = first.argsort()
    steps = np.sign(np.diff(first[order])), np.sign(np.diff(second[order]))
    return np.array_equal(*steps) or np.array_equal(steps[0], -steps[1])


def _pattern(column: Column, values: Floats) -> bytes:
    """The same for columns that order the rows alike or in reverse, or that group them alike."""
    groups, distinct = pd.factorize(values)
    if column.categories or distinct.size <= 2:
        return groups.tobytes()
    ranks = distinct.argsort().argsort()
    return (ranks if ranks[0] < ranks[1] else distinct.size - 1 - ranks)[groups].tobytes()


def unusable_covariates(data: Observations) -> dict[int, str]:
    """By their numbers: why each cannot be selected."""
    columns, values, p = data.schema.covariate_columns, data.x, len(data.x)
    found = {}
    for j, column in enumerate(columns):
        if not np.ptp(values[j]):
            found[j] = "is constant"
        elif (
            column.categories and np.bincount(values[j].astype(int)).max() < FEWEST_ROWS_OF_A_VALUE
        ):
            found[j] = f"has no value in as many as {FEWEST_ROWS_OF_A_VALUE} rows"
    # A few rows tell most columns apart.
    alike = defaultdict(list)
    for j in range(p):
        if j not in found:
            alike[_pattern(columns[j], values[j][:_ROWS_COMPARED_FIRST])].append(j)
    for suspects in (one for one in alike.values() if len(one) > 1):
        firsts: dict[bytes, int] = {}
        for j in suspects:
            first = firsts.setdefault(_pattern(columns[j], values[j]), j)
            if first != j:
                found[j] = f"repeats {columns[first].name!r}"
    return dict(sorted(found.items()))


def numbering_covariates(data: Observations) -> Iterator[str]:
    """The names of those that look like identifiers."""
    for column, values in zip(data.schema.covariate_columns, data.x, strict=True):
        fills_its_range = data.n - 1 <= np.ptp(values) < data.n / _FILLED_BY_IDENTIFIERS
        if column.clock or not fills_its_range or (values % 1).any():
            continue
        is_time = data.time is not None and _in_step(values, data.time)
        if not is_time and np.unique(values).size == data.n:
            yield column.name
