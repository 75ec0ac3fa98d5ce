"""Going on with a store that version 0.1 or 0.2 began."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dask_ccop.data.schema import Schema
from dask_ccop.errors import StoreError
from dask_ccop.model.fitted.base import Named
from dask_ccop.model.fitted.ecbc import EcbcFit
from dask_ccop.model.measures.base import Query
from dask_ccop.model.measures.rank_correlations import Rho

_log = logging.getLogger(__name__)


class _NarrowRho(Rho):
    """Version 0.1's simultaneous band, which had no allowance for rho's weakest points."""

    band_rule = None

    def band(self, query: Query) -> Named:
        edges = super().band(query)
        fit = query.fit
        if not (isinstance(fit, EcbcFit) and query.simultaneous and query.confidence):
            return edges
        limits = []
        for place, pair in enumerate(query.pairs):
            bands = fit.pair_bands(pair)
            multiple = bands.multiple(query.confidence, True, fit.level.streams)
            estimate = np.array([query.estimates[name][place] for name in ("tau", "rho")])
            limits.append(bands.at(query.points.v).limits(multiple, estimate))
        lower, upper = np.array(limits)[:, :, 1].swapaxes(0, 1)
        return edges | {"simultaneous_lower": lower, "simultaneous_upper": upper}


def _has_narrow_band(record: Mapping[str, Any]) -> bool:
    is_ecbc = record["estimator"]["method"] == "ecbc"
    return is_ecbc and bool(record["band"]) and "rho_band_rule" not in record


def stored_rho(record: Mapping[str, Any]) -> Rho:
    """The measure as the cell with this record has always had it."""
    return _NarrowRho() if _has_narrow_band(record) else Rho()


def has_former_margins(record: Mapping[str, Any], schema: Schema) -> bool:
    """Until 0.3 the default stage 1 was always the ECBC's, even for seasons and components."""
    estimator = record["estimator"]
    is_concerned = bool(estimator.get("components") or schema.dates)
    return is_concerned and estimator.get("margins") == "adjust" and "margins_rule" not in record


def former_margins_refusal(has_components: bool) -> StoreError:
    fault, setting = "leave the seasons in", "seasons = false (--no-seasons)"
    if has_components:
        fault = "were adjusted for the principal components alone"
        setting = 'margins = "ecbc" (--margins ecbc)'
    return StoreError(
        f"The store was begun before version 0.3, and its margins {fault}, which passes for "
        f"dependence. Its results can still be read. For the corrected values choose another "
        f"store. To grow this one as it is, set {setting}, or run cc.open_study(store)."
    )


def announce_former_margins() -> None:
    _log.warning(
        "This study was pickled before version 0.3. It leaves any seasons in the margins, and "
        "adjusts them for principal components alone. Build it again for the corrected values."
    )


def announce_former_rules(records: Iterable[Mapping[str, Any]]) -> None:
    if any(map(_has_narrow_band, records)):
        _log.info(
            "This store was begun by version 0.1, and keeps that version's simultaneous band for "
            "rho, which covers too seldom. A new store gets a wider one."
        )


def why_values_differ(version: str | None, lacks_code: bool) -> str:
    """What to add to a refusal. `lacks_code` says that a user's function went unrecorded."""
    why = ""
    if version == "0.1.0":
        why = " Later versions correct the estimates for ties, rare values and strong dependence."
    return f"{why} Your function may also have been edited." if lacks_code else why


def announce_unrecorded_code(store: object) -> None:
    """Format 1 kept no digest of a user's functions."""
    _log.info(
        "%s has no record of your function's code. It gives the stored values where it was "
        "tried, and later edits will be noticed.",
        store,
    )
