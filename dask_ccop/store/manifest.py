"""What a store is meant to hold. It is written before anything else that it describes."""

import functools
import json
import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from importlib import metadata
from typing import Any

from dask_ccop._version import __version__
from dask_ccop.errors import StoreError
from dask_ccop.store import keys
from dask_ccop.store.encoding import digest, unseal
from dask_ccop.store.files import Files
from dask_ccop.store.placement import Placement
from dask_ccop.study.layout import Blocks
from dask_ccop.study.sources.table import PROVENANCE

FORMAT_VERSION = 2


@functools.cache
def package_versions() -> dict[str, str]:
    others = ("numpy", "scipy", "numba", "xarray", "zarr", "dask")
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return {"dask-ccop": __version__, "python": python} | {
        name: metadata.version(name) for name in others
    }


@dataclass(frozen=True)
class Manifest:
    replicates: int
    # By cell: its `Cell.record`, and its `cell_layout`.
    cells: dict[str, Any]
    layout: dict[str, Any]
    versions: dict[str, str]
    # The digest of every file that no block writes.
    static: dict[str, str]
    format_version: int = FORMAT_VERSION
    # By cell: a [label, digest] for each part of the user's functions.
    code: dict[str, list[list[str]]] = field(default_factory=dict)
    # While cells move to larger blocks: the `replicates` to come, and those cells' `layout`.
    growth: dict[str, Any] | None = None

    def grown(self) -> "Manifest":
        """What the store is to hold, once any growth is through."""
        if self.growth is None:
            return self
        layout = self.layout | self.growth["layout"]
        return replace(self, replicates=self.growth["replicates"], layout=layout, growth=None)

    def placement(self, cell: str) -> Placement:
        generation = self.layout[cell].get("generation", 0)
        site_dims = tuple(self.cells[cell].get("data", {}).get("by", ()))
        return Placement(cell, self.blocks(cell), self.variables(cell), generation, site_dims)

    def blocks(self, cell: str) -> Blocks:
        layout = self.layout[cell]
        axes = [("replicate", self.replicates, layout["run"]), *layout["blocks"]]
        return Blocks({dim: size for dim, size, _ in axes}, {dim: chunk for dim, _, chunk in axes})

    def variables(self, cell: str) -> dict[str, tuple[str, ...]]:
        return {name: tuple(dims) for name, dims in self.layout[cell]["variables"].items()}

    def attributes(self) -> dict[str, Any]:
        """The root group's attributes. Nested values are JSON text, which NetCDF can hold too."""
        code = {"code": self.code} if self.code else {}
        study = json.dumps(
            {"replicates": self.replicates, "cells": self.cells, **code}, sort_keys=True
        )
        layout = json.dumps(self.layout, sort_keys=True)
        inputs = {
            json.dumps(identity(cell).get("data") or cell["simulation"], sort_keys=True)
            for cell in self.cells.values()
        }
        return {
            "format": "dask-ccop",
            "format_version": self.format_version,
            "study": study,
            "layout": layout,
            "checksum": digest((study + layout).encode()),
            "fingerprint": digest("".join(sorted(inputs)).encode()),
            "versions": json.dumps(self.versions, sort_keys=True),
        }

    def document(self) -> dict[str, Any]:
        return asdict(self) | {"order": list(self.cells)}


def cell_layout(blocks: Blocks, variables: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    """`run` is a block's number of replicates. `blocks` has each other [dim, size, chunk]."""
    axes = [[dim, size, blocks.chunks[dim]] for dim, size in blocks.sizes.items()][1:]
    dims = {name: list(dims) for name, dims in variables.items()}
    return {"run": blocks.chunks["replicate"], "blocks": axes, "variables": dims}


def _root_attributes(files: Files) -> dict[str, Any]:
    try:
        attrs = json.loads(files.get(keys.METADATA) or b"")["attributes"]
        return attrs if attrs["format"] == "dask-ccop" else {}
    except (ValueError, KeyError, TypeError):
        return {}


def from_attributes(attrs: Mapping[str, Any]) -> Manifest | None:
    """The root's copy, which is written last."""
    try:
        if attrs["checksum"] != digest((attrs["study"] + attrs["layout"]).encode()):
            return None
        layout = json.loads(attrs["layout"])
        versions = json.loads(attrs["versions"])
        study = json.loads(attrs["study"])
        version = attrs["format_version"]
        return Manifest(
            **study, layout=layout, versions=versions, static={}, format_version=version
        )
    except (ValueError, KeyError, TypeError):
        return None


def read_manifest(files: Files) -> Manifest | None:
    """None where no run has begun. If the manifest is damaged, the root's copy stands in."""
    document = unseal(files.get(keys.MANIFEST))
    attrs = _root_attributes(files)
    for source in document or {}, attrs:
        version = source.get("format_version", FORMAT_VERSION)
        if version not in range(1, FORMAT_VERSION + 1):
            raise StoreError(
                f"{files} has format version {version}, and dask-ccop {__version__} reads up to "
                f"{FORMAT_VERSION}. Upgrade dask-ccop."
            )
    if document is not None:
        order = document.pop("order")
        document["cells"] = {name: document["cells"][name] for name in order}
        return Manifest(**document)
    if manifest := from_attributes(attrs):
        return manifest
    if next((k for k in files.list() if not k.startswith((keys.CLAIMS, keys.SCRATCH))), None):
        raise StoreError(
            f"{files} holds something other than a dask-ccop store, or one damaged beyond "
            "recognition. It was left as it is; choose another location."
        )
    return None


def require_manifest(files: Files) -> Manifest:
    manifest = read_manifest(files)
    if manifest is None:
        raise StoreError(f"There is no store at {files}.")
    return manifest


def identity(cell: Mapping[str, Any]) -> dict[str, Any]:
    """A cell's record without its provenance: a table is the same wherever its file lies."""
    data = {key: value for key, value in cell.get("data", {}).items() if key not in PROVENANCE}
    return {**cell, "data": data} if data else dict(cell)
