"""Columns have roles, and every copy of the rows keeps them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dask_ccop as cc
from dask_ccop.common.streams import Streams
from dask_ccop.data.axes import Axes
from dask_ccop.data.bootstrap import resampled
from dask_ccop.data.levels import pooled_observations
from dask_ccop.data.observations import Observations
from dask_ccop.data.observing import observe
from dask_ccop.data.schema import Role
from dask_ccop.model.estimators import parse_estimator
from dask_ccop.model.estimators.fitting import checked_levels
from dask_ccop.study.sources.table import TableSource

ROW = np.arange(40.0)
Y = pd.DataFrame({"a": ROW, "b": ROW % 7})
X = pd.DataFrame(
    {
        "income": 100 + ROW % 13,
        "age": ROW % 11,
        "region": ["north", "south"] * 20,
        "sex": list("fmmf") * 10,
        "seen": pd.date_range("2020-03-01", periods=40, tz="Europe/Oslo")[np.arange(40) * 7 % 40],
        "step": -ROW,
        "subject": 10 * (ROW // 4).astype(int),
        "share": 1 + ROW / 2,
    }
)
ROLES = dict.fromkeys(["income", "sex", "seen"], Role.ADJUSTER) | {
    "step": Role.TIME,
    "subject": Role.GROUP,
    "share": Role.WEIGHT,
}
DATA = observe(Y, X, roles=ROLES)


def assert_rows_are_whole(data):
    """The first response is the row's number, from which every other column follows."""
    row = data.y[0]
    assert_array_equal(data.x, [row % 11])
    assert_array_equal(data.adjusters[:2], [100 + row % 13, np.isin(row % 4, [1, 2])])
    assert_array_equal(data.group, row // 4)
    assert_array_equal(data.weight, 1 + row / 2)


def test_each_column_goes_where_its_role_says():
    assert (DATA.schema.covariates, DATA.schema.factors) == (("age",), ("region",))
    assert DATA.schema.levels == ("north", "south")
    assert_array_equal(DATA.time, -ROW)
    assert_rows_are_whole(DATA)


def test_the_frames_give_the_columns_back():
    y, x = DATA.frames()
    assert (y == Y).all(axis=None)
    for name in "income", "age", "region", "sex", "seen", "share":
        assert x[name].tolist() == X[name].tolist()
    assert x["subject"].tolist() == (X["subject"] // 10).tolist()


def test_levels_and_resamples_keep_every_role():
    levels = Axes(None, None).levels(DATA, Streams(0))
    again = [resampled(level, 1) for level in levels]
    for data in *(level.data for level in levels + again), pooled_observations(DATA.schema, again):
        assert_rows_are_whole(data)
    assert_array_equal(again[0].sample.regression.regressors[1], 100 + again[0].sample.y[0] % 13)


def test_a_pickle_and_a_store_keep_every_role():
    saved = pickle.dumps(DATA.to_plain())
    assert b"dask_ccop" not in saved
    source = TableSource(DATA, {})
    stored = {name: one.values for name, one in source.stored_input().items()}
    restored = TableSource.restore(source.record(), lambda: stored).data
    for data in Observations.from_plain(pickle.loads(saved)), restored:
        assert data.schema == DATA.schema
        assert_rows_are_whole(data)


@pytest.mark.parametrize("name", ROLES)
def test_the_fingerprint_covers_every_role(name):
    changed = X.assign(**{name: np.roll(X[name], 1)})
    assert observe(Y, changed, roles=ROLES).fingerprint() != DATA.fingerprint()


def own_function(y, x, at, rng):
    return {"tau": 0 * at}


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("kernel", "share"),
        ("local-likelihood", "share"),
        (own_function, "share"),
        (own_function, "subject"),
    ],
)
def test_a_role_that_a_method_cannot_use_is_refused(method, name):
    data = observe(Y, X[["age", name]], roles={name: ROLES[name]})
    with pytest.raises(cc.InputError, match=f"cannot use '{name}' as (groups|weights)"):
        checked_levels(parse_estimator({"method": method}), data, Streams(0))


@pytest.mark.parametrize(
    ("roles", "time", "message"),
    [
        ({"incme": Role.ADJUSTER}, None, "Did you mean 'income'"),
        ({"age": Role.WEIGHT, "share": Role.WEIGHT}, None, "Only one column can be the weight"),
        ({"step": Role.TIME}, True, "time is given twice"),
    ],
)
def test_roles_that_make_no_sense(roles, time, message):
    with pytest.raises(cc.InputError, match=message):
        observe(Y, X, time, roles)
