"""Results as a data frame that any format can hold."""

import numpy as np
import pandas as pd
import xarray as xr

from dask_ccop.data.columns import calendar_of
from dask_ccop.errors import InputError


def _iso_texts(dates: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(dates.ravel())
    # A missing date has the code -1.
    texts = np.array([*(date.isoformat() for date in distinct), None], object)
    return texts[codes].reshape(dates.shape)


def to_dataframe(results: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """Results as a data frame that can be saved as Parquet or Feather, whatever their calendar.

    Those formats have no type for the dates of a model's calendar, in which February may have 30
    days. So such dates become ISO text, which sorts by time and which `x=` accepts.

    Parameters
    ----------
    results : Dataset or DataArray
        From a model, `fit_by`, `summarize` or `open_results`. They are loaded whole.

    Returns
    -------
    DataFrame
        As from xarray's own `to_dataframe`. If dates became text, ``attrs["calendar"]`` names
        their calendar, and pandas keeps that in a Parquet file.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import dask_ccop as cc
    >>> days = xr.date_range("2000-01-01", periods=200, calendar="360_day")
    >>> model = cc.fit(np.random.default_rng(0).normal(size=(200, 2)), days)
    >>> frame = cc.to_dataframe(model.tau(x=["2000-02-30"]))
    >>> frame.index.tolist(), frame.attrs
    (['2000-02-30T00:00:00'], {'calendar': '360_day'})
    """
    if isinstance(results, xr.DataArray):
        results = results.to_dataset(name="value" if results.name is None else results.name)
    if not isinstance(results, xr.Dataset):
        raise InputError(
            f"to_dataframe takes a Dataset or a DataArray, not {type(results).__name__}. "
            "For a sweep, pass its summary, or one cell."
        )
    results = results.compute()
    attrs = {}
    for name, variable in list(results.variables.items()):
        if variable.dtype == object and (found := calendar_of(pd.Series(variable.values.ravel()))):
            attrs["calendar"] = found
            results = results.assign({name: (variable.dims, _iso_texts(variable.values))})
    if results.sizes:
        frame = results.to_dataframe()
    else:
        frame = results.expand_dims("row").to_dataframe().reset_index(drop=True)
    frame.attrs = attrs
    return frame
