"""The estimators. A new one is a file here, and an entry in `ESTIMATORS`."""

from collections.abc import Iterable, Mapping
from typing import Any

from dask_ccop.common.checks import known_keys, one_of
from dask_ccop.errors import InputError
from dask_ccop.model.estimators.base import Estimator, Settings
from dask_ccop.model.estimators.blend import Blend
from dask_ccop.model.estimators.ecbc import Ecbc
from dask_ccop.model.estimators.kernel import Kernel
from dask_ccop.model.estimators.local_likelihood import LocalFamily
from dask_ccop.model.estimators.own_function import UserEstimator

ESTIMATORS: dict[str, type[Estimator]] = {
    "ecbc": Ecbc,
    "blend": Blend,
    "kernel": Kernel,
    "local-likelihood": LocalFamily,
}

# The values of `margins` that remove the covariates' effect, and choose for themselves how.
NAMED_ADJUSTMENTS = ("adjust", "regression", "ecbc")
# The settings that make an estimator's `axes`, and that every method takes.
AXES_SETTINGS = ("components", "period", "seasons")

SETTINGS = list(dict.fromkeys(key for kind in ESTIMATORS.values() for key in kind.setting_names()))


def _kind(method: object) -> type[Estimator]:
    if callable(method):
        return UserEstimator
    if isinstance(method, str) and ":" in method:
        raise InputError(
            f"method = {method!r} names a function, which only a study file can do. From Python, "
            "pass the function itself."
        )
    return ESTIMATORS[one_of("method", method, ESTIMATORS)]


def parse_estimator(settings: object) -> Estimator:
    """Check the settings, and fill in their defaults."""
    given = known_keys("[estimator]", settings, SETTINGS)
    given = {key: value for key, value in given.items() if value is not None}
    kind = _kind(given.setdefault("method", "ecbc"))
    for key in sorted(given.keys() - set(kind.setting_names())):
        takers = [name for name, one in ESTIMATORS.items() if key in one.setting_names()]
        owners = " or ".join(map(repr, takers))
        method = getattr(given["method"], "__name__", given["method"])
        raise InputError(f"{key} does not apply to method {method!r}; it is for {owners}.")
    return kind.parse(given)


def select_beyond(each: Iterable[Mapping[str, Any]]) -> int | None:
    """With more continuous covariates than this, estimators with any of these settings select."""
    limits = []
    for settings in each:
        try:
            # Too many draws would be warned of twice.
            limit = parse_estimator({**settings, "draws": None}).select_beyond
        except InputError:
            continue  # it is reported with its cell
        if limit is None:
            return None
        limits.append(limit)
    return max(limits, default=None)


def default_like(estimator: Settings) -> Estimator:
    """The default method, holding the same things fixed. The test rests on it."""
    given = estimator.settings()
    kept = {key: given.get(key) for key in AXES_SETTINGS}
    margins = given.get("margins")
    return parse_estimator(kept | {"margins": margins if margins in NAMED_ADJUSTMENTS else None})


def inherited(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """An estimator with its own method inherits only the settings that the method takes."""
    method = changes.get("method")
    foreign: set[str] = set()
    if callable(method) or (isinstance(method, str) and method in ESTIMATORS):
        foreign = set(SETTINGS) - set(_kind(method).setting_names())
    return {key: value for key, value in base.items() if key not in foreign} | dict(changes)
