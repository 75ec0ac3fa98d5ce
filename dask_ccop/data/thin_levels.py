"""Levels that cannot be fitted. The others are fitted as if those rows were not in the table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dask_ccop.common.arrays import Bools
from dask_ccop.data.observations import FEWER_LEVELS, Observations

_MOST_NAMED = 8


class ThinLevels(NamedTuple):
    # For every level of the table, in order: why it has no fit, or "" if it has one.
    reasons: Mapping[str, str]
    # For each row of the table.
    is_fitted: Bools

    @classmethod
    def of(cls, data: Observations) -> "ThinLevels | None":
        """None where every level can be fitted."""
        if data.level is None or not any(faults := data.faults):
            return None
        is_fitted = np.array([not fault for fault in faults])[data.level]
        return cls(dict(zip(data.schema.levels, faults, strict=True)), is_fitted)

    @property
    def coords(self) -> dict[str, Any]:
        """For results."""
        attrs = {"long_name": "why the level has no fit"}
        return {"reason": ("level", np.array([*self.reasons.values()], object), attrs)}

    def caution(self, fate: str) -> str:
        """`fate` is what becomes of them, such as "are NaN"."""
        return (
            f"{sum(map(bool, self.reasons.values()))} of {len(self.reasons)} levels, with "
            f"{np.count_nonzero(~self.is_fitted):,} row(s), cannot be fitted, and {fate}. "
            f"{named_reasons(self.reasons)} {FEWER_LEVELS}"
        )


def named_reasons(reasons: Mapping[str, str]) -> str:
    named = [f"{label!r}: {reason}" for label, reason in reasons.items() if reason]
    more = [f"And {len(named) - _MOST_NAMED} more."] if len(named) > _MOST_NAMED else []
    return " ".join(named[:_MOST_NAMED] + more)


def without_thin_levels(data: Observations) -> Observations:
    thin = ThinLevels.of(data)
    if thin is None:
        return data
    kept = data.take(np.flatnonzero(thin.is_fitted))
    assert kept.level is not None
    labels = tuple(label for label, reason in thin.reasons.items() if not reason)
    level = np.unique(kept.level, return_inverse=True)[1]
    return replace(kept, schema=replace(data.schema, levels=labels), level=level)
