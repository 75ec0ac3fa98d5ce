"""Checks of a study's arguments that no single cell can make."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from dask_ccop.common.checks import known_keys, whole_number
from dask_ccop.common.user_warnings import warn
from dask_ccop.errors import InputError
from dask_ccop.study.cell_building import parse_measures
from dask_ccop.study.cells import Cell
from dask_ccop.study.sources.base import Source
from dask_ccop.study.sources.table import ROLE_KEYS, FitArguments

_CHUNKED_DIMS = ("replicate", "draw", "pair", "v", "point")
_AXIS_OF_SEVERAL = re.compile(r"v[1-9]\d*")


def keys_in_place(source: Any, estimator: Any) -> tuple[Any, Any]:
    """[data] or [simulation], and [estimator], with each key moved to the table that reads it.

    `fit` takes these keys side by side, so a study takes each in either table.
    """
    if isinstance(source, tuple) and any(key in (estimator or {}) for key in ROLE_KEYS):
        estimator = dict(estimator)
        roles = {key: estimator.pop(key) for key in ROLE_KEYS if key in estimator}
        return FitArguments(source, roles), estimator
    if not isinstance(source, Mapping):
        return source, estimator
    source, estimator = dict(source), dict(estimator or {})
    for key in "period", "seasons", "select", *ROLE_KEYS:
        if key in source and key in estimator:
            raise InputError(f"{key} is given twice. Keep the one in [estimator].")
        wrong, right = (estimator, source) if key in ROLE_KEYS else (source, estimator)
        if key in wrong:
            right[key] = wrong.pop(key)
    return source, estimator


def checked_chunks(chunks: Any, source: Source) -> dict[str, int]:
    chunks = {} if chunks is None else chunks
    named = map(str, chunks) if isinstance(chunks, Mapping) else ()
    dims = (*_CHUNKED_DIMS, *source.site_sizes, *filter(_AXIS_OF_SEVERAL.fullmatch, named))
    wishes = known_keys("[chunks]", chunks, dims)
    return {dim: whole_number(f"[chunks] {dim}", size, 1) for dim, size in wishes.items()}


def require_comparable(cells: Iterable[Cell]) -> None:
    kinds = {(cell.source, cell.has_effects) for cell in cells}
    if len(kinds) > len({source for source, _ in kinds}):
        raise InputError(
            "Some estimators select, and would store effects, which cannot be compared with the "
            "others' values. List the grid's points, as in grid = { x = [[...], [...]] }."
        )


def require_all_used(shared: Mapping[str, Any], cells: list[Cell]) -> None:
    """Each cell stores what its estimator can give. What none can give is a mistake."""
    wants_more = shared["band"] or shared["copula"] is not None
    if wants_more and not any(cell.band or cell.copula for cell in cells):
        raise InputError(
            "Bands and [copula] need the ECBC or the blend. Your own estimator may return a band "
            "as tau_lower and tau_upper."
        )
    if shared["copula"] is not None and not any(cell.copula for cell in cells):
        # Beside a band of the user's own. Refusing it would stop stores that were begun so.
        warn("[copula] needs the ECBC or the blend, so this study stores no copula.")
    for name in parse_measures(shared["measures"]):
        if not any(name in cell.named_measures for cell in cells):
            raise InputError(f"No estimator of this study gives the measure {name!r}.")
