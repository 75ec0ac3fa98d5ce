"""The files that no block writes: metadata, coordinates, the truth, and a table's rows.

They are a function of the study, so writing them again creates, grows or repairs a store.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from dask_ccop.store import keys
from dask_ccop.store.encoding import declare_array, digest, encode_chunk, seal
from dask_ccop.store.files import Files
from dask_ccop.store.manifest import Manifest
from dask_ccop.study.cell import Cell
from dask_ccop.study.layout import Blocks
from dask_ccop.study.table_source import TableSource
from dask_ccop.study.variables import static_dataset, variables

_STATIC_CHUNK = 2**16


def _add_static(group: zarr.Group, dataset: xr.Dataset, chunks: dict[str, bytes]) -> None:
    for name, variable in dataset.variables.items():
        values = variable.to_numpy()
        fill = {"f": np.nan, "i": -1, "O": ""}[values.dtype.kind]
        # The replicate coordinate grows, so its chunks do not depend on its length.
        run = _STATIC_CHUNK if name == "replicate" else min(len(values), _STATIC_CHUNK)
        shape = (run, *values.shape[1:])
        sizes = {str(dim): size for dim, size in variable.sizes.items()}
        declare_array(group, str(name), sizes, shape, fill, values.dtype, variable.attrs)
        for place, start in enumerate(range(0, len(values), run)):
            key = keys.chunk(keys.join(group.path, str(name)), (place, *[0] * (values.ndim - 1)))
            chunks[key] = encode_chunk(values[start : start + run], shape, fill)


def _add_cell(group: zarr.Group, cell: Cell, blocks: Blocks, chunks: dict[str, bytes]) -> None:
    static = static_dataset(cell, blocks.sizes["replicate"])
    extra = [str(name) for name in static.coords if name not in static.dims]
    group.attrs.update(static.attrs | ({"coordinates": " ".join(extra)} if extra else {}))
    _add_static(group, static, chunks)
    sizes, runs = {**blocks.sizes, **cell.whole_sizes}, {**blocks.chunks, **cell.whole_sizes}
    for v in variables(cell):
        shape = {dim: sizes[dim] for dim in v.dims}
        declare_array(
            group, v.name, shape, [runs[dim] for dim in v.dims], v.fill, v.numpy_dtype, v.attrs
        )


def _input_dataset(table: TableSource) -> xr.Dataset:
    data = table.data
    arrays: dict[str, Any] = {"y": (("row", "y_column"), data.y.T)}
    if len(data.x):
        arrays["x"] = ("row", "x_column"), data.x.T
    if data.level is not None:
        arrays["level_code"] = "row", data.level
    return xr.Dataset(arrays)


def skeleton(manifest: Manifest, cells: Mapping[str, Cell]) -> dict[str, bytes]:
    """Every static file, in an order that is safe to write: the root's metadata is last."""
    documents: dict[str, Any] = {}
    store, chunks = MemoryStore(documents), dict[str, bytes]()
    root = zarr.create_group(store, zarr_format=3, attributes=manifest.attributes())
    for name, cell in cells.items():
        _add_cell(root.create_group(name) if name else root, cell, manifest.blocks(name), chunks)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(store)
    consolidated = documents[keys.METADATA].to_bytes()
    root.create_group(keys.LEDGER)
    declare_array(root, keys.LOG, {"log_entry": 0}, [1], -1, np.int32, {})
    source = next(iter(cells.values())).source
    if isinstance(source, TableSource):
        _add_static(root.create_group(keys.INPUT), _input_dataset(source), chunks)
    metadata = {key: buffer.to_bytes() for key, buffer in documents.items() if key != keys.METADATA}
    return chunks | metadata | {keys.METADATA: consolidated}


def publish(files: Files, manifest: Manifest, cells: Mapping[str, Cell]) -> Manifest:
    """Bring the static files into line with the manifest, and touch none that is right."""
    static = skeleton(manifest, cells)
    manifest = replace(manifest, static={key: digest(content) for key, content in static.items()})
    for key, content in ({keys.MANIFEST: seal(manifest.document())} | static).items():
        if files.get(key) != content:
            files.put(key, content)
    return manifest
