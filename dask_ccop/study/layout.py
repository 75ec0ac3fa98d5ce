"""The shape of a cell's results, and their division into blocks."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

# A place among the blocks, or among a map's sites.
Index = tuple[int, ...]
# What a block covers along each dimension. It has nothing to do with selecting covariates.
Selection = dict[str, range]


class Unit(NamedTuple):
    """The least work that can fail alone: a replicate, and in a map one site of it."""

    replicate: int
    # Its place in the whole map.
    site: Index = ()

    @property
    def key(self) -> str:
        return ".".join(map(str, (self.replicate, *self.site)))

    @classmethod
    def from_key(cls, key: str) -> Self:
        replicate, *site = map(int, key.split("."))
        return cls(replicate, tuple(site))


def units_of(selection: Selection, site_dims: Sequence[str]) -> list[Unit]:
    """A site's replicates come together, since they share its fit."""
    sites = itertools.product(*(selection[dim] for dim in site_dims))
    return [Unit(number, site) for site in sites for number in selection["replicate"]]


def part_of(
    unit: Unit, dims: Sequence[str], selection: Selection, site_dims: Sequence[str]
) -> tuple[slice, ...]:
    """Where the unit lies in a block's array that has these dimensions."""
    places = zip(("replicate", *site_dims), (unit.replicate, *unit.site), strict=True)
    starts = {dim: place - selection[dim].start for dim, place in places}
    return tuple(slice(starts[d], starts[d] + 1) if d in starts else slice(None) for d in dims)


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

    def blank(self, lengths: Mapping[str, int]) -> np.ndarray:
        return np.full([lengths[dim] for dim in self.dims], self.fill, self.numpy_dtype)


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
