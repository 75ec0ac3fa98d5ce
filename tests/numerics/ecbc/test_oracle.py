"""Agreement with the paper's literal formulas, and with values computed elsewhere."""

import json

import numpy as np
import oracle
import pytest
from helpers import ROOT, sample, shared
from numpy.testing import assert_allclose
from scipy import stats

import dask_ccop as cc
from dask_ccop.common.streams import Streams
from dask_ccop.numerics.basis import bernstein
from dask_ccop.numerics.ranks.ranks import rank
from dask_ccop.numerics.ranks.strips import spans
from dask_ccop.numerics.sample import RankedSample

# The formulas are tried at degrees that do not suit the rows.
pytestmark = pytest.mark.filterwarnings("ignore:Left in the margins")

CASES = json.loads((ROOT / "tests/data/ecbc_values.json").read_text())
V = [0, 0.03, 0.4, 0.77, 1]


def close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-8)


def untied(y, x, seed=0):
    """The responses under each breaking of their ties. The paper assumes that there are none."""
    ranked = RankedSample(y.T, x.reshape(len(y), -1).T, streams=Streams(seed))
    breakings = np.empty((len(ranked.breakings), *y.shape))
    breakings[:, ranked.order] = [
        np.transpose([ranks.below for ranks in one]) for one in ranked.breakings
    ]
    return breakings


def test_a_breaking_keeps_the_order_and_leaves_no_tie():
    y, x = sample(50, d=3, decimals=0)
    breakings = untied(y, x)
    assert (np.sort(breakings, axis=1) == np.arange(50)[:, None]).all()
    close(np.sign(breakings[:, :, None] - breakings[:, None]).mean(axis=0), np.sign(y[:, None] - y))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(case):
    y = np.c_[case["y1"], case["y2"]]
    margins = case["margin_degrees"] or "none"
    model = cc.fit(y, case["x"], degrees=case["degrees"], margins=margins)
    close(model.tau(v=case["v"]), case["tau"])
    close(model.rho(v=case["v"]), case["rho"])
    close(model.cdf(case["cdf_points"], v=case["cdf_v"]), case["cdf"])
    if "u1" in case:
        close(model.pseudo_observations, np.c_[case["u1"], case["u2"]])


def test_r_copula_package():
    values = json.loads(shared("reference/r_copula_checkerboard.json").read_text())
    data = np.array(values["data"])
    points = np.array(values["points"], float)
    n = len(values["data"])

    def copula(per_cell):
        cells = [spans(rank(column.copy()), n) for column in data.T]
        factors = [
            c.average(per_cell(u.copy()))[c.of_row] for c, u in zip(cells, points.T, strict=True)
        ]
        return np.prod(factors, axis=0).mean(axis=0)

    close(copula(lambda u: bernstein.beta_cdfs(n, u)), values["beta"])
    close(copula(lambda u: np.clip(n * u - np.arange(n)[:, None], 0, 1)), values["checkerboard"])


@pytest.mark.parametrize("decimals", [None, 1, 0])
@pytest.mark.parametrize(
    ("n", "degrees", "margins"),
    [
        (31, (7, 11, 5), ((6, 4), (9, 13))),
        (12, (40, 25, 30), ((30, 20), (1, 5))),
        (50, (2, 1, 1), ((5, 1), (4, 2))),
        (90, (160, 130, 150), ((140, 120), (100, 170))),
        (700, (30, 20, 2), None),
    ],
)
def test_both_stages_and_derivatives(n, degrees, margins, decimals):
    y, x = sample(n, n, decimals=decimals)
    model = cc.fit(y, x, degrees=degrees, margins=margins or "none")
    papers = [oracle.PaperEstimator(one, x, degrees, margins) for one in untied(y, x)]
    papers = papers if margins else [oracle.PaperEstimator(y, x, degrees)]
    measures = np.mean([[paper.measures(v) for v in V] for paper in papers], axis=0)
    close([model.tau(v=V), model.rho(v=V)], measures.T)
    u = [[0.13, 0.31], [0.52, 0.47], [0.91, 0.73]]

    def copula(*along):
        return np.mean([[paper.copula(point, 0.4, along) for point in u] for paper in papers], 0)

    close(model.cdf(u, v=0.4), copula(False, False))
    close(model.pdf(u, v=0.4), copula(True, True))
    close(model.hfunc(u, given=1, v=0.4), copula(False, True))


