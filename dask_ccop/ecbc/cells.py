"""How rank intervals fall on the cells of a checkerboard axis."""

import math
from typing import NamedTuple

import numpy as np

from dask_ccop._arrays import Floats, Ints
from dask_ccop._native import compiled
from dask_ccop.ecbc.ranks import Ranks


class Spans(NamedTuple):
    """The distinct stretches of cells over which observations spread their mass evenly.

    All observations inside one cell share a span, as do tied ones. So there are at most
    min(n, 2 * degree) spans, in rising order, and work per span is cheap whatever the ties.
    """

    of_row: Ints
    start: Floats
    stop: Floats

    def average(self, per_cell: Floats) -> Floats:
        """Turn a table with a row for each cell into one with a row for each span."""
        return _average(self.start, self.stop, per_cell)

    def spread(self, per_span: Floats, degree: int) -> Floats:
        """Share out each span's mass among its cells: the transpose of `average`."""
        return _spread(self.start, self.stop, per_span, degree)


def sums_by(group: Ints, values: Floats) -> Floats:
    return np.asarray(np.bincount(group, values), float)


def spans(ranks: Ranks, degree: int) -> Spans:
    return Spans(*_spans(ranks.below, ranks.through, degree))


@compiled
def span_rows(below: Ints, through: Ints, per_cell: Floats) -> tuple[Ints, Floats]:
    """`spans` and `Spans.average` in one call: each row's span, and each span's row of a table."""
    of_row, start, stop = _spans(below, through, per_cell.shape[0])
    return of_row, _average(start, stop, per_cell)


@compiled
def _spans(below: Ints, through: Ints, degree: int) -> tuple[Ints, Floats, Floats]:
    n = below.size
    of_row = np.empty(n, np.int64)
    start, stop = np.zeros(2 * degree), np.zeros(2 * degree)
    for i in range(n):
        left, right = below[i] * degree / n, through[i] * degree / n
        cell = int(left)
        # Slot 2a is the inside of cell a; slot 2a + 1 is the one block that leaves it.
        slot = 2 * cell + 1
        if right <= cell + 1:
            slot, left, right = 2 * cell, cell, cell + 1
        of_row[i], start[slot], stop[slot] = slot, left, right
    number = np.empty(2 * degree, np.int64)
    count = 0
    for slot in range(2 * degree):
        if stop[slot] > 0:
            number[slot], start[count], stop[count] = count, start[slot], stop[slot]
            count += 1
    for i in range(n):
        of_row[i] = number[of_row[i]]
    return of_row, start[:count], stop[:count]


@compiled
def cell_share(start: float, stop: float, cell: int) -> float:
    return (min(stop, cell + 1) - max(start, cell)) / (stop - start)


@compiled
def _average(start: Floats, stop: Floats, per_cell: Floats) -> Floats:
    out = np.zeros((start.size, per_cell.shape[1]))
    for span in range(start.size):
        for cell in range(int(start[span]), math.ceil(stop[span])):
            share = cell_share(start[span], stop[span], cell)
            for j in range(per_cell.shape[1]):
                out[span, j] += share * per_cell[cell, j]
    return out


@compiled
def _spread(start: Floats, stop: Floats, per_span: Floats, degree: int) -> Floats:
    out = np.zeros(degree)
    for span in range(start.size):
        for cell in range(int(start[span]), math.ceil(stop[span])):
            out[cell] += cell_share(start[span], stop[span], cell) * per_span[span]
    return out
