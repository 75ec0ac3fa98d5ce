"""A cell's results as Dask arrays."""

import functools
import uuid
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.api import normalize_chunks  # type: ignore[attr-defined]
from dask.delayed import delayed

from dask_ccop.data.columns import DATE_UNITS
from dask_ccop.data.tables.gridded import decode_dates
from dask_ccop.study.block import compute_block
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Blocks, Index, Variable
from dask_ccop.study.site_results import with_qvalues
from dask_ccop.study.variables import static_dataset, variables


def _boxed_block(cell: Cell, blocks: Blocks, block_id: Index = ()) -> np.ndarray:
    """All of a block's arrays as one element, so that its variables share the work."""
    arrays, failures = compute_block(cell, blocks, block_id)
    for unit, error in failures.items():
        if not unit.site:  # a site has its reason
            error.add_note(
                f"In replicate {unit.replicate}. dask_ccop.run records this and carries on."
            )
            raise error
    return np.full((1,) * len(block_id), arrays, object)


def _unbox(box: np.ndarray, variable: str) -> np.ndarray:
    return box.item()[variable]


def _dates(seconds: np.ndarray, variable: Variable) -> np.ndarray:
    return decode_dates(variable.name, xr.Variable(variable.dims, seconds, variable.attrs)).values


def _decoded(variable: Variable, array: Any) -> xr.Variable:
    """xarray's own decoding of dates would compute some blocks, to learn their type."""
    if variable.attrs.get("units") != DATE_UNITS:
        return xr.Variable(variable.dims, array, variable.attrs)
    attrs = {key: one for key, one in variable.attrs.items() if key not in ("units", "calendar")}
    meta = np.empty((0,) * array.ndim, object if "calendar" in variable.attrs else "M8[ns]")
    dates = array.map_blocks(functools.partial(_dates, variable=variable), meta=meta)
    return xr.Variable(variable.dims, dates, attrs)


def lazy_dataset(cell: Cell, blocks: Blocks) -> xr.Dataset:
    token = uuid.uuid4().hex
    boxes = da.map_blocks(
        _boxed_block,
        # Delayed, so that the graph holds the cell once.
        delayed(cell, name=f"cell-{token}", traverse=False),
        delayed(blocks, name=f"blocks-{token}", traverse=False),
        chunks=tuple((1,) * count for count in blocks.shape),
        meta=np.empty((0,) * len(blocks.shape), object),
        name=f"fit-{token}",
    )
    sizes = {**blocks.sizes, **cell.whole_sizes}
    chunks = {**blocks.chunks, **cell.whole_sizes}
    dataset = xr.decode_cf(static_dataset(cell, blocks.sizes["replicate"]))
    for variable in variables(cell):
        dims = variable.dims
        owners = boxes[tuple(slice(None) if dim in dims else slice(1) for dim in blocks.sizes)]
        owners = owners.squeeze(tuple(k for k, dim in enumerate(blocks.sizes) if dim not in dims))
        array = owners[
            tuple(slice(None) if dim in blocks.sizes else None for dim in dims)
        ].map_blocks(
            _unbox,
            variable.name,
            chunks=normalize_chunks([chunks[d] for d in dims], [sizes[d] for d in dims]),
            meta=np.empty((0,) * len(dims), variable.numpy_dtype),
        )
        dataset[variable.name] = _decoded(variable, array)
    return with_qvalues(dataset)
