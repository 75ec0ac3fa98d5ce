"""The blend's vine as a Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from dask_ccop.errors import InputError
from dask_ccop.model.fitted.base import EdgeFigures, Fit


def _entry(edge: EdgeFigures, names: Sequence[str]) -> dict[str, Any]:
    first, second = (names[j] for j in sorted(edge.pair))
    given = ", ".join(names[j] for j in sorted(edge.given))
    kind = "changing" if edge.covariates else "constant" if edge.family else "independent"
    return {
        "edge": f"{first} & {second} | {given}" if given else f"{first} & {second}",
        "tree": edge.tree + 1,
        "response1": first,
        "response2": second,
        "given": given,
        "kind": kind,
        "covariates": ", ".join(edge.covariates),
        "family": edge.family,
        "tau": edge.mean_tau,
        "tau_lowest": edge.lowest_tau,
        "tau_highest": edge.highest_tau,
    }


def edges_dataset(fit: Fit) -> xr.Dataset:
    """By tree, and then in the order of the responses."""
    names = fit.level.data.schema.responses
    if len(names) == 2:
        raise InputError(
            "A vine joins three or more responses, and this model has two. Their copula's families "
            "are in model.draws."
        )
    edges = sorted(fit.chosen.edges(), key=lambda edge: (edge.tree, sorted(edge.pair)))
    entries = [_entry(edge, names) for edge in edges]
    columns = {
        key: (
            "edge",
            np.array([entry[key] for entry in entries], object if isinstance(one, str) else None),
        )
        for key, one in entries[0].items()
    }
    return xr.Dataset(columns).set_coords(["tree", "response1", "response2", "given"])
