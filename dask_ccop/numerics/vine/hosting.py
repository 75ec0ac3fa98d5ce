"""The subclasses through which pyvinecopulib hosts our edges.

Their underscored methods are the hooks that it documents for subclasses. Its x is our v,
transposed, and it numbers the responses from 1.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from pyvinecopulib.core import (
    BicopBase,
    FitControlsVinecop,
    IndependenceBicop,
    RVineStructure,
    VinecopBase,
)
from scipy import special
from scipy.optimize import elementwise

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.copulas.base import values_of_rows
from dask_ccop.numerics.vine.edges import Edge

# pyvinecopulib keeps every rank this far inside (0, 1).
_EDGE = 1e-10
# Chosen, for a root on the scale of normal scores.
_ROOT_TOLERANCES = {"xatol": 1e-9, "fatol": 1e-9}


class PairFunctions(Protocol):
    """As a `Copula` has them, but for the whole of the vine's v."""

    def derivative(self, u: Floats, v: Floats, along: Collection[int]) -> Floats: ...

    def inverse_h(self, u: Floats, v: Floats, given: int) -> Floats: ...


def normal_scores(u: Floats) -> Floats:
    return special.ndtri(np.clip(u, _EDGE, 1 - _EDGE))


class _Exact(NamedTuple):
    edge: Edge

    def derivative(self, u: Floats, v: Floats, along: Collection[int]) -> Floats:
        return self.edge.copula.derivative(u, self.edge.own_ranks(v), along)

    def inverse_h(self, u: Floats, v: Floats, given: int) -> Floats:
        """h is nearly straight between normal scores, so the root takes half as many steps."""
        own = self.edge.own_ranks(v)
        reach = 1 - special.ndtri(_EDGE)

        def miss(z: Floats, target: Floats, places: Floats) -> Floats:
            if (np.abs(z) == reach).all():
                return z - target
            rows = places.astype(np.int64)
            points = u[rows]
            points[:, 1 - given] = special.ndtr(z)
            h = self.edge.copula.derivative(points, values_of_rows(own, rows), [given])
            return normal_scores(h) - target

        known = normal_scores(u[:, 1 - given]), np.arange(len(u), dtype=float)
        root = elementwise.find_root(miss, (-reach, reach), args=known, tolerances=_ROOT_TOLERANCES)
        return special.ndtr(root.x)


class HostedEdge(BicopBase[Floats]):
    """`is_flipped` says that its columns come in the other order than they were fitted in."""

    supports_covariates = True

    def __init__(
        self, edge: Edge, is_flipped: bool = False, functions: PairFunctions | None = None
    ) -> None:
        self.edge = edge
        self.is_flipped = is_flipped
        self._functions = functions or _Exact(edge)
        self._columns = [1, 0] if is_flipped else [0, 1]

    def _derivative(self, u: Floats, x: Any, along: Collection[int]) -> Floats:
        own = [self._columns[column] for column in along]
        return self._functions.derivative(u[:, self._columns], x.T, own)

    def _inverse_h(self, u: Floats, x: Any, given: int) -> Floats:
        return self._functions.inverse_h(u[:, self._columns], x.T, self._columns[given])

    def _cdf_raw(self, u: Floats, *, x: Floats | None = None) -> Floats:
        return self._derivative(u, x, ())

    def _pdf_raw(self, u: Floats, *, x: Floats | None = None) -> Floats:
        return self._derivative(u, x, (0, 1))

    def _hfunc1_raw(self, u: Floats, *, x: Floats | None = None) -> Floats:
        return self._derivative(u, x, [0])

    def _hfunc2_raw(self, u: Floats, *, x: Floats | None = None) -> Floats:
        return self._derivative(u, x, [1])

    def _hinv1_raw(self, u: Floats, *, x: Floats | None = None) -> Floats:
        return self._inverse_h(u, x, 0)

    def _hinv2_raw(self, u: Floats, *, x: Floats | None = None) -> Floats:
        return self._inverse_h(u, x, 1)

    def _flip_raw(self) -> Self:
        return type(self)(self.edge, not self.is_flipped, self._functions)


