"""From the arrays, pandas or xarray objects that a user passed, to checked observations."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.checks import known_keys, one_of
from dask_ccop.data import columns
from dask_ccop.data.adjusters import joining_adjusters, named_adjusters
from dask_ccop.data.clocks import Clock
from dask_ccop.data.column_checks import check_regressors, require_changing_time
from dask_ccop.data.columns import NamedColumn
from dask_ccop.data.observations import MOST_LEVELS, MOST_RESPONSES, Observations
from dask_ccop.data.sampling import ARGUMENTS, checked_weights, group_codes, one_column
from dask_ccop.data.schema import MAY_BE_CATEGORICAL, Column, Role, Schema
from dask_ccop.errors import InputError

# The `select_beyond` of a fit that selects among any number of covariates.
ALWAYS_SELECT = -1


def _given_twice(name: str, both: Sequence[pd.Series]) -> InputError:
    if np.array_equal(both[0], both[1]) or both[0].equals(both[1]):
        return InputError(f"Column {name!r} is given twice. Each column plays one part.")
    return InputError(
        f"Column {name!r} is given twice, with different values. A column that pandas derives from "
        f"another keeps its name, so rename it, as in series.rename({f'{name}_derived'!r})."
    )


def _check_alignment(named: Sequence[NamedColumn]) -> None:
    names = [name for name, _ in named]
    first_name, first = named[0]
    for name, column in named:
        if names.count(name) > 1:
            raise _given_twice(name, [one for other, one in named if other == name])
        if len(column) != len(first):
            raise InputError(
                f"Unequal lengths: {first_name!r} has {len(first)} rows, "
                f"and {name!r} has {len(column)}."
            )


def _check_labels(named: Sequence[NamedColumn]) -> None:
    """Rows pair up by position, which would be silently wrong if their labels disagreed."""
    for (name, column), (other_name, other) in itertools.pairwise(named):
        if not column.index.equals(other.index):
            raise InputError(
                f"{name!r} and {other_name!r} have different row labels. Align them, or pass "
                "plain arrays to pair the rows by position."
            )


def _has_labels(data: Any) -> bool:
    if isinstance(data, xr.DataArray | xr.Dataset):
        return any(len(index) == max(data.sizes.values()) for index in data.indexes.values())
    if isinstance(data, dict | list | tuple):
        parts = list(data.values()) if isinstance(data, dict) else data[:MOST_RESPONSES]
        return all(map(_has_labels, parts))
    return isinstance(data, pd.Series | pd.DataFrame)


def _categories(name: str, values: pd.Series) -> pd.Categorical:
    categories = pd.Categorical(values)
    if categories.isna().any():
        raise InputError(f"Column {name!r} has missing values. Drop or mend those rows.")
    return categories


def _crossed(factors: Sequence[NamedColumn]) -> tuple[list[pd.Categorical], Ints, Ints]:
    """The categories, the combinations of their codes that occur, and which each row has."""
    categories = [_categories(*column) for column in factors]
    return categories, *np.unique([c.codes for c in categories], axis=1, return_inverse=True)


def will_select(covariates: Sequence[NamedColumn], select_beyond: int | None) -> bool:
    """Several categories that cross into too many levels are too many covariates as well."""
    if select_beyond is None:
        return False
    factors = [one for one in covariates if columns.is_categorical(one[1])]
    if len(covariates) - len(factors) > select_beyond:
        return True
    return len(factors) > 1 and _crossed(factors)[1].shape[1] > MOST_LEVELS


def _levels(factors: Sequence[NamedColumn]) -> tuple[Ints | None, tuple[str, ...]]:
    if not factors:
        return None, ()
    categories, found, level = _crossed(factors)
    if found.shape[1] > MOST_LEVELS:
        raise InputError(
            f"{' and '.join(repr(name) for name, _ in factors)} is not numeric, so it is taken as "
            f"categorical, but it has {found.shape[1]:,} levels and the limit is {MOST_LEVELS}. "
            "select=True (--select) fits all of them together."
        )
    labels = tuple(
        ", ".join(str(c.categories[code]) for c, code in zip(categories, codes, strict=True))
        for codes in found.T
    )
    return level.ravel().astype(np.int64), labels


def _time_column(
    time: Any, given: Sequence[NamedColumn], labelled: Sequence[NamedColumn]
) -> pd.Series:
    """A covariate by its name, or one more column that lines up with the others."""
    if isinstance(time, str):
        return dict(given)[one_of("time", time, dict(given))]
    found = [] if np.isscalar(time) else columns.split_columns(time, "time")
    if len(found) != 1 or pd.api.types.infer_dtype(found[0][1]) == "boolean":
        raise InputError("time must be True, False, or one date or number for each row.")
    column = found[0][1]
    if len(column) != len(given[0][1]):
        raise InputError(f"time has {len(column)} values, for {len(given[0][1])} rows.")
    if _has_labels(time):
        _check_labels([*labelled[:1], ("time", column)])
    return column


def _times(time: pd.Series | bool | None, given: Sequence[NamedColumn], n: int) -> Floats | None:
    """By default, the first date among these columns is the time."""
    if time is None:
        dated = (column for column in given if columns.is_date(column[1]))
        return next((columns.to_numbers(*column) for column in dated), None)
    if not isinstance(time, pd.Series):
        return np.arange(float(n)) if time else None
    try:
        numbers = columns.to_numbers("time", time)
    except InputError as error:
        if not columns.is_categorical(time):
            raise
        raise InputError(
            f"{error} Times are numbers or dates. Pass labels of subjects as groups= instead."
        ) from None
    require_changing_time(numbers)
    return numbers


def _sampling_column(
    role: Role, argument: Any, given: Sequence[NamedColumn], labelled: Sequence[NamedColumn]
) -> NamedColumn:
    """A column of x by its name, or one more column that lines up with the others."""
    if isinstance(argument, str):
        return argument, dict(given)[one_of(ARGUMENTS[role], argument, dict(given))]
    name, column = one_column(role, argument)
    if len(column) != len(given[0][1]):
        raise InputError(
            f"{ARGUMENTS[role]} has {len(column)} values, for {len(given[0][1])} rows."
        )
    if _has_labels(argument):
        _check_labels([*labelled[:1], (name, column)])
    return name, column


def _add_sampling_column(
    by_role: Mapping[Role, list[NamedColumn]], role: Role, column: NamedColumn
) -> None:
    """It may play another part too, and then needs a name of its own."""
    name, values = column
    if by_role[role]:
        raise InputError(f"The {ARGUMENTS[role]} are given twice.")
    while any(name in dict(others) for others in by_role.values()):
        name = f"{name} ({ARGUMENTS[role]})"
    by_role[role].append((name, values))


def _coded(name: str, values: pd.Series, role: Role) -> tuple[Column, Floats]:
    """A column's entry in the schema, and its values as numbers."""
    if role is Role.GROUP:
        return Column(name, role), group_codes(name, values).astype(float)
    if role is Role.WEIGHT:
        return Column(name, role), checked_weights(name, values)
    if role in MAY_BE_CATEGORICAL and columns.is_categorical(values):
        coded = _categories(name, values).remove_unused_categories()
        labels = tuple(map(str, coded.categories))
        return Column(name, role, categories=labels), coded.codes.astype(float)
    is_dated = role is not Role.RESPONSE and columns.is_date(values)
    numbers = columns.to_numbers(name, values)
    return Column(name, role, Clock.of(values) if is_dated else None), numbers


