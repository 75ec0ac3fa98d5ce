"""`summarize`, and the comparison of a sweep's cells."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from dask_ccop.results.cell_summary import CellSummary
from dask_ccop.results.map_summary import compared_maps, map_summary
from dask_ccop.results.sweeps import along_cells
from dask_ccop.study.site_results import is_map


def summarize(results: xr.Dataset | xr.DataTree) -> xr.Dataset:
    """Summarise results over their draws and replicates, reading a little at a time.

    Parameters
    ----------
    results : Dataset or DataTree
        From `run`, `open_results` or `Study.to_dataset`.

    Returns
    -------
    Dataset
        For each measure, such as `tau`:

        - `tau`: the mean estimate over replicates, or for a table the table's own estimate;
        - `tau_q05`, `tau_q95`: quantiles over replicates, or over a table's bootstrap replicates;
        - if the truth is known, `tau_true`; at each point `tau_bias`, `tau_variance` and
          `tau_mse`; and their integrals `tau_ibias2`, `tau_ivar` and `tau_imse`; each with its
          Monte Carlo standard error in `_se`;
        - a table's confidence band, or the coverage and width of a simulation's bands.

        With selection these are the effects, along `covariate`. A table also has `selected`,
        `driver_pvalue` and `importance`, and a simulation `selection_rate` and `rejection_rate`.

        A sweep gains the dimension `cell`, and `tau_imse_diff`: the paired difference from the
        first estimator that saw the same samples. A map keeps its sites and stays lazy, as
        `fit_by` returns it.

    Examples
    --------
    >>> import dask_ccop as cc
    >>> scenario = {"n": 100, "family": "frank", "tau": "x/2"}
    >>> summary = cc.summarize(cc.Study(simulation=scenario, replicates=4, grid=3).to_dataset())
    >>> summary.tau_true.values.round(2)
    array([0.08, 0.25, 0.42])
    """
    if isinstance(results, xr.DataTree):
        cells = {
            name: node.to_dataset() for name, node in results.children.items() if "tau" in node
        }
        if any(map(is_map, cells.values())):
            return compared_maps(cells)
        if cells:
            return _compare({name: CellSummary(cell) for name, cell in cells.items()})
        results = results.to_dataset()
    if isinstance(results, xr.Dataset) and is_map(results):
        return map_summary(results)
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
    combined = along_cells(rows)
    first = next(iter(cells.values())).dataset.attrs
    return combined.assign_attrs({key: first[key] for key in ("dropped_rows",) if key in first})
