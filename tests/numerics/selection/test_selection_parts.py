"""Each formula of the selection, against the plain way to compute the same."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from dask_ccop.numerics.blend.rectangles import Intervals
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.regression import design as design_module
from dask_ccop.numerics.regression.columns import Kind, column_of
from dask_ccop.numerics.regression.design import Design, in_design_order
from dask_ccop.numerics.regression.ridge import Working
from dask_ccop.numerics.regression.terms import Table, Term
from dask_ccop.numerics.selection import evidence
from dask_ccop.numerics.selection.bands import rho_edges
from dask_ccop.numerics.selection.blind_scores import BlindToMargins
from dask_ccop.numerics.selection.evidence import Choosing, Equations
from dask_ccop.numerics.selection.rows import Rows
from dask_ccop.numerics.selection.scores import Concordance, Likelihood, Room, room_of_rows
from dask_ccop.numerics.selection.search import Search, constant, stepped
from dask_ccop.numerics.selection.substitution import Substitution

KINDS = [Kind(), Kind(), Kind(period=24), Kind(categories=3), Kind(categories=80)]
TERMS = [
    Term("line", (0,)),
    Term("curve", (1,)),
    Term("step", (0,), 0.4),
    Term("waves", (2,), 0),
    Term("product", (0, 1), 2),
    Term("product", (1, 3), 1),
    Term("values", (3,)),
    Term("values", (4,)),
]


def rows_of(n, seed=0, time=None):
    rng = np.random.default_rng(seed)
    x = np.array([*rng.random((2, n)), 24 * rng.random(n), *rng.integers([[3], [80]], size=(2, n))])
    return Rows.of(list(map(column_of, x, KINDS)), x, range(5), time, rng)


def matrix(design):
    return design.times(np.eye(design.size))


def normal_ranks(tau, seed=0):
    rho = np.sin(np.pi * tau / 2)
    a, b = np.random.default_rng(seed).normal(size=(2, tau.size))
    return special.ndtr([a, rho * a + np.sqrt(1 - rho**2) * b])


@pytest.mark.parametrize("is_kept", [True, False])
def test_sums_by_unit_are_those_of_the_whole_matrix(is_kept, monkeypatch):
    rows = rows_of(1500)
    whole = matrix(Design(rows.table, TERMS))
    if not is_kept:
        monkeypatch.setattr(design_module, "_MOST_KEPT", 0)
        monkeypatch.setattr(design_module, "_RUN_SIZE", 5000)
    values = np.random.default_rng(1).normal(size=1500)
    expected = (whole * values) @ np.eye(rows.units)[rows.unit]
    assert_allclose(Design(rows.table, TERMS).sums_by_unit(values, rows.unit), expected, atol=1e-9)


def test_rows_of_one_time_share_a_unit():
    time = np.random.default_rng(0).integers(500, size=3000).astype(float)
    rows = rows_of(3000, time=time)
    assert (np.diff(time[rows.order]) >= 0).all()
    assert not np.diff(rows.unit)[np.diff(time[rows.order]) == 0].any()
    assert 20 <= np.unique(rows.unit).size == rows.units < 30


@pytest.mark.parametrize("column", range(5))
def test_substitution_is_the_design_of_the_changed_rows(column):
    table = rows_of(60).table
    values = table.values[column, :4]
    rng = np.random.default_rng(0)
    coefficients, weights = rng.normal(size=Design(table, TERMS).size), rng.random((4, 60))
    quick = Substitution(table, TERMS, column, values)
    for place, value in enumerate(values):
        changed = table.values.copy()
        changed[column] = value
        functions = matrix(Design(Table(table.columns, changed), TERMS))
        assert_allclose(quick.times(coefficients)[place], coefficients @ functions, atol=1e-10)
        means = functions @ weights[place] / 60
        assert_allclose(quick.mean_rows(weights)[place], means, atol=1e-10)


@pytest.mark.parametrize("term", TERMS[:-1], ids=lambda term: f"{term.shape}{term.columns}")
def test_evidence_is_the_gain_in_marginal_likelihood_in_or_out_of_the_model(term, monkeypatch):
    monkeypatch.setattr(Choosing, "_price", lambda *_: 0.0)
    rows = rows_of(120)
    design = Design(rows.table, in_design_order(TERMS, rows.table))
    functions, rng = matrix(design), np.random.default_rng(2)
    z = rng.normal(size=120) + 0.5 * functions[design.places[term]][0]
    # With the targets as the fit, no unit has a score, and nothing is inflated.
    choosing = Choosing(Equations(design, Working(z[None], np.ones((1, 120))), z, rows), 5)

    def likelihood(variances):
        own = ((functions[design.places[one]], a) for one, a in variances.items())
        covariance = np.eye(120) + 1e5 + sum(a * f.T @ f for f, a in own)
        return stats.multivariate_normal.logpdf(z, cov=covariance)

    others = {one: 0.05 for one in TERMS[:4] if one != term}
    for model in others, others | {term: 0.3}:
        gain, variance = choosing._worths(model)[term]
        expected = likelihood(others | {term: variance}) - likelihood(others)
        assert gain == pytest.approx(expected, abs=1e-4)


def test_a_large_category_is_worth_the_same_in_the_model_as_out_of_it():
    rows = rows_of(2000)
    design, term = Design(rows.table, TERMS), TERMS[-1]
    assert design.widths[-1] > evidence._MOST_ROTATED
    rng = np.random.default_rng(0)
    z = rng.normal(size=2000) + 0.4 * rng.normal(size=80)[rows.table.codes(4)]
    choosing = Choosing(Equations(design, Working(z[None], np.ones((1, 2000))), z, rows), 5)
    outside = choosing._worths({})[term]
    assert outside.variance == pytest.approx(0.16, rel=0.6)
    assert choosing._worths({term: outside.variance})[term] == pytest.approx(outside)


def cut_into(u, edges):
    place = np.searchsorted(edges, u)
    return Intervals(np.append(0, edges)[place], np.append(edges, 1)[place])


@pytest.mark.parametrize("tau", [-0.6, 0.0, 0.3, 0.85])
@pytest.mark.parametrize("kind", ["points", "rectangles", "concordance"])
def test_each_kind_of_score_leads_to_the_true_tau(kind, tau):
    rows = rows_of(6000)
    u = normal_ranks(np.full(6000, tau))
    scores = {
        "points": lambda: Likelihood([Intervals(one, one) for one in u], "t10"),
        "rectangles": lambda: Likelihood([cut_into(one, [0.5, 0.8]) for one in u], "gaussian"),
        "concordance": lambda: Concordance([(rank(u[0]), rank(u[1]))]),
    }[kind]()
    model = constant(scores.start())
    for _ in range(4):
        model = stepped(rows, scores, model)
    assert np.tanh(model.coefficients.item()) == pytest.approx(tau, abs=0.025)


def test_a_margin_that_is_too_wide_moves_the_likelihoods_scores_but_not_the_blind_ones():
    normals = special.ndtri(normal_ranks(np.full(40_000, 0.6)))
    is_wide = np.arange(40_000) % 2 == 0
    u = special.ndtr(normals * [np.where(is_wide, 1.06, 0.94), np.ones(40_000)])
    likelihood = Likelihood([Intervals(u[0], u[0]), cut_into(u[1], [0.5, 0.7, 0.9])], "gaussian")
    gaps = []
    for scores in likelihood, BlindToMargins(likelihood):
        (targets,), _ = scores.working(np.full(40_000, np.arctanh(0.6)))
        gaps.append(abs(targets[is_wide].mean() - targets[~is_wide].mean()))
    assert gaps[1] < 0.015 < 0.03 < gaps[0]


def test_the_room_of_ties_is_the_share_of_the_ranks_variance_that_they_keep():
    u = (np.arange(1000) + 0.5) / 1000
    tied = cut_into(u, [0.6, 0.7])
    room = room_of_rows([tied, Intervals(u, u)])
    assert room.mean() == pytest.approx(np.var((tied.low + tied.high) / 2) / u.var(), rel=1e-4)
    found = stepped(rows_of(1000), Room(room), constant(Room(room).start()))
    assert np.exp(found.coefficients.item()) == pytest.approx(room.mean())


SHAPES = {
    "line": (lambda x: 0.6 * x[0], {0}),
    "curve": (lambda x: 0.4 * np.sin(2 * np.pi * x[1]), {1}),
    "step": (lambda x: 0.5 * (x[0] > 0.7), {0}),
    "waves": (lambda x: 0.3 * np.cos(2 * np.pi * x[2] / 24), {2}),
    "product": (lambda x: 2.5 * (x[0] - 0.5) * (x[1] - 0.5), {0, 1}),
    "values": (lambda x: 0.25 * x[3], {3}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_search_finds_each_shape_and_nothing_else(shape):
    rows, (tau, columns) = rows_of(3000), SHAPES[shape]
    u = normal_ranks(tau(rows.table.values))
    model = Search(rows).found(Likelihood([Intervals(one, one) for one in u], "t10")).model
    assert shape in {term.shape for term in model.terms}
    assert {column for term in model.terms for column in term.columns} == columns
    (z,) = Design(rows.table, model.terms).times(model.coefficients)
    assert np.sqrt(np.mean((np.tanh(z) - tau(rows.table.values)) ** 2)) < 0.05


def test_a_normal_copulas_rho_goes_with_the_edges_of_its_tau():
    tau = np.array([-0.7, 0.1, 0.4])

    def rho(tau):
        return 6 / np.pi * np.arcsin(np.sin(np.pi * tau / 2) / 2)

    assert_allclose(rho_edges(tau + 0.2, tau, rho(tau)), rho(tau + 0.2))