def _by_role(
    given: Sequence[NamedColumn], roles: Mapping[str, Role]
) -> dict[Role, list[NamedColumn]]:
    known_keys("the columns' roles", roles, dict(given))
    found: dict[Role, list[NamedColumn]] = {role: [] for role in Role}
    for name, values in given:
        found[roles.get(name, Role.COVARIATE)].append((name, values))
    for role in Role.TIME, Role.GROUP, Role.WEIGHT:
        if len(found[role]) > 1:
            names = " and ".join(repr(name) for name, _ in found[role])
            raise InputError(f"Only one column can be the {role}, not {names}.")
    return found


def _observations(by_role: Mapping[Role, Sequence[NamedColumn]], selects: bool) -> Observations:
    """All but the time."""
    crossable = [] if selects else by_role[Role.COVARIATE]
    factors = [one for one in crossable if columns.is_categorical(one[1])]
    level, labels = _levels(factors)
    described = []
    arrays: dict[Role, Any] = {}
    for role in Role.RESPONSE, Role.COVARIATE, Role.ADJUSTER, Role.GROUP, Role.WEIGHT:
        coded = [_coded(*one, role) for one in by_role[role] if one[0] not in dict(factors)]
        described += [column for column, _ in coded]
        if coded:
            arrays[role] = np.array([numbers for _, numbers in coded])
    y = arrays[Role.RESPONSE]
    return Observations(
        Schema(tuple(described), selects=selects).with_levels(dict(factors), labels),
        y,
        x=arrays.get(Role.COVARIATE, y[:0]),
        level=level,
        adjusters=arrays.get(Role.ADJUSTER),
        group=arrays[Role.GROUP][0].astype(np.int64) if Role.GROUP in arrays else None,
        weight=arrays[Role.WEIGHT][0] if Role.WEIGHT in arrays else None,
    )


