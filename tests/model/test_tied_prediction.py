"""Quantiles given tied values, and the scores of tied rows, where the latent copula is Gaussian."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dask_ccop as cc

pytestmark = pytest.mark.filterwarnings("ignore:.*ties:dask_ccop.DataWarning")
LATENT = {"method": "blend", "ties": "latent"}
R, WET = 0.8, 0.5


def days(n, seed, gauges=1):
    """A river's flow, and the rain at some gauges, which is 0 on 69% of days."""
    rng = np.random.default_rng(seed)
    z = R**0.5 * rng.normal(size=(n, 1)) + (1 - R) ** 0.5 * rng.normal(size=(n, 1 + gauges))
    x = pd.DataFrame({"x": np.linspace(0, 1, n)[rng.permutation(n)]})
    rain = {f"rain{k}": np.maximum(z[:, k] - WET, 0) for k in range(1, 1 + gauges)}
    return pd.DataFrame({"flow": z[:, 0] + x.x, **rain}), x


def true_flow_when_dry(gauges):
    y, x = days(200_000, 9, gauges)
    return (y.flow - x.x)[(y.drop(columns="flow") == 0).all(axis=1)].to_numpy()


@pytest.mark.parametrize(
    ("options", "gauges"),
    [
        ({}, 1),
        (LATENT, 1),
        (LATENT | {"margins": "regression"}, 1),
        (LATENT | {"select": True}, 1),
        ({}, 2),
        (LATENT, 2),
    ],
)
def test_quantiles_given_dry_days(options, gauges):
    model = cc.fit(*days(1500, 0, gauges), **options)
    given = dict.fromkeys(model.responses[1:], 0)
    x = np.array([0.3, 0.5, 0.7])
    found = model.quantile([0.05, 0.5, 0.95], of="flow", given=given, x={"x": x}) - x[:, None]
    reached = (true_flow_when_dry(gauges) <= found[..., None]).mean(axis=(0, 2))
    assert (np.abs(reached - [0.05, 0.5, 0.95]) < [0.025, 0.05, 0.025]).all()


def test_the_latent_model_scores_as_the_truth_does():
    new, x = days(2000, 1)
    flow, rain = new.flow - x.x, new.rain1 + WET
    given_flow, alone = stats.norm(R * flow, (1 - R**2) ** 0.5), stats.norm()
    dry, wet = given_flow.logcdf(WET) - alone.logcdf(WET), given_flow.logpdf(rain)
    truth = np.where(new.rain1 == 0, dry, wet - alone.logpdf(rain)).mean()
    latent, observed = (cc.fit(*days(1500, 0), **one).score(new, x) for one in (LATENT, {}))
    assert observed < latent == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize("gauges", [2, 3])
def test_a_row_of_zeros_scores_its_probability(gauges):
    y, x = days(1500, 0, gauges)
    model = cc.fit(y.drop(columns="flow"), x, **LATENT)
    dry = y.drop(columns="flow") == 0
    expected = np.log(dry.all(axis=1).mean() / dry.mean().prod())
    assert model.score([[0] * gauges], 0.5) == pytest.approx(expected, abs=0.04)


def test_independent_counts_score_0():
    rng = np.random.default_rng(0)
    y, x = rng.poisson(1, (2, 800, 2)), np.linspace(0, 1, 800)
    assert cc.fit(y[0], x, **LATENT).score(y[1], x) == pytest.approx(0, abs=0.01)
