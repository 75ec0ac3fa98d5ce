"""Compiled steps of the smooth ECBC, for degrees up to a few hundred.

They compute the Beta densities and distribution functions of `basis.bernstein`, and the sums over
rows of `ecbc.beta_mixture`, from plain powers of u and 1 - u.

Tables have a column for each point, and every inner loop runs along the points. That lets the
loops vectorise, and rounds a point alike in any batch, which a matrix product would not.
"""

import math

import numpy as np

from dask_ccop.common.arrays import Floats, Ints
from dask_ccop.common.compiling import compiled, compiled_across_modules
from dask_ccop.numerics.ranks.strips import strip_share

# The error that a Newton step leaves is of the order of its square, so a step of 1e-7 of the way
# to the nearer end leaves about 1e-14. The floor allows for rounding near 1. All were chosen.
_LAST_STEP = 1e-7
_STEP_FLOOR = 1e-14
_MOST_STEPS = 200

# A sparse matrix by rows: where each line's entries start, their columns, and their counts.
Lines = tuple[Ints, Ints, Floats]


@compiled
def column_products(first: Floats, second: Floats) -> Floats:
    """(first * second).sum(axis=0)."""
    out = np.zeros(first.shape[1])
    for row in range(first.shape[0]):
        left = first[row]
        right = second[row]
        for i in range(out.size):
            out[i] += left[i] * right[i]
    return out


@compiled
def weighted_sums(counts: Floats, weights: Floats) -> Floats:
    """counts.T @ weights, for counts that are often 0."""
    out = np.zeros((counts.shape[1], weights.shape[1]))
    for a in range(counts.shape[1]):
        total = out[a]
        for group in range(counts.shape[0]):
            count = counts[group, a]
            row = weights[group]
            for i in range(total.size if count else 0):
                total[i] += count * row[i]
    return out


@compiled
def counted_lines(line: Ints, place: Ints, weights: Floats, sizes: Ints, width: int) -> Lines:
    """The rows' weights, added up by line and place. `sizes` has each line's number of rows."""
    # A counting sort by line, which leaves `ends` at the end of each line's rows.
    ends = np.zeros(sizes.size, np.int64)
    for k in range(1, sizes.size):
        ends[k] = ends[k - 1] + sizes[k - 1]
    places, counts = np.empty(line.size, np.int64), np.empty(line.size)
    for row in range(line.size):
        at = ends[line[row]]
        places[at], counts[at] = place[row], weights[row]
        ends[line[row]] += 1
    # The rows that share a place are then merged into entries, at the front of the same arrays.
    starts = np.zeros(sizes.size + 1, np.int64)
    latest_entry = np.full(width, -1)
    entries = 0
    for k in range(sizes.size):
        for at in range(ends[k] - sizes[k], ends[k]):
            entry = latest_entry[places[at]]
            if entry >= starts[k]:
                counts[entry] += counts[at]
            else:
                latest_entry[places[at]] = entries
                places[entries], counts[entries] = places[at], counts[at]
                entries += 1
        starts[k + 1] = entries
    return starts, places[:entries].copy(), counts[:entries].copy()


@compiled
def sum_over_lines(lines: Lines, last: Floats, factors: Ints, leading: Floats) -> Floats:
    """Sum (lines @ last) * leading[factors].prod(axis=1) over the lines."""
    starts, places, counts = lines
    out = np.zeros(last.shape[1])
    total = np.zeros(last.shape[1])
    for line in range(factors.shape[0]):
        first, stop = starts[line], starts[line + 1]
        rest = stop - (stop - first) % 4
        # Four entries at a time spare most of the loads and stores of the total.
        for entry in range(first, rest, 4):
            c0, c1, c2, c3 = counts[entry], counts[entry + 1], counts[entry + 2], counts[entry + 3]
            r0, r1 = last[places[entry]], last[places[entry + 1]]
            r2, r3 = last[places[entry + 2]], last[places[entry + 3]]
            for i in range(out.size):
                total[i] = total[i] + c0 * r0[i] + c1 * r1[i] + c2 * r2[i] + c3 * r3[i]
        for entry in range(rest, stop):
            count = counts[entry]
            row = last[places[entry]]
            for i in range(out.size):
                total[i] += count * row[i]
        for factor in range(1, factors.shape[1]):
            row = leading[factors[line, factor]]
            for i in range(out.size):
                total[i] *= row[i]
        row = leading[factors[line, 0]]
        for i in range(out.size):
            out[i] += total[i] * row[i]
            total[i] = 0.0
    return out


