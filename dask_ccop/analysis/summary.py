"""`summarize`, and the comparison of a sweep's cells."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from dask_ccop.analysis.cell_summary import CellSummary


def summarize(results: xr.Dataset | xr.DataTree) -> xr.Dataset:
    """Summarise results over their draws and replicates, reading a little at a time.

    For each measure, such as `tau`, the summary holds

    - `tau`: the mean estimate over replicates, or for a table the table's own estimate;
    - `tau_q05`, `tau_q95`: quantiles over replicates, or over a table's bootstrap replicates;
    - if the truth is known, `tau_true`, and `tau_ibias2`, `tau_ivar`, `tau_imse` with their `_se`;
    - a table's confidence band, or the coverage and width of a simulation's bands.

    A sweep gains the dimension `cell`, and `tau_imse_diff`: the paired difference from the
    first estimator that saw the same samples.
    """
    if isinstance(results, xr.DataTree):
        cells = {
            name: node.to_dataset() for name, node in results.children.items() if "tau" in node
        }
        if cells:
            return _compare({name: CellSummary(cell) for name, cell in cells.items()})
        results = results.to_dataset()
    return CellSummary(results).dataset


def _compare(cells: Mapping[str, CellSummary]) -> xr.Dataset:
    baselines: dict[tuple[Any, Any], CellSummary] = {}
    rows = []
    for name, cell in cells.items():
        attrs = cell.dataset.attrs
        baseline = baselines.setdefault((attrs.get("scenario"), attrs.get("n")), cell)
        # Subtraction keeps the replicates that both cells have.
        for measure, gaps in (cell.errors - baseline.errors).items():
            cell.add_mean(f"{measure}_imse_diff", gaps.to_numpy())
        labels = {key: attrs[key] for key in ("scenario", "n", "estimator") if key in attrs}
        counts = {key: attrs.get(key, "") for key in ("replicates", "failed", "first_error")}
        row = cell.dataset.drop_attrs(deep=False).assign(counts).expand_dims(cell=[name])
        rows.append(row.assign_coords({key: ("cell", [value]) for key, value in labels.items()}))
    combined = xr.concat(
        rows, "cell", data_vars="all", coords="different", compat="equals", join="outer"
    )
    first = next(iter(cells.values())).dataset.attrs
    return combined.assign_attrs({key: first[key] for key in ("dropped_rows",) if key in first})