@pytest.mark.parametrize(("n", "decimals"), [(200, None), (64, None), (330, 1), (120, 0)])
def test_prior_draws_one_by_one(n, decimals):
    """Small samples take one of two routes, according to each draw's degrees and ties."""
    y, x = sample(n, n, decimals=decimals)
    model = cc.fit(y, x, degrees="prior", draws=12, seed=n)
    expected = []
    for d in model.draws.to_dataframe().itertuples():
        for one in untied(y, x, seed=n):
            paper = oracle.PaperEstimator(one, x, (d.l1, d.l2, d.m), ((d.g1, d.m1), (d.g2, d.m2)))
            expected.append([paper.measures(v) for v in V])
    close([model.tau(v=V), model.rho(v=V)], np.mean(expected, axis=0).T)


def test_a_very_large_covariate_degree():
    y, x = sample(500)
    paper = oracle.PaperEstimator(y, x, (6, 5, 4000))
    etas = (4000 * paper.gamma @ stats.binom.pmf(np.arange(4000), 3999, v) for v in V)
    model = cc.fit(y, x, degrees=(6, 5, 4000), margins="none")
    expected = [oracle.matrix_form(eta, paper.a, paper.b) for eta in etas]
    close([model.tau(v=V), model.rho(v=V)], np.transpose(expected))


def test_stage_one_by_interpolation_at_large_n():
    y, x = sample(6000)
    y[:, 1] = x + y[:, 1] / 100
    margins = (3, 2), (300, 400)
    model = cc.fit(y, x, degrees=(2, 2, 2), margins=margins)
    expected = [oracle.adjusted(y[:, j], x, *margins[j]) for j in range(2)]
    assert_allclose(model.pseudo_observations.T, expected, rtol=0, atol=1e-10)


@pytest.mark.filterwarnings("ignore:Only about .* lie beyond the quantile")
def test_conditional_margins():
    y, x = sample(80)
    model = cc.fit(y, x, degrees=(5, 5, 5), margins=((8, 6), (11, 7)))
    w = stats.rankdata(y[:, 1]) / 81
    close(model.margin_cdf(y, v=0.3)[:, 1], oracle.margin(y[:, 1], x, 11, 7, w, 0.3))
    close(model.margin_quantile(model.margin_cdf(y, v=0.3), v=0.3), y)
    close(model.margin_cdf([[-np.inf, np.inf]], v=0.3), [[0, 1]])


@pytest.mark.parametrize("decimals", [None, 0])
@pytest.mark.parametrize(("d", "p"), [(3, 1), (2, 2), (3, 2), (2, 3)])
def test_several_responses_and_correlated_covariates(d, p, decimals):
    y, x = sample(70, d + p, d, p, decimals)
    l = (4, 6, 5)[:d]
    m = (3, 4, 2)[:p]
    margins = [(5 + j, *(2, 3, 4)[:p]) for j in range(d)]
    model = cc.fit(y, x, degrees=l + m, margins=margins)
    denses = [oracle.Dense(one, x, l, m, margins) for one in untied(y, x)]
    v = [0.35, 0.5, 0.6][:p]
    u = [0.3, 0.6, 0.8][:d]
    close(model.pseudo_observations.T, denses[0].u)
    measures = np.mean([dense.measures(v) for dense in denses], axis=0)
    close([model.tau(v=[v]).values.ravel(), model.rho(v=[v]).values.ravel()], measures)
    for method, along in (model.cdf, [False] * d), (model.pdf, [True] * d):
        each = [oracle.genuine_copula(dense.eta(v), u, along) for dense in denses]
        close(method(u, v=[v]), np.mean(each))
