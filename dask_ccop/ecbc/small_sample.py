"""Both stages for many draws in one compiled call.

With a few hundred rows, Python's overhead for each stage would match its arithmetic.
"""

import functools
from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from dask_ccop._arrays import Bools, Floats, Ints
from dask_ccop._native import compiled, compiled_across_modules
from dask_ccop.basis import chebyshev, legendre
from dask_ccop.ecbc.degree_set import Degrees, degree_table
from dask_ccop.ecbc.nodes import node_count, node_weights
from dask_ccop.ecbc.pieces import cut, mean_signs, measures_of_pieces
from dask_ccop.ranked.ranks import rank_by_buckets
from dask_ccop.ranked.sample import RankedSample
from dask_ccop.ranked.slabs import margin_masses

_MOST_ROWS = 350
_MOST_DEGREE = 64
# Work grows with the square of the count. Beyond this, slabs in the Legendre basis cost less.
_MOST_PIECES = 500

# Row k holds the flattened table of degree k, and its shape. Compiled code cannot use a cache.
_Stack = tuple[Floats, Ints]
# A response's ranks, and its basis tables.
_Margin = tuple[Ints, Ints, Floats, Floats]


def series_of_draws(sample: RankedSample, draws: Sequence[Degrees]) -> dict[Degrees, Floats]:
    """The (2, terms) Chebyshev series of tau and rho, for those draws that are small enough."""
    if not draws or (sample.d, sample.p) != (2, 1) or sample.n > _MOST_ROWS:
        return {}
    degrees = degree_table(draws)
    done = degrees.max(axis=1) <= _MOST_DEGREE
    if not done.any():
        return {}
    first, second = ((*one.response, *one.basis_tables(_MOST_DEGREE)) for one in sample.margins)
    out = np.zeros((len(draws), 2, node_count(int(degrees[done, 2].max()))))
    _fill_series(first, second, (*sample.covariates[0],), degrees, _stacks(), done, out)
    return dict(compress(zip(draws, out, strict=True), done))


def _stacked(build: Callable[[int], Floats]) -> _Stack:
    tables: Sequence[Floats] = [np.empty((0, 0)), *map(build, range(1, _MOST_DEGREE + 1))]
    values = np.empty((len(tables), tables[-1].size))
    for row, table in zip(values, tables, strict=True):
        row[: table.size] = table.ravel()
    return values, np.array([table.shape for table in tables])


@functools.cache
def _stacks() -> tuple[_Stack, ...]:
    return (
        _stacked(legendre.linear_coefficients),
        _stacked(mean_signs),
        _stacked(node_weights),
        _stacked(lambda m: chebyshev.analysis_matrix(node_count(m))),
    )


@compiled
def _table(stack: _Stack, degree: int) -> Floats:
    values, shapes = stack
    rows = shapes[degree, 0]
    columns = shapes[degree, 1]
    return values[degree, : rows * columns].reshape(rows, columns)


@compiled
def _at_rows(coefficients: Floats, along_w: Floats, along_v: Floats) -> Floats:
    """The conditional distribution function at each row, from `Margin.basis_tables`."""
    terms = np.dot(coefficients, along_v[: coefficients.shape[1]])
    out = np.zeros(terms.shape[1])
    for j in range(terms.shape[0]):
        for i in range(out.size):
            out[i] += terms[j, i] * along_w[j, i]
    return out


@compiled_across_modules
def _adjusted_ranks(
    margin: _Margin, covariate: tuple[Ints, Ints], g: int, m: int, linear: _Stack
) -> tuple[Ints, Ints]:
    below, through, along_w, along_v = margin
    if g <= 1:  # skipped, or with no effect
        return below, through
    mass = margin_masses(below, through, covariate[0], covariate[1], g, m)
    coefficients = np.dot(_table(linear, g).T, np.dot(mass, _table(linear, m)))
    return rank_by_buckets(_at_rows(coefficients, along_w, along_v))


@compiled_across_modules
def _fill_series(
    first: _Margin,
    second: _Margin,
    covariate: tuple[Ints, Ints],
    degrees: Ints,
    stacks: tuple[_Stack, ...],
    done: Bools,
    out: Floats,
) -> None:
    linear, signs, slab_weights, analysis = stacks
    for draw in range(degrees.shape[0]):
        if not done[draw]:
            continue
        l1, l2, m, g1, m1, g2, m2 = degrees[draw]
        ranks1 = _adjusted_ranks(first, covariate, g1, m1, linear)
        ranks2 = _adjusted_ranks(second, covariate, g2, m2, linear)
        pieces = cut(ranks1, ranks2, covariate, (l1, l2, m), _MOST_PIECES)
        weights = _table(slab_weights, m)
        if not pieces[0].size:
            done[draw] = False
            continue
        at_nodes = measures_of_pieces(pieces, _table(signs, l1), _table(signs, l2), weights)
        series = np.dot(at_nodes, _table(analysis, m))
        for measure in range(2):
            for j in range(series.shape[1]):
                out[draw, measure, j] = series[measure, j]
