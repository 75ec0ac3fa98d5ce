"""One pair's index, along which its copula is fitted.

    index(x) = tanh(z(x)) r(x),

where z is the sum that was selected, and r is the room that heavy ties leave, or else 1. The index
is thus a first estimate of the observed tau.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.regression.additive import Additive
from dask_ccop.numerics.regression.design import Design, PointDesign
from dask_ccop.numerics.regression.terms import Table, Term
from dask_ccop.numerics.selection.pair_scores import PairScores
from dask_ccop.numerics.selection.pvalues import confirmed
from dask_ccop.numerics.selection.rows import Rows
from dask_ccop.numerics.selection.scores import UNTIED_GUIDE, Likelihood, Room
from dask_ccop.numerics.selection.search import Search, constant, stepped
from dask_ccop.numerics.selection.substitution import Substitution


class Index:
    """From its `choices`, by one more step on these rows."""

    def __init__(self, rows: Rows, likelihood: Likelihood, choices: Mapping[str, Any]) -> None:
        self.choices = choices
        self.guide: str = choices["guide"]
        self.z = stepped(rows, likelihood, Additive.from_plain(choices["z"]))
        self.room = constant(0.0)
        if choices["room"]:
            self.room = stepped(rows, Room(likelihood.room), Additive.from_plain(choices["room"]))
        self.doubts = {
            Term(shape, tuple(columns), detail): doubt
            for shape, columns, detail, doubt in choices["doubts"]
        }

    @property
    def selected(self) -> Sequence[int]:
        return sorted({column for term in self.z.terms for column in term.columns})

    def moves_with(self, column: int) -> bool:
        return any(column in term.columns for term in (*self.z.terms, *self.room.terms))

    def at(self, table: Table) -> Floats:
        z, room = (
            PointDesign(table, one.terms).times(one.coefficients)[0] for one in (self.z, self.room)
        )
        return _combined(z, room)

    def substituted(self, table: Table, column: int, values: Floats) -> Floats:
        """At each of the table's rows with each of these values, as (values, rows)."""
        z, room = (
            Substitution(table, one.terms, column, values).times(one.coefficients[0])
            for one in (self.z, self.room)
        )
        return _combined(z, room)

    def importance(self, table: Table, column: int, values: Floats) -> float:
        """The standard deviation of tanh z over these values, as a root mean square over rows."""
        if column not in self.selected:
            return 0.0
        z = Substitution(table, self.z.terms, column, values).times(self.z.coefficients[0])
        return float(np.sqrt(np.tanh(z).var(axis=0).mean()))


def searched_index(search: Search, scores: PairScores, is_latent: bool) -> Index:
    """For the copula behind the ties, their room does not count."""
    rows, likelihood = scores.rows, scores.likelihood()
    found = search.found(likelihood)
    room = None
    if likelihood.guide != UNTIED_GUIDE:
        (z,) = Design(rows.table, found.model.terms).times(found.model.coefficients)
        if (best := likelihood.in_best_family(z)) is not likelihood:
            likelihood, found = best, search.found(best)
        room = None if is_latent else search.found(Room(likelihood.room)).model.to_plain()
    model = found.model
    if model.terms:
        model = confirmed(rows, scores.for_testing(likelihood), model)
    choices = {
        "guide": likelihood.guide,
        "z": model.to_plain(),
        "doubts": [(*term, doubt) for term, doubt in found.doubts.items()],
        "room": room,
    }
    return Index(rows, likelihood, choices)


def _combined(z: Floats, log_room: Floats) -> Floats:
    return np.tanh(z) * np.exp(np.minimum(log_room, 0))
