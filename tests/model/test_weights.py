"""Sampling weights. `benchmarks/sampling.py weights` measures their bands and their test."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dask_ccop as cc

pytestmark = pytest.mark.filterwarnings("ignore:Heavy ties")

AT = [0.2, 0.5, 0.8]
EVERY_WAY = [
    {},
    {"method": "blend"},
    {"margins": "regression"},
    {"select": True},
    {"period": 20},
    {"degrees": "prior", "draws": 3},
]


def survey(n=1500, seed=0, d=2, r=0.5):
    """Rows whose responses are both high are five times as likely to be drawn."""
    rng = np.random.default_rng(seed)
    z = rng.multivariate_normal(np.zeros(d), r + (1 - r) * np.eye(d), 6 * n)
    chance = np.where((z[:, :2] > 0.3).all(axis=1), 1, 0.2)
    kept = np.flatnonzero(rng.random(len(z)) < chance)[:n]
    x = rng.random(n)
    return z[kept] + x[:, None], x, 1 / chance[kept]


@pytest.mark.parametrize("decimals", [None, 1])
@pytest.mark.parametrize("degrees", [(9, 7, 5), (150, 150, 140), (9, 7, 5, 3)])
def test_whole_weights_give_the_copula_of_repeated_rows(degrees, decimals):
    p = len(degrees) - 2
    y, x = sample(120, p=p, decimals=decimals)
    counts = np.random.default_rng(1).integers(1, 6, 120)
    margins = "none" if decimals else ((20, *[4] * p),) * 2
    options = {"degrees": degrees, "margins": margins}
    v, u = np.full((1, p), 0.4).squeeze(), [[0.3, 0.6], [0.9, 0.8]]
    with warnings.catch_warnings(action="ignore"):
        weighted = cc.fit(y, x, weights=counts, **options)
        repeated = cc.fit(y.repeat(counts, axis=0), x.repeat(counts, axis=0), **options)
    # Stage 1 is evaluated at ranks over n + 1, and the two differ in their n.
    tolerance = 1e-10 if decimals else 5e-3
    for question in (lambda m: m.tau(v=v), lambda m: m.rho(v=v), lambda m: m.cdf(u, v=v)):
        assert_allclose(question(weighted), question(repeated), atol=tolerance)


def answers(model):
    band = model.band(x=AT).to_array().values.ravel()
    return [*band, *model.quantile(0.7, of="y1", given={"y2": 0.5}, x=AT)]


@pytest.mark.parametrize("options", EVERY_WAY)
def test_scale_and_order_change_nothing_and_equal_weights_are_none(options):
    y, x, w = survey(200)
    x = x * 20 if "period" in options else x
    order = np.random.default_rng(0).permutation(200)
    with warnings.catch_warnings(action="ignore"):
        plain, weighted = (answers(cc.fit(y, x, weights=one, **options)) for one in (None, w))
        assert answers(cc.fit(y, x, weights=np.full(200, 0.3), **options)) == plain
        rescaled = cc.fit(y[order], x[order], weights=1e300 * w[order], **options)
        assert_allclose(answers(rescaled), weighted, atol=1e-8)
        assert_allclose(answers(pickle.loads(pickle.dumps(rescaled))), weighted, atol=1e-8)
        # The route for weights must meet the usual one.
        nearly = cc.fit(y, x, weights=1 + 1e-9 * w, **options)
        assert_allclose(answers(nearly), plain, atol=2e-3)


@pytest.mark.parametrize("options", EVERY_WAY[:4])
def test_the_population_is_recovered_in_both_stages(options):
    y, x, w = survey(2500)
    model = cc.fit(y, x, weights=w, **options)
    assert cc.fit(y, x, **options).tau(x=AT).mean() > 1 / 3 + 0.05
    assert model.tau(x=AT).mean() == pytest.approx(1 / 3, abs=0.03)
    quantiles = model.quantile([0.2, 0.5, 0.9], of="y1", x=AT) - np.array(AT)[:, None]
    assert_allclose(quantiles.mean(axis=0), stats.norm.ppf([0.2, 0.5, 0.9]), atol=0.08)
    both = model.band("joint_probability", above={"y1": 0.5, "y2": 0.5}, x=0.5)
    assert both.lower < 1 / 3 < both.upper < both.lower + 0.12
    drawn = model.simulate(x=np.full(3000, 0.5), seed=0)
    assert stats.kendalltau(*drawn.T).statistic == pytest.approx(1 / 3, abs=0.06)
    assert_allclose(drawn.mean(axis=0), 0.5, atol=0.1)


@pytest.mark.parametrize(("method", "d"), [("ecbc", 2), ("blend", 2), ("blend", 3)])
def test_the_density_is_the_populations(method, d):
    y, x, w = survey(d=d, r=0)
    u = np.random.default_rng(1).random((2000, d))
    losses = [
        -np.log(cc.fit(y, x, weights=one, method=method).pdf(u, v=0.5)).mean() for one in (w, None)
    ]
    assert losses[0] < 0.012 < 0.03 < losses[1]


def test_v_is_the_rank_in_the_population():
    y, x, _ = survey(2000)
    # The weights make the density of x proportional to x, so that its cdf is x^2.
    model = cc.fit(y, x, weights=x)
    assert_allclose(model.tau(x=AT).v, np.square(AT), atol=0.02)
    assert_allclose(model.tau(v=AT).x, np.sqrt(AT), atol=0.02)


def test_a_band_is_wide_where_few_rows_carry_the_weight():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(0, 0.5, 300), rng.uniform(0.5, 1, 4800)])
    y = rng.normal(size=(x.size, 2))
    band = cc.fit(y, x, weights=np.where(x < 0.5, 16, 1)).band(x=[0.15, 0.85])
    sparse, dense = (band.upper - band.lower).values
    assert sparse / dense == pytest.approx(4, rel=0.2)


def test_the_test_is_of_the_population():
    rng = np.random.default_rng(0)
    x, y = rng.random(3000), rng.normal(size=(3000, 2))
    chance = np.where(y.prod(axis=1) > 0, 1 - 0.8 * x, 0.3)
    kept = rng.random(3000) < chance
    y, x, w = y[kept], x[kept], 1 / chance[kept]
    plain, weighted, equal = (
        cc.simplifying_test(y, x, weights=one, resamples=99).pvalue for one in (None, w, 0 * w + 2)
    )
    assert equal == plain == 0.01
    assert weighted > 0.1


def test_a_row_of_weight_zero_is_dropped_whatever_it_holds():
    y, x, w = survey(200)
    table = pd.DataFrame({"x": x, "w": w, "day": np.arange(200.0)})
    expected = cc.fit(y[20:], x[20:], weights=w[20:], time=True).band(v=AT)
    table.loc[:19] = np.nan, 0, np.nan
    y[:20] = np.inf
    model = cc.fit(y, table[["x", "w"]], weights="w", time=table.day)
    assert_array_equal(model.band(v=AT).to_array(), expected.to_array())


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1.0] * 59 + [-1], "1 negative value.*position 59"),
        ([np.nan] + [1] * 59, "1 missing value.*position 0"),
        ([np.inf] + [1] * 59, "infinite"),
        ([0] * 60, "all 0"),
        ([1] * 59, "59 values, for 60 rows"),
        (["a"] * 60, "not a number"),
        (pd.date_range("2000", periods=60), "must be numbers"),
        (np.ones((60, 2)), "one value for each row"),
        (2.0, "one value for each row"),
        ("w", "weights"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(*sample(), weights=weights)


def test_weights_with_other_row_labels_are_refused():
    y, x = sample()
    with pytest.raises(cc.InputError, match="different row labels"):
        cc.fit(pd.DataFrame(y), x, weights=pd.Series(np.ones(60), range(60, 0, -1)))


def test_a_few_rows_with_nearly_all_the_weight_are_warned_of():
    y, x, _ = survey(200)
    with pytest.warns(cc.DataWarning) as caught:
        model = cc.fit(y, x, weights=np.where(np.arange(200) < 5, 1e20, 1))
    assert "200 rows are worth about 5" in str(caught[-1].message)
    assert np.isfinite(model.band(v=AT).to_array()).all()


def test_a_quantile_is_far_where_few_rows_lie_beyond_it():
    """The lower half of the population has 20 rows, and the upper half 400."""
    y1 = stats.norm.ppf(np.concatenate([np.arange(0.5, 20) / 40, 0.5 + np.arange(0.5, 400) / 800]))
    y2, x = np.random.default_rng(0).random((2, 420))
    model = cc.fit(np.column_stack([y1, y2]), x, weights=np.where(y1 < 0, 20, 1), margins="none")
    model.quantile(0.996, of="y1", x=0.5)
    with pytest.warns(cc.DataWarning, match="rows lie beyond the quantile"):
        model.quantile(0.02, of="y1", x=0.5)


def copies_warned_of(y, x, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        cc.fit(y, x, **options)
    return any("exact copies" in str(one.message) for one in caught)


@pytest.mark.parametrize("decimals", [9, 2])
def test_rows_that_were_repeated_by_their_weights_are_warned_of(decimals):
    y, x, w = survey(400)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(400), w.astype(int)))
    y, x = y[rows].round(decimals), x[rows].round(decimals)
    assert copies_warned_of(y, x)
    assert not copies_warned_of(y, x, groups=rows)


def test_copies_that_coarse_values_explain_are_not():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(3000, 1)) + 0.3 * rng.normal(size=(3000, 4))
    x = rng.integers(12, size=3000)
    assert not copies_warned_of(y.round(), x)
    assert not copies_warned_of(np.maximum(y[:, :2] - 0.7, 0), x)
