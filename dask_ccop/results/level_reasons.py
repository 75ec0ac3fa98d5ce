"""The levels of a table's results that have no fit. A map's `reason` is that of its sites."""

import xarray as xr


def level_reasons(results: xr.Dataset) -> dict[str, str]:
    """By label. The cells of a sweep that have levels all have the same reasons."""
    if "reason" not in results.coords or "level" not in results["reason"].dims:
        return {}
    reasons = results["reason"].to_series().dropna()
    labels = reasons.index.get_level_values("level")
    return {label: reason for label, reason in zip(labels, reasons, strict=True) if reason}


def fitted_levels(results: xr.Dataset) -> xr.Dataset:
    if not (reasons := level_reasons(results)):
        return results
    return results.drop_sel(level=list(reasons)).drop_vars("reason")
