"""How a gridded variable is chunked, and so in what portions it is best read."""

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from dask_ccop.common.arrays import Bools
from dask_ccop.data.sites.regions import Region
from dask_ccop.data.sites.variable_readers import is_in_memory

# For each dimension, the places at which it is cut, from 0 to its length.
Edges = Mapping[str, Sequence[int]]

_PORTION_VALUES = 2**22
# A chunk that is larger still is read in parts, which costs time but not memory.
_MOST_PORTION_VALUES = 2**25
# HDF5 reads 64 KiB at a time from an array that has no chunks: so many values in single precision.
_VALUES_IN_A_READ = 2**14


def _even(size: int, step: int) -> list[int]:
    return [*range(0, size, step), size]


def _unchunked_steps(variable: xr.Variable) -> dict[str, int]:
    steps = {}
    room = 1 if is_in_memory(variable) else _VALUES_IN_A_READ
    for dim, size in reversed(list(variable.sizes.items())):
        steps[str(dim)] = max(1, room)
        room //= size
    return steps


def chunk_edges(variable: xr.Variable, sizes: Mapping[str, int]) -> Edges:
    if variable.chunks is not None:
        lengths = {dim: variable.chunksizes.get(dim, (1,)) for dim in sizes}
        return {dim: [0, *np.cumsum(runs).tolist()] for dim, runs in lengths.items()}
    steps = _unchunked_steps(variable)
    if not is_in_memory(variable):
        steps |= variable.encoding.get("preferred_chunks", {})
    return {dim: _even(size, int(np.max(steps.get(dim, 1)))) for dim, size in sizes.items()}


def longest(edges: Sequence[int]) -> int:
    return int(np.diff(edges).max())


def _values(edges: Edges) -> int:
    return math.prod(map(longest, edges.values()))


def portion_edges(chunks: Edges, order: Sequence[str]) -> Edges:
    """Whole chunks, joined along the dimensions in this order until they make a fair load."""
    edges = dict(chunks)
    for dim in reversed(order):
        if (excess := math.ceil(_values(edges) / _MOST_PORTION_VALUES)) > 1:
            step = max(1, longest(edges[dim]) // excess)
            edges[dim] = _even(edges[dim][-1], step)
    for dim in order:
        joined = max(1, _PORTION_VALUES // _values(edges))
        edges[dim] = [*edges[dim][:-1:joined], edges[dim][-1]]
    return edges


def chunks_holding(chunks: Edges, region: Region, chosen: Bools) -> Iterator[dict[str, range]]:
    """The region's chunks that hold any of the places that are `chosen` within it.

    Neighbours are joined, since each read has a cost of its own.
    """
    cuts = {}
    for axis, (dim, run) in enumerate(region.items()):
        edges = chunks[dim]
        inner = edges[bisect.bisect_right(edges, run.start) : bisect.bisect_left(edges, run.stop)]
        cuts[dim] = [run.start, *inner, run.stop]
        chosen = np.logical_or.reduceat(chosen, np.subtract(cuts[dim][:-1], run.start), axis)
    for box in _boxes(chosen):
        yield {
            dim: range(own[run.start], own[run.stop])
            for (dim, own), run in zip(cuts.items(), box, strict=True)
        }


def _boxes(mask: Bools) -> Iterator[tuple[range, ...]]:
    """They cover what is true, and nothing else."""
    if not mask.ndim:
        if mask:
            yield ()
        return
    changes = (mask[1:] != mask[:-1]).any(axis=tuple(range(1, mask.ndim)))
    for start, stop in itertools.pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), len(mask)]):
        for rest in _boxes(mask[start]):
            yield range(start, stop), *rest


def times_read(chunks: Edges, blocks: Mapping[str, int]) -> float:
    """How often each value is read on average, if each block of sites reads for itself."""
    times = 1.0
    for dim, step in blocks.items():
        edges = chunks[dim]
        size = edges[-1]
        read = sum(
            edges[bisect.bisect_left(edges, min(start + step, size))]
            - edges[bisect.bisect_right(edges, start) - 1]
            for start in range(0, size, step)
        )
        times *= read / size
    return times


def block_shape(
    sizes: Mapping[str, int], count: float, grain: Mapping[str, int] | None = None
) -> dict[str, int]:
    """About `count` sites in whole grains, filling the last dimension first."""
    shape = dict(grain or dict.fromkeys(sizes, 1))
    for dim in reversed(list(sizes)):
        grains = math.ceil(sizes[dim] / shape[dim])
        most = max(1, int(count // math.prod(shape.values())))
        even = math.ceil(grains / math.ceil(grains / most))
        shape[dim] = min(sizes[dim], shape[dim] * even)
        if shape[dim] < sizes[dim]:
            break
    return shape
