"""A cell's results as Dask arrays."""

import uuid

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed

from dask_ccop.study.block import compute_block
from dask_ccop.study.cell import Cell
from dask_ccop.study.layout import Blocks, Index
from dask_ccop.study.variables import static_dataset, variables


def _boxed_block(cell: Cell, blocks: Blocks, block_id: Index = ()) -> np.ndarray:
    """All of a block's arrays as one element, so that its variables share the work."""
    arrays, failures = compute_block(cell, blocks, block_id)
    for replicate, error in failures.items():
        error.add_note(f"In replicate {replicate}. dask_ccop.run records this and carries on.")
        raise error
    return np.full((1,) * len(block_id), arrays, object)


def _unbox(box: np.ndarray, variable: str) -> np.ndarray:
    return box.item()[variable]


def lazy_dataset(cell: Cell, blocks: Blocks) -> xr.Dataset:
    token = uuid.uuid4().hex
    boxes = da.map_blocks(
        _boxed_block,
        # Delayed, so that the graph holds the cell once.
        delayed(cell, name=f"cell-{token}", traverse=False),
        delayed(blocks, name=f"blocks-{token}", traverse=False),
        chunks=tuple((1,) * count for count in blocks.shape),
        meta=np.empty((0,) * len(blocks.shape), object),
        name=f"ecbc-{token}",
    )
    sizes, chunks = {**blocks.sizes, **cell.whole_sizes}, {**blocks.chunks, **cell.whole_sizes}
    dataset = static_dataset(cell, blocks.sizes["replicate"])
    for variable in variables(cell):
        dims = variable.dims
        owners = boxes[tuple(slice(None) if dim in dims else slice(1) for dim in blocks.sizes)]
        owners = owners.squeeze(tuple(k for k, dim in enumerate(blocks.sizes) if dim not in dims))
        array = owners[(..., *[None] * (len(dims) - owners.ndim))].map_blocks(
            _unbox,
            variable.name,
            chunks=da.core.normalize_chunks([chunks[d] for d in dims], [sizes[d] for d in dims]),
            meta=np.empty((0,) * len(dims), variable.numpy_dtype),
        )
        dataset[variable.name] = dims, array, dict(variable.attrs)
    return xr.decode_cf(dataset) if cell.schema.dates else dataset
