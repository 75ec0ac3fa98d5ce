"""Joining the summaries of a sweep's cells."""

from collections.abc import Sequence

import xarray as xr


def along_cells(summaries: Sequence[xr.Dataset]) -> xr.Dataset:
    """A sweep's summaries as one. What only some cells have is NaN in the others."""
    coords = {name: one for summary in summaries for name, one in summary.coords.items()}
    rare = [name for name in coords if not all(name in summary.coords for summary in summaries)]
    dims = {name: coords[name].values[:0] for name in rare if coords[name].dims == (name,)}
    labels = [name for name in rare if name not in dims]
    alike = [
        one.reset_coords([name for name in labels if name in one.coords]).assign_coords(
            {name: empty for name, empty in dims.items() if name not in one.dims}
        )
        for one in summaries
    ]
    combined = xr.concat(
        alike, "cell", data_vars="all", coords="different", compat="equals", join="outer"
    )
    return combined.set_coords(labels)
