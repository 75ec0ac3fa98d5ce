"""Rows in groups and panels. `benchmarks/sampling.py` measures their bands and their test."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import sample
from numpy.testing import assert_allclose, assert_array_equal

import dask_ccop as cc

V = [0.2, 0.5, 0.8]


def pairs(rng, count):
    """tau is 1/3."""
    return rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], count)


def visits(seed=0, subjects=50, each=8):
    """Listed visit by visit. Most of the variance is the subject's, whose age hardly changes."""
    rng = np.random.default_rng(seed)
    visit, subject = np.divmod(np.arange(subjects * each), subjects)
    y = 0.85 * pairs(rng, subjects)[subject] + 0.5 * pairs(rng, subject.size)
    return y, rng.uniform(20, 80, subjects)[subject] + 0.1 * visit, subject


def panel(seed, common, subjects=30, dates=60):
    rng = np.random.default_rng(seed)
    date, subject = np.divmod(np.arange(subjects * dates), subjects)
    y = 0.6 * pairs(rng, subjects)[subject] + common * pairs(rng, dates)[date]
    return y + 0.6 * pairs(rng, date.size), subject, date


def width(model, measure="tau", **parameters):
    band = model.band(measure, v=V, **parameters)
    return float((band.upper - band.lower).mean())


def test_bands_cover_and_the_test_holds_its_level():
    found = []
    for seed in range(25):
        y, age, subject = visits(seed)
        for options in {"groups": subject}, {"time": False}:
            with warnings.catch_warnings(action="ignore"):
                band = cc.fit(y, age, **options).band(v=V)
                pvalue = cc.simplifying_test(y, age, resamples=39, **options).pvalue
            found.append([((band.lower < 1 / 3) & (band.upper > 1 / 3)).mean(), pvalue <= 0.05])
    grouped, plain = np.reshape(found, (25, 2, 2)).mean(axis=0)
    assert grouped[0] > 0.8 > 0.75 > plain[0]
    assert grouped[1] <= 0.16 < 0.4 < plain[1]


@pytest.mark.parametrize(
    ("measure", "parameters"),
    [("tau", {}), ("rho", {}), ("beta", {}), ("joint_probability", {"above": {"y1": 0, "y2": 0}})],
)
def test_a_group_of_copies_is_worth_one_row(measure, parameters):
    rng = np.random.default_rng(0)
    y, x, rows = pairs(rng, 1500), rng.random(1500), np.arange(1500).repeat(4)
    once = width(cc.fit(y, x), measure, **parameters)
    ratio = width(cc.fit(y[rows], x[rows], groups=rows), measure, **parameters) / once
    # A band of more rows smooths a little less.
    assert 1 < ratio < 1.35


