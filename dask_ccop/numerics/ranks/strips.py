"""How rank intervals fall on the equal strips into which a degree cuts an axis.

Strip a of l is (a / l, (a + 1) / l]. A row spreads its mass evenly over its rank interval, so

    share(row, a) = length(interval within strip a) / length(interval)

The mean over rows of a product of shares, one for each column, is a cell's mass. That is the mixed
difference of theta in Lu & Ghosh (2024), equation (7).
"""

import math
from typing import NamedTuple

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled, inner
from dask_ccop.numerics.ranks.ranks import Ranks


class Spans(NamedTuple):
    """The distinct stretches of strips over which observations spread their mass evenly.

    All observations inside one strip share a span, as do tied ones. So there are at most
    min(n, 2 * degree) spans, in rising order, and work per span is cheap whatever the ties.
    """

    of_row: Ints
    start: Floats
    stop: Floats

    def average(self, per_strip: Floats, dtype: type = np.float64) -> np.ndarray:
        """Turn a table with a row for each strip into one with a row for each span."""
        out: np.ndarray = np.empty((self.start.size, per_strip.shape[1]), dtype)
        _fill_averages(self.start, self.stop, per_strip, out)
        return out


def sums_by(group: Ints, values: Floats) -> Floats:
    """The sum of the values in each group."""
    return np.asarray(np.bincount(group, values), float)


def spans(ranks: Ranks, degree: int) -> Spans:
    return Spans(*_spans(*ranks.ends(), degree))


def span_rows(ranks: Ranks, per_strip: Floats) -> tuple[Ints, Floats]:
    """Each row's span, and each span's row of a table."""
    strips = spans(ranks, len(per_strip))
    return strips.of_row, strips.average(per_strip)


@compiled
def _spans(below: np.ndarray, through: np.ndarray, degree: int) -> tuple[Ints, Floats, Floats]:
    """The fields of `Spans`: each row's span, and where the spans start and stop, in strips."""
    n = below.size
    of_row = np.empty(n, np.int64)
    start, stop = np.zeros(2 * degree), np.zeros(2 * degree)
    for i in range(n):
        left, right = below[i] * degree / n, through[i] * degree / n
        strip = int(left)
        # Slot 2a is the inside of strip a; slot 2a + 1 is the one block that leaves it.
        slot = 2 * strip + 1
        if right <= strip + 1:
            slot = 2 * strip
            left = strip
            right = strip + 1
        of_row[i] = slot
        start[slot] = left
        stop[slot] = right
    number = np.empty(2 * degree, np.int64)
    count = 0
    for slot in range(2 * degree):
        if stop[slot] > 0:
            number[slot] = count
            start[count] = start[slot]
            stop[count] = stop[slot]
            count += 1
    for i in range(n):
        of_row[i] = number[of_row[i]]
    return of_row, start[:count], stop[:count]


@inner
def strip_share(start: float, stop: float, strip: int) -> float:
    """The share of a span that lies in a strip which it reaches."""
    return (min(stop, strip + 1) - max(start, strip)) / (stop - start)


@compiled
def _fill_averages(start: Floats, stop: Floats, per_strip: Floats, out: np.ndarray) -> None:
    """Fill `out` with each span's mean of the table's rows, under its strips' shares."""
    total = np.zeros(per_strip.shape[1])
    for span in range(start.size):
        for strip in range(int(start[span]), math.ceil(stop[span])):
            share = strip_share(start[span], stop[span], strip)
            for j in range(total.size):
                total[j] += share * per_strip[strip, j]
        for j in range(total.size):
            out[span, j] = total[j]
            total[j] = 0.0
