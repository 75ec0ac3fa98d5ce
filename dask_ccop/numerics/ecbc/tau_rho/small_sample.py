"""Both stages for many draws in one compiled call.

With a few hundred rows, Python's overhead for each stage would match its arithmetic. Stage 1 is
that of `margins.few_rows`, and stage 2 that of `pieces`.
"""

import functools
from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from dask_ccop.common.arrays import Bools, Floats, Ints
from dask_ccop.common.compiling import compiled, compiled_across_modules
from dask_ccop.numerics.basis import bernstein, chebyshev
from dask_ccop.numerics.ecbc.draws import Draw, degree_table
from dask_ccop.numerics.ecbc.tau_rho.nodes import node_count
from dask_ccop.numerics.ecbc.tau_rho.pieces import cut, mean_signs, measures_of_pieces
from dask_ccop.numerics.margins.few_rows import (
    MOST_DEGREE,
    MOST_ROWS,
    PoweredRanks,
    adjusted_ranks,
    binomials,
    column,
)

# Chosen. Work grows with the square of the count, and beyond this `pair_slabs` costs less.
_MOST_PIECES = 500

# Row k holds the flattened table of degree k, and its shape. Compiled code cannot use a cache.
_Stack = tuple[Floats, Ints]


def series_of_draws(draws: Sequence[Draw], breaking: int) -> dict[Draw, Floats]:
    """The (2, terms) Chebyshev series of tau and rho, for those draws that are small enough."""
    stage_one = draws[0].stage_one
    sample = stage_one.sample
    if (sample.d, sample.p) != (2, 1) or sample.n > MOST_ROWS or sample.weights is not None:
        return {}
    degrees = degree_table(draws)
    done = degrees.max(axis=1) <= MOST_DEGREE
    if not done.any():
        return {}
    # The compiled call holds the ECBC's stage 1. Any other is applied first, and then skipped.
    ranks = (
        sample.breakings[breaking] if stage_one.degrees else stage_one.pair_ranks((0, 1), breaking)
    )
    first, second = map(column, ranks)
    columns = first, second, column(sample.covariates[0])
    out = np.zeros((len(draws), 2, node_count(int(degrees[done, 2].max()))))
    _fill_series(columns, degrees, binomials(), _stacks(), done, out)
    return dict(compress(zip(draws, out, strict=True), done.tolist()))


def _stacked(build: Callable[[int], Floats]) -> _Stack:
    tables: Sequence[Floats] = [np.empty((0, 0)), *map(build, range(1, MOST_DEGREE + 1))]
    values = np.empty((len(tables), tables[-1].size))
    for row, table in zip(values, tables, strict=True):
        row[: table.size] = table.ravel()
    return values, np.array([table.shape for table in tables])


@functools.cache
def _stacks() -> tuple[_Stack, ...]:
    return (
        _stacked(mean_signs),
        _stacked(lambda m: bernstein.basis(m - 1, chebyshev.nodes(node_count(m)), 0, m)),
        _stacked(lambda m: chebyshev.analysis_matrix(node_count(m))),
    )


@compiled
def _table(stack: _Stack, degree: int) -> Floats:
    """The table of one degree, as a view into its stack."""
    values, shapes = stack
    rows = shapes[degree, 0]
    columns = shapes[degree, 1]
    return values[degree, : rows * columns].reshape(rows, columns)


@compiled_across_modules
def _fill_series(
    columns: tuple[PoweredRanks, PoweredRanks, PoweredRanks],
    degrees: Ints,
    choose: Floats,
    stacks: tuple[_Stack, ...],
    done: Bools,
    out: Floats,
) -> None:
    """Fill `out`, which is (draws, 2, terms), with the series of the draws that `done` marks.

    A draw with too many pieces is skipped, and loses its mark.
    """
    first, second, covariate = columns
    signs, slab_weights, analysis = stacks
    edges = np.arange(MOST_DEGREE + 1)
    for draw in range(degrees.shape[0]):
        if not done[draw]:
            continue
        l1, l2, m, g1, m1, g2, m2 = degrees[draw]
        ranks1 = adjusted_ranks(first, covariate, g1, m1, choose)
        ranks2 = adjusted_ranks(second, covariate, g2, m2, choose)
        pieces = cut(ranks1, ranks2, covariate[:2], (l1, l2), edges[: m + 1], _MOST_PIECES)
        weights = _table(slab_weights, m)
        if not pieces[0].size:
            done[draw] = False
            continue
        at_nodes = measures_of_pieces(pieces, _table(signs, l1), _table(signs, l2), weights)
        for measure in range(2):
            np.dot(at_nodes[measure], _table(analysis, m), out[draw, measure, : weights.shape[1]])
