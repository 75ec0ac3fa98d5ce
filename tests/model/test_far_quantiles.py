"""Quantiles that too few rows lie beyond. Any warning that is not expected fails its test."""

import numpy as np
import pytest

import dask_ccop as cc


def years(n):
    y = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], n)
    return y, np.arange(n)


def test_the_100_year_level_from_40_years():
    y, x = years(40)
    model = cc.fit(y, x)
    with pytest.warns(cc.DataWarning, match="0.04 of the 40 rows.*'y1'.*cannot pass") as w:
        assert (model.quantile([0.99, 0.999], of="y1", x=20) == y[:, 0].max()).all()
    assert len(w) == 1
    with pytest.warns(cc.DataWarning, match="0.4 of the 40 rows.*'y2' at p = 0.01"):
        model.margin_quantile([0.5, 0.01], x=20)
    with pytest.warns(cc.DataWarning, match="0.4 of the 40 rows.*quantile of the sum"):
        model.measure("sum_quantile", q=0.01, x=20)
    with pytest.warns(cc.DataWarning, match="rests on an extrapolation"):
        cc.fit(y, x, margins="regression").quantile(0.99, of="y1", x=20)


def test_ordinary_requests_do_not_warn():
    y, x = years(40)
    model = cc.fit(y, x)
    ends = model.quantile([0, 0.05, 0.95, 1], of="y1", x=20)[0]
    assert (ends[0], ends[-1]) == (y[:, 0].min(), y[:, 0].max())
    assert model.simulate(x=np.full(2000, 20), seed=0).max() == y.max()


def test_an_extreme_given_value_carries_an_ordinary_quantile_past_the_data():
    y, x = years(300)
    model = cc.fit(y, x, method="blend")
    low, high = model.quantile([0.05, 0.95], of="y1", given={"y2": y[:, 1]}, x=x).T
    assert np.mean((low < y[:, 0]) & (y[:, 0] < high)) == pytest.approx(0.9, abs=0.04)
    with pytest.warns(cc.DataWarning, match="p = 0.95 given these values"):
        assert model.quantile(0.95, of="y1", given={"y2": 5}, x=150) > np.sort(y[:, 0])[-2]


@pytest.mark.filterwarnings("ignore:Heavy ties")
def test_a_bound_that_many_rows_share_is_no_understatement():
    y, x = years(40)
    model = cc.fit(np.maximum(y, 0), x)
    assert model.quantile(0.001, of="y1", x=20) == 0
    with pytest.warns(cc.DataWarning, match="p = 0.999"):
        model.quantile([0.001, 0.999], of="y1", x=20)
