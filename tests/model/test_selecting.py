"""`select=True`: which covariates matter, their effects, and the copula at every row."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special, stats

import dask_ccop as cc

REGIONS = {"east": 0.0, "north": 0.3, "west": -0.1}


def table(n=2000, seed=0):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.random((n, 4)), columns=["age", "dose", "noise", "trend"])
    return x.assign(region=rng.choice(list(REGIONS), n), flag=rng.random(n) < 0.3)


def true_tau(x):
    return (0.5 * x["age"] - 0.1 + x["region"].map(REGIONS)).to_numpy(float)


def errors(tau, seed=0):
    rho = np.sin(np.pi * tau / 2)
    a, b = np.random.default_rng([seed, 1]).normal(size=(2, tau.size))
    return np.c_[a, rho * a + np.sqrt(1 - rho**2) * b]


def responses(x, tau=true_tau, seed=0):
    shared = (3 * x["trend"] + x["flag"]).to_numpy(float)[:, None]
    return pd.DataFrame(errors(tau(x), seed) + shared, x.index, ["a", "b"])


def constant(tau):
    return lambda x: np.full(len(x), tau)


@functools.cache
def fitted(method="ecbc"):
    return cc.fit(responses(table()), table(), select=True, method=method)


def selected(model):
    drivers = model.drivers()
    return set(drivers.covariate.values[drivers.selected.values])


def error(estimate, truth):
    return np.sqrt(np.mean((np.asarray(estimate) - truth) ** 2))


NEW = table(200, seed=9)


@pytest.mark.parametrize("method", ["ecbc", "blend", "kernel", "local-likelihood"])
def test_drivers_are_found_and_what_moves_only_the_margins_is_not(method):
    model = fitted(method)
    assert selected(model) == {"age", "region"}
    tau = model.tau(x=NEW)
    assert tau.dims == ("point",)
    assert error(tau, true_tau(NEW)) < 0.05
    assert "selected: age, region" in repr(model)


def test_the_figures_on_each_covariate():
    drivers = fitted().drivers().to_dataframe()
    assert list(drivers.index) == list(NEW)
    assert (drivers.pvalue[drivers.selected] < 1e-8).all()
    assert (drivers.pvalue[~drivers.selected] > 0.01).all()
    expected = [0.5 / 12**0.5, 0, 0, 0, np.std(list(REGIONS.values())), 0]
    assert_allclose(drivers.importance, expected, atol=0.025)


def test_a_driver_that_principal_components_miss():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 8))
    x[:, :4] += rng.normal(size=(3000, 1))
    x[:, 4:7] += rng.normal(size=(3000, 1))
    y = errors(2 / np.pi * np.arcsin(0.7 * np.tanh(1.5 * x[:, 7])))
    points = np.outer([-1, 1], np.eye(8)[7])
    assert_allclose(cc.fit(y, x).tau(x=points), [-0.44, 0.44], atol=0.07)
    test = cc.simplifying_test(y, x, resamples=99)
    assert (test.pvalue, test.kind) == (0.01, "score")
    assert abs(test.simplified.tau()) < 0.05
    with pytest.warns(cc.DataWarning, match="select=True"):
        cc.fit(y, x, components=2)


def test_selection_is_implied_just_where_a_method_has_too_many_covariates():
    x = table(300)
    y = responses(x)
    limits = [({}, 3), ({"method": "blend"}, 1), ({"method": "kernel"}, 1)]
    for settings, most in [*limits, ({"degrees": "posterior", "draws": 4}, 1)]:
        columns = ["trend", "age", "dose", "noise"]
        with pytest.raises(cc.InputError, match="select=True"):
            cc.fit(y, x[columns[:most]], **settings).drivers()
        assert cc.fit(y, x[columns[: most + 1]], **settings).drivers().selected.size == most + 1
        with pytest.raises(cc.InputError, match="covariate"):
            cc.fit(y, x[columns[: most + 1]], select=False, **settings)


def test_categories_that_cross_into_too_many_levels_are_selected_among():
    x = pd.DataFrame(np.random.default_rng(0).random((1500, 9)) < 0.5).add_prefix("has")
    assert selected(cc.fit(errors(0.5 * x["has4"].to_numpy()), x)) == {"has4"}


def test_where_tau_is_constant_there_is_one_copula_and_p_values_keep_their_level():
    pvalues, tests, counts = [], [], []
    for seed in range(20):
        x = table(500, seed)
        y = responses(x, constant(0.4), seed)
        model = cc.fit(y, x)
        counts.append(len(selected(model)))
        pvalues += list(model.drivers().pvalue.values)
        tests.append(cc.simplifying_test(y, x, resamples=39).pvalue)
        assert counts[-1] or np.ptp(model.tau(x=x[:20]).values) == 0
    assert sum(counts) <= 2
    assert 0.1 < np.mean(np.array(pvalues) < 0.25) < 0.33
    assert 0.3 < np.mean(tests) < 0.7


def test_what_is_left_in_one_margin_is_no_driver():
    found = []
    for seed in range(6):
        x = table(4000, seed)
        y = errors(np.full(4000, 0.8), seed) * np.c_[np.exp(0.5 * x["dose"]), np.ones(4000)]
        found.append("dose" in selected(cc.fit(y, x, margins="none")))
    assert sum(found) <= 2


def test_only_values_with_enough_rows_have_an_effect_of_their_own():
    x = table().assign(shop=[f"shop {k}" for k in np.minimum(np.arange(2000) // 4, 250)])
    is_large = (x["shop"] == "shop 250").to_numpy()
    x.loc[is_large & x["flag"], "shop"] = "other"
    model = cc.fit(errors(0.5 * (x["shop"] == "other").to_numpy()), x)
    effect = model.effect("shop", x=["other", "shop 250", "shop 1", "shop 2"])
    assert_allclose(effect.estimate[:2], [0.5, 0], atol=0.08)
    assert effect.estimate[2] == effect.estimate[3]
    assert (effect.upper - effect.lower)[2] > 2 * (effect.upper - effect.lower)[0]


def test_a_neighbour_of_a_driver_is_judged_given_that_driver():
    x = table()
    x["dose"] = x["age"] + 0.5 * x["dose"]
    drivers = cc.fit(responses(x), x).drivers().sel(covariate=["age", "dose"])
    assert drivers.selected.values.tolist() == [True, False]
    assert drivers.pvalue[0] < 0.001 < 0.05 < drivers.pvalue[1]


def test_an_interaction_with_no_effect_of_either_alone():
    x = table()

    def tau(x):
        return (0.2 + 2 * (x["age"] - 0.5) * (x["dose"] - 0.5)).to_numpy()

    y = responses(x, tau)
    model = cc.fit(y, x)
    assert selected(model) == {"age", "dose"}
    assert model.drivers().pvalue.sel(covariate=["age", "dose"]).max() < 1e-6
    assert error(model.tau(x=NEW), tau(NEW)) < 0.06
    assert cc.simplifying_test(y, x, resamples=99).pvalue == 0.01


@pytest.mark.parametrize(("name", "values"), [("age", [0.2, 0.9]), ("region", list(REGIONS))])
def test_an_effect_is_the_mean_tau_with_that_value_in_every_row(name, values):
    effect = fitted().effect(name, x=values)
    changed = [table().assign(**{name: value}) for value in values]
    assert_allclose(effect.estimate, [fitted().tau(x=one).mean() for one in changed], atol=0.002)
    assert effect.x.values.tolist() == values
    whole = fitted().effect(name, x=values, simultaneous=True, level=0.99)
    truth = [true_tau(one).mean() for one in changed]
    assert ((whole.lower < effect.lower) & (effect.upper < whole.upper)).all()
    assert ((whole.lower < truth) & (truth < whole.upper)).all()


def test_an_effect_has_its_own_values_by_default_and_is_flat_if_not_selected():
    model = fitted()
    assert model.effect("region").x.values.tolist() == list(REGIONS)
    assert model.effect("flag", x=True).estimate.ndim == 0
    flat = model.effect("noise")
    assert flat.sizes == {"x": 50}
    assert np.ptp(flat.estimate.values) == 0
    width = (flat.upper - flat.lower).values
    assert min(width[0], width[-1]) > 1.3 * width[25]
    xr.testing.assert_equal(model.effect(0, v=[0.3]), model.effect("age", v=[0.3]))


def test_bands_cover_and_allow_for_a_weak_covariate_that_is_left_out():
    def tau(x):
        return (0.5 * x["age"] + 0.15 * x["dose"]).to_numpy()

    at_rows, of_effects, is_left_out = [], [], []
    for seed in range(25):
        x = table(600, seed)
        model = cc.fit(responses(x, tau, seed), x)
        band, effect = model.band(x=NEW), model.effect("dose", x=[0.1, 0.9])
        at_rows.append((band.lower <= tau(NEW)) & (tau(NEW) <= band.upper))
        truth = 0.25 + 0.15 * effect.x
        of_effects.append((effect.lower <= truth) & (truth <= effect.upper))
        is_left_out.append("dose" not in selected(model))
    assert np.mean(is_left_out) > 0.5
    assert 0.8 < np.mean(at_rows) < 0.97
    assert 0.78 < np.mean(of_effects) < 0.99


@pytest.mark.parametrize("tau", [0.85, -0.85])
def test_bands_allow_for_stage_one_flattening_a_strong_tau(tau):
    covered = []
    for seed in range(20):
        x = table(400, seed)
        band = cc.fit(responses(x, constant(tau), seed), x).band(x=NEW[:10])
        covered.append((band.lower <= tau) & (tau <= band.upper))
    assert np.mean(covered) > 0.8


@pytest.mark.parametrize("method", ["ecbc", "blend"])
def test_every_row_has_a_whole_copula(method):
    model, row = fitted(method), NEW[:1].assign(region="north", age=0.6)
    u = model.sample(8000, x=row, seed=0)
    assert stats.kendalltau(*u.T).statistic == pytest.approx(model.tau(x=row).item(), abs=0.05)
    assert_allclose(model.cdf([[0.3, 1], [1, 0.8]], x=row), [0.3, 0.8], atol=1e-6)
    assert model.cdf([0.4, 0.6], x=row) == pytest.approx((u < [0.4, 0.6]).all(1).mean(), abs=0.02)
    assert model.hfunc([0.7, model.hinv([0.7, 0.2], x=row)], x=row) == pytest.approx(0.2)
    rho = np.sin(np.pi * true_tau(row).item() / 2)
    normal = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]])
    shared = (3 * row["trend"] + row["flag"]).item()
    truths = [
        ("rho", {}, 6 / np.pi * np.arcsin(rho / 2)),
        ("lower_tail", {"q": 0.2}, normal.cdf([special.ndtri(0.2)] * 2) / 0.2),
        ("joint_probability", {"below": {"a": shared, "b": shared}}, normal.cdf([0, 0])),
    ]
    for kind, parameters, truth in truths:
        band = model.band(kind, x=row, level=0.99, **parameters)
        assert band.lower <= truth <= band.upper < band.lower + 0.4
    new = table(3000, seed=5)
    y = responses(new, seed=5)
    best = -np.log(np.cos(np.pi * true_tau(new) / 2)).mean()
    assert model.score(y, new) > 0.8 * best
    ends = model.quantile([0.05, 0.95], of="b", given={"a": y["a"][:1000]}, x=new[:1000])
    assert y["b"][:1000].between(*ends.T).mean() == pytest.approx(0.9, abs=0.035)
    assert model.simulate(x=new[:7], seed=0).shape == (7, 2)


def test_each_pair_has_its_own_drivers_and_all_have_a_joint_copula():
    x = table(3000)
    a, b, c = np.random.default_rng(1).normal(size=(3, 3000))
    loadings = np.sin(np.pi / 2 * 0.6 * x[["age", "dose"]].to_numpy())
    y = np.c_[a, loadings * a[:, None] + np.sqrt(1 - loadings**2) * np.c_[b, c]]
    model = cc.fit(y, x)
    drivers = model.drivers().selected
    assert drivers.dims == ("pair", "covariate")
    assert drivers.values[:, :3].tolist() == [[1, 0, 0], [0, 1, 0], [1, 1, 0]]
    tau = model.tau(x=NEW)
    assert error(tau[:2], 0.6 * NEW[["age", "dose"]].to_numpy().T) < 0.05
    assert model.effect("age", x=[0.5]).estimate.dims == ("pair", "x")
    row = NEW[:1].assign(age=0.9, dose=0.1)
    u = model.sample(4000, x=row, seed=0)
    assert_allclose(
        [stats.kendalltau(u[:, 0], u[:, j])[0] for j in (1, 2)], [0.54, 0.06], atol=0.12
    )
    tails = model.band("upper_tail", q=0.2, x=row)
    assert tails.upper[1] < tails.estimate[0]
    assert model.simplified().tau().size == 3


def test_ties_that_follow_a_covariate_move_tau_but_do_not_make_it_a_driver():
    x = table(4000)

    def wet(x, seed=0):
        return np.maximum(responses(x, constant(0.5), seed) - 2, 0)

    model = cc.fit(wet(x), x)
    assert not selected(model)
    assert cc.simplifying_test(wet(x), x, resamples=99).pvalue > 0.05
    rows = NEW[:2].assign(trend=[0.15, 0.9], flag=False)
    for place, estimate in enumerate(model.tau(x=rows).values):
        first, second = (wet(rows.iloc[[place] * 40_000].reset_index(), k).values for k in (1, 2))
        assert estimate == pytest.approx(np.sign(first - second).prod(axis=1).mean(), abs=0.05)
    assert (model.tau_b(x=rows) > model.tau(x=rows)).all()
    latent = cc.fit(wet(x), x, method="blend", ties="latent")
    assert_allclose(latent.tau(x=rows), 0.5, atol=0.04)


def test_a_driver_behind_ties():
    x = table(3000)
    model = cc.fit(responses(x).round(), x, method="blend", ties="latent")
    assert selected(model) == {"age", "region"}
    assert error(model.tau(x=NEW), true_tau(NEW)) < 0.06


def test_time_keeps_slow_covariates_from_passing_for_drivers():
    small = {True: [], False: []}
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(size=(7, 2000))
        y, x = (signal.lfilter([1], [1, -0.9], part).T for part in (noise[:2], noise[2:]))
        for time, pvalues in small.items():
            pvalues += list(cc.fit(y, x, time=time).drivers().pvalue.values < 0.05)
    assert np.mean(small[True]) < 0.15 < 0.25 < np.mean(small[False])
    assert cc.simplifying_test(y, x, time=True, resamples=19).in_blocks


@pytest.mark.parametrize("dates", [2, 12, 20, 50])
def test_a_few_dates_hide_no_driver(dates):
    x = table().assign(wave=pd.Timestamp("2020") + pd.to_timedelta(np.arange(2000) % dates, "D"))
    assert selected(cc.fit(responses(x), x, seasons=False)) == {"age", "region"}


def test_with_adjusters_a_cycle_and_dates():
    x = table().assign(hour=np.arange(2000) * 7 % 24, day=pd.date_range("2001", periods=2000))

    def tau(x):
        return 0.3 * np.cos(2 * np.pi * x["hour"].to_numpy() / 24)

    model = cc.fit(responses(x, tau), x, adjust_for=["trend", "flag"], period={"hour": 24})
    assert selected(model) == {"hour"}
    assert "trend" not in model.drivers().covariate
    assert_allclose(model.effect("hour", x=[0, 12, 24]).estimate, [0.3, -0.3, 0.3], atol=0.07)
    assert model.effect("day", x="2003-05-01").x == np.datetime64("2003-05-01")
    assert_array_equal(model.tau(x=x[:3].drop(columns="trend")), model.tau(x=x[:3]))
    with pytest.raises(cc.InputError, match="margins depend on 'trend'"):
        model.quantile(0.5, of="a", x=x[:3].drop(columns="trend"))
    with pytest.raises(cc.InputError, match="adjusted for"):
        model.effect("trend")


def test_rows_may_be_given_in_any_form_and_do_not_depend_on_their_neighbours():
    model = fitted()
    expected = model.band(x=NEW[:3])
    forms = [
        NEW[:3].iloc[:, ::-1].assign(other=1),
        NEW[:3].to_dict("list"),
        NEW[:3].to_numpy(),
        NEW[:3].to_xarray(),
    ]
    for form in forms:
        xr.testing.assert_identical(model.band(x=form), expected)
    xr.testing.assert_identical(model.band(x=NEW).isel(point=slice(3)), expected)
    assert model.tau(x=NEW.iloc[1]) == expected.estimate[1]
    assert model.tau(x=NEW.iloc[0].to_dict() | {"age": [0.1, 0.9]}).diff("point") > 0.3
    alone, among = (model.effect("age", x=ages) for ages in ([0.4], [0.4, *NEW["age"]]))
    xr.testing.assert_identical(alone, among.isel(x=[0]))
    assert_allclose(
        model.tau(v=np.c_[[expected[f"v{j + 1}"] for j in range(6)]].T),
        expected.estimate,
        atol=0.005,
    )


def test_the_order_of_rows_and_the_scale_of_responses_change_nothing():
    x = table(600)
    y = responses(x)
    model, other = cc.fit(y, x), cc.fit(np.exp(y[::-1]), x[::-1])
    xr.testing.assert_identical(model.drivers(), other.drivers())
    xr.testing.assert_identical(model.band(x=NEW), other.band(x=NEW))


@pytest.mark.parametrize("method", ["ecbc", "blend", "kernel"])
@pytest.mark.parametrize("tau", [true_tau, constant(0.3)], ids=["some", "none"])
def test_a_pickle_gives_the_same_values(method, tau):
    x = table(500)
    model = cc.fit(responses(x, tau).round(1), x, method=method)
    again = pickle.loads(pickle.dumps(model))
    assert np.isfinite(model.tau(x=NEW)).all()
    xr.testing.assert_identical(again.tau(x=NEW), model.tau(x=NEW))
    xr.testing.assert_identical(again.drivers(), model.drivers())
    xr.testing.assert_identical(again.effect("age"), model.effect("age"))


def test_margins_may_be_left_alone():
    x = table()
    model = cc.fit(errors(true_tau(x)), x, margins="none")
    assert selected(model) == {"age", "region"}
    assert_allclose(model.margin_cdf([[0, 1]], x=NEW[:1]), [[0.5, 0.84]], atol=0.03)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda x: 7.0, "'extra' is constant"),
        (lambda x: "same", "'extra' is constant"),
        (lambda x: -np.exp(x["age"]), "'extra' repeats 'age'"),
        (lambda x: x["region"].str.upper().str[::-1], "'extra' repeats 'region'"),
        (lambda x: (x.index // 5).astype(str), "'extra' has no value in as many as 20 rows"),
        (lambda x: 1.0 * ~x["flag"], "'extra' repeats 'flag'"),
        (lambda x: np.random.default_rng(0).permutation(len(x)) + 1000, "only numbers the rows"),
    ],
)
def test_a_useless_column_gets_a_note_and_is_not_selected(extra, message):
    x = table(1000)
    with pytest.warns(cc.DataWarning, match=message):
        model = cc.fit(responses(x), x.assign(extra=extra))
    assert selected(model) == {"age", "region"}
    assert model.drivers().pvalue.sel(covariate="extra") > 0.05


X = table(100)
Y = responses(X)


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        (X.assign(id=[f"row {i}" for i in range(100)]), {}, "'id' has another label in every row"),
        (X.assign(copy=-Y["b"]), {}, "'copy' has the same ranks as the response 'b'"),
        (np.random.default_rng(0).random((100, 100)), {}, "too few to select among 100"),
        (X.assign(dose=X["dose"].shift()), {}, "'dose' has .*missing"),
        (X, {"select": "yes"}, "select must be True or False"),
        (X, {"select": True, "components": 2}, "Keep one"),
        (X, {"margins": "ecbc"}, "cannot adjust for covariates that are selected"),
        (X, {"method": "kernel", "bandwidth": 0.2}, "bandwidth is in one covariate's units"),
        (X, {"select": True, "adjust_for": list(X)}, "none to select"),
        (X, {"select": True, "method": lambda y, x, at, rng: {}}, "select does not apply"),
    ],
)
def test_what_cannot_be_selected_among_is_refused(x, settings, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(Y, x, **settings)


def test_bad_questions():
    model = fitted()
    with pytest.warns(cc.DataWarning, match="2 value.* of 'region' were not among"):
        unseen = model.tau(x=NEW[:2].assign(region="moon", age=0.5))
    assert_allclose(unseen, 0.15 + np.mean(list(REGIONS.values())), atol=0.05)
    with pytest.warns(cc.DataWarning, match="not among"):
        assert model.effect("region", x=["moon"]).x.item() == "moon"
    with pytest.warns(cc.DataWarning, match="outside the data"):
        model.effect("age", x=[30])
    refused = {
        "age": lambda: model.tau(x=NEW.drop(columns="age")),
        "a mapping gives rows": lambda: model.tau(x=NEW[:3].to_dict("list") | {"age": [0, 1]}),
        "Did you mean": lambda: model.effect("agee"),
        "either x": lambda: model.effect("age", x=0.5, v=0.5),
        "Leave statistic out": lambda: cc.simplifying_test(Y, X, statistic="anderson-darling"),
    }
    for message, call in refused.items():
        with pytest.raises(cc.InputError, match=message):
            call()


def test_the_plot_has_a_panel_for_each_driver_on_one_scale():
    by_name = {ax.get_xlabel(): ax for ax in cc.plot.effects(fitted())}
    assert by_name.keys() == {"age", "region"}
    assert by_name["age"].get_ylim() == by_name["region"].get_ylim()
    assert_array_equal(by_name["age"].lines[0].get_ydata(), fitted().effect("age").estimate)
    assert [one.get_text() for one in by_name["region"].get_xticklabels()] == list(REGIONS)
    (ax,) = cc.plot.effects(fitted(), "noise", ax=pyplot.subplots()[1])
    assert ax.get_xlabel() == "noise"
    pyplot.close("all")
