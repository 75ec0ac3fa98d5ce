"""Results on a model's calendar, through Parquet and back."""

import pandas as pd
import pytest
import xarray as xr
from fields import QUICK, field, fit_at, map_study, quietly, with_gaps
from numpy.testing import assert_array_equal

import dask_ccop as cc


def dated(calendar):
    times = xr.date_range("2001-01-01", periods=70, calendar=calendar)
    return with_gaps(field(steps=70)).assign_coords(time=times)


def saved(results, folder):
    cc.to_dataframe(results).to_parquet(folder / "t.parquet")
    return pd.read_parquet(folder / "t.parquet")


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_map(calendar, tmp_path):
    whole = map_study(dated(calendar)).to_dataset().compute(scheduler="synchronous")
    maps = cc.summarize(whole).compute(scheduler="synchronous")
    for results in whole, maps, maps.tau:
        frame, expected = saved(results, tmp_path), results.to_dataframe()
        assert_array_equal(frame.tau, expected.tau)
        assert frame.x.tolist() == [date.isoformat() for date in expected.x]
        assert frame.attrs == {"calendar": calendar}
    assert maps.x.dt.calendar == calendar


def test_a_models_dates_can_be_asked_for_again(tmp_path):
    model = fit_at(dated("360_day"), {"lat": 1, "lon": 1}, **QUICK)
    frame = saved(quietly(model.tau, x=["2001-01-15", "2001-02-30"]), tmp_path)
    assert frame.index.tolist() == ["2001-01-15T00:00:00", "2001-02-30T00:00:00"]
    tau = quietly(model.tau, x=frame.index.tolist())
    assert_array_equal(tau, frame.tau)
    assert saved(tau[1], tmp_path).x.tolist() == ["2001-02-30T00:00:00"]


def test_ordinary_dates_stay_dates():
    tau = quietly(fit_at(dated("standard"), {"lat": 1, "lon": 1}, **QUICK).tau, v=[0.5])
    pd.testing.assert_frame_equal(cc.to_dataframe(tau), tau.to_dataframe(), check_like=True)
    with pytest.raises(cc.InputError, match="one cell"):
        cc.to_dataframe(xr.DataTree())