def observe(
    y: Any,
    x: Any,
    time: Any = None,
    roles: Mapping[str, Role] | None = None,
    adjust_for: Any = None,
    select_beyond: int | None = None,
    groups: Any = None,
    weights: Any = None,
) -> Observations:
    """Check what was passed, and take what a fit needs from it.

    `roles` names the columns of `x` that are not covariates of the copula. `time`,
    `adjust_for`, `groups` and `weights` are the arguments of `fit`. With more continuous covariates
    than `select_beyond`, the rows are made ready for selecting.
    """
    # A Dask frame has row labels, which must be checked like those of pandas.
    y, x = (columns.to_pandas(one) if columns.library_of(one) == "dask" else one for one in (y, x))
    along = next(iter(x.dims), None) if isinstance(x, xr.DataArray | xr.Dataset) else None
    responses = columns.split_columns(y, "y", along)
    given = columns.split_columns(x, "x")
    if not 2 <= len(responses) <= MOST_RESPONSES:
        raise InputError(
            f"y must have 2 to {MOST_RESPONSES} columns, one for each response, "
            f"not {len(responses)}."
        )
    if not given:
        raise InputError("x has no columns. Give at least one covariate.")
    _check_alignment(responses + given)
    labelled = (responses if _has_labels(y) else []) + (given if _has_labels(x) else [])
    _check_labels(labelled)
    roles = dict(roles or {})
    if adjust_for is not None:
        names = named_adjusters(adjust_for, given, len(given[0][1]))
        if names is None:
            if columns.library_of(adjust_for) == "dask":
                adjust_for = columns.to_pandas(adjust_for)
            names, joining = joining_adjusters(adjust_for, given)
            given += joining
            _check_alignment(responses + given)
            labelled += joining if _has_labels(adjust_for) else []
            _check_labels(labelled)
        roles |= dict.fromkeys(names, Role.ADJUSTER)
    by_role = _by_role(given, roles)
    by_role[Role.RESPONSE] += responses
    if by_role[Role.TIME]:
        if time is not None:
            raise InputError("The time is given twice: as an argument, and as a column's role.")
        ((time, _),) = by_role[Role.TIME]
    if not isinstance(time, bool | np.bool_ | None):
        time = _time_column(time, given, labelled)
    sampling = {Role.GROUP: groups, Role.WEIGHT: weights}
    named = [one for one in sampling.values() if isinstance(one, str)]
    by_role[Role.COVARIATE] = [one for one in by_role[Role.COVARIATE] if one[0] not in named]
    explaining = dict(by_role[Role.COVARIATE] + by_role[Role.ADJUSTER])
    for role, argument in sampling.items():
        if argument is not None:
            _add_sampling_column(by_role, role, _sampling_column(role, argument, given, labelled))
    if named and not explaining:
        raise InputError(f"x has no column besides {named[0]!r}. Give at least one covariate.")
    return _checked(by_role, time, [name for name, _ in given if name in explaining], select_beyond)


def _checked(
    by_role: Mapping[Role, Sequence[NamedColumn]],
    time: Any,
    explaining: Sequence[str],
    select_beyond: int | None,
) -> Observations:
    """`explaining` names the covariates and the adjusters, in the order given."""
    if by_role[Role.WEIGHT]:
        # A row of weight 0 goes first, so that its other values may be anything.
        kept = np.flatnonzero(checked_weights(*by_role[Role.WEIGHT][0]))
        by_role = {
            role: [(name, values.iloc[kept]) for name, values in own]
            for role, own in by_role.items()
        }
        time = time.iloc[kept] if isinstance(time, pd.Series) else time
    data = _observations(by_role, will_select(by_role[Role.COVARIATE], select_beyond))
    values = dict([*by_role[Role.COVARIATE], *by_role[Role.ADJUSTER]])
    data = replace(data, time=_times(time, [(name, values[name]) for name in explaining], data.n))
    data.check_spread()
    check_regressors(data)
    return data
