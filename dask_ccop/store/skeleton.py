"""The files that no block writes: metadata, coordinates, the truth, and a table's rows.

They are a function of the study, so writing them again creates, grows or repairs a store.
"""

import json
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
from dask_ccop.store.placement import Placement
from dask_ccop.study.cells import Cell
from dask_ccop.study.variables import static_dataset, variables

_STATIC_CHUNK = 2**16


def _add_static(group: zarr.Group, dataset: xr.Dataset, chunks: dict[str, bytes]) -> None:
    for name, variable in dataset.variables.items():
        values = variable.to_numpy()
        fill = {"f": np.nan, "i": -1, "O": ""}[values.dtype.kind]
        array = keys.join(group.path, str(name))
        if not values.ndim:
            declare_array(group, str(name), {}, (), fill, values.dtype, variable.attrs)
            chunks[keys.chunk(array, ())] = encode_chunk(values, (), fill)
            continue
        # The replicate coordinate grows, so its chunks do not depend on its length.
        run = _STATIC_CHUNK if name == "replicate" else min(len(values), _STATIC_CHUNK)
        shape = (run, *values.shape[1:])
        sizes = {str(dim): size for dim, size in variable.sizes.items()}
        declare_array(group, str(name), sizes, shape, fill, values.dtype, variable.attrs)
        for place, start in enumerate(range(0, len(values), run)):
            key = keys.chunk(array, (place, *[0] * (values.ndim - 1)))
            chunks[key] = encode_chunk(values[start : start + run], shape, fill)


def _add_cell(group: zarr.Group, cell: Cell, place: Placement, chunks: dict[str, bytes]) -> None:
    blocks = place.blocks
    static = static_dataset(cell, blocks.sizes["replicate"])
    extra = [str(name) for name in static.coords if name not in static.dims]
    group.attrs.update(static.attrs | ({"coordinates": " ".join(extra)} if extra else {}))
    _add_static(group, static, chunks)
    sizes = {**blocks.sizes, **cell.whole_sizes}
    runs = {**blocks.chunks, **cell.whole_sizes}
    for v in variables(cell):
        shape = {dim: sizes[dim] for dim in v.dims}
        lengths = [runs[dim] for dim in v.dims]
        declare_array(
            group, v.name, shape, lengths, v.fill, v.numpy_dtype, v.attrs, place.separator
        )


def _consolidated(root: bytes, members: Mapping[str, bytes]) -> bytes:
    """As `zarr.consolidate_metadata` writes it, whose time is quadratic in the groups."""

    def inline(entries: dict[str, Any]) -> dict[str, Any]:
        return {"kind": "inline", "must_understand": False, "metadata": entries}

    entries = {}
    for key in sorted(members, key=lambda key: (key.count("/"), key.casefold().split("/"))):
        entry = json.loads(members[key])
        if entry["node_type"] == "group":
            entry["consolidated_metadata"] = inline({})
        entries[key.rpartition("/")[0]] = entry
    return json.dumps(
        json.loads(root) | {"consolidated_metadata": inline(entries)}, indent=2
    ).encode()


def _contents(documents: Mapping[str, Any]) -> dict[str, bytes]:
    return {key: buffer.to_bytes() for key, buffer in documents.items() if key != keys.METADATA}


def skeleton(manifest: Manifest, cells: Mapping[str, Cell]) -> dict[str, bytes]:
    """Every static file, in an order that is safe to write: the root's metadata is last."""
    documents: dict[str, Any] = {}
    chunks: dict[str, bytes] = {}
    root = zarr.create_group(
        MemoryStore(documents), zarr_format=3, attributes=manifest.attributes()
    )
    for name, cell in cells.items():
        _add_cell(root.create_group(name) if name else root, cell, manifest.placement(name), chunks)
    consolidated = _consolidated(documents[keys.METADATA].to_bytes(), _contents(documents))
    root.create_group(keys.LEDGER)
    declare_array(root, keys.LOG, {"log_entry": 0}, [1], -1, np.int32, {})
    if (rows := next(iter(cells.values())).source.stored_input()) is not None:
        _add_static(root.create_group(keys.INPUT), rows, chunks)
    return chunks | _contents(documents) | {keys.METADATA: consolidated}


def static_file_count(manifest: Manifest, cells: Mapping[str, Cell]) -> int:
    """With the manifest itself."""
    further_chunks = (manifest.replicates - 1) // _STATIC_CHUNK
    return 1 + len(skeleton(replace(manifest, replicates=1), cells)) + len(cells) * further_chunks


def publish(files: Files, manifest: Manifest, cells: Mapping[str, Cell]) -> Manifest:
    """Bring the static files into line with the manifest, and touch none that is right."""
    static = skeleton(manifest, cells)
    manifest = replace(manifest, static={key: digest(content) for key, content in static.items()})
    for key, content in ({keys.MANIFEST: seal(manifest.document())} | static).items():
        if files.get(key) != content:
            files.put(key, content)
    return manifest
