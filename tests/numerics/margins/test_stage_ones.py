"""What every stage 1 must do, and that a new one needs nothing but its own class."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import dask_ccop as cc
from dask_ccop.common.streams import Streams
from dask_ccop.numerics.margins import STAGE_ONES
from dask_ccop.numerics.margins.base import StageOne
from dask_ccop.numerics.margins.regression import RegressionStageOne
from dask_ccop.numerics.points import Points
from dask_ccop.numerics.regression.columns import Kind
from dask_ccop.numerics.regression.fitting import Regression
from dask_ccop.numerics.regression.shared import SharedRegression
from dask_ccop.numerics.sample import RankedSample


class Linear(StageOne):
    """Least squares on the covariates, with normal errors."""

    def __init__(self, sample):
        self.sample = sample
        self.rows = own_points(sample)
        self.slopes = np.linalg.lstsq(self.design(self.rows), sample.y.T)[0]
        self.scales = (sample.y.T - self.design(self.rows) @ self.slopes).std(axis=0)

    @staticmethod
    def design(at):
        return np.column_stack([np.ones(at.size), *at.x])

    @classmethod
    def fit(cls, sample, choices=None):
        return cls(sample)

    def choices(self):
        return {}

    def pseudo_observations(self, response, breaking=0):
        return self.cdf(response, self.sample.y[response], self.rows)

    def cdf(self, response, y, at):
        return special.ndtr(
            (y - self.design(at) @ self.slopes[:, response]) / self.scales[response]
        )

    def quantile(self, response, p, at):
        return self.design(at) @ self.slopes[:, response] + self.scales[response] * special.ndtri(p)


def own_points(sample):
    return Points(np.array([one.uniform() for one in sample.covariates]), sample.x, sample.x)


def ranked(y, x):
    regression = SharedRegression.of(Regression(y, x, [Kind()], None, Streams(0)))
    return RankedSample(y, x, regression=regression)


def uniform_rows(n=300):
    x, *noise = np.random.default_rng(0).random((3, n))
    return np.array(noise) ** (0.5 + x), x[None]


@pytest.mark.parametrize("kind", [*STAGE_ONES.values(), Linear])
class TestEveryStageOne:
    def test_its_cdf_gives_the_pseudo_observations_and_its_quantile_the_rows(self, kind):
        sample = ranked(*uniform_rows())
        stage_one = kind.fit(sample)
        for response, y in enumerate(sample.y):
            u = stage_one.pseudo_observations(response)
            again = stage_one.cdf(response, y, own_points(sample))
            # A regression leaves each row out of its own fit.
            assert_allclose(again, u, atol=0.05 if kind is RegressionStageOne else 1e-9)
            inside = (again > 0.01) & (again < 0.99)
            back = stage_one.quantile(response, again, own_points(sample))
            assert_allclose(back[inside], y[inside], atol=1e-6)
            assert_array_equal(stage_one.ranks(response).through, stats.rankdata(u))

    def test_one_point_stands_for_many_rows(self, kind):
        sample = ranked(*uniform_rows())
        y = np.array([0.2, 0.5, 0.9])
        shared, repeated = (own_points(sample).take(np.array(rows)) for rows in ([7], [7, 7, 7]))
        assert_allclose(kind.fit(sample).cdf(0, y, shared), kind.fit(sample).cdf(0, y, repeated))

    def test_its_plain_choices_make_it_again_from_rows_in_any_order(self, kind):
        y, x = uniform_rows()
        first = kind.fit(ranked(y, x))
        saved = pickle.dumps(first.choices())
        assert b"dask_ccop" not in saved
        again = kind.fit(ranked(y[:, ::-1], x[:, ::-1]), pickle.loads(saved))
        assert_array_equal(again.pseudo_observations(1), first.pseudo_observations(1))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"degrees": "prior", "draws": 20},
        {"degrees": "posterior", "draws": 4},
        {"degrees": (60, 60, 4)},
        {"method": "blend"},
        {"method": "kernel"},
        {"method": "local-likelihood", "family": "gaussian"},
    ],
    ids=str,
)
def test_a_new_stage_one_serves_every_method(settings, monkeypatch):
    monkeypatch.setitem(STAGE_ONES, "linear", Linear)
    truth = cc.Simulation(n=300, family="gaussian", tau="0.5*x", location="20*x")
    v = np.linspace(0.1, 0.9, 9)
    model = cc.fit(*truth.sample(), margins="linear", **settings)
    assert np.abs(model.tau(v=v) - truth.true_tau(v=v)).mean() < 0.1
    assert_array_equal(pickle.loads(pickle.dumps(model)).tau(v=v), model.tau(v=v))
    if settings.get("method", "blend") == "blend":
        assert model.band(v=0.2).upper < 0.35
        assert model.band("beta", v=0.2).estimate < 0.3
