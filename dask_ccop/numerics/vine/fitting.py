"""A vine from pseudo-observations, from the intervals behind ties, or from earlier choices."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.blend.guides import PAIR_PRIORS
from dask_ccop.numerics.blend.rectangles import Intervals
from dask_ccop.numerics.vine.edges import latent_edge, observed_edge, restored_edge
from dask_ccop.numerics.vine.hosting import HostedEdge, Vine
from dask_ccop.numerics.vine.rows import VineRows
from dask_ccop.numerics.vine.search import searched_vine

# For each response: its intervals if the copula behind its ties is wanted, and otherwise None.
Ties = Sequence[Intervals | None]


def choices_of(vine: Vine) -> dict[str, Any]:
    """Plain data. Users' pickles hold these keys, so they must stay."""
    edges: list[list[Any]] = [[] for _ in range(vine.trunc_lvl)]
    for tree, _, _, hosted in vine.slots():
        edges[tree].append(hosted and {**hosted.edge.choices(), "flipped": hosted.is_flipped})
    return {"layout": vine.layout, "edges": edges}


def _with_ends(u: Floats, ties: Ties) -> tuple[Floats, list[str] | None]:
    """The library's layout: every upper end, and then every lower end."""
    if not any(ties):
        return u, None
    ends = [own or Intervals(column, column) for own, column in zip(ties, u.T, strict=True)]
    columns = [own.high for own in ends] + [own.low for own in ends]
    return np.column_stack(columns), ["d" if own else "c" for own in ties]


def _behind_ties(observed: Vine, u: Floats, ties: Ties, rows: VineRows) -> Vine:
    """The observed vine's trees and axes, with each edge that it kept fitted again."""

    def fit_edge(tree: int, edge: int, columns: Floats) -> HostedEdge | None:
        hosted = observed.get_pair_copula(tree, edge)
        if not isinstance(hosted, HostedEdge):
            return None
        axis = rows.axis(hosted.edge.place)
        if columns.shape[1] == 2:
            return HostedEdge(observed_edge(columns, axis, rows, PAIR_PRIORS))
        return HostedEdge(latent_edge(columns, axis))

    ends, types = _with_ends(u, ties)
    return Vine.fitted(observed.layout, ends, rows.v(), fit_edge, types)


def chosen_vine(u: Floats, ties: Ties, rows: VineRows) -> Vine:
    """`u` is the (n, d) pseudo-observations, with any ties broken."""
    observed = searched_vine(u, rows)
    return _behind_ties(observed, u, ties, rows) if any(ties) else observed


def restored_vine(u: Floats, ties: Ties, rows: VineRows, choices: Mapping[str, Any]) -> Vine:
    def fit_edge(tree: int, edge: int, columns: Floats) -> HostedEdge | None:
        own = choices["edges"][tree][edge]
        if own is None:
            return None
        # Only an edge between two points is ever flipped.
        columns = columns[:, ::-1] if own["flipped"] else columns
        return HostedEdge(restored_edge(columns, rows.axis(own["place"]), own), own["flipped"])

    ends, types = _with_ends(u, ties)
    return Vine.fitted(choices["layout"], ends, rows.v(), fit_edge, types)