@compiled_across_modules
def checkerboards(
    lines: Lines,
    first: tuple[Floats, Floats],
    second: tuple[Floats, Floats],
    weights: Floats,
    l: int,
) -> Floats:
    """For each column of the lines' weights, the mass in the l by l crossed strips.

    `first` has the ends of each line's span, and `second` those of each place's.
    """
    starts, places, counts = lines
    out = np.zeros((weights.shape[1], l, l))
    along = np.zeros(l)
    for line in range(weights.shape[0]):
        for entry in range(starts[line], starts[line + 1]):
            start, stop = second[0][places[entry]], second[1][places[entry]]
            for b in range(int(start), math.ceil(stop)):
                along[b] += counts[entry] * strip_share(start, stop, b)
        start, stop = first[0][line], first[1][line]
        for a in range(int(start), math.ceil(stop)):
            for board in range(weights.shape[1]):
                weight = weights[line, board] * strip_share(start, stop, a)
                for b in range(l):
                    out[board, a, b] += weight * along[b]
        for b in range(l):
            along[b] = 0.0
    return out


@compiled
def beta_densities(binomials: Floats, points: Floats) -> Floats:
    """Row a holds the Beta(a + 1, l - a) density, given the binomial coefficients of l - 1."""
    l = binomials.size
    out = np.empty((l, points.size))
    power = np.ones(points.size)
    for a in range(l):
        row = out[a]
        scale = l * binomials[a]
        for i in range(points.size):
            row[i] = scale * power[i]
            power[i] *= points[i]
    power = np.ones(points.size)
    for a in range(l - 1, -1, -1):
        row = out[a]
        for i in range(points.size):
            row[i] *= power[i]
            power[i] *= 1 - points[i]
    return out


@compiled
def beta_cdfs(densities: Floats, points: Floats) -> Floats:
    """The distribution functions that go with `beta_densities`."""
    l = densities.shape[0]
    out = np.empty(densities.shape)
    above = np.zeros(points.size)
    for a in range(l - 1, -1, -1):
        row = out[a]
        density = densities[a]
        for i in range(points.size):
            row[i] = (above[i] + points[i] * density[i]) * (1 / l)
            above[i] += density[i]
    return out


@compiled
def _cdf_and_density(mass: Floats, binomials: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Each column's Beta mixture at its point: the cdf, and the density over the degree.

    It is a Horner's rule whose terms are all positive.
    """
    cdf = np.zeros(points.size)
    density = np.zeros(points.size)
    below = np.zeros(points.size)
    power = np.ones(points.size)
    for a in range(binomials.size):
        row = mass[a]
        binomial = binomials[a]
        for i in range(points.size):
            point = points[i]
            term = binomial * power[i]
            cdf[i] = cdf[i] * (1 - point) + term * (below[i] + point * row[i])
            density[i] = density[i] * (1 - point) + term * row[i]
            below[i] += row[i]
            power[i] *= point
    return cdf, density


@compiled
def mixture_quantiles(mass: Floats, binomials: Floats, targets: Floats) -> Floats:
    """Where each column's Beta mixture reaches its target, by Newton steps in a bracket."""
    points = targets.copy()
    low = np.zeros(points.size)
    high = np.ones(points.size)
    settled = np.zeros(points.size)
    for _ in range(_MOST_STEPS):
        cdf, density = _cdf_and_density(mass, binomials, points)
        moving = 0
        for i in range(points.size):
            if settled[i] or not 0 < targets[i] < 1:
                continue
            point = points[i]
            step = (cdf[i] - targets[i]) / (binomials.size * density[i])
            if cdf[i] > targets[i]:
                high[i] = point
            else:
                low[i] = point
            points[i] = min(point - step, 1.0)
            if math.fabs(step) <= _LAST_STEP * min(point, 1 - point) + _STEP_FLOOR * point:
                settled[i] = 1.0
                continue
            moving += 1
            if not low[i] < points[i] < high[i]:
                points[i] = (low[i] + high[i]) / 2
        if not moving:
            break
    return points
