"""The shape of a cell's results, and their division into blocks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Index = tuple[int, ...]
Selection = dict[str, range]


class Variable(NamedTuple):
    """An array that blocks fill in."""

    name: str
    dims: tuple[str, ...]
    dtype: type
    attrs: Mapping[str, Any]

    @property
    def fill(self) -> Any:
        """What an unwritten value reads as. It never looks like a result."""
        return {float: np.nan, int: -1, str: ""}[self.dtype]

    @property
    def numpy_dtype(self) -> type:
        return {float: np.float64, int: np.int32, str: object}[self.dtype]


@dataclass(frozen=True)
class Blocks:
    """A regular grid of blocks. `sizes` and `chunks` list the same dimensions, replicate first."""

    sizes: Mapping[str, int]
    chunks: Mapping[str, int]

    @property
    def shape(self) -> Index:
        return tuple(-(-size // self.chunks[dim]) for dim, size in self.sizes.items())

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def selection(self, index: Index) -> Selection:
        return {
            dim: range(place * self.chunks[dim], min(size, (place + 1) * self.chunks[dim]))
            for (dim, size), place in zip(self.sizes.items(), index, strict=True)
        }

    def padded(self) -> "Blocks":
        """The same blocks, with the last run of replicates made whole."""
        replicates = self.shape[0] * self.chunks["replicate"]
        return Blocks({**self.sizes, "replicate": replicates}, self.chunks)

    def chunk_of(self, dims: tuple[str, ...], index: Index) -> Index | None:
        """Which chunk of a variable this block writes, if any.

        Along a dimension that the variable lacks, the first block is the owner.
        """
        places = dict(zip(self.sizes, index, strict=True))
        if any(place for dim, place in places.items() if dim not in dims):
            return None
        return tuple(places.get(dim, 0) for dim in dims)
