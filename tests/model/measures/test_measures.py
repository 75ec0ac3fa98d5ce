"""Measures beyond tau and rho: against simulation, closed forms and the model's own cdf."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, sample, small_study
from numpy.testing import assert_allclose
from scipy import stats

import dask_ccop as cc

SHIFTED = {"location": ["2*x", "-x"], "scale": ["1 + x", 2]}
MEASURES = {
    "crash": {"kind": "lower_tail", "q": 0.2},
    "boom": {"kind": "upper_tail", "q": 0.2},
    "beta": {"kind": "beta"},
    "both": {"kind": "joint_probability", "above": {"y1": 1}, "below": {"y2": 0}},
    "risk": {"kind": "covar", "of": "y1", "q": 0.2, "p": 0.3},
    "upside": {"kind": "covar", "q": 0.2, "p": 0.3, "tail": "upper"},
    "nats": {"kind": "mutual_information"},
}


def truth(simulation, v, measures=MEASURES):
    study = cc.Study(simulation=simulation, grid={"v": v}, measures=measures, replicates=1)
    return study.to_dataset()


@pytest.mark.parametrize(
    "copula",
    [{"family": "clayton"}, {"family": "gumbel", "rotation": 90, "tau": -0.4}, {"family": "t"}],
)
def test_true_values_agree_with_a_large_sample(copula):
    scenario = {"n": 400_000, "tau": 0.5, "covariate": [0.4999, 0.5001], **SHIFTED} | copula
    a, b = cc.Simulation(**scenario).sample()[0].to_numpy().T
    u, w = stats.rankdata([a, b], axis=1) / a.size
    known = truth(scenario, [0.5]).squeeze("v")
    counted = {
        "crash": np.mean((u < 0.2) & (w < 0.2)) / 0.2,
        "boom": np.mean((u > 0.8) & (w > 0.8)) / 0.2,
        "beta": np.mean(np.sign(u - 0.5) * np.sign(w - 0.5)),
        "both": np.mean((a > 1) & (b <= 0)),
    }
    for name, value in counted.items():
        assert_allclose(known[f"{name}_true"], value, atol=0.006, err_msg=name)
    assert_allclose(known.risk_true, np.quantile(a[w < 0.2], 0.3), atol=0.03)
    assert_allclose(known.upside_true, np.quantile(b[u > 0.8], 0.7), atol=0.03)


def test_true_mutual_information_has_its_closed_forms():
    v = np.array([0.1, 0.9])
    information = {"nats": MEASURES["nats"]}
    gaussian = truth({"n": 400, "family": "gaussian", "theta": "x"}, v, information)
    assert_allclose(gaussian.nats_true, -np.log(1 - v**2) / 2, atol=1e-4)
    u = cc.Simulation(n=300_000, family="clayton", theta=3).sample()[0].to_numpy()
    density = 4 * u.prod(axis=1) ** -4 * ((u**-3).sum(axis=1) - 1) ** (-7 / 3)
    clayton = truth({"n": 400, "family": "clayton", "theta": 3}, [0.5], information)
    assert_allclose(clayton.nats_true, np.log(density).mean(), atol=0.006)


def test_estimates_and_bands_follow_the_truth():
    scenario = {"n": 6000, "family": "clayton", "tau": "0.1 + 0.5*x", **SHIFTED}
    model = cc.fit(*cc.Simulation(**scenario).sample())
    v = [0.25, 0.75]
    known = truth(scenario, v)
    for name, table in MEASURES.items():
        reach = 0.45 if table["kind"] == "covar" else 0.06
        assert_allclose(
            model.measure(**table, v=v), known[f"{name}_true"], atol=reach, err_msg=name
        )
    for name in "crash", "boom", "beta", "both":
        parameters = dict(MEASURES[name])
        band = model.band(parameters.pop("kind"), **parameters, v=v, level=0.995)
        assert ((band.lower < known[f"{name}_true"]) & (known[f"{name}_true"] < band.upper)).all()
        assert (band.upper - band.lower < 0.25).all()


@pytest.mark.parametrize("moving", ["margins", "dependence"])
def test_a_change_is_put_down_to_what_moved(moving):
    changes = {"location": "2*x", "tau": 0.3} if moving == "margins" else {"tau": "1.4*x - 0.7"}
    y, x = cc.Simulation(n=4000, family="frank", **{"location": 0} | changes).sample()
    chance = cc.fit(y, x).measure("joint_probability", above={"y1": 0.3, "y2": 0.3}, x=[0.1, 0.9])
    parts = chance.change_from_margins + chance.change_from_dependence
    assert_allclose(parts, chance - chance[0], atol=1e-12)
    assert chance[f"change_from_{moving}"][1] > 0.85 * parts[1] > 0.1
    assert_allclose(chance.return_period, 1 / chance)


def test_an_event_of_three_responses_and_a_range():
    y, x = cc.Simulation(n=3000, family="gumbel", tau=0.4, responses=3).sample()
    event = {"above": {"y1": 0.3, "y3": 0.5}, "below": {"y1": 0.8, "y2": 0.7}}
    chance = cc.fit(y, x).measure("joint_probability", **event, v=0.5)
    counted = y.y1.between(0.3, 0.8) & (y.y2 <= 0.7) & (y.y3 > 0.5)
    assert chance.dims == ()
    assert chance.item() == pytest.approx(counted.mean(), abs=0.02)


def test_too_little_data_never_gives_a_confident_zero():
    y, x = sample(200)
    model = cc.fit(y, x)
    with pytest.warns(cc.DataWarning, match="No row of 'y1' passes"):
        band = model.band("joint_probability", above={"y1": 100, "y2": 0}, v=0.5)
    assert np.isnan(band.estimate)
    assert band.lower == 0 < band.upper < 0.1
    with pytest.warns(cc.DataWarning, match="only 1 of the 200 rows"):
        assert model.band("lower_tail", q=0.005, v=0.5).upper > 0.5
    with pytest.warns(cc.DataWarning, match="happens in only 0"):
        model.measure("joint_probability", above={"y1": 3}, below={"y2": -2}, v=0.5)
    with pytest.warns(cc.DataWarning, match="understates the risk"):
        model.measure("covar", v=0.5)
    with pytest.warns(cc.DataWarning, match="tie at 0"):
        cc.fit(np.maximum(y, 0), x).measure("lower_tail", q=0.1, v=0.5)


@pytest.mark.parametrize(
    ("kind", "parameters", "message"),
    [
        ("lower_tale", {}, "Did you mean 'lower_tail'"),
        ("upper_tail", {"q": 0.95}, "given by its size"),
        ("upper_tail", {"p": 0.05}, "Unknown key 'p'"),
        ("beta", {"q": 0.05}, "takes no parameters"),
        ("joint_probability", {}, "at least one response"),
        ("joint_probability", {"above": {"heat": 1}}, "Unknown response 'heat'"),
        ("joint_probability", {"above": {"y1": 1}, "below": {"y1": 0}}, "cannot be above"),
        ("covar", {"of": "y1", "given": "y1"}, "two different"),
    ],
)
def test_bad_parameters(kind, parameters, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(*sample()).measure(kind, **parameters, v=0.5)


def test_a_study_stores_measures_whatever_its_chunks(cli, client, store, tmp_path):
    settings = {
        "simulation": {"n": 150, "family": "frank", "tau": "x/2", **SHIFTED},
        "estimator": {"degrees": "prior", "draws": 2},
        "measures": MEASURES,
        "band": 0.9,
        "grid": 3,
        "replicates": 2,
    }
    chunked = small_study(**settings, chunks={"v": 2, "draw": 1})
    stored = cc.run(chunked, store, client, progress=False)
    assert_same(stored, small_study(**settings).to_dataset())
    direct = chunked.fit(1).measure(**MEASURES["both"], v=stored.v)
    assert_allclose(stored.both_change_from_margins[1], direct.change_from_margins)
    summary = cc.summarize(stored)
    assert all(summary[f"{name}_imse"] > 0 for name in MEASURES)
    assert 0.5 < summary.crash_coverage <= 1
    assert cli("report", store, "--output", tmp_path / "page.html")[0] == 0
    more = settings | {"measures": MEASURES | {"new": {"kind": "beta"}}}
    with pytest.raises(cc.StoreError, match="measures.new"):
        cc.run(small_study(**more), store, client)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measures": {"weight": {"kind": "beta"}}}, "already use the name"),
        ({"measures": {"tau_bias": {"kind": "beta"}}}, "already use the name"),
        ({"measures": {"../up": {"kind": "beta"}}}, "only letters"),
        ({"measures": {"rho": {"kind": "beta"}}}, "another kind"),
        ({"measures": {"a": {"q": 0.1}}}, "needs a kind"),
        ({"measures": {"a": {"kind": "beta"}}, "estimator": {"method": "kernel"}}, "No estimator"),
    ],
)
def test_bad_tables_of_measures(changes, message):
    with pytest.raises(cc.InputError, match=message):
        small_study(**changes)


def test_the_command_line(cli, store, tmp_path):
    y, x = sample(300)
    frame = pd.DataFrame({"a.b": y[:, 0], "c": y[:, 1], "x": x})
    frame.to_csv(tmp_path / "table.csv", index=False)
    flags = "--response a.b --response c --covariate x --at 0 1 --format csv"
    flags += " --measure upper_tail q=0.1 --measure joint_probability above.a.b=1 above.c=1 name=up"
    status, output, errors = cli("fit", tmp_path / "table.csv", "--store", store, *flags.split())
    assert status == 0, errors
    rows = pd.read_csv(io.StringIO(output))
    model = cc.fit(frame[["a.b", "c"]], x)
    band = model.band("upper_tail", q=0.1, x=[0, 1])
    assert_allclose(
        rows[["upper_tail", "upper_tail_lower", "upper_tail_upper"]].T, band.to_dataarray()
    )
    chance = model.measure("joint_probability", above={"a.b": 1, "c": 1}, x=[0, 1])
    assert_allclose(rows.up_return_period, 1 / chance)