class Slot(NamedTuple):
    """An edge's tree, its two responses, and those that it is given, all counted from 0."""

    tree: int
    pair: tuple[int, int]
    given: Sequence[int]
    hosted: HostedEdge | None


# From an edge's tree, its place in that tree and its columns. None is independence.
FitEdge = Callable[[int, int, Floats], HostedEdge | None]
# The library's triangular array: the order of the responses, and then their partners in each tree.
Layout = Sequence[Sequence[int]]


def _for_the_library(fit_edge: FitEdge) -> Callable[..., Any]:
    def fitted(tree: int, edge: int, u: Floats, x: Floats, var_types: Any = None) -> Any:
        return fit_edge(tree, edge, u) or IndependenceBicop()

    return fitted


class Vine(VinecopBase[Floats]):
    """Without `pairs`, it is yet to be fitted."""

    supports_covariates = True

    def __init__(
        self, layout: Layout, pairs: Sequence[Sequence[Any]] = (), types: list[str] | None = None
    ) -> None:
        order, *partners = map(list, layout)
        self._bind_vine(RVineStructure.from_struct_array(order, partners), var_types=types)
        self._pairs = pairs

    def get_pair_copula(self, tree: int, edge: int) -> Any:
        return self._pairs[tree][edge]

    def set_pair_copulas(self, pair_copulas: Sequence[Sequence[Any]]) -> None:
        self._pairs = pair_copulas

    @classmethod
    def searched(
        cls, u: Floats, v: Floats, strength: Callable[[Floats], float], fit_edge: FitEdge
    ) -> "Vine":
        """Each tree is the spanning tree of the greatest `strength`, which lies in [0, 1]."""
        controls = FitControlsVinecop(tree_criterion="custom")
        controls.tree_criterion_function = lambda columns, x=None: strength(columns)
        vine = cls([range(1, u.shape[1] + 1)])
        vine.select(u, controls, x=v.T, fit_edge=_for_the_library(fit_edge))
        used = [slot.tree for slot in vine.slots() if slot.hosted]
        trees = 1 + max(used, default=0)
        return cls(vine.layout[: 1 + trees], vine._pairs[:trees])

    @classmethod
    def fitted(
        cls, layout: Layout, u: Floats, v: Floats, fit_edge: FitEdge, types: list[str] | None = None
    ) -> "Vine":
        """With `types`, which has "d" for a tied response, u has upper ends and then lower ends.

        The result is continuous either way.
        """
        vine = cls(layout, types=types).fit(u, x=v.T, fit_edge=_for_the_library(fit_edge))
        return vine.through(_Exact)

    def through(self, functions: Callable[[Edge], PairFunctions]) -> "Vine":
        """The same edges, each evaluated by these functions."""

        def rehosted(pair: Any) -> Any:
            if isinstance(pair, HostedEdge):
                return HostedEdge(pair.edge, pair.is_flipped, functions(pair.edge))
            return IndependenceBicop()

        return Vine(self.layout, [list(map(rehosted, tree)) for tree in self._pairs])

    @property
    def layout(self) -> list[list[int]]:
        partners = [
            [int(self.structure.struct_array(tree, edge)) for edge in range(self.d - 1 - tree)]
            for tree in range(self.trunc_lvl)
        ]
        return [list(self.order), *partners]

    def slots(self) -> Iterator[Slot]:
        order, *partners = self.layout
        for tree, pairs in enumerate(self._pairs):
            for edge, pair in enumerate(pairs):
                *given, partner = (row[edge] - 1 for row in partners[: tree + 1])
                hosted = pair if isinstance(pair, HostedEdge) else None
                yield Slot(tree, (order[edge] - 1, partner), given, hosted)
