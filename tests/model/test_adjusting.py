"""`adjust_for`: columns that are held fixed in the margins only."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dask_ccop as cc
from dask_ccop.numerics.box_chances import _tabulated

HELD = ["income", "region"]
AGES = [30, 45, 60]
REGIONS = {"north": 0.0, "south": 1.5, "west": -1.0}


def location(x):
    return x["age"] / 20 + np.log(x["income"]) + x["region"].map(REGIONS).astype(float)


def people(n=1200, seed=0, tau=lambda age: (age - 20) / 100):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"age": rng.uniform(20, 70, n), "income": rng.lognormal(size=n)})
    x["region"] = rng.choice(list(REGIONS), n)
    r = np.sin(np.pi / 2 * tau(x["age"]))
    a, b = rng.normal(size=(2, n))
    return pd.DataFrame({"a": a, "b": r * a + np.sqrt(1 - r**2) * b}).add(location(x), axis=0), x


Y, X = people()
TRUE = (np.array(AGES) - 20) / 100


@pytest.fixture(scope="module")
def model():
    return cc.fit(Y, X, adjust_for=HELD)


def test_without_it_the_other_columns_pass_for_dependence(model):
    assert (cc.fit(Y, X["age"]).tau(x=AGES) > TRUE + 0.2).all()
    band = model.band(x=AGES, level=0.99)
    assert ((band.lower < TRUE) & (band.upper > TRUE)).all()
    assert "adjusted for: income, region" in repr(model)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"degrees": "prior", "draws": 8},
        {"degrees": "posterior", "draws": 4},
        {"degrees": (100, 100, 6)},
        {"method": "blend"},
        {"method": "kernel"},
        {"method": "local-likelihood", "family": "gaussian"},
        {"period": {"age": 200}},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*has no value in")
def test_every_method_holds_them_fixed_and_pickles(settings):
    fitted = cc.fit(Y[:700], X[:700], adjust_for=HELD, **settings)
    assert np.abs(fitted.tau(x=AGES) - TRUE).mean() < 0.08
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).tau_b(x=AGES), fitted.tau_b(x=AGES))


def test_names_places_and_values_are_the_same(model):
    ways = [
        (X, {"adjust_for": X.columns[1:]}),
        (X, {"adjust_for": [1, 2]}),
        (X, {"adjust_for": np.array(HELD)}),
        (X, {"adjust_for": X[HELD]}),
        (X["age"], {"adjust_for": X[HELD]}),
        (X["age"].to_numpy(), {"adjust_for": {name: X[name].tolist() for name in HELD}}),
        (X.to_xarray(), {"adjust_for": HELD}),
    ]
    for x, settings in ways:
        assert_array_equal(cc.fit(Y, x, **settings).tau(x=AGES), model.tau(x=AGES))
    order = np.random.default_rng(0).permutation(len(Y))
    shuffled = cc.fit(Y.iloc[order], X.iloc[order], adjust_for=HELD)
    assert_array_equal(shuffled.pseudo_observations, model.pseudo_observations[order])


def test_predictions_read_every_column_by_name(model):
    y, x = people(2000, seed=1)
    x = x.assign(age=x["age"].clip(21, 69), income=x["income"].clip(0.1, 10))[
        ["region", "income", "age"]
    ]
    assert np.abs(model.quantile(0.9, of="a", x=x) - location(x) - 1.2816).mean() < 0.15
    assert stats.kstest(model.margin_cdf(y, x=x)[:, 1], "uniform").statistic < 0.04
    assert abs((model.simulate(x=x, seed=0)[:, 0] - location(x)).std() - 1) < 0.08
    assert 0.06 < model.score(y, x) < 0.16
    one = {"age": 60, "income": 1.0, "region": "south"}
    low, high = model.quantile(0.5, of="b", given={"a": [3.5, 5.5]}, x=one)
    assert_allclose([low, high], 4.5 + np.array([-1, 1]) * np.sin(0.2 * np.pi), atol=0.25)
    assert_array_equal(model.tau(x=x[:5]), model.tau(x=x["age"][:5]))


def test_a_row_may_be_a_series_or_have_further_columns(model):
    expected = model.quantile(0.5, of="a", x=X[:1])
    for row in X.iloc[0], X.join(Y)[:1], X.iloc[0].to_dict():
        assert_array_equal(model.quantile(0.5, of="a", x=row), expected)


def test_a_category_is_known_by_its_number_in_any_spelling():
    is_south = X["region"] == "south"
    fitted = cc.fit(Y, X["age"], adjust_for=is_south)
    each = [fitted.quantile(0.5, of="a", x={"age": 40, "region": one}) for one in (True, 1, 1.0, 0)]
    assert each[0] == each[1] == each[2] > each[3] + 1


def test_a_plain_array_keeps_its_order_of_columns():
    y, x = Y.to_numpy(), X[["income", "age"]].to_numpy()
    fitted = cc.fit(y, x, adjust_for="x1")
    named = {"x1": x[:4, 0], "x2": x[:4, 1]}
    assert_array_equal(fitted.margin_cdf(y[:4], x=x[:4]), fitted.margin_cdf(y[:4], x=named))


def test_measures_in_units_average_over_what_is_not_given(model):
    def true_chance(rows, age):
        r = np.sin(np.pi / 2 * (age - 20) / 100)
        shift = location(rows.assign(age=age)).to_numpy() - 3
        return stats.multivariate_normal([0, 0], [[1, r], [r, 1]]).cdf(np.c_[shift, shift]).mean()

    event = {"above": {"a": 3, "b": 3}}
    for given in {}, {"region": "south"}, {"region": "west", "income": 4.0}:
        band = model.band("joint_probability", x={"age": AGES, **given}, **event)
        truth = [true_chance(X[:300].assign(**given), age) for age in AGES]
        assert_allclose(band.estimate, truth, atol=0.05)
        assert ((band.lower < truth) & (truth < band.upper)).all()
    averaged = model.measure("covar", q=0.2, x=AGES)
    typical = model.measure("covar", q=0.2, x={"age": AGES, "region": "north", "income": 1.0})
    assert_allclose(averaged - typical, location(X.assign(age=0)).mean(), atol=0.2)


def test_the_test_asks_about_the_remaining_covariate():
    assert cc.simplifying_test(Y, X, adjust_for=HELD, resamples=99).pvalue == 0.01
    y, x = people(seed=1, tau=lambda age: 0 * age)
    x = x.assign(income=x["income"] ** (x["age"] / 30))
    y = y.add(np.log(x["income"]) * (1 - 30 / x["age"]), axis=0)
    assert cc.simplifying_test(y, x["age"], resamples=99).pvalue <= 0.02
    result = cc.simplifying_test(y, x, adjust_for=HELD, resamples=99)
    assert result.pvalue > 0.05
    assert abs(pickle.loads(pickle.dumps(result)).simplified.tau()) < 0.05


def test_with_every_column_adjusted_for_there_is_one_copula():
    fitted = cc.fit(Y, X, adjust_for=list(X))
    assert abs(fitted.tau() - 0.25) < 0.04
    assert fitted.tau(x=X[:3]).shape == (3,)
    assert np.abs(fitted.quantile(0.5, of="a", x=X[:50]) - location(X[:50])).mean() < 0.15
    with pytest.raises(cc.InputError, match="no covariate to ask about"):
        cc.simplifying_test(Y, X, adjust_for=list(X))


def test_levels_each_get_their_own_regression():
    fitted = cc.fit(Y, X, adjust_for="income")
    assert np.abs(fitted.tau(x=45) - 0.25).max() < 0.1
    south = pickle.loads(pickle.dumps(fitted.sel(level="south")))
    assert abs(south.quantile(0.5, of="a", x={"age": 40, "income": 1.0}) - 3.5) < 0.25


def test_a_value_that_is_fitted_alone_is_adjusted_too():
    y, x = people(2500, tau=lambda age: 0.8 * (np.floor(age) == 44))
    fitted = cc.fit(y, x.assign(age=np.floor(x["age"])), adjust_for=HELD)
    assert "fitted alone at x = 44" in repr(fitted)
    assert_allclose(fitted.tau(x=[30, 44]), [0, 0.8], atol=0.1)


def test_the_latent_blend_sees_through_ties_that_other_columns_move():
    y, x = people(2000, tau=lambda age: 0.3 + 0 * age)
    fitted = cc.fit(1.0 * (y > 2.5), x, adjust_for=HELD, method="blend", ties="latent")
    assert abs(fitted.tau(x=AGES).mean() - 0.3) < 0.08


def test_a_cycle_can_be_adjusted_for():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"x": rng.random(1500), "hour": 2400 * rng.random(1500)})
    y = rng.normal(size=(1500, 2)) + 2 * np.sin(2 * np.pi * x[["hour"]].to_numpy() / 24)
    assert abs(cc.fit(y, x, adjust_for="hour", period={"hour": 24}).tau(v=[0.2, 0.8]).mean()) < 0.06


def test_components_adjust_the_margins_for_every_column():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 12))
    y = x.sum(axis=1, keepdims=True) / 2 + rng.normal(size=(2000, 2))
    fitted = cc.fit(y, x, components=2)
    assert abs(fitted.tau(v=[[0.5, 0.5]])) < 0.05
    assert np.abs(fitted.quantile(0.5, of="y1", x=x[:50] / 2) - x[:50].sum(axis=1) / 4).max() < 0.3
    chance = fitted.measure("joint_probability", above={"y1": 0, "y2": 0}, v=[[0.5, 0.5]])
    scores = np.abs(x @ fitted.projection.loadings.values.T).max(axis=1)
    assert abs(chance - (y[scores < 0.6] > 0).all(axis=1).mean()) < 0.06
    with pytest.warns(cc.DataWarning, match="Left in the margins.*margins='regression'"):
        assert cc.fit(y, x, components=2, margins="ecbc").tau(v=[[0.5, 0.5]]) > 0.3


def test_a_users_function_gets_adjusted_responses_or_the_roles():
    def plain(y, x, at, rng):
        return {"tau": np.full(len(at), stats.kendalltau(*y.T).statistic)}

    def with_roles(y, x, at, rng, roles):
        assert_array_equal(y, Y)
        assert list(roles["covariate"]) == ["age"]
        assert roles["adjuster"]["region"].tolist() == X["region"].tolist()
        assert roles["time"].empty
        return plain(y - location(X).to_numpy()[:, None], x, at, rng)

    for method in plain, with_roles:
        assert abs(cc.fit(Y, X, adjust_for=HELD, method=method).tau(x=45) - 0.25) < 0.04


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"adjust_for": "incme"}, "Did you mean 'income'"),
        ({"adjust_for": np.zeros(5)}, "Unequal lengths"),
        ({"adjust_for": X["income"][::-1].rename("z")}, "different row labels"),
        ({"adjust_for": 2 * X["income"]}, "'income' is given twice"),
        ({"adjust_for": {"id": [f"p{k}" for k in X.index]}}, "another label in every row"),
        ({"adjust_for": {"copy": -np.exp(Y["b"])}}, "same ranks as the response 'b'"),
        ({"adjust_for": {"gap": X["age"].where(X["age"] > 30)}}, "'gap' has .* missing"),
        ({"adjust_for": HELD, "margins": "none"}, "Only a regression can adjust for 'income'"),
        ({"adjust_for": HELD, "period": {"region": 3}}, "region"),
        ({"seasons": "no"}, "seasons must be True or False"),
    ],
)
def test_what_cannot_be_adjusted_for_is_refused(settings, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(Y, X, **settings)


def test_questions_that_lack_a_column_or_leave_the_data(model):
    with pytest.raises(cc.InputError, match="The margins depend on 'income', 'region'"):
        model.quantile(0.5, of="a", x=40)
    with pytest.raises(cc.InputError, match="Did you mean 'region'"):
        model.measure("covar", q=0.2, x={"age": 40, "regoin": "west"})
    with pytest.raises(cc.InputError, match="has 2 values"):
        model.tau(x={"age": AGES, "income": [1, 2]})
    with pytest.warns(cc.DataWarning, match="'region' were not among its categories"):
        unseen = model.quantile(0.5, of="a", x={"age": 40, "income": 1, "region": "east"})
    assert abs(unseen - 2 - np.mean(list(REGIONS.values()))) < 0.3
    with pytest.warns(cc.DataWarning, match="of 'income' lie outside the data"):
        model.quantile(0.5, of="a", x={"age": 40, "income": 1e6, "region": "west"})
    rows = xr.Dataset.from_dataframe(X[:3])
    assert_array_equal(model.margin_cdf(Y[:3], x=rows), model.margin_cdf(Y[:3], x=X[:3]))


def test_a_mean_over_rows_from_the_copulas_table_is_that_of_each_row():
    y, x = people(tau=lambda age: 0.6 + 0 * age)
    fitted = cc.fit(y, x, adjust_for=HELD)
    rows = x[:40].assign(age=45.0)
    u = fitted.margin_cdf(np.full((40, 2), 2.5), x=rows)
    copula = fitted._model.fits[0].distribution().copula((0, 1))
    v = fitted.tau(x=[45]).v.values[None]
    assert_allclose(_tabulated(copula, v)(u), fitted.cdf(u, x=45), atol=0.003)


def test_a_response_that_the_columns_determine_draws_a_warning():
    with pytest.warns(cc.DataWarning, match="determine 'a' almost exactly"):
        cc.fit(Y.assign(a=location(X)), X, adjust_for=HELD)
