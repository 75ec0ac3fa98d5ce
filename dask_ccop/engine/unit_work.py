"""One replicate's part of a block."""

from dataclasses import replace

from dask_ccop.store.block_values import BlockValues
from dask_ccop.study.block import compute_block
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Blocks, Index


def compute_replicate(cell: Cell, blocks: Blocks, index: Index, number: int) -> BlockValues:
    """The values of replicate `number` alone, over the other dimensions of the block `index`."""
    singly = replace(
        blocks,
        sizes={**blocks.sizes, "replicate": number + 1},
        chunks={**blocks.chunks, "replicate": 1},
    )
    return BlockValues.of(compute_block(cell, singly, (number, *index[1:])))
