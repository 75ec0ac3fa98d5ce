"""Choosing the terms of z. Each round lists likely ones, chooses among them, and takes a step."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from dask_ccop.common.arrays import Floats
from dask_ccop.numerics.regression.additive import Additive
from dask_ccop.numerics.regression.columns import Category, Cycle
from dask_ccop.numerics.regression.design import Design, in_design_order
from dask_ccop.numerics.regression.persistence import Persistence
from dask_ccop.numerics.regression.ridge import Working
from dask_ccop.numerics.regression.screening import Residuals, Screen
from dask_ccop.numerics.regression.terms import Table, Term, straight_terms
from dask_ccop.numerics.selection.evidence import Choosing, Equations
from dask_ccop.numerics.selection.rows import Rows
from dask_ccop.numerics.selection.scores import Scores

# All chosen. Terms are listed from so many rows at most, and then judged on all.
_SCREENED_ROWS = 50_000
_LISTED_TERMS = 16
_MOST_ROUNDS = 10
# The search ends when the terms stay, and z moves by less than this.
_SETTLED = 0.02
# Products are listed among so many of the covariates in the model.
_MOST_CROSSED = 6
# A term that was left out is forgotten if its chance of belonging is below this.
_LEAST_CHANCE = 0.002


class Found(NamedTuple):
    """The model, and for each term that was left out, its chance times its prior variance."""

    model: Additive
    doubts: Mapping[Term, float]


def smooth_terms(table: Table, column: int) -> list[Term]:
    """The terms that follow a plain effect of one column, the simplest first."""
    scale = table.columns[column]
    if isinstance(scale, Category):
        return [Term("values", (column,))]
    if isinstance(scale, Cycle):
        return [Term("waves", (column,), 0)]
    shapes = ("line", "curve") if scale.distinct > 2 else ("line",)
    return [Term(shape, (column,)) for shape in shapes]


def _is_crossable(table: Table, column: int) -> bool:
    return len(table.take(slice(1)).features(column, 1)) > 0


def constant(z: float) -> Additive:
    return Additive([], np.empty(0), np.full((1, 1), z))


def stepped(rows: Rows, scores: Scores, start: Additive) -> Additive:
    """One more step with the same terms, which is all that a pickle or a resample repeats."""
    design = Design(rows.table, start.terms)
    (z,) = design.times(start.coefficients)
    return Equations(design, scores.working(z), z, rows).solved(start.priors)


class Search:
    """One serves every pair of responses."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._screened = rows.spread(_SCREENED_ROWS)
        table = rows.table
        screened = table if table.n <= _SCREENED_ROWS else table.take(self._screened)
        self._screen = Screen(screened, Persistence.of(screened).clocks if rows.is_series else ())
        lines = straight_terms(table.columns, with_values=False)
        plainest = (smooth_terms(table, column)[0] for column in rows.usable)
        self._always = [term for term in (*lines, *plainest) if term.columns[0] in rows.usable]

    def _refinements(self, terms: Collection[Term]) -> Iterator[Term]:
        """Those of covariates in the model, which are cheap however many others there are."""
        table = self._rows.table
        used = list(dict.fromkeys(column for term in terms for column in term.columns))
        for column in used:
            yield from smooth_terms(table, column)
        crossable = [column for column in used[:_MOST_CROSSED] if _is_crossable(table, column)]
        for pair in itertools.combinations(sorted(crossable), 2):
            yield Term("product", pair, 1)

    def _listed(self, working: Working, z: Floats, terms: Collection[Term]) -> list[Term]:
        weights = self._rows.weighted(working).weights[:, self._screened]
        scores = weights * (working.targets - z)[:, self._screened]
        screened = self._screen.candidates(
            Residuals(scores, weights, lambda columns: np.ones(1)),
            dict.fromkeys(terms, 1.0),
            price=-np.log(len(self._rows.table.columns)),
        )
        usable = set(self._rows.usable)
        likely = [one.term for one in screened if usable.issuperset(one.term.columns)]
        likely = likely[:_LISTED_TERMS]
        simplest = [term._replace(detail=1) for term in likely if term.shape == "product"]
        listed = dict.fromkeys(
            [*terms, *self._always, *likely, *simplest, *self._refinements(terms)]
        )
        return in_design_order(list(listed), self._rows.table)

    def found(self, scores: Scores) -> Found:
        rows = self._rows
        model = constant(scores.start())
        if not rows.usable:
            return Found(model, {})
        design = Design(rows.table, model.terms)
        (z,) = design.times(model.coefficients)
        for _ in range(_MOST_ROUNDS):
            before = model.priors
            working = scores.working(z)
            design = Design(rows.table, self._listed(working, z, before), design)
            equations = Equations(design, working, z, rows)
            variances, worths = Choosing(equations, len(rows.usable)).chosen(before)
            model = equations.solved(variances)
            earlier, (z,) = z, Design(rows.table, model.terms, design).times(model.coefficients)
            if variances.keys() == before.keys() and np.mean((z - earlier) ** 2) < _SETTLED**2:
                break
        chances = {term: special.expit(one.gain) for term, one in worths.items()}
        doubts = {
            term: float(chance * worths[term].variance)
            for term, chance in chances.items()
            if term not in variances and chance > _LEAST_CHANCE
        }
        return Found(model, doubts)
