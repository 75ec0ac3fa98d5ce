"""A block that is computed one unit at a time."""

import functools
from dataclasses import replace

from dask_ccop.common.blas_threads import one_blas_thread
from dask_ccop.data.observations import Observations
from dask_ccop.data.sites.base import Site
from dask_ccop.store.block_values import BlockValues
from dask_ccop.study.block import BlockResult, compute_block, site_block
from dask_ccop.study.cells import Cell
from dask_ccop.study.layout import Blocks, Index, Unit
from dask_ccop.study.site_block import site_table


class ReplicateWork:
    """Each method gives the values of one replicate, over the block's other dimensions."""

    def __init__(self, cell: Cell, blocks: Blocks, index: Index) -> None:
        self._cell = cell
        self._blocks = blocks
        self._index = index

    def compute(self, unit: Unit) -> BlockValues:
        singly = replace(
            self._blocks,
            sizes={**self._blocks.sizes, "replicate": unit.replicate + 1},
            chunks={**self._blocks.chunks, "replicate": 1},
        )
        return BlockValues.of(compute_block(self._cell, singly, (unit.replicate, *self._index[1:])))

    def control(self, number: int) -> bool:
        """Get through some fit, to show that this machine can. False if there is no such one."""
        self.compute(Unit(number))
        return True


def table_work(cell: Cell, site: Observations) -> tuple[Cell, Blocks, Index]:
    """For fitting one site of a map as a table, in one block."""
    table = site_table(cell, site)
    sizes = table.sizes(1)
    return table, Blocks(sizes, sizes | {"level": 1}), (0,) * len(sizes)


class SiteWork:
    """It reads the block's sites at once, so that a timeout need count only their fits."""

    def __init__(self, cell: Cell, blocks: Blocks, index: Index) -> None:
        self._cell = cell
        self._block = site_block(cell, blocks.padded(), index)
        self._sites: dict[Index, Site] = dict(self._block.read())

    def outline(self) -> BlockValues:
        """All of the block, with what is known before any fit. Sites with no rows are complete."""
        for place, site in self._sites.items():
            if not site.data.n:
                for unit in self._block.units_at(place):
                    self._block.fit(unit, site)
        return BlockValues(self._block.arrays, {})

    def compute(self, unit: Unit) -> BlockValues:
        with one_blas_thread():
            failure = self._block.fit(unit, self._sites[unit.site])
        failures = {} if failure is None else {unit: failure}
        return BlockValues.of(BlockResult(self._block.values_of(unit), failures))

    @functools.cached_property
    def _controls(self) -> list[Observations]:
        tried = [] if self._cell.trial_site is None else [self._cell.trial_site]
        return tried + self._block.fittable_among(self._sites.values())

    def control(self, number: int) -> bool:
        """First the site on which the study's trial succeeded, and then the block's own."""
        if number >= len(self._controls):
            return False
        return fit_as_table(self._cell, self._controls[number])


def fit_as_table(cell: Cell, site: Observations) -> bool:
    return ReplicateWork(*table_work(cell, site)).control(0)


UnitWork = ReplicateWork | SiteWork


def unit_work(cell: Cell, blocks: Blocks, index: Index) -> UnitWork:
    kind = ReplicateWork if cell.source.sites is None else SiteWork
    return kind(cell, blocks, index)
