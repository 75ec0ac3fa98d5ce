"""Regions of an array of sites."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

# A run of places along each of some dimensions.
Region = Mapping[str, range]

# Chosen: few regions reach the last site, and little is read beyond an early one.
_GROWTH = 4


def slices(region: Region, within: Region | None = None) -> tuple[slice, ...]:
    """Where it lies in the whole array, or in the array of a larger region."""
    starts = {dim: 0 if within is None else within[dim].start for dim in region}
    return tuple(
        slice(run.start - starts[dim], run.stop - starts[dim]) for dim, run in region.items()
    )


def overlap(one: Region, other: Region) -> dict[str, range]:
    return {
        dim: range(max(run.start, other[dim].start), min(run.stop, other[dim].stop))
        for dim, run in one.items()
    }


def in_order(
    sizes: Mapping[str, int], first: int, most: float = math.inf, start: int = 0
) -> Iterator[dict[str, range]]:
    """Regions that hold every site from the flat number `start` on, one after another.

    The first has up to `first` sites, and later ones ever more, up to `most`.
    """
    shape = list(sizes.values())
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    count = first
    while start < math.prod(shape):
        corner = map(int, np.unravel_index(start, shape))
        region = {}
        for (dim, size), place, stride in zip(sizes.items(), corner, strides, strict=True):
            length = 1 if start % stride else max(1, min(count // stride, size - place))
            region[dim] = range(place, place + length)
        yield region
        start += math.prod(map(len, region.values()))
        count = int(min(_GROWTH * count, most))
