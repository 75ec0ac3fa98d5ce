"""The covariates in the order that selection works in, and in units that are independent.

Every variance here is a sum of squares over units. A unit of a time series is a block of
consecutive times. Other rows are dealt into units at random, which only saves work. So are
those of a few times, such as a survey's waves, whose blocks could estimate no variance. Rows in
groups are dealt a whole group at a time, whatever their times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.numerics.ranks.group_numbers import numbered
from dask_ccop.numerics.ranks.weighting import evenly_spaced, weighted
from dask_ccop.numerics.regression.columns import Column
from dask_ccop.numerics.regression.design import Design
from dask_ccop.numerics.regression.ridge import Working
from dask_ccop.numerics.regression.terms import Table
from dask_ccop.numerics.serial.timeline import Timeline

# All chosen. A rarer value says little of its tau, and stage 1 leaves part of its effect in both
# margins, which would pass for dependence.
FEWEST_ROWS_OF_A_VALUE = 20
# So many units estimate a variance to 6%.
_MOST_UNITS = 512
# Between these, T times make sqrt(T) blocks. `benchmarks/selection.py series` measures the result.
_FEWEST_BLOCKS, _MOST_BLOCKS = 20, 64


class Rows(NamedTuple):
    """`order` picks the rows from a sample's, and `unit` rises with them.

    `usable` are the columns that vary, and do not repeat an earlier one.
    """

    table: Table
    usable: Sequence[int]
    order: Ints
    unit: Ints
    is_series: bool
    is_grouped: bool = False
    # Sampling weights, in this order.
    weights: Floats | None = None

    @classmethod
    def of(
        cls,
        columns: Sequence[Column],
        x: Floats,
        usable: Sequence[int],
        time: Floats | None,
        rng: np.random.Generator,
        group: Ints | None = None,
        weights: Floats | None = None,
    ) -> "Rows":
        n = x.shape[1]
        order = rng.permutation(n)
        group = None if group is None else numbered(group[order])
        is_series = group is None and time is not None and np.unique(time).size >= _FEWEST_BLOCKS
        unit = np.arange(n) * min(n, _MOST_UNITS) // n
        if time is not None and is_series:
            order = order[time[order].argsort(kind="stable")]
            timeline = Timeline.of(time[order])
            step, steps = timeline.step, timeline.steps
            unit = step * np.clip(round(steps**0.5), _FEWEST_BLOCKS, _MOST_BLOCKS) // steps
        if group is not None:
            count = group.max() + 1
            shuffled = rng.permutation(count)[group]
            order = order[shuffled.argsort(kind="stable")]
            unit = np.sort(shuffled) * min(count, _MOST_UNITS) // count
        table = Table(columns, x.take(order, axis=1))
        weights = None if weights is None else weights[order]
        return cls(table, usable, order, unit, is_series, group is not None, weights)

    def weighted(self, working: Working) -> Working:
        return working._replace(weights=weighted(working.weights, self.weights))

    def mean_row(self, design: Design) -> Floats:
        """Of each function."""
        if self.weights is None:
            return design.mean_row()
        return design.sums_by_unit(self.weights, self.unit).sum(axis=1) / self.table.n

    @property
    def units(self) -> int:
        return int(self.unit[-1]) + 1

    def spread(self, count: int) -> Ints | slice:
        """At most so many rows, evenly over the units."""
        n = self.table.n
        return slice(None) if n <= count else evenly_spaced(n, count, None)

    def typical(self, count: int) -> Ints | slice:
        """At most so many rows, whose plain mean stands for the weighted one."""
        if self.weights is None:
            return self.spread(count)
        return evenly_spaced(self.table.n, count, self.weights)
