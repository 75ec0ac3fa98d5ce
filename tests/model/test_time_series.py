"""`time=` from the public interface to the store, and simulated time series."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import dask_ccop as cc

N = 600
DAYS = pd.date_range("2001", periods=N, name="day")
V = [0.2, 0.5, 0.8]
COLUMNS = {"responses": ["y1", "y2"], "covariates": ["x"]}


def rows(autocorrelation=0.8):
    return cc.Simulation(n=N, family="gaussian", tau=0.4, autocorrelation=autocorrelation).sample()


def table(autocorrelation=0.8):
    y, x = rows(autocorrelation)
    return y.assign(x=x["x"], day=DAYS)


def edges(model):
    return model.band(v=V).to_dataarray().values


def test_every_way_to_give_the_time_agrees():
    y, x = rows()
    expected = edges(cc.fit(y, x, time=True))
    order = np.random.default_rng(0).permutation(N)
    models = [
        cc.fit(y, DAYS),
        cc.fit(y, x, time=DAYS),
        cc.fit(y, x, time="x"),
        cc.fit(y.iloc[order], x.iloc[order], time=order**2),
        pickle.loads(pickle.dumps(cc.fit(y, x, time=True))),
    ]
    for model in models:
        assert_array_equal(edges(model), expected)


def test_time_false_takes_the_rows_as_independent():
    y, x = rows()
    with pytest.warns(cc.DataWarning, match=r"autocorrelated.*time=") as caught:
        unaware = cc.fit(y, x)
    assert caught[0].filename == __file__
    assert_array_equal(edges(cc.fit(y, DAYS, time=False)), edges(unaware))
    assert not np.allclose(edges(cc.fit(y, DAYS)), edges(unaware), atol=0.02)


def test_the_test_uses_the_time():
    y, x = rows()
    result = cc.simplifying_test(y, DAYS, resamples=99)
    assert result.in_blocks
    assert result == cc.simplifying_test(y, x, time=True, resamples=99)
    with pytest.warns(cc.DataWarning, match="time="):
        unaware = cc.simplifying_test(y, x, resamples=99)
    assert not unaware.in_blocks
    aware, naive = (one.simplified.band() for one in (result, unaware))
    assert (aware.upper - aware.lower) > 1.3 * (naive.upper - naive.lower)


def test_a_rival_smooths_more_when_it_knows_the_time():
    simulation = cc.Simulation(n=1000, family="gaussian", tau=0.4, autocorrelation=0.85)
    samples = [simulation.sample(replicate=replicate) for replicate in range(20)]

    def bandwidths(time):
        models = (cc.fit(*one, method="kernel", margins="none", time=time) for one in samples)
        return np.log([model.draws.bandwidth.item() for model in models])

    assert bandwidths(True).mean() > bandwidths(False).mean()


def test_a_chance_swing_does_not_set_a_repeated_value_apart():
    simulation = cc.Simulation(n=1000, family="gaussian", tau=0.4, autocorrelation=0.8)
    season = np.arange(1000) // 50
    models = (cc.fit(simulation.sample(replicate=r)[0], season, time=True) for r in range(12))
    jumps = [np.abs(np.diff(model.tau(x=np.arange(20)))).max() for model in models]
    assert max(jumps) < 0.2


def test_random_walks_are_beyond_correction():
    y = np.random.default_rng(0).standard_normal((N, 2)).cumsum(axis=0)
    with pytest.warns(cc.DataWarning, match="too strong to correct"):
        cc.fit(y, DAYS)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (DAYS[1:], "599 values, for 600 rows"),
        (np.zeros(N), "same in every row"),
        (np.r_[np.nan, 1:N], "missing"),
        (np.ones((N, 2)), "one date or number"),
        (np.arange(N) > 5, "one date or number"),
        (3, "one date or number"),
        ("day", "Unknown time"),
        (pd.Series(DAYS)[::-1], "different row labels"),
    ],
)
def test_bad_times_are_refused(time, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(*rows(), time=time)


def test_a_store_keeps_the_times(tmp_path, client):
    frame = table().sample(frac=1, random_state=0)
    study = cc.Study(data={"table": frame, "time": "day", **COLUMNS}, grid={"v": V}, band=0.9)
    results = cc.run(study, tmp_path / "store", client, progress=False)
    expected = cc.fit(*rows(), time=True).band(v=V)
    assert_allclose(results.tau_lower.squeeze(), expected.lower)
    assert_same(cc.open_study(tmp_path / "store").fit().band(v=V), expected)
    frame["day"] = DAYS
    changed = cc.Study(data={"table": frame, "time": "day", **COLUMNS}, grid={"v": V}, band=0.9)
    with pytest.raises(cc.StoreError, match="input data have changed"):
        cc.run(changed, tmp_path / "store", client, progress=False)


def test_a_date_covariate_is_recorded_as_the_time_only_where_it_matters():
    def record(autocorrelation, **time):
        data = {"table": table(autocorrelation), **COLUMNS, "covariates": ["day"], **time}
        return json.loads(cc.Study(data=data).to_dataset().attrs["cell"])["data"]

    assert record(0.8)["time"] == "day"
    assert "time" not in record(0.8, time=False)
    assert record(0) | {"time_is_off": True} == record(0, time=False)


def test_a_store_of_rows_taken_as_independent_says_how_to_go_on(store, client):
    def study(**time):
        return cc.Study(data={"table": table(), **COLUMNS, "covariates": ["day"], **time}, grid=3)

    cc.run(study(time=False), store, client, progress=False)
    with pytest.raises(cc.StoreError, match="--no-time"):
        cc.run(study(), store, client, progress=False)


def test_a_study_warns_and_resamples_in_blocks():
    y, x = rows()
    with pytest.warns(cc.DataWarning, match="time="):
        singly = cc.Study(data=(y, x))
    in_blocks = cc.Study(data=(y, x, True))

    def runs(study):
        drawn = x["x"].isin(study.sample(1)[1]["x"])
        return (drawn != drawn.shift()).sum()

    assert runs(in_blocks) < 40 < 200 < runs(singly)


def test_the_command_line_and_the_report(tmp_path, cli, client):
    table().sample(frac=1, random_state=0).to_csv(tmp_path / "days.csv", index=False)
    columns = [tmp_path / "days.csv", "--response", "y1", "--response", "y2", "--covariate", "x"]
    expected = cc.simplifying_test(*rows(), time=True)
    verdict = f"p-value: {expected.pvalue:.3g}"
    assert verdict in cli("test", *columns, "--time", "day")[1]
    assert "permutations" in cli("test", *columns[:-1], "day", "--no-time")[1]
    running = ["--store", tmp_path / "store", "--scheduler", client.scheduler.address]
    page = tmp_path / "page.html"
    assert (
        cli("fit", *columns, "--time", "day", *running, "--bootstrap", 2, "--report", page)[0] == 0
    )
    for phrase in verdict, "blocks of time", "a time series in day":
        assert phrase in page.read_text()


@pytest.mark.parametrize("responses", [2, 3])
@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank", "gaussian", "t"])
def test_simulated_series_keep_their_copula(family, responses):
    settings = {"family": family, "tau": 0.5, "responses": responses, "autocorrelation": 0.6}
    y = cc.Simulation(n=20_000, **settings).sample()[0].to_numpy()
    assert stats.kendalltau(y[:, 0], y[:, -1]).statistic == pytest.approx(0.5, abs=0.02)
    for column in y.T:
        assert stats.kstest(column[::10], "uniform").pvalue > 1e-3
        normal = special.ndtri(column)
        assert np.corrcoef(normal[1:], normal[:-1])[0, 1] == pytest.approx(0.6, abs=0.06)


def test_simulated_series_are_fitted_as_such():
    def generator(n, rng):
        return rows()

    expected = edges(cc.fit(*rows(), time=True))
    scenario = {"n": N, "family": "gaussian", "tau": 0.4, "autocorrelation": 0.8}
    for simulation in scenario, {"n": N, "generator": generator, "time": True}:
        assert_array_equal(edges(cc.Study(simulation=simulation).fit()), expected)
    with pytest.raises(cc.InputError, match="autocorrelation must be between"):
        rows(1)
