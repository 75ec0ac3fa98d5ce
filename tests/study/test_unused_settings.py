"""A study says so when none of its estimators can give what it asks for."""

import numpy as np
import pytest
from helpers import CLAYTON

import dask_ccop as cc

WITH_BOTH = {"simulation": CLAYTON, "grid": 3, "band": 0.9, "copula": {"v": [0.5]}}


def banded(y, x, at, rng):
    tau = np.zeros(len(at))
    return {"tau": tau, "tau_lower": tau - 1, "tau_upper": tau + 1}


def test_a_band_of_ones_own_does_not_hide_that_no_copula_is_stored():
    with pytest.warns(cc.DataWarning, match="stores no copula"):
        results = cc.Study(**WITH_BOTH, estimator={"method": banded}).to_dataset()
    assert "tau_lower" in results
    assert "copula" not in results


def test_one_cell_that_stores_the_copula_is_enough():
    estimators = {"own": {"method": banded}, "default": {}}
    study = cc.Study(**WITH_BOTH, sweep={"estimator": estimators})
    assert ["copula" in study.to_dataset(name) for name in study.cells] == [False, True]
