"""New rows that come with their levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc


def table(n, seed):
    """The correlation is 0.8 in town and -0.8 outside, and the insured lie 10 higher."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"age": rng.random(n), "home": rng.choice(["town", "farm, far"], n)})
    x["insured"] = rng.random(n) < 0.5
    a, noise = rng.normal(size=(2, n))
    b = np.where(x.home == "town", 0.8, -0.8) * a + 0.6 * noise
    return pd.DataFrame({"a": a + 10 * x.insured, "b": b}), x


Y, X = table(1200, 0)
NEW_Y, NEW_X = table(12, 1)
NEW_X["age"] = NEW_X.age.clip(0.1, 0.9)
U = np.random.default_rng(2).uniform(0.1, 0.9, (12, 2))


@pytest.fixture(scope="module")
def model():
    return cc.fit(Y, X)


@pytest.mark.parametrize("adjust_for", [None, "insured", "age"])
def test_each_row_has_the_answer_of_its_own_level(adjust_for):
    model = cc.fit(Y, X, adjust_for=adjust_for)
    factors = [name for name in ("home", "insured") if name != adjust_for]
    questions = [
        lambda m, k, x: m.cdf(U[k], x=x),
        lambda m, k, x: m.pdf(U[k], x=x),
        lambda m, k, x: m.hfunc(U[k], x=x),
        lambda m, k, x: m.hinv(U[k], x=x),
        lambda m, k, x: m.margin_cdf(NEW_Y[k], x=x),
        lambda m, k, x: m.margin_quantile(U[k], x=x),
        lambda m, k, x: m.quantile([0.3, 0.6], of="b", given={"a": NEW_Y.a[k]}, x=x),
        lambda m, k, x: [m.score(NEW_Y[k], x)],
    ]
    for ask in questions:
        singly = [
            ask(model.sel(level=", ".join(map(str, row))), slice(k, k + 1), own)
            for k, row in enumerate(NEW_X[factors].to_numpy())
            for own in [NEW_X[k : k + 1].drop(columns=factors)]
        ]
        expected = np.concatenate(singly)
        found = ask(model, slice(None), NEW_X.join(NEW_Y))
        assert_allclose(found, expected.mean() if ask is questions[-1] else expected, atol=1e-9)


def test_draws_follow_each_rows_level(model):
    x = table(4000, 3)[1].assign(age=0.5)
    rows, ranks = model.simulate(x=x, seed=0), model.sample(len(x), x=x, seed=0)
    for (home, insured), own in x.groupby(["home", "insured"]).indices.items():
        assert rows[own, 0].mean() == pytest.approx(10 * insured, abs=0.25)
        for draws in rows, ranks:
            r = np.corrcoef(draws[own].T)[0, 1]
            assert r == pytest.approx(0.8 if home == "town" else -0.8, abs=0.1)


def test_the_forms_of_x(model):
    own = model.sel(level="town, True")
    expected = own.quantile(0.5, of="a", x=[0.3, 0.6])
    mapping = {"age": [0.3, 0.6], "home": "town", "insured": 1}
    for x in mapping, pd.DataFrame(mapping), pd.DataFrame(mapping).to_xarray():
        assert_array_equal(model.quantile(0.5, of="a", x=x), expected)
    assert model.quantile(0.5, of="a", x=pd.DataFrame(mapping).iloc[0]) == expected[0]
    level = {"home": "town", "insured": True}
    assert_array_equal(model.cdf(U, x=level, v=U[:, 0]), own.cdf(U, v=U[:, 0]))
    assert model.sample(0, x=level, v=0.5).shape == (0, 2)


def test_categories_alone():
    model = cc.fit(Y, X.insured)
    assert_allclose(model.quantile(0.5, of="a", x=NEW_X.insured), 10 * NEW_X.insured, atol=0.2)
    assert_array_equal(model.simulate(x=NEW_X, seed=0)[:, 0] > 5, NEW_X.insured)


def test_an_unseen_level(model):
    x = NEW_X.assign(home=NEW_X.home.mask(NEW_X.index == 3, "boat"))
    with pytest.warns(cc.DataWarning, match="1 row.*position 3.*'boat, .*NaN"):
        assert_array_equal(np.isnan(model.simulate(x=x)).any(axis=1), x.home == "boat")
    with pytest.raises(cc.InputError, match="'boat, .*Leave them out"):
        model.score(NEW_Y, x)


def test_one_warning_counts_the_rows_outside_all_levels(model):
    with pytest.warns(cc.DataWarning, match="12 value.* outside") as caught:
        model.simulate(x=NEW_X.assign(age=2))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (0.5, "Choose a level.*'home', 'insured'"),
        (NEW_X.drop(columns="home"), "Choose a level"),
        (NEW_X.drop(columns="age"), "Give either x"),
        (NEW_X.rename(columns={"age": "agee"}), "agee"),
        (NEW_X.assign(home=None), "'home'.*missing"),
        ({"age": [0.1, 0.2], "home": ["town"] * 3, "insured": True}, "'age'.*2 values"),
        (NEW_X[:0], "no rows"),
    ],
)
def test_bad_rows(model, x, message):
    with pytest.raises(cc.InputError, match=message):
        model.simulate(x=x)
