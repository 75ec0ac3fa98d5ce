"""Where a cell's blocks lie.

A store that outgrows its blocks moves to a new generation of larger ones. Successive generations
spell their keys differently, so the old one stays whole until the new one can replace it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from dask_ccop.store import keys
from dask_ccop.study.layout import Blocks, Index


@dataclass(frozen=True)
class Placement:
    cell: str
    blocks: Blocks
    # The dimensions of each variable.
    dims: Mapping[str, tuple[str, ...]]
    generation: int = 0
    # Those of a map's sites.
    site_dims: tuple[str, ...] = ()

    @property
    def separator(self) -> Literal["/", "."]:
        return "." if self.generation % 2 else "/"

    def chunk_counts(self, variable: str) -> Index:
        counts = dict(zip(self.blocks.sizes, self.blocks.shape, strict=True))
        return tuple(counts.get(dim, 1) for dim in self.dims[variable])

    def chunk_prefix(self, variable: str) -> str:
        return keys.join(self.cell, variable, "c") + self.separator

    def chunk_key(self, variable: str, chunk: Index) -> str:
        return self.chunk_prefix(variable) + self.separator.join(map(str, chunk))

    def record_prefix(self, outcome: str) -> str:
        folder = f"{outcome}-{self.generation}" if self.generation else outcome
        return keys.join(folder, self.cell) + "/"

    def record_key(self, outcome: str, index: Index) -> str:
        """A block's record lies under DONE, or under FAILED if one of its units failed."""
        return self.record_prefix(outcome) + ".".join(map(str, index))

    def prefixes(self) -> list[str]:
        """Of all its keys, chunks first."""
        return [*map(self.chunk_prefix, self.dims), *map(self.record_prefix, keys.OUTCOMES)]

    def neighbours(self) -> list["Placement"]:
        """The generations whose files a stopped growth may have left."""
        near = self.generation - 1, self.generation + 1
        return [replace(self, generation=one) for one in near if one >= 0]


def split_key(key: str) -> tuple[str, list[str]]:
    """A chunk's or a record's prefix, and the parts of its index."""
    folder, _, name = key.rpartition("/")
    if key.startswith(keys.LOG):
        return f"{folder}/", name.split(".")
    if name.startswith("c."):
        return f"{folder}/c.", name.split(".")[1:]
    array, _, index = key.rpartition("/c/")
    return f"{array}/c/", index.split("/")
