"""The blend of three or more responses, through the public interface."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from chains import chain, correlation_matrix, kept, links, log_density, new_rows, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special, stats

import dask_ccop as cc

CHAIN = {"a & b": "changing", "b & c": "constant", "c & d": "changing"}


@pytest.fixture(scope="module")
def model():
    return cc.fit(*table(), method="blend")


def taus(u):
    return pd.DataFrame(u).corr("kendall").to_numpy()


def true_taus(x):
    return 2 / np.pi * np.arcsin(correlation_matrix(links(x)))


def assert_survives_a_pickle(model, x):
    pickled = pickle.dumps(model)
    names = {str(argument) for _, argument, _ in pickletools.genops(pickled)}
    assert not [name for name in names if name.startswith(("pyvinecopulib", "dask_ccop."))]
    again = pickle.loads(pickled)
    assert_allclose(again.sample(20, x=x, seed=0), model.sample(20, x=x, seed=0), atol=1e-7)
    assert kept(again) == kept(model)


def test_the_chain_is_found_with_the_link_whose_sign_changes(model):
    y, _ = table()
    assert abs(stats.kendalltau(y.a, y.b)[0]) < 0.05
    assert kept(model) == CHAIN
    edges = model.edges()
    assert edges.tree.values.tolist() == [1, 1, 1]
    assert edges.covariates.values.tolist() == ["x", "", "x"]
    ends = 2 / np.pi * np.arcsin(links([0, 1]))
    assert_allclose(np.column_stack([edges.tau_lowest, edges.tau_highest]), ends, atol=0.12)


def test_the_density_is_near_the_truth(model):
    y, x = new_rows()
    truth = log_density(y, links(x)).mean()
    assert np.log(model.pdf(special.ndtr(y), x=x)).mean() > 0.97 * truth
    assert model.score(y, x) > 0.92 * truth


def test_draws_have_the_true_taus_and_repeat(model):
    x = np.tile([0.15, 0.85], 2500)
    u = model.sample(5000, x=x, seed=1)
    assert_allclose(taus(u[::2]), true_taus(0.15), atol=0.06)
    assert_allclose(taus(u[1::2]), true_taus(0.85), atol=0.06)
    assert_array_equal(model.simulate(x=x[:9], seed=1), model.simulate(x=x[:9], seed=1))
    assert model.sample(0, x=0.5).shape == (0, 4)
    assert model.cdf(np.empty((0, 4)), x=0.5).shape == (0,)


def test_the_cdf_is_near_the_truth_whatever_else_is_asked(model):
    u, x = np.array([[0.5, 0.6, 0.4, 0.7]] * 2), [0.15, 0.85]
    normals = [stats.multivariate_normal(cov=correlation_matrix(links(one)), seed=0) for one in x]
    found = model.cdf(u, x=x)
    assert_allclose(found, [one.cdf(special.ndtri(u[0])) for one in normals], atol=0.015)
    assert found[1] == model.cdf(u[1], x=0.85)


@pytest.mark.parametrize(("of", "given"), [("b", "acd"), ("a", "dcb"), ("c", "da")])
def test_a_quantile_given_any_of_the_others(model, of, given):
    y, x = new_rows(60)
    found = model.quantile([0.1, 0.9], of=of, given={name: y[name] for name in given}, x=x)
    known, wanted = [y.columns.get_loc(name) for name in given], y.columns.get_loc(of)
    expected = []
    for row, at in zip(y.to_numpy(), x, strict=True):
        matrix = correlation_matrix(links(at))
        slopes = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known, wanted])
        spread = np.sqrt(1 - slopes @ matrix[known, wanted])
        expected.append(stats.norm.ppf([0.1, 0.9], slopes @ row[known], spread))
    assert np.abs(found - expected).mean() < 0.12


def test_a_joint_probability_states_its_error(model):
    event = {"above": {"b": 0, "d": -1}, "below": {"a": 0.5, "d": 1}}
    found = model.measure("joint_probability", x=[0.15, 0.85], **event)
    for place, x in enumerate([0.15, 0.85]):
        a, b, _, d = model.simulate(x=np.full(6000, x), seed=0).T
        assert_allclose(found[place], np.mean((b > 0) & (a <= 0.5) & (abs(d) < 1)), atol=0.02)
    assert found.change_from_dependence[1] < -0.05
    y, x = table()
    each = [
        cc.fit(y, x, method="blend", seed=seed).measure("joint_probability", x=0.85, **event)
        for seed in range(4)
    ]
    assert each[0] == found[1]
    assert 0 < np.std(each, ddof=1) < 1.5 * found.simulation_error[1] < 0.005
    band = model.band("joint_probability", x=0.85, **event)
    assert band.lower < found[1] < band.upper
    pair = model.measure("joint_probability", above={"a": 0, "b": 0}, x=0.5)
    assert "simulation_error" not in pair.coords


@pytest.mark.parametrize("method", ["ecbc", "blend"])
def test_a_joint_probability_of_many(method):
    rng = np.random.default_rng(0)
    y, x = chain(np.full((7, 1000), 0.8), rng), rng.random(1000)
    fitted = cc.fit(y, x, method=method)
    found = fitted.measure("joint_probability", below=dict.fromkeys(y, 0), v=[0.3, 0.5, 0.7])
    assert_allclose(found.mean(), (y <= 0).all(axis=1).mean(), atol=0.04)
    assert (found.simulation_error > 0).all()


def test_independent_responses_keep_no_edge():
    rng = np.random.default_rng(0)
    fitted = cc.fit(rng.normal(size=(400, 12)), rng.random(400), method="blend")
    assert fitted.edges().kind.values.tolist() == ["independent"] * 11
    assert_allclose(fitted.pdf(rng.random((5, 12)), v=0.5), 1)
    assert_allclose(fitted.hfunc(np.full(12, 0.9), given=3, v=0.5), 0.9**11, atol=0.01)
    assert "66 pairs" in repr(fitted)


def test_a_later_tree_holds_what_the_first_leaves():
    rng = np.random.default_rng(0)
    x, (a, b, c) = rng.random(1200), rng.normal(size=(3, 1200))
    y = pd.DataFrame({"a": a, "b": 2 * a + b, "c": 2 * a + (2 * x - 1) * b + c})
    assert kept(cc.fit(y, x, method="blend"))["b & c | a"] == "changing"


def test_the_vine_moves_no_pair_and_ignores_the_order_of_rows(model):
    y, x = table()
    fresh = cc.fit(y[::-1], x[::-1], method="blend")
    before = fresh.tau(x=[0.2, 0.8]), fresh.measure("lower_tail", x=0.3)
    assert_array_equal(fresh.sample(5, x=0.3, seed=0), model.sample(5, x=0.3, seed=0))
    assert_array_equal(before[0], model.tau(x=[0.2, 0.8]))
    assert_array_equal(before[1], model.measure("lower_tail", x=0.3))


def test_a_pickle_is_plain_data_and_an_older_one_gains_its_vine(model):
    assert_survives_a_pickle(model, 0.3)
    state = model.__getstate__()
    del state["choices"][0]["vine"]
    older = cc.ConditionalCopula.__new__(cc.ConditionalCopula)
    older.__setstate__(state)
    assert kept(older) == CHAIN


def test_what_is_adjusted_for_makes_no_edge():
    y, x = table()
    z = pd.Series(np.random.default_rng(5).normal(size=len(x)), name="z")
    fitted = cc.fit(y.add(2 * z, axis=0), pd.concat([x, z], axis=1), adjust_for="z", method="blend")
    assert kept(fitted) == CHAIN
    event = {"above": dict.fromkeys("bcd", 1)}
    rng = np.random.default_rng(0)
    rows = chain(links(np.full(50_000, 0.8)), rng)[["b", "c", "d"]].to_numpy()
    for at, shift in ({"x": 0.8}, rng.normal(size=(50_000, 1))), ({"x": 0.8, "z": 0.5}, 0.5):
        found = fitted.measure("joint_probability", x=at, **event)
        assert_allclose(found, (rows + 2 * shift > 1).all(axis=1).mean(), atol=0.03)


def test_after_selection_each_edge_follows_its_own_covariate():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.random((1500, 4)), columns=list("pqrs"))
    correlations = np.array([1.6 * x.p - 0.8, 0.7 + 0 * x.p, 0.1 + 0.8 * x.r])
    y = chain(correlations, rng).add(2 * x.s, axis=0)
    fitted = cc.fit(y, x, method="blend", select=True)
    assert kept(fitted) == CHAIN
    assert fitted.edges().covariates.values.tolist() == ["p", "", "r"]
    row = pd.DataFrame({"p": [0.1], "q": 0.5, "r": 0.9, "s": 0.5})
    matrix = correlation_matrix([-0.64, 0.7, 0.82])
    u = fitted.sample(3000, x=row, seed=0)
    assert_allclose(taus(u), 2 / np.pi * np.arcsin(matrix), atol=0.08)
    found = fitted.measure("sum_quantile", x=row)
    assert_allclose(found, stats.norm.ppf(0.05, 4, matrix.sum() ** 0.5), atol=0.35)
    assert fitted.quantile(0.5, of="b", given={"a": 0, "c": 2}, x=row) > 1.5
    assert_survives_a_pickle(fitted, row)


@pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")
def test_slow_series_make_no_edge_once_their_time_is_known():
    rng = np.random.default_rng(0)
    y = signal.lfilter([1], [1, -0.9], rng.normal(size=(2000, 6)), axis=0)
    x = rng.random(2000)
    assert len(kept(cc.fit(y, x, method="blend"))) >= 3
    assert not kept(cc.fit(y, x, method="blend", time=True))


def test_tied_responses_as_observed_and_behind_their_ties():
    y, x = table(4000)
    tied = y.assign(b=np.digitize(y.b, [-0.5, 0.5]), c=np.maximum(y.c, 0))
    truth = chain(links(np.full(50_000, 0.85)), np.random.default_rng(1))
    chance = ((truth.a > 0) & (truth.b > 0.5) & (truth.c > 0)).mean()
    for ties in "observed", "latent":
        fitted = cc.fit(tied, x, method="blend", ties=ties)
        assert set(CHAIN) <= set(kept(fitted))
        found = fitted.measure("joint_probability", above={"a": 0, "b": 1, "c": 0}, x=0.85)
        assert_allclose(found, chance, atol=0.04)
        assert set(fitted.simulate(x=np.full(200, 0.5), seed=0)[:, 1]) == {0, 1, 2}
        assert_survives_a_pickle(fitted, 0.85)
    assert_allclose(taus(fitted.sample(3000, x=0.85, seed=0)), true_taus(0.85), atol=0.08)


def test_cycles_levels_and_the_simplified_copula():
    rng = np.random.default_rng(0)
    angle = rng.random(1200)
    wave = 0.7 * np.cos(2 * np.pi * angle)
    y = chain(np.array([wave, 0.6 + 0 * wave]), rng)
    cyclic = cc.fit(y, angle, method="blend", period=1)
    assert kept(cyclic)["a & b"] == "changing"
    for at, r in (0.0, 0.7), (0.25, 0.0), (0.5, -0.7):
        spread = correlation_matrix([r, 0.6]).sum() ** 0.5
        assert_allclose(cyclic.measure("sum_quantile", x=at), -1.645 * spread, atol=0.45)
        orthant = 1 / 8 + np.arcsin([r, 0.6, 0.6 * r]).sum() / (4 * np.pi)
        assert_allclose(cyclic.cdf([0.5] * 3, x=at), orthant, atol=0.03)
    assert cyclic.quantile(0.5, of="b", given={"a": 2, "c": 0}, x=0.5) < -0.5
    assert_survives_a_pickle(cyclic, 0.2)
    assert cyclic.simplified().sample(3, seed=0).shape == (3, 3)
    by_sign = cc.fit(y, np.where(wave > 0, "up", "down"), method="blend")
    with pytest.raises(cc.InputError, match="Choose a level"):
        by_sign.edges()
    up, down = (by_sign.sel(level=one).edges().tau.sel(edge="a & b") for one in ("up", "down"))
    assert down < -0.2 < 0.2 < up


@pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")
@pytest.mark.parametrize("n", [8, 11, 200])
def test_few_rows_and_twin_columns_give_finite_answers(n):
    y, x = table(n)
    fitted = cc.fit(y.assign(e=np.exp(y.a), f=-y.c), x, method="blend")
    u = fitted.sample(200, v=0.5, seed=0)
    assert np.isfinite(np.log(fitted.pdf(u, v=0.5))).all()
    assert n < 200 or taus(u)[0, 4] > 0.9


def test_the_default_points_to_the_blend_beyond_three_responses():
    y, x = table(200)
    default = cc.fit(y, x)
    with pytest.warns(cc.DataWarning, match="method='blend'"):
        default.pdf([0.5] * 4, v=0.5)
    with pytest.warns(cc.DataWarning, match="method='blend'"):
        default.score(y, x)
    assert cc.fit(y[["b", "c", "d"]], x).score(y, x) > 0
    with pytest.raises(cc.InputError, match="Only the blend"):
        default.edges()
    with pytest.raises(cc.InputError, match="three or more"):
        cc.fit(y[["a", "b"]], x, method="blend").edges()
