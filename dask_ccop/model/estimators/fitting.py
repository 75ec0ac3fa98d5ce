"""The steps from rows to a fit that are the same for every estimator."""

import numpy as np

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.common.checks import whole_number
from dask_ccop.common.streams import Streams
from dask_ccop.data.column_checks import check_regressors
from dask_ccop.data.levels import Level
from dask_ccop.data.observations import Observations
from dask_ccop.data.sampling import ARGUMENTS
from dask_ccop.data.schema import Role, Schema
from dask_ccop.data.thin_levels import without_thin_levels
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.adjusting import along_an_index
from dask_ccop.model.estimators.base import Estimator, Storage
from dask_ccop.model.fitted.base import Choices, Fit
from dask_ccop.model.fitted.cycles import cyclic_fit


def _selects(estimator: Estimator, schema: Schema) -> bool:
    most = estimator.select_beyond
    return schema.selects or (most is not None and len(schema.covariates) > most)


def fitted_schema(estimator: Estimator, schema: Schema) -> Schema:
    """A sweep's estimators share one source, and only some of them may select."""
    return schema.for_selecting() if _selects(estimator, schema) else schema


def fitted_rows(estimator: Estimator, data: Observations) -> Observations:
    return data.for_selecting() if _selects(estimator, data.schema) else data


def storage_of(estimator: Estimator, schema: Schema) -> Storage:
    """After selection, each of several pairs has draws of its own, and only their mean is kept."""
    if not schema.selects:
        return estimator.storage(schema)
    storage = estimator.storage(along_an_index(schema))
    return storage if len(schema.pairs) == 1 else Storage(pair_figures=storage.pair_figures)


def require_fittable(estimator: Estimator, schema: Schema, n: int) -> None:
    """Refuse, before any work, columns that the estimator cannot use. `n` is a level's rows."""
    schema = fitted_schema(estimator, schema)
    abilities = estimator.abilities
    for name, role, *_ in schema.columns:
        if role is Role.ADJUSTER and role not in abilities.roles:
            raise InputError(
                f"Only a regression can adjust for {name!r}. Leave margins out, or set it to "
                "'regression'."
            )
        if role not in abilities.roles:
            raise InputError(
                f"{estimator.label!r} cannot use {name!r} as {ARGUMENTS.get(role, role)}. The "
                "default method and the blend can."
            )
    most = abilities.most_covariates
    if estimator.components:
        whole_number("components", estimator.components, 1, most)
    estimator.axes.check(schema)
    if schema.selects:
        estimator.check_selecting(schema, n)
        return
    estimator.check(schema, n)
    if most and (p := estimator.axes.count(schema)) > most:
        raise InputError(
            f"{p} continuous covariates are too many to smooth over: the limit is {most}. "
            "Leave out select=False to select among them, or name those that only need holding "
            "fixed in adjust_for (--adjust-for)."
        )


def require_fittable_rows(estimator: Estimator, data: Observations) -> None:
    largest = data.n if data.level is None else np.bincount(data.level).max()
    require_fittable(estimator, data.schema, largest)
    if not data.schema.selects and _selects(estimator, data.schema):
        check_regressors(data.for_selecting())
    if estimator.abilities.needs_uniform_margins and not (data.y.min() >= 0 and data.y.max() <= 1):
        raise InputError("margins = 'known' needs responses that are uniform on (0, 1).")


def checked_levels(estimator: Estimator, data: Observations, streams: Streams) -> list[Level]:
    """Those that can be fitted."""
    require_fittable_rows(estimator, data)
    return estimator.axes.levels(without_thin_levels(fitted_rows(estimator, data)), streams)


def fit_level(estimator: Estimator, level: Level, choices: Choices | None = None) -> Fit:
    with one_blas_thread():
        if level.data.schema.selects:
            return estimator.fit_selecting(level, choices)
        if level.periods:
            return cyclic_fit(estimator.fit, level, choices)
        return estimator.fit(level, choices)
