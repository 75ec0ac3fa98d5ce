"""Every two features together: the right answer, or a refusal by name, as the docs' table says.

Each feature changes the rows so that a fit which ignored it would be plainly wrong.
"""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose
from scipy import signal

import dask_ccop as cc

pytestmark = pytest.mark.filterwarnings("ignore::dask_ccop.DataWarning")

ROWS = 2000
# Where tau is asked for: its peak and its trough.
AT = np.array([0.25, 0.75])
GRADES = [-0.6, 0.9]
VISITS = 4


def nearest_rows(y, x, at, rng):
    nearest = np.abs(x - at[:, None]).argsort(axis=1)[:, : len(x) // 5]
    return {"tau": [np.sign(y[rows, None] - y[rows]).prod(axis=2).mean() for rows in nearest]}


METHODS = {
    "blend": {"method": "blend"},
    "kernel": {"method": "kernel", "bandwidth": 0.15},
    "local likelihood": {"method": "local-likelihood", "family": "gaussian", "bandwidth": 0.15},
    "posterior": {"degrees": "posterior", "draws": 4},
    "own function": {"method": nearest_rows},
}
WITHOUT_BANDS = {"kernel", "local likelihood", "own function"}
# Each feature's arguments, and what a refusal must call it.
FEATURES = {
    "ties": ({}, None),
    "latent": ({"ties": "latent"}, "ties"),
    "time": ({}, "time"),
    "cycles": ({"period": {"x": 1}}, "period"),
    "levels": ({}, "categor"),
    "adjusting": ({"adjust_for": "z"}, "adjust"),
    "selection": ({"select": True}, "select"),
    "groups": ({"groups": "id"}, "groups"),
    "weights": ({"weights": "w"}, "weights"),
    "maps": ({}, "by"),
}
PAIRS = [*itertools.product(METHODS, FEATURES), *itertools.combinations(FEATURES, 2)]
PAIRS.remove(("ties", "latent"))


def documented():
    """Each cell of the table, by its row's feature and its column's."""
    lines = (ROOT / "docs" / "combinations.md").read_text().splitlines()
    header, _, *rows = (
        [cell.strip().lower() for cell in line.strip("|").split("|")]
        for line in lines
        if line.startswith("|")
    )
    return {
        (re.sub(r"\[(.*)\].*", r"\1", row[0]), column): cell
        for row in rows
        for column, cell in zip(header[1:], row[1:], strict=True)
        if cell
    }


def true_tau(x, strength):
    return strength * (0.35 + 0.2 * np.sin(2 * np.pi * x))


def responses(features, columns, noise, strength):
    """From (2, n) standard normal noise."""
    r = np.sin(np.pi / 2 * true_tau(columns["x"], strength))
    y = np.array([noise[0], r * noise[0] + np.sqrt(1 - r**2) * noise[1]])
    if "levels" in features:
        y = y * np.where(columns["kind"] == "odd", [[1], [-1]], 1) + 0.7 * (
            columns["kind"] == "odd"
        )
    if "adjusting" in features:
        y = y + 0.8 * columns["z"]
    return np.digitize(y, GRADES) if features & {"ties", "latent"} else y


def drawn_table(features, strength, rng):
    # About one row in four is kept under weights. Rows in groups are worth less, so there are more.
    thinning = 4 if "weights" in features else 1
    n = ROWS * thinning * (2 if "groups" in features else 1)
    subject = np.arange(n) // (VISITS if "groups" in features else 1)
    noise, x = rng.standard_normal((2, n)), rng.random(n)[subject]
    if "time" in features:
        # A row that is kept, or a group, must still remember the one before.
        memory = 0.7 ** (1 / thinning / (VISITS if "groups" in features else 1))
        noise = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
        x = np.sort(x)
    if "groups" in features:
        noise = 0.4 * noise + np.sqrt(1 - 0.4**2) * noise[:, subject * VISITS]
    columns = {"x": x + (rng.integers(3, size=n) if "cycles" in features else 0)}
    optional = {
        "levels": ("kind", np.where(subject % 2, "odd", "even")),
        "adjusting": ("z", rng.standard_normal(n)),
        "selection": ("unrelated", rng.random(n)),
        "groups": ("id", subject.astype(str)),
    }
    columns |= dict(column for feature, column in optional.items() if feature in features)
    a, b = responses(features, columns, noise, strength)
    table = pd.DataFrame({"a": a, "b": b, **columns, "step": np.arange(n)})
    if "weights" not in features:
        return table
    # Rows whose noises agree are drawn more often. A subject's first row decides for it.
    chance = np.where(noise.prod(axis=0) > 0, 0.375, 0.125)[np.searchsorted(subject, subject)]
    return table.assign(w=1 / chance)[rng.random(n)[subject] < chance]


def expected_tau(features, strength, x, kind, rng):
    """With ties as observed, by pairs of rows that agree in every other column."""
    if "ties" not in features:
        return true_tau(x, strength) * (-1 if kind == "odd" else 1)
    count = 40_000
    columns = {"x": x, "kind": np.full(count, kind), "z": rng.standard_normal(count)}
    noises = rng.standard_normal((2, 2, count))
    first, second = (responses(features, columns, noise, strength) for noise in noises)
    return np.sign(first - second).prod(axis=0).mean()


def arguments(features):
    options = {}
    for name in features:
        options |= METHODS[name] if name in METHODS else FEATURES[name][0]
    if "latent" in features and not features & set(METHODS):
        options["method"] = "blend"
    if "selection" in features:
        options.pop("bandwidth", None)  # it is in the units of one covariate
    return options


def fitted(table, features, without=None):
    options = arguments(features - {without})
    unused = {"groups": ["id"], "weights": ["w"], "adjusting": ["z"]}.get(without, [])
    time = table.step if "time" in features - {without} else False
    x = table.drop(columns=["a", "b", "step", *unused])
    return cc.fit(table[["a", "b"]], x, time=time, **options)


def asked(question, features, kind):
    """A cycle is asked about some turns beyond the data."""
    at = AT + 5 * ("cycles" in features)
    if "selection" in features:
        rows = {"x": at, "unrelated": 0.5} | ({"kind": kind} if "levels" in features else {})
        return question(x=rows)
    found = question(x=at)
    return found.sel(level=kind) if "levels" in features else found


def is_right(model, features, strength, rng):
    """At each point, and more closely in their mean."""
    errors = []
    for kind in ("even", "odd") if "levels" in features else ("even",):
        expected = [expected_tau(features, strength, x, kind, rng) for x in AT]
        errors.append(asked(model.tau, features, kind).values - expected)
    return np.abs(errors).max() < 0.15 and np.abs(np.mean(errors, axis=1)).max() < 0.1


def data_settings(table, features):
    """For a study: its [data], and its [estimator]."""
    options = arguments(features)
    roles = {key: options.pop(key) for key in ("adjust_for", "groups", "weights") if key in options}
    covariates = [name for name in ("x", "kind", "unrelated") if name in table]
    time = "step" if "time" in features else False
    return {"responses": ["a", "b"], "covariates": covariates, "time": time, **roles}, options


def assert_dependence_is_allowed_for(model, table, features, feature, rng):
    """By the band. A method that has none keeps neighbours together in its bootstrap."""
    if features & WITHOUT_BANDS:
        data, estimator = data_settings(table, features)
        drawn = cc.Study(data={"table": table, **data}, estimator=estimator).sample(1)[0]
        copies = table.a.map(drawn.a.value_counts()).fillna(0)
        assert copies.autocorr() > 0.5
        return
    others = features - {feature}
    models = model, fitted(table, features, feature), fitted(drawn_table(others, 0, rng), others)
    bands = (asked(one.band, features, "even") for one in models)
    allowed, ignored, independent = (float((one.upper - one.lower).mean()) for one in bands)
    # Ignoring it makes the curve wavy, so that band may be wide too, for the wrong reason.
    assert allowed != ignored
    assert allowed > 1.1 * independent


def assert_a_map_has_the_fit(model, table, features, client):
    """The other site is there to be kept apart."""
    data, estimator = data_settings(table, features)
    both = pd.concat(
        [table.assign(site="this"), table[:100].assign(site="other", b=lambda t: -t.b)]
    )
    options = {"grid": {"v": AT}, "client": client, "progress": False}
    has_bands = not features & WITHOUT_BANDS
    site = cc.fit_by(
        both, by="site", **data, **estimator, **options, band=0.9 if has_bands else None
    )
    site = site.sel(site="this")
    if "selection" in features:
        site, expected = site.sel(covariate="x"), model.effect("x", v=AT)
    else:
        expected = model.band(v=AT) if has_bands else model.tau(v=AT).to_dataset(name="estimate")
    assert_allclose(site.tau, expected.estimate, atol=1e-9)
    if has_bands:
        assert_allclose(site.tau_lower, expected.lower, atol=1e-9)


def test_the_table_has_every_pair():
    assert set(documented()) == set(PAIRS)
    assert set(documented().values()) == {"yes", "no"}


@pytest.mark.parametrize("feature", ["latent", "cycles", "adjusting", "weights"])
def test_ignoring_a_feature_would_show(feature):
    rng = np.random.default_rng(0)
    model = fitted(drawn_table({feature}, 1, rng), {feature}, without=feature)
    assert not is_right(model, {feature}, 1, rng)


@pytest.mark.parametrize("pair", PAIRS, ids=" with ".join)
def test_two_features_together(pair, request):
    features = set(pair)
    rng = np.random.default_rng(PAIRS.index(pair))
    if documented()[pair] == "no":
        with pytest.raises(cc.InputError, match=FEATURES[pair[1]][1]):
            fitted(drawn_table(features, 1, rng), features)
        return
    for strength in 1, 0:
        table = drawn_table(features, strength, rng)
        model = fitted(table, features)
        assert is_right(model, features, strength, rng)
        if strength and "selection" in features:
            assert model.drivers().selected.sel(covariate="x")
        if strength and "maps" in features:
            assert_a_map_has_the_fit(model, table, features, request.getfixturevalue("client"))
    for feature in features & {"time", "groups"}:
        assert_dependence_is_allowed_for(model, table, features, feature, rng)