@pytest.mark.parametrize(
    "labels",
    [
        lambda k: [f"s{i}" for i in k],
        lambda k: [(i % 2, str(i)) for i in k],
        lambda k: [i // 2 if i % 2 else str(i // 2) for i in k.tolist()],
        lambda k: 2**62 - k,
        lambda k: pd.Categorical(k, range(99, -1, -1)),
        lambda k: pd.Timestamp("2020") + pd.to_timedelta(k, "D"),
        lambda k: pd.MultiIndex.from_arrays([k % 7, k // 7]),
    ],
)
def test_only_who_shares_a_label_matters(labels):
    y, age, subject = visits()
    order = np.random.default_rng(0).permutation(subject.size)
    given = [(y, age, subject), (y[order], age[order], labels(subject[order]))]
    assert_array_equal(*(cc.fit(y, x, groups=g).band(v=V).to_array() for y, x, g in given))
    first, second = (cc.simplifying_test(y, x, groups=g, resamples=19) for y, x, g in given)
    assert first.statistic == second.statistic


def test_a_column_of_x_by_its_name_and_a_pickle():
    y, age, subject = visits()
    table = pd.DataFrame({"x": age, "id": subject.astype(str)})
    model = cc.fit(y, table, groups="id")
    assert model.score(y, table) == model.score(y, age)
    expected = cc.fit(y, age, groups=subject).band(v=V)
    assert pickle.loads(pickle.dumps(model)).band(v=V).equals(expected)


def test_groups_of_one_row_change_nothing():
    y, x = sample(100)
    assert cc.fit(y, x, groups=range(100)).band(v=V).equals(cc.fit(y, x).band(v=V))


def test_a_group_can_be_held_fixed_as_well():
    rng = np.random.default_rng(0)
    subject = np.arange(60).repeat(15)
    y = 2 * rng.normal(size=(60, 1))[subject] + rng.normal(size=(900, 2))
    x = pd.DataFrame({"x": rng.random(900), "id": subject.astype(str)})
    assert cc.fit(y, x, groups="id").tau(v=V).min() > 0.45
    assert_allclose(cc.fit(y, x, groups="id", adjust_for="id").tau(v=V), 0, atol=0.07)


def test_a_number_that_each_group_has_does_not_absorb_the_groups():
    rng = np.random.default_rng(0)
    subject = np.arange(80).repeat(15)
    y = 2 * rng.normal(size=(80, 1))[subject] + rng.normal(size=(1200, 2))
    model = cc.fit(y, rng.random(1200), adjust_for=rng.random(80)[subject], groups=subject)
    assert model.tau(v=V).mean() == pytest.approx(2 / np.pi * np.arcsin(0.8), abs=0.07)


def test_a_panel_allows_for_what_its_groups_share_at_one_time():
    y, subject, date = panel(0, common=0.7)
    x = np.random.default_rng(1).random(date.size)
    both, alone = (cc.fit(y, x, groups=subject, time=time) for time in (date, False))
    assert width(both) > 1.1 * width(alone)
    assert cc.simplifying_test(y, date, groups=subject, time=date, resamples=19).in_blocks


def test_what_lies_within_groups_is_no_dependence_in_time():
    y, subject, date = panel(0, common=0, dates=10)
    x = np.random.default_rng(1).random(date.size)
    assert width(cc.fit(y, x, groups=subject, time=date)) == width(cc.fit(y, x, groups=subject))


@pytest.mark.parametrize(("dates", "warns"), [(8, True), (60, False)])
def test_a_panel_is_warned_of_where_its_groups_share_few_times(dates, warns):
    y, subject, date = panel(0, common=0.7, dates=dates)
    age = np.random.default_rng(1).random(30)[subject]
    with warnings.catch_warnings(record=True, action="always") as caught:
        cc.fit(y, age, groups=subject, time=date)
    assert any("move together in time" in str(one.message) for one in caught) == warns


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (np.arange(400) % 12, "Too few groups: 12, where about 30"),
        (np.zeros(400), "Too few groups: 1,"),
        (np.maximum(np.arange(400), 200), "the 200 are so uneven that they are worth 4"),
    ],
)
def test_too_few_groups_are_warned_of(groups, message):
    rng = np.random.default_rng(0)
    y, x = pairs(rng, 400), rng.random(400)
    with pytest.warns(cc.DataWarning, match=message):
        assert np.isfinite(width(cc.fit(y, x, groups=groups)))
    with pytest.warns(cc.DataWarning, match=message):
        cc.simplifying_test(y, x, groups=groups, resamples=19)


@pytest.mark.parametrize("by_subject", [False, True])
def test_repeated_subjects_without_labels_are_warned_of(by_subject):
    y, age, subject = visits(subjects=100)
    order = subject.argsort() if by_subject else slice(None)
    with warnings.catch_warnings(record=True, action="always") as caught:
        cc.fit(y[order], age[order])
    assert any("groups=" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["a", None] * 30}, "30 missing label.*position 1"),
        ({"groups": [[1]] * 60}, "cannot be told apart"),
        ({"groups": range(59)}, "59 values, for 60 rows"),
        ({"groups": True}, "one value for each row"),
        ({"groups": "x"}, "no column besides 'x'"),
        ({"time": ["a", "b"] * 30}, "labels of subjects as groups="),
    ],
)
def test_bad_groups_are_refused(options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(*sample(), **options)


def test_a_derived_covariate_that_kept_its_name_is_told_to_change_it():
    y = pd.DataFrame(sample()[0], columns=["a", "b"])
    with pytest.raises(cc.InputError, match=r"different values.*rename\('b_derived'\)"):
        cc.fit(y, y["b"].cumsum())
    with pytest.raises(cc.InputError, match="'b' is given twice. Each"):
        cc.fit(y, y["b"])
